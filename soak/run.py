"""Running the clients and the faults side by side, and auditing the server afterwards."""

import collections
import os
import random
import re
import statistics
import threading
import time
import traceback
from contextlib import suppress

import psutil

from jobsup.frontends.saturnd import client as saturnd
from jobsup.frontends.saturnd.timing import Timing
from jobsup.frontends.saturnd.wire import Create, GetRuns, Remove
from jobsup.frontends.why3.cache import Cache
from jobsup.store.reader import read_store
from tests.interop.all_in_one import serve_all
from tests.support import PATIENCE, Marker, wait_until

from . import batches, calls, clients, commands, faults

# Each actor, and the most that it rests between two rounds.
ACTORS = [
    (clients.why3, 0),
    (clients.why3, 3),
    (clients.cached_proofs, 1),
    (clients.queue, 0.3),
    (commands.queue_commands, 10),
    (commands.crontab, 10),
    (commands.bench, 20),
    (commands.other_tools_lines, 10),
    (clients.cron, 0.5),
    (clients.compile_remotely, 0.5),
    (clients.judge, 0.5),
    (clients.javascript, 0.5),
    (faults.abuse_a_socket, 0.2),
    (faults.abuse_a_socket, 0.2),
    (faults.abuse_saturnd, 10),
    (faults.abuse_turingarena, 3),
    (faults.resize, 2),
    (faults.kill_a_keeper, 4),
    (faults.stop_and_continue, 15),
    (faults.use_up_descriptors, 20),
    (batches.batch_on_a_short_host, 1),
    (calls.calls, 10),
]
# These show a lost job only as a failed round. Why3's client checks each job by itself.
HURT_BY_KILLS = (clients.queue, clients.compile_remotely, clients.judge, clients.javascript)
HURT_BY_KILLS += (commands.queue_commands, commands.crontab)
MEMORY_GROWTH_ALLOWED = 1.1


class Soak:
    def __init__(self, server):
        self.server, self.folder, self.marker = server, server.folder, Marker()
        self.process = psutil.Process(server.process.pid)
        self.counts = collections.Counter()
        self.problems, self.kills, self.queued = [], [], []
        # These two protocols take one client at a time.
        self.pipes_turn, self.arena_turn = threading.Lock(), threading.Lock()
        self.over = threading.Event()
        self._counting = threading.Lock()

    def count(self, what):
        with self._counting:
            self.counts[what] += 1

    def keepers(self):
        return [keeper for warden in self.process.children() for keeper in warden.children()]

    def act(self, actor, rest, seed):
        chance = random.Random(seed)
        while not self.over.is_set():
            began = time.monotonic()
            try:
                actor(self, chance)
            except Exception:
                # A keeper that was killed while idle may be given a job just afterwards.
                if actor in HURT_BY_KILLS and self.kills and self.kills[-1] > began - 1:
                    self.count("rounds hit by a keeper's death")
                else:
                    self.problems.append(traceback.format_exc())
            self.count(f"rounds of {actor.__name__}")
            self.over.wait(chance.uniform(0, rest))

    def descriptors(self):
        """By what they name, without the links to idle keepers: a socket and maybe an eventfd."""
        folder, names = f"/proc/{self.process.pid}/fd", collections.Counter()
        for fd in os.listdir(folder):
            with suppress(OSError):
                names[re.sub(r":\[\d+]", "", os.readlink(f"{folder}/{fd}"))] += 1
        links = dict.fromkeys(["socket", "anon_inode:[eventfd]"], len(self.keepers()))
        return names - collections.Counter(links)

    def leftovers(self, descriptors):
        status = self.server.ask("status")
        found = {
            "jobs": status["running"] + status["queued"] + len(status["jobs"]),
            "processes": [child for keeper in self.keepers() for child in keeper.children()],
            "detached processes": self.marker.processes(),
            "descriptors": self.descriptors() - descriptors,
            "files": [*self.folder.glob("tmp/*"), *self.folder.glob("why3[0-9a-f]*")],
        }
        return {what: left for what, left in found.items() if left}

    def expect(self, holds, problem):
        if not holds:
            self.problems.append(problem)


