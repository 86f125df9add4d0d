"""A job object: the kernel's hold on one job's processes, their limits and their accounts."""

import ctypes
import math
import sys
from ctypes import byref, c_size_t, c_uint32, sizeof

assert sys.platform == "win32"

from ...job import Limits
from ..host import schedulable_cores
from . import api
from . import headers as win

KILLED = 0xE04A4F42
"""The exit code of a process that we killed. Codes of this form are left to applications."""

_TICKS_PER_SECOND = 10_000_000
# Limits above these do not fit their fields, and could never be reached anyway.
_UNREACHABLE_BYTES = sys.maxsize
_UNREACHABLE_SECONDS = 1 << 32
# Windows keeps memory limits in whole pages.
_PAGE = 4096


def _limit_information(limits: Limits) -> win.JOBOBJECT_EXTENDED_LIMIT_INFORMATION:
    information = win.JOBOBJECT_EXTENDED_LIMIT_INFORMATION()
    basic = information.BasicLimitInformation
    # With neither of the breakaway flags, no descendant can leave.
    basic.LimitFlags = (
        win.JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE | win.JOB_OBJECT_LIMIT_DIE_ON_UNHANDLED_EXCEPTION
    )
    with_grace = (limits.cpu or math.inf) + limits.grace * schedulable_cores()
    if with_grace < _UNREACHABLE_SECONDS:
        basic.LimitFlags |= win.JOB_OBJECT_LIMIT_JOB_TIME
        basic.PerJobUserTimeLimit = math.ceil(with_grace * _TICKS_PER_SECOND)
    if limits.memory is not None and limits.memory < _UNREACHABLE_BYTES:
        basic.LimitFlags |= win.JOB_OBJECT_LIMIT_JOB_MEMORY
        information.JobMemoryLimit = max(int(limits.memory), _PAGE)
    if limits.address_space is not None and limits.address_space < _UNREACHABLE_BYTES:
        basic.LimitFlags |= win.JOB_OBJECT_LIMIT_PROCESS_MEMORY
        information.ProcessMemoryLimit = max(int(limits.address_space), _PAGE)
    return information


class JobObject:
    """No child inherits the handle, so closing it, or our own death, kills every process."""

    def __init__(self, limits: Limits) -> None:
        self.handle: int = api.CreateJobObjectW(None, None)
        self._port: int | None = None
        self._refused_memory = False
        try:
            self._set(win.JobObjectExtendedLimitInformation, _limit_information(limits))
            if limits.memory is not None:
                # Not Trio's port: a message that came after the job's end would crash its loop.
                self._port = api.CreateIoCompletionPort(api.INVALID_HANDLE_VALUE, None, 0, 1)
                association = win.JOBOBJECT_ASSOCIATE_COMPLETION_PORT(self.handle, self._port)
                self._set(win.JobObjectAssociateCompletionPortInformation, association)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        api.CloseHandle(self.handle)
        if self._port is not None:
            api.CloseHandle(self._port)

    def kill(self) -> None:
        """Begin to kill every process. They are dead once `is_empty`."""
        api.TerminateJobObject(self.handle, KILLED)

    def is_empty(self) -> bool:
        return not self._accounts().ActiveProcesses

    def cpu_seconds(self) -> float:
        """User and kernel time, of the living and the dead."""
        accounts = self._accounts()
        return float(accounts.TotalUserTime + accounts.TotalKernelTime) / _TICKS_PER_SECOND

    def peak_memory_bytes(self) -> int:
        information = win.JOBOBJECT_EXTENDED_LIMIT_INFORMATION()
        self._query(win.JobObjectExtendedLimitInformation, information)
        return int(information.PeakJobMemoryUsed)

    def was_refused_memory(self) -> bool:
        """Whether the job's memory limit has made an allocation fail.

        No other message decides a verdict. Time is read from the accounts, since its messages
        may be lost or come from a nested job, and `address_space` only makes allocations fail.
        """
        message, key, process = c_uint32(), c_size_t(), c_size_t()
        while self._port is not None and api.GetQueuedCompletionStatus(
            self._port, byref(message), byref(key), byref(process), 0
        ):
            self._refused_memory |= message.value == win.JOB_OBJECT_MSG_JOB_MEMORY_LIMIT
        return self._refused_memory

    def process_ids(self) -> list[int]:
        layout = win.JOBOBJECT_BASIC_PROCESS_ID_LIST
        room = 64
        while True:
            buffer = ctypes.create_string_buffer(sizeof(layout) + room * sizeof(c_size_t))
            try:
                api.QueryInformationJobObject(
                    self.handle, win.JobObjectBasicProcessIdList, buffer, sizeof(buffer), None
                )
            except OSError as error:
                if error.winerror != win.ERROR_MORE_DATA:
                    raise
                room *= 4
            else:
                ids = c_size_t * layout.from_buffer(buffer).NumberOfProcessIdsInList
                return list(ids.from_buffer(buffer, layout.ProcessIdList.offset))

    def _accounts(self) -> win.JOBOBJECT_BASIC_ACCOUNTING_INFORMATION:
        accounts = win.JOBOBJECT_BASIC_ACCOUNTING_INFORMATION()
        self._query(win.JobObjectBasicAccountingInformation, accounts)
        return accounts

    def _set(self, kind: int, information: ctypes.Structure) -> None:
        api.SetInformationJobObject(self.handle, kind, byref(information), sizeof(information))

    def _query(self, kind: int, answer: ctypes.Structure) -> None:
        api.QueryInformationJobObject(self.handle, kind, byref(answer), sizeof(answer), None)
