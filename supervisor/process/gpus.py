"""Which GPUs there are to give out, and how a job is told its own."""

import glob
import itertools
import os
import subprocess
from collections.abc import Sequence
from typing import NamedTuple

from ..base.units import GPU_ID

_VISIBLE, _ORDER = "CUDA_VISIBLE_DEVICES", "CUDA_DEVICE_ORDER"


class Gpus(NamedTuple):
    ids: Sequence[str]
    """Indices or UUIDs, as CUDA takes them."""
    order: str | None
    """How CUDA must number the devices for the indices to mean the same to a job."""

    def variables(self, ids: Sequence[str]) -> dict[str, str]:
        return {_VISIBLE: ",".join(ids)} | ({_ORDER: self.order} if self.order else {})


def _of_the_host() -> list[str]:
    try:
        argv = ["nvidia-smi", "--query-gpu=index", "--format=csv,noheader"]
        return subprocess.check_output(
            argv, stdin=subprocess.DEVNULL, text=True, timeout=30
        ).split()
    except (OSError, subprocess.SubprocessError):
        return [str(index) for index in range(len(glob.glob("/dev/nvidia[0-9]*")))]


def find_gpus(chosen: Sequence[str] | None) -> Gpus:
    if chosen is None and _VISIBLE in os.environ:
        # CUDA stops at the first entry that is not valid, and people write -1 for none.
        ids = itertools.takewhile(GPU_ID.fullmatch, map(str.strip, os.environ[_VISIBLE].split(",")))
        return Gpus([*dict.fromkeys(ids)], os.environ.get(_ORDER))
    # nvidia-smi numbers them by their bus, and CUDA only does so when told to.
    return Gpus(_of_the_host() if chosen is None else chosen, os.environ.get(_ORDER, "PCI_BUS_ID"))
