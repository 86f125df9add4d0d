"""The Win32 functions that jobsup calls. All but those with a plain value raise OSError."""

import ctypes
import sys
from collections.abc import Callable
from ctypes import c_size_t
from ctypes.wintypes import BOOL, DWORD, HANDLE, LPCWSTR, LPVOID, UINT
from typing import Any

assert sys.platform == "win32"

INVALID_HANDLE_VALUE = HANDLE(-1).value

_kernel32 = ctypes.WinDLL("kernel32", use_last_error=True)
_advapi32 = ctypes.WinDLL("advapi32", use_last_error=True)


def _failing_with(failure: object) -> Callable[..., Any]:
    def check(result: object, *_: object) -> object:
        if result == failure:
            raise ctypes.WinError(ctypes.get_last_error())
        return result

    return check


def _error_code(result: int, *_: object) -> int:
    if result:
        raise ctypes.WinError(result)
    return result


def _unchecked(result: object, *_: object) -> object:
    return result


# A result's type, and how it shows a failure.
_SUCCESS = BOOL, _failing_with(0)
_OBJECT = HANDLE, _failing_with(None)
_FILE = HANDLE, _failing_with(INVALID_HANDLE_VALUE)
_COUNT = DWORD, _failing_with(0xFFFFFFFF)
_ERROR = DWORD, _error_code
_VALUE = UINT, _unchecked
_NOTHING = None, _unchecked


def _bind(function: Any, result: tuple[Any, Any], *arguments: Any) -> Callable[..., Any]:
    function.restype, function.errcheck = result
    function.argtypes = arguments
    bound: Callable[..., Any] = function
    return bound


CloseHandle = _bind(_kernel32.CloseHandle, _SUCCESS, HANDLE)
LocalFree = _bind(_kernel32.LocalFree, _NOTHING, LPVOID)
GetSystemDirectoryW = _bind(_kernel32.GetSystemDirectoryW, _SUCCESS, LPVOID, UINT)

CreateJobObjectW = _bind(_kernel32.CreateJobObjectW, _OBJECT, LPVOID, LPCWSTR)
SetInformationJobObject = _bind(
    _kernel32.SetInformationJobObject, _SUCCESS, HANDLE, DWORD, LPVOID, DWORD
)
QueryInformationJobObject = _bind(
    _kernel32.QueryInformationJobObject, _SUCCESS, HANDLE, DWORD, LPVOID, DWORD, LPVOID
)
AssignProcessToJobObject = _bind(_kernel32.AssignProcessToJobObject, _SUCCESS, HANDLE, HANDLE)
TerminateJobObject = _bind(_kernel32.TerminateJobObject, _SUCCESS, HANDLE, UINT)
CreateIoCompletionPort = _bind(
    _kernel32.CreateIoCompletionPort, _OBJECT, HANDLE, HANDLE, c_size_t, DWORD
)
GetQueuedCompletionStatus = _bind(
    _kernel32.GetQueuedCompletionStatus, _VALUE, HANDLE, LPVOID, LPVOID, LPVOID, DWORD
)

GetErrorMode = _bind(_kernel32.GetErrorMode, _VALUE)
SetErrorMode = _bind(_kernel32.SetErrorMode, _VALUE, UINT)
# Asking it for a size counts as a failure, so its caller does the checking.
InitializeProcThreadAttributeList = _bind(
    _kernel32.InitializeProcThreadAttributeList, _VALUE, LPVOID, DWORD, DWORD, LPVOID
)
UpdateProcThreadAttribute = _bind(
    _kernel32.UpdateProcThreadAttribute,
    _SUCCESS,
    *(LPVOID, DWORD, c_size_t, LPVOID, c_size_t, LPVOID, LPVOID),
)
DeleteProcThreadAttributeList = _bind(_kernel32.DeleteProcThreadAttributeList, _NOTHING, LPVOID)
CreateProcessW = _bind(
    _kernel32.CreateProcessW,
    _SUCCESS,
    *(LPCWSTR, LPVOID, LPVOID, LPVOID, BOOL, DWORD, LPVOID, LPCWSTR, LPVOID, LPVOID),
)
ResumeThread = _bind(_kernel32.ResumeThread, _COUNT, HANDLE)
TerminateProcess = _bind(_kernel32.TerminateProcess, _SUCCESS, HANDLE, UINT)
WaitForSingleObject = _bind(_kernel32.WaitForSingleObject, _COUNT, HANDLE, DWORD)
OpenProcess = _bind(_kernel32.OpenProcess, _OBJECT, DWORD, BOOL, DWORD)
QueryFullProcessImageNameW = _bind(
    _kernel32.QueryFullProcessImageNameW, _SUCCESS, HANDLE, DWORD, LPVOID, LPVOID
)
GetExitCodeProcess = _bind(_kernel32.GetExitCodeProcess, _SUCCESS, HANDLE, LPVOID)

CreateNamedPipeW = _bind(
    _kernel32.CreateNamedPipeW, _FILE, LPCWSTR, DWORD, DWORD, DWORD, DWORD, DWORD, DWORD, LPVOID
)
WaitNamedPipeW = _bind(_kernel32.WaitNamedPipeW, _VALUE, LPCWSTR, DWORD)
ConnectNamedPipe = _bind(_kernel32.ConnectNamedPipe, _SUCCESS, HANDLE, LPVOID)
PeekNamedPipe = _bind(
    _kernel32.PeekNamedPipe, _SUCCESS, HANDLE, LPVOID, DWORD, LPVOID, LPVOID, LPVOID
)
CreateFileW = _bind(
    _kernel32.CreateFileW, _FILE, LPCWSTR, DWORD, DWORD, LPVOID, DWORD, DWORD, HANDLE
)

GetCurrentProcess = _bind(_kernel32.GetCurrentProcess, _OBJECT)
OpenProcessToken = _bind(_advapi32.OpenProcessToken, _SUCCESS, HANDLE, DWORD, LPVOID)
GetTokenInformation = _bind(
    _advapi32.GetTokenInformation, _SUCCESS, HANDLE, DWORD, LPVOID, DWORD, LPVOID
)
ConvertSidToStringSidW = _bind(_advapi32.ConvertSidToStringSidW, _SUCCESS, LPVOID, LPVOID)
ConvertStringSecurityDescriptorToSecurityDescriptorW = _bind(
    _advapi32.ConvertStringSecurityDescriptorToSecurityDescriptorW,
    _SUCCESS,
    *(LPCWSTR, DWORD, LPVOID, LPVOID),
)
GetSecurityInfo = _bind(
    _advapi32.GetSecurityInfo, _ERROR, HANDLE, DWORD, DWORD, LPVOID, LPVOID, LPVOID, LPVOID, LPVOID
)
