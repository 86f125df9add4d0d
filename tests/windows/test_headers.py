"""Our copies of Win32 structures and constants, against MinGW's headers."""

import ctypes
import subprocess

from jobsup.process.windows import headers
from tests.support import require

INCLUDES = """
#define _WIN32_WINNT 0x0A00
#include <stddef.h>
#define WIN32_NO_STATUS
#include <windows.h>
#undef WIN32_NO_STATUS
#include <ntstatus.h>
#include <aclapi.h>
#include <sddl.h>
"""


def claims():
    for name, value in vars(headers).items():
        if isinstance(value, int):
            yield f"(DWORD)({name}) == {value}u"
        elif value in ctypes.Structure.__subclasses__():
            yield f"sizeof({name}) == {ctypes.sizeof(value)}"
            for member, _ in value._fields_:
                field = getattr(value, member)
                yield f"offsetof({name}, {member}) == {field.offset}"
                yield f"sizeof((({name} *)0)->{member}) == {field.size}"


def compile_claims(claims):
    source = INCLUDES + "".join(f'_Static_assert({claim}, "{claim}");\n' for claim in claims)
    compiler = [require("x86_64-w64-mingw32-gcc"), "-fsyntax-only", "-xc", "-"]
    return subprocess.run(compiler, input=source, capture_output=True, text=True)


def test_every_size_offset_and_constant_matches():
    ours = list(claims())
    assert "offsetof(JOBOBJECT_EXTENDED_LIMIT_INFORMATION, JobMemoryLimit) == 120" in ours
    assert "(DWORD)(JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE) == 8192u" in ours
    compiled = compile_claims(ours)
    assert compiled.returncode == 0, compiled.stderr


def test_a_wrong_size_would_be_noticed():
    compiled = compile_claims(["sizeof(OVERLAPPED) == 20"])
    assert "static assertion failed" in compiled.stderr
