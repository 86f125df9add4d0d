"""The object and the warnings are the local compiler's, wherever the file is compiled."""

import platform
import re
import shlex
import subprocess

import pytest

from jobsup.frontends.dms.plan import KeepLocal, Plan
from jobsup.frontends.dms.source import text_to_send
from tests.frontends.dms.faulty_sources import WARNINGS
from tests.frontends.dms.peers import JOBSUP_CC, wrapped, wrapper_environment
from tests.support import require

BOTH = ("gcc", "clang")
IF_A = "#ifdef A\nint a;\n#endif\nint b;\n"
HEADERS = {
    "a.h": "#define A 1\n",
    "once.h": '_Pragma("once")\n#ifdef SEEN\nint twice;\n#endif\n#define SEEN\n',
    "fast.h": '#pragma GCC optimize("fast-math")\n',
}
LOOP = "void f(int *a) {\n#pragma omp parallel for\nfor (int i = 0; i < 9; i++) a[i] = i; }\n"
# Each would be another program if these compilers' servers built it.
LOCAL = {
    "optimize": (
        ["gcc"],
        "-isystem sub",
        "#include <fast.h>\n#ifdef __FAST_MATH__\nint a;\n#endif\n",
    ),
    "omp": (["gcc"], "-fopenmp", LOOP),
    "extname": (["gcc"], "", "#pragma redefine_extname a b\nint a(void), (*f)(void) = a;\n"),
    "pop": (
        ["gcc"],
        "",
        '#define A 1\n#pragma push_macro("A")\n#pragma pop_macro("A")\nint a = A;',
    ),
    "digraph": (["gcc"], "", f"%:define A\n{IF_A}"),
    "trigraph": (["gcc"], "-std=c99 -w", f"??=define A\n{IF_A}"),
    "lone CR": (["gcc"], "", f"#define A\n{IF_A}".replace("\n", "\r")),
    "backslash and space": (["gcc"], "-w", f"// \\ \n#define A\n{IF_A}"),
    "raw string": (["gcc"], "-xc++", '#define A R"(a\\\nb)"\nconst char *a = A;\n'),
    "once": (BOTH, "-w", '#include "once.h"\n#include "once.h"\n'),
    "base file": (BOTH, "-DNAME=__BASE_FILE__", "char *a = NAME;\n"),
    "timestamp": (BOTH, "", "char *a = __TIMESTAMP__;\n"),
    "counter": (["clang"], "", "#if __COUNTER__\n#endif\nint a = __COUNTER__;\n"),
    "line": (["clang"], "", '#line 50 "a.y"\n#include "a.h"\nint a = __LINE__;\n'),
    "imacros": (["clang"], "-imacros sub/a.h", IF_A),
    "prefix map": (["clang"], "-ffile-prefix-map=sub=x", "char *a = __FILE__;\n"),
}
SAME = {
    "target": (["gcc"], "", '#pragma GCC target("avx2")\n#ifdef __AVX2__\nint a;\n#endif\n'),
    "macros of the line": (
        BOTH,
        "-D A '-DF(x)=x * 2' -Wp,-DB=3 -UB -U__SIZEOF_INT__",
        "int a = A + F(B) + __GNUC__;\n#ifdef __SIZEOF_INT__\nint b;\n#endif\n",
    ),
    "include": (BOTH, "-include sub/a.h", IF_A),
    "CRLF": (BOTH, "", "#define A 1 \\\r\n + 2\r\nint a = A, b = __LINE__;\r\n"),
    "pack": (BOTH, "", "#pragma pack(1)\nint a = sizeof(struct { char a; int b; });\n"),
    "omp that is off": (["gcc"], "", LOOP),
    "prefix map": (["gcc"], "-fmacro-prefix-map=sub=x", "char *a = __FILE__;\n"),
    "intrinsics": (["gcc"], "", "#include <xmmintrin.h>\n__m128 a;\n"),
}


@pytest.fixture
def sub(tmp_path):
    (tmp_path / "sub").mkdir()
    for name, text in HEADERS.items():
        (tmp_path / "sub" / name).write_text(text)
    return tmp_path / "sub"


def both_ways(scheduler, folder, argv, **variables):
    """The stderr and the object of the compiler alone, and then those of jobsup-cc."""
    env = wrapper_environment(scheduler, fallback=0, verbose=1) | variables
    for before in ([], [JOBSUP_CC]):
        line = [*before, *argv, "-c", "sub/a.c"]
        run = subprocess.run(line, cwd=folder, env=env, capture_output=True, text=True, check=True)
        yield run.stderr, (folder / "a.o").read_bytes()
        (folder / "a.o").unlink()


