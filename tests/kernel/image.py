"""Debian's kernel, kept in .kernel/, and an initramfs that starts it on this machine's files."""

import lzma
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from tests.support import ROOT

CACHE = ROOT / ".kernel"
# ext4 asks for its checksum by an alias, which no list of dependencies shows.
_MODULES = "virtio_pci virtio_blk 9pnet_virtio 9p overlay crc32c_generic ext4"
_XZ_START = b"\xfd7zXZ\0\0"


def _load_order(names, files, order):
    """Each module's code, after that of those it needs. What is built in has no file."""
    for name in (name.replace("-", "_") for name in names):
        if name in files and name not in order:
            code = files[name].read_bytes()
            code = lzma.decompress(code) if files[name].suffix == ".xz" else code
            _load_order(
                re.search(rb"depends=([\w,-]*)\0", code)[1].decode().split(","), files, order
            )
            order[name] = code
    return order


def _download():
    """The packages are unpacked, and not installed."""
    CACHE.mkdir(exist_ok=True)
    needs = subprocess.check_output(["apt-cache", "depends", "linux-image-amd64"], text=True)
    kernel = re.search(r"Depends: (linux-image-\S+)", needs)[1]
    with tempfile.TemporaryDirectory(dir=CACHE) as name:
        work = Path(name)
        subprocess.run(
            ["apt-get", "-qq", "download", kernel, "busybox-static"], cwd=work, check=True
        )
        for package in work.glob("*.deb"):
            subprocess.run(["dpkg", "-x", package, work / "all"], check=True)
        (work / "kept/modules").mkdir(parents=True)
        files = {path.name.split(".")[0].replace("-", "_"): path for path in work.rglob("*.ko*")}
        for index, (module, code) in enumerate(_load_order(_MODULES.split(), files, {}).items()):
            (work / f"kept/modules/{index:02}-{module}.ko").write_bytes(code)
        shutil.copy(next(work.glob("all/**/bin/busybox")), work / "kept")
        # Unpacking itself would be a third of an emulated kernel's boot.
        packed = next(work.glob("all/boot/vmlinuz-*")).read_bytes()
        unpacked = lzma.LZMADecompressor().decompress(packed[packed.index(_XZ_START) :])
        (work / "kept/vmlinux").write_bytes(unpacked)
        (work / "kept").rename(CACHE / "debian")


def build(folder):
    """The paths of the kernel, and of an initramfs made in `folder`."""
    if not (CACHE / "debian").exists():
        _download()
    root = folder / "initramfs"
    shutil.copytree(CACHE / "debian", root, ignore=shutil.ignore_patterns("vmlinux"))
    shutil.copy(Path(__file__).with_name("init"), root)
    names = "\n".join(str(path.relative_to(root)) for path in sorted(root.rglob("*")))
    archive = [root / "busybox", "cpio", "-o", "-H", "newc", "-F", folder / "initrd"]
    subprocess.run(archive, input=names.encode(), cwd=root, check=True, capture_output=True)
    return CACHE / "debian/vmlinux", folder / "initrd"
