"""Listening on a Windows named pipe, which only our user can reach, and only from this machine.

A pipe has to be kept to one user, since all users of a machine share one space of pipe names.
"""

import ctypes
import hashlib
import os
import re
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import byref, c_uint32, c_void_p, c_wchar_p, sizeof

import trio

assert sys.platform == "win32"

from ..errors import InputError
from ..process.windows import api
from ..process.windows import headers as win
from ..process.windows.pipes import PEER_GONE, PREFIX, PipeStream, create_pipe

# Each client takes an instance of the pipe. One that finds none free is turned away, and
# gnatwhy3, of which gnatprove starts many at once, does not try again.
_BACKLOG = 64
_LONGEST_NAME = 256


def pipe_name(path: str, by_base_name: bool) -> str:
    """The pipe that stands for a socket's path. A pipe's own name stands for itself."""
    if by_base_name:
        # OCaml's Filename.basename, as Why3's client applies it.
        return PREFIX + re.split(r"[\\/:]", path.rstrip("\\/:"))[-1]
    if path.lower().startswith(PREFIX):
        return path
    whole = os.fsencode(os.path.normcase(os.path.realpath(path)))
    return f"{PREFIX}jobsup-{hashlib.sha256(whole).hexdigest()[:32]}"


def _sid_text(sid: int | None) -> str:
    text = c_wchar_p()
    api.ConvertSidToStringSidW(sid, byref(text))
    try:
        return str(text.value)
    finally:
        api.LocalFree(text)


def current_user() -> str:
    """Our user's SID."""
    token = c_void_p()
    api.OpenProcessToken(api.GetCurrentProcess(), win.TOKEN_QUERY, byref(token))
    try:
        buffer = ctypes.create_string_buffer(sizeof(win.TOKEN_USER) + win.SECURITY_MAX_SID_SIZE)
        api.GetTokenInformation(token, win.TokenUser, buffer, sizeof(buffer), byref(c_uint32()))
    finally:
        api.CloseHandle(token)
    return _sid_text(win.TOKEN_USER.from_buffer(buffer).User.Sid)


def owner_of(handle: int) -> str:
    """The SID of a pipe's owner. A user can name only themselves or their own group as that."""
    owner, descriptor = c_void_p(), c_void_p()
    api.GetSecurityInfo(
        handle,
        win.SE_KERNEL_OBJECT,
        win.OWNER_SECURITY_INFORMATION,
        byref(owner),
        None,
        None,
        None,
        byref(descriptor),
    )
    try:
        return _sid_text(owner.value)
    finally:
        api.LocalFree(descriptor)


@contextmanager
def _private_attributes() -> Iterator[win.SECURITY_ATTRIBUTES]:
    """Owned by our user, and open to nobody else. By default, everyone may read a pipe."""
    user = current_user()
    descriptor = c_void_p()
    api.ConvertStringSecurityDescriptorToSecurityDescriptorW(
        f"O:{user}D:P(A;;FA;;;{user})", win.SDDL_REVISION_1, byref(descriptor), None
    )
    try:
        yield win.SECURITY_ATTRIBUTES(sizeof(win.SECURITY_ATTRIBUTES), descriptor, False)
    finally:
        api.LocalFree(descriptor)


class PipeListener(trio.abc.Listener[PipeStream]):
    def __init__(self, name: str) -> None:
        """Listen on `name`, or raise InputError."""
        if not len(PREFIX) < len(name) <= _LONGEST_NAME or "\0" in name:
            raise InputError(
                f"cannot listen on {name}: "
                f"give a name of 1 to {_LONGEST_NAME - len(PREFIX)} characters"
            )
        self._name = name
        self._free: list[PipeStream] = []
        self._taken: deque[PipeStream] = deque()
        self._accepting = trio.CancelScope()
        self._closed = False
        taken = InputError(f"a server is already listening on {name}; stop it, or use another path")
        # This asks without connecting, which would end a `--single-client` server.
        if api.WaitNamedPipeW(name, 1):
            raise taken
        try:
            # The flag also stops us if the other server is busy, or started just now.
            self._replenish(win.FILE_FLAG_FIRST_PIPE_INSTANCE)
        except OSError as error:
            self._close()
            if error.winerror in (win.ERROR_ACCESS_DENIED, win.ERROR_PIPE_BUSY):
                raise taken from None
            raise InputError(f"cannot listen on {name}: {error.strerror}") from None

    async def accept(self) -> PipeStream:
        await trio.lowlevel.checkpoint()
        while not self._closed:
            self._replenish()
            if self._taken:
                return self._taken.popleft()
            async with trio.open_nursery() as nursery:
                self._accepting = nursery.cancel_scope
                for instance in self._free:
                    nursery.start_soon(self._await_client, instance)
        raise trio.ClosedResourceError("the listener is closed")

    async def aclose(self) -> None:
        self._close()
        await trio.lowlevel.checkpoint()

    def _close(self) -> None:
        self._closed = True
        self._accepting.cancel()
        for instance in (*self._free, *self._taken):
            instance.close()

    def _replenish(self, first_mode: int = 0) -> None:
        with _private_attributes() as security:
            while len(self._free) < _BACKLOG and len(self._taken) < _BACKLOG:
                mode = win.PIPE_ACCESS_DUPLEX | (0 if self._free else first_mode)
                handle = create_pipe(self._name, mode, win.PIPE_UNLIMITED_INSTANCES, security)
                self._free.append(PipeStream(handle))

    async def _await_client(self, instance: PipeStream) -> None:
        """An instance stays open to clients when this wait is cancelled."""
        await trio.lowlevel.checkpoint_if_cancelled()
        overlapped = win.OVERLAPPED()
        try:
            try:
                api.ConnectNamedPipe(instance.handle, byref(overlapped))
            except OSError as error:
                if error.winerror != win.ERROR_IO_PENDING:
                    raise
            await trio.lowlevel.wait_overlapped(instance.handle, ctypes.addressof(overlapped))
        except OSError as error:
            # A client that came first is no failure, even if it has written and left.
            if error.winerror not in (win.ERROR_PIPE_CONNECTED, *PEER_GONE):
                raise
        self._free.remove(instance)
        self._taken.append(instance)
        self._accepting.cancel()
