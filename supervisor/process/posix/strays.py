"""The last resort for a job that has lost both its keeper and the warden."""

import os
import sys

import psutil

assert sys.platform != "win32"


def kill_session(keeper: int) -> None:
    """Kill what is left in a keeper's session, and whatever descends from that."""
    for pid in psutil.pids():
        try:
            if os.getsid(pid) != keeper:
                continue
            member = psutil.Process(pid)
            family = [member, *member.children(recursive=True)]
        except (OSError, psutil.Error):
            continue
        for process in family:
            try:
                process.kill()
            except psutil.Error:
                pass
