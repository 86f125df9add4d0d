"""Keeping a named pipe to one user. All users of a machine share one space of pipe names."""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import byref, c_uint32, c_void_p, c_wchar_p, sizeof

assert sys.platform == "win32"

from ..process.windows import api
from ..process.windows import headers as win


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
def private_attributes() -> Iterator[win.SECURITY_ATTRIBUTES]:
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
