"""Starting a job's first process: suspended, then assigned to its job object, then resumed."""

import ctypes
import errno
import msvcrt
import os
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from ctypes import byref, c_size_t, c_void_p, sizeof

assert sys.platform == "win32"

from ...job import Job
from ..interface import StartError
from . import api
from . import headers as win
from .command import command_line, environment_block, find_program
from .job_object import KILLED, JobObject

# A hidden console of its own keeps the user's Ctrl-C and Ctrl-Break from reaching the job.
_FLAGS = (
    win.CREATE_SUSPENDED
    | win.CREATE_NO_WINDOW
    | win.CREATE_UNICODE_ENVIRONMENT
    | win.EXTENDED_STARTUPINFO_PRESENT
)
_NO_DIALOGS = win.SEM_FAILCRITICALERRORS | win.SEM_NOGPFAULTERRORBOX | win.SEM_NOOPENFILEERRORBOX
_error_mode_lock = threading.Lock()


@contextmanager
def refusing(action: str, thing: object) -> Iterator[None]:
    """Turn what goes wrong in the block into a StartError."""
    try:
        yield
    except (OSError, ValueError, TypeError) as error:
        reason = str(error)
        if isinstance(error, OSError) and error.strerror:
            # Some of Windows' messages leave a gap for the file's name.
            reason = error.strerror.replace("%1", "it")
        raise StartError(f"cannot {action} {str(thing)[:1000]}: {reason}") from None


@contextmanager
def _without_dialogs() -> Iterator[None]:
    """A child inherits our error mode, which also covers a missing DLL or a bad executable."""
    with _error_mode_lock:
        before = api.SetErrorMode(api.GetErrorMode() | _NO_DIALOGS)
        try:
            yield
        finally:
            api.SetErrorMode(before)


@contextmanager
def _attribute_list(attributes: Mapping[int, Sequence[int]]) -> Iterator[int]:
    """The address of a list of attributes, each of which holds handles."""
    size = c_size_t()
    api.InitializeProcThreadAttributeList(None, len(attributes), 0, byref(size))
    buffer = ctypes.create_string_buffer(size.value)
    if not api.InitializeProcThreadAttributeList(buffer, len(attributes), 0, byref(size)):
        raise ctypes.WinError(ctypes.get_last_error())
    # The list points into these, so they must live as long as it does.
    arrays = {kind: (c_void_p * len(handles))(*handles) for kind, handles in attributes.items()}
    try:
        for kind, array in arrays.items():
            api.UpdateProcThreadAttribute(buffer, 0, kind, array, sizeof(array), None, None)
        yield ctypes.addressof(buffer)
    finally:
        api.DeleteProcThreadAttributeList(buffer)


def _create_suspended(
    program: str, line: str, env: str, cwd: str, stdio: Sequence[int], job_object: JobObject
) -> win.PROCESS_INFORMATION:
    extended = win.STARTUPINFOEXW()
    startup = extended.StartupInfo
    startup.cb = sizeof(extended)
    startup.dwFlags = win.STARTF_USESTDHANDLES
    startup.hStdInput, startup.hStdOutput, startup.hStdError = stdio
    attributes = {
        win.PROC_THREAD_ATTRIBUTE_HANDLE_LIST: list(set(stdio)),
        # Otherwise a supervisor killed before the assignment leaves a suspended process behind.
        win.PROC_THREAD_ATTRIBUTE_JOB_LIST: [job_object.handle],
    }
    for handle in stdio:
        os.set_handle_inheritable(handle, True)
    created = win.PROCESS_INFORMATION()
    words, block = ctypes.create_unicode_buffer(line), ctypes.create_unicode_buffer(env)
    with _attribute_list(attributes) as extended.lpAttributeList, _without_dialogs():
        api.CreateProcessW(
            program, words, None, None, True, _FLAGS, block, cwd, byref(extended), byref(created)
        )
    return created


def _resume_inside(created: win.PROCESS_INFORMATION, job_object: JobObject) -> int:
    try:
        api.AssignProcessToJobObject(job_object.handle, created.hProcess)
        api.ResumeThread(created.hThread)
    except BaseException:
        with suppress(OSError):
            api.TerminateProcess(created.hProcess, KILLED)
        api.CloseHandle(created.hProcess)
        raise
    finally:
        api.CloseHandle(created.hThread)
    return int(created.hProcess)


def _search_path(*environments: Mapping[str, str]) -> str:
    paths = (value for env in environments for name, value in env.items() if name.upper() == "PATH")
    return next(paths, "")


class Spawner:
    """Holds the directory and the environment that jobs get by default."""

    def __init__(self) -> None:
        self._cwd = os.getcwd()
        self._env = dict(os.environ)

    def spawn(self, job: Job, job_object: JobObject, stdout: int, stderr: int) -> int:
        """The handle of the running process. Raises StartError. It blocks: use a thread."""
        with refusing("enter", job.cwd or self._cwd):
            cwd = os.path.abspath(os.path.join(self._cwd, job.cwd or ""))
            if not os.path.isdir(cwd):
                os.stat(cwd)
                raise OSError(errno.ENOTDIR, os.strerror(errno.ENOTDIR))
        with ExitStack() as opened:
            with refusing("read", job.stdin):
                path = os.devnull if job.stdin is None else os.path.join(cwd, job.stdin)
                stdin = opened.enter_context(open(path, "rb", buffering=0))
            with refusing("run", job.argv[0]):
                name = os.fsdecode(job.argv[0])
            with refusing("run", name):
                env = self._env if job.env is None else job.env
                found = find_program(name, cwd, _search_path(env, self._env))
                program, line = command_line(found, [os.fsdecode(word) for word in job.argv[1:]])
                stdio = msvcrt.get_osfhandle(stdin.fileno()), stdout, stderr
                block = environment_block(env)
                created = _create_suspended(program, line, block, cwd, stdio, job_object)
                return _resume_inside(created, job_object)
