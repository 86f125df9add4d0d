"""What jobsup has acknowledged is on the disk when the power fails.

Killing QEMU loses all that the guest had not written out. The disks are then read here.
"""

import json
import os
import random
import shutil
import subprocess
import threading
import time
from collections import Counter

from tests.kernel import guest
from tests.support import JOBSUP, background, jobsup, wait_until

CUTS = int(os.environ.get("POWER_CUTS", "3"))
KINDS = ["result", "job", "task"]
# Each has a disk of its own, so that one's syncing cannot cover for another's.
DISKS = ["batch", "queue", "saturnd"]
# Nothing reaches a disk by the kernel's own timers, only by jobsup's asking.
WRITERS = """
echo 360000 >/proc/sys/vm/dirty_writeback_centisecs
date -s "$cut hours" >/dev/null
mkdir /pipes
for disk in vdb:batch vdc:queue vdd:saturnd; do
    mount --mkdir -o commit=3600 /dev/${disk%:*} /disks/${disk#*:}
done
echo unsynced >/disks/saturnd/canary-$cut
python -m tests.kernel.writers $cut
"""


def write_until_cut(disks, cut):
    """What was acknowledged, by kind. The cut comes just after one more of a chosen kind."""
    chance = random.Random(cut)
    last, more = KINDS[cut % len(KINDS)], chance.randint(1, 6)
    said, other = {kind: [] for kind in KINDS}, []
    with guest.booted(f"cut={cut}{WRITERS}", disks=disks, steady=False, seconds=400) as qemu:
        for line in qemu.stdout:
            kind, _, rest = ("result " * line.startswith("{") + line).partition(" ")
            if kind not in said or not line.endswith("\n"):
                other.append(line)
                if line.startswith("Traceback"):
                    threading.Timer(3, qemu.kill).start()
                continue
            said[kind].append(rest.strip())
            if kind == last and all(said.values()) and (more := more - 1) == 0:
                time.sleep(chance.choice([0, 0, chance.random() / 2]))
                qemu.kill()
    assert more <= 0, "".join(other)
    return said


def files_on(disk, folder):
    """From a copy, so that the next boot recovers the disk by itself."""
    folder.mkdir(0o700, parents=True)
    subprocess.run(["cp", "--sparse=always", disk, folder / "copy"], check=True)
    replay = [guest.disk_tool("e2fsck"), "-y", "-E", "journal_only", folder / "copy"]
    assert subprocess.run(replay, capture_output=True).returncode in (0, 1)
    dump = [guest.disk_tool("debugfs"), "-R", "rdump / .", "copy"]
    subprocess.run(dump, cwd=folder, check=True, capture_output=True)
    # The queue would take half a minute to make sure that the guest is not still writing.
    for claim in folder.glob("state/writer.*"):
        claim.unlink()
    return folder


def stored(run):
    done = jobsup("results", run, "--format=json")
    assert done.stdout, done.stderr.decode()
    return {record["id"]: record for record in map(json.loads, done.stdout.splitlines())}


def check_results(run, printed):
    records = stored(run)
    for record in map(json.loads, printed):
        assert records.get(record["id"]) == record
        assert (run / record["stdout_file"]).read_text() == f"{record['id']}\n"


def check_jobs(folder, accepted):
    control = ["--control", folder / "control"]
    with background([*JOBSUP, "serve", "queue", "--state", folder / "state", *control]):
        wait_until((folder / "control").exists)
        waited = jobsup("wait", *control, *(line.split()[0] for line in accepted))
        assert waited.returncode in (0, 1), waited.stderr.decode()
    records = stored(folder / "state")
    for id, word in map(str.split, accepted):
        assert records[id]["argv"] == ["true", word]
        assert records[id]["verdict"] in ("ok", "lost")


def check_tasks(folder, acknowledged):
    pipes = ["-p", folder / "pipes"]
    with background([*JOBSUP, "serve", "saturnd", "--state", folder / "state", *pipes]):
        listing = wait_until(lambda: jobsup("cassini", *pipes, "-l", "--json").stdout)
    tasks = {task["id"]: task["argv"] for task in map(json.loads, listing.splitlines())}
    for id, word in map(str.split, acknowledged):
        assert tasks.get(int(id)) == ["true", word]


def test_every_printed_result_accepted_job_and_acknowledged_task_survives(tmp_path):
    disks = [guest.make_disk(tmp_path / name, "128M") for name in DISKS]
    jobs, tasks, counts = [], [], Counter()
    for cut in range(CUTS):
        said = write_until_cut(disks, cut)
        jobs += said["job"]
        tasks += said["task"]
        batch, queue, saturnd = (files_on(disk, tmp_path / "after" / disk.name) for disk in disks)
        canary = saturnd / f"canary-{cut}"
        assert not (canary.exists() and canary.read_text()), "the cut lost nothing"
        check_results(batch / f"run-{cut}", said["result"])
        check_jobs(queue, jobs)
        check_tasks(saturnd, tasks)
        shutil.rmtree(tmp_path / "after")
        counts.update({kind: len(lines) for kind, lines in said.items()})
        print(f"all there after cut {cut + 1}: {dict(counts)}", flush=True)
