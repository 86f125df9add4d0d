"""The `sitecustomize` of the Python under Wine: it finds jobsup, and lets Trio start."""

import sys
from importlib.machinery import PathFinder
from importlib.util import spec_from_file_location
from pathlib import Path

ROOT = Path(sys.executable).parents[2]
FOLDERS = {"jobsup": "supervisor", "jobsup.cli": "cli"}


def mend_trio(spec):
    """Wine lacks SIO_BSP_HANDLE_SELECT, so Trio must always ask for the base socket."""
    execute = spec.loader.exec_module

    def execute_and_mend(module):
        execute(module)
        underlying = module._get_underlying_socket
        module._get_underlying_socket = lambda sock, *, which=None: underlying(sock)

    spec.loader.exec_module = execute_and_mend
    return spec


class Finder:
    @staticmethod
    def find_spec(name, path=None, target=None):
        if name in FOLDERS:
            return spec_from_file_location(name, ROOT / FOLDERS[name] / "__init__.py")
        if name == "trio._core._io_windows":
            return mend_trio(PathFinder.find_spec(name, path))
        return None


sys.meta_path.insert(0, Finder)
# Wine 8 crashes on the WMI query behind `platform.uname`, which can do without it.
sys.modules["_wmi"] = None