def _audit_log(soak, finished):
    """The core numbers the jobs that it accepts, and logs each result."""
    numbers, results = collections.Counter(), 0
    for entry in soak.server.log():
        soak.expect(entry["level"] != "error", f"the server logged {entry}")
        if (entry["source"], entry["level"]) == ("core", "debug"):
            results += 1
            soak.counts[f"verdict {entry['message']}"] += 1
            if found := re.fullmatch(r"(?!saturnd)[a-z0-9]+-(\d+)", entry["job"]):
                numbers[int(found[1])] += 1
    wrong = [number for number in range(1, max(numbers) + 1) if numbers[number] != 1]
    soak.expect(not wrong, f"jobs without exactly one result: {wrong[:20]}")
    soak.expect(results == finished, f"{finished} jobs ended, and {results} results were logged")
    lost, hit = soak.counts["verdict lost"], soak.counts["rounds hit by a keeper's death"]
    soak.expect(max(lost, hit) <= len(soak.kills), f"{lost} lost, {hit} failed rounds: too many")
    with read_store(soak.folder / "queue") as store:
        stored = sorted(record.id for record in store.records())
    soak.expect(stored == sorted(soak.queued), "the queue's results are not its acknowledged jobs")


def _audit_hook_and_cache(soak):
    (failures := soak.folder / "failures").touch()
    unheard = soak.counts["failures that the hook must hear of"] - len(failures.read_text().split())
    soak.expect(unheard <= soak.counts["verdict lost"], f"the hook missed {unheard} failures")
    soak.counts["proofs from the cache"] = Cache(soak.folder / "proofs").counts()["hits"]


def _load(soak, seconds, jobs, seed):
    """Returns the server's resident memory, sampled each second."""
    threads = [
        threading.Thread(target=soak.act, args=(actor, rest, f"{seed} {number}"), daemon=True)
        for number, (actor, rest) in enumerate(ACTORS)
    ]
    for thread in threads:
        thread.start()
    memory = []
    try:
        while not soak.problems and (
            len(memory) < seconds or soak.counts["why3 jobs answered"] < jobs
        ):
            time.sleep(1)
            memory.append(soak.process.memory_info().rss)
    finally:
        soak.over.set()
    for thread in threads:
        thread.join(4 * PATIENCE)
        soak.expect(not thread.is_alive(), "a client was left waiting")
    return memory


def soak(folder, *, seconds, jobs, seed):
    """Returns the counts, and the problems found."""
    # Otherwise glibc keeps the freed buffer of an oversized message, and its 16 MiB come and go.
    allocator = {"MALLOC_MMAP_THRESHOLD_": str(128 << 10)}
    commands.write_crontab(folder)
    with serve_all(folder, 'cache = "proofs"', commands.SATURND, **allocator) as server:
        run, pipes = Soak(server), folder / "pipes"
        minutely = saturnd.ask(pipes, Create(Timing(), (b"true",))).id
        wait_until(lambda: "has registered" in (folder / "log").read_text())
        clients.queue(run, random.Random(seed))  # SQLite opens a file at its first look-up.
        descriptors = run.descriptors()
        memory = _load(run, seconds, jobs, seed)
        if run.problems:  # The server may be in no state to be audited.
            errors = [entry for entry in server.log() if entry["level"] == "error"]
            return run.counts, [*run.problems, *(f"the server logged {each}" for each in errors)]
        runs = saturnd.ask(pipes, GetRuns(minutely)).runs
        saturnd.ask(pipes, Remove(minutely))
        minutes = {each.time // 60 for each in runs}
        run.expect(len(runs) == len(minutes) >= len(memory) // 60 - 1, f"the cron task ran {runs}")
        clients.use_every_keeper(run)
        with suppress(AssertionError):
            wait_until(lambda: not run.leftovers(descriptors))
        run.expect(not (left := run.leftovers(descriptors)), f"left over: {left}")
        finished = run.counts["jobs in all"] = server.ask("status")["finished"]
        family = run.process.children(recursive=True)
    run.expect(
        server.process.returncode == 143, f"the server ended with {server.process.returncode}"
    )
    run.expect(not psutil.wait_procs(family, PATIENCE)[1], "keepers outlived the server")
    _audit_log(run, finished)
    _audit_hook_and_cache(run)
    if quarter := len(memory) // 4:
        warm, last = (statistics.median(memory[n * quarter : (n + 1) * quarter]) for n in (1, 3))
        run.counts["KiB resident, second quarter"] = int(warm) >> 10
        run.counts["KiB resident, last quarter"] = int(last) >> 10
        # Under a minute it is still warming up, and the figures are only shown.
        run.expect(seconds < 60 or last <= MEMORY_GROWTH_ALLOWED * warm, "memory is not flat")
    return run.counts, run.problems
