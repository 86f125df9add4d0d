"""Running a shell script in an emulated machine with Debian's kernel. It has no network."""

import os
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
from contextlib import contextmanager
from pathlib import Path

from tests.kernel import image
from tests.support import ROOT

TWO_PACKAGES = "8,sockets=2,cores=2,threads=2"
_ENDED = "the script ended with "
_KERNEL_OPTIONS = "console=ttyS0 loglevel=1 panic=-1 tsc=reliable nowatchdog jobsup.guest"
# Each of these is slow to emulate.
_KERNEL_OPTIONS += " mitigations=off init_on_alloc=0 cryptomgr.notests"


def disk_tool(name):
    """They are not on a plain user's PATH."""
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin:/sbin") or name


def make_disk(path, size):
    subprocess.run([disk_tool("mkfs.ext4"), "-q", path, size], check=True, capture_output=True)
    return path


def _preamble():
    passed = {"CI": os.environ.get("CI", "")}
    passed |= {"PATH": f"{Path(sys.executable).parent}:/usr/bin:/usr/sbin", "LANG": "C.UTF-8"}
    # Plain users must reach the interpreter and the checkout, wherever those are.
    above = {
        str(folder) for path in (ROOT, Path(sys.base_prefix)) for folder in (path / "x").parents
    }
    return f"""
        trap 'printf "\\n%s\\n" "{_ENDED}$?"' EXIT
        set -e
        export HOME=/root {shlex.join(f"{name}={value}" for name, value in passed.items())}
        /busybox hostname {shlex.quote(socket.gethostname())}
        chmod o+rx {shlex.join(above)}
        cd {shlex.quote(str(ROOT))}
    """


@contextmanager
def booted(script, *, processors="1", steady=True, disks=(), seconds=2400):
    """Yields QEMU's process, whose stdout is the script's. `disks` become /dev/vdb and on.

    A `steady` guest's clocks count instructions, so a busy host does not make its programs late.
    It is slower, and with several processors it does not boot.
    """
    with tempfile.TemporaryDirectory(prefix="jobsup-guest-") as name:
        folder = Path(name)
        kernel, initrd = image.build(folder)
        (folder / "script").write_text(_preamble() + script)
        argv = ["qemu-system-x86_64", "-accel", "tcg,thread=single", "-nic", "none", "-nodefaults"]
        argv += ["-cpu", "Nehalem,+rdrand", "-smp", processors, "-m", "2G", "-no-reboot"]
        argv += ["-icount", "shift=1"] * steady
        argv += ["-display", "none", "-serial", "stdio", "-kernel", kernel, "-initrd", initrd]
        argv += ["-append", f"{_KERNEL_OPTIONS} script={folder}/script"]
        argv += ["-virtfs", "local,path=/,mount_tag=host,security_model=none,multidevs=remap"]
        argv[-1] += ",readonly=on"
        for path in (make_disk(folder / "changes", "4G"), *disks):
            argv += ["-drive", f"file={path},format=raw,if=virtio,cache=unsafe"]
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE}
        with subprocess.Popen(argv, text=True, errors="replace", **pipes) as qemu:
            overdue = threading.Timer(seconds, qemu.kill)
            overdue.start()
            try:
                yield qemu
            finally:
                overdue.cancel()
                qemu.kill()


def run(script, **machine):
    """Show the script's output as it comes, and say whether it succeeded."""
    status = None
    with booted(script, **machine) as qemu:
        for line in qemu.stdout:
            if line.startswith(_ENDED):
                status = int(line.removeprefix(_ENDED))
            else:
                print(line, end="", flush=True)
    if status is None:
        print("the guest stopped before its script had ended")
    return status == 0