def each_of(cases):
    return pytest.mark.parametrize(
        ("compiler", "flags", "source"),
        [
            pytest.param(compiler, shlex.split(flags), source, id=f"{name}-{compiler}")
            for name, (compilers, flags, source) in cases.items()
            for compiler in compilers
        ],
    )


@each_of(LOCAL)
def test_what_could_come_out_differently_stays_local(sub, monkeypatch, compiler, flags, source):
    (sub / "a.c").write_bytes(source.encode())
    monkeypatch.chdir(sub.parent)
    with pytest.raises(KeepLocal, match=r" has |clang would"):
        plan = Plan([require(compiler), *flags, "-c", "sub/a.c"], compiler)
        text_to_send(plan, compiler, subprocess.check_output(plan.preprocess))


@each_of(SAME)
def test_the_object_is_the_same(scheduler, sub, compiler, flags, source):
    if platform.machine() != "x86_64" and re.search("avx2|intrin", source):
        pytest.skip("it is for x86")
    (sub / "a.c").write_bytes(source.encode())
    (_, local), (said, ours) = both_ways(scheduler, sub.parent, [compiler, *flags])
    assert ours == local
    assert said.startswith("jobsup-cc: compiled") != ("avx2" in source)


@pytest.mark.parametrize("compiler", BOTH)
def test_warnings_see_macros_and_comments_and_quote_the_right_line(scheduler, sub, compiler):
    names = ["silenced by a comment", "silenced by a macro", "multistatement-macros"]
    sources = [WARNINGS[name].replace(" f(", f" f{n}(") for n, name in enumerate(names)]
    (sub / "a.c").write_text("".join(sources) + WARNINGS["unused-variable"])
    (local, _), (said, _) = both_ways(scheduler, sub.parent, [compiler, "-Wall", "-Wextra"])
    assert said.startswith("jobsup-cc: compiled")
    assert re.findall(".*warning: .*\n.*", said) == re.findall(".*warning: .*\n.*", local)
    assert re.search(r"sub/a.c:6:20: warning: unused .*\n.*void f\(void\) { int a; }", said)


@pytest.mark.parametrize(
    "header", ["#pragma pack(push, 1)\n", "void f(int *_Nonnull a);\nvoid g(int *a);\n"]
)
def test_clang_still_fails_on_a_warning_about_a_header(scheduler, sub, header):
    (sub / "a.h").write_text(header)
    (sub / "a.c").write_text(
        '#include "a.h"\n#pragma pack(pop)\n' if "pack" in header else '#include "a.h"\n'
    )
    argv = ["clang", "-Werror", "-c", "a.c"]
    assert subprocess.run(argv, cwd=sub, capture_output=True).returncode == 1
    assert wrapped(sub, scheduler, *argv, fallback=0).returncode == 1


def test_a_warning_that_a_pragma_turns_off_stays_off(scheduler, sub):
    (sub / "a.c").write_text('#pragma GCC diagnostic ignored "-Wcpp"\n#warning no\nint a;\n')
    _, (said, _) = both_ways(scheduler, sub.parent, ["gcc"])
    assert "#warning" not in said


@pytest.mark.parametrize("compiler", BOTH)
def test_debug_data_names_the_source_and_the_directory_as_given(scheduler, sub, compiler):
    (sub / "a.c").write_text("int a;\n")
    (link := sub.parent / "link").symlink_to(".")
    names = []
    for _, _ in both_ways(scheduler, link, [compiler, "-g"], PWD=str(link)):
        dump = subprocess.check_output([require("readelf"), "-wi", link / "a.o"], text=True)
        names.append(re.findall(r"DW_AT_(?:name|comp_dir).*: (.*)", dump)[:2])
    assert names == [["sub/a.c", str(link)]] * 2


@pytest.mark.parametrize(
    ("line", "parses"),
    [("clang -Wall -Werror", False), ("gcc -Werror=format", False), ("gcc -Wall -Werror", True)],
)
def test_it_is_parsed_here_only_for_a_warning_that_a_server_misses(scheduler, sub, line, parses):
    (sub / "a.c").write_text("int a = undeclared;\n")
    run = wrapped(sub, scheduler, *line.split(), "-c", "a.c", verbose=1)
    assert run.returncode == 1
    assert (b"the check for warnings failed" in run.stderr) == parses
    assert (b"it ended with 1 on 127." in run.stderr) != parses
