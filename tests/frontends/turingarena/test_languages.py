"""The conventions for submissions, in each language."""

import pytest

from jobsup.frontends.turingarena.libraries import turingarena
from tests.frontends.turingarena.arena import ADD

INTERFACE = """
procedure keep(n, g[][]);
function write(row[], g[][]) callbacks { function twice(x); procedure done(); }
function last(n, items[]);
main {
    read n;
    for u to n { for i to u { read g[u][i]; } }
    call keep(n, g);
    call same = write(g[2], g);
    write same;
    for round to 2 {
        read m;
        for i to m { read items[i]; }
        call x = last(m, items);
        write x;
    }
}
"""
IN_C = """
int puts(const char *), getchar(void);
static int **kept, *previous;
void keep(int n, int **g) { puts("stray"); getchar(); kept = g; g[2][1]++; }
int write(int *row, int **g, int twice(int), void done(void)) {
    done();
    return g == kept && row == g[2] ? twice(row[1]) : -1;
}
int last(int n, int *items) {
    int found = previous ? previous[0] : items[n - 1];
    previous = items;
    return found;
}
"""
SOURCES = {
    "s.c": IN_C,
    "s.cpp": IN_C.replace("int puts(const char *), getchar(void);", "#include <cstdio>"),
    "s.py": """
import sys
assert __name__ != "__main__"
history = []
def keep(n, g):
    global kept
    print("stray", sys.stdin.read(), flush=True)
    kept = g
    g[2][1] += 1
def write(row, g, twice, done):
    done()
    return twice(row[1]) if g is kept and row is g[2] and g[0] == [] else -1
def last(n, items):
    history.append(items)
    return history[0][0] if history[1:] else items[-1]
""",
    "Any.java": """\ufeff// citt\xe0
public class Solution extends Skeleton {
    int[][] kept;
    int[] previous;
    void keep(int n, int[][] g) { System.out.println("stray"); kept = g; g[2][1]++; }
    int write(int[] row, int[][] g, write_callbacks back) {
        back.done();
        return g == kept && row == g[2] && g[0].length == 0 ? back.twice(row[1]) : -1;
    }
    int last(int n, int[] items) {
        int found = previous != null ? previous[0] : items[items.length - 1];
        previous = items;
        return found;
    }
}
""",
}


@pytest.mark.parametrize("name", SOURCES)
def test_arrays_keep_their_memory_and_stray_prints_do_no_harm(problem, name):
    done = []
    with problem.run(SOURCES[name], INTERFACE, name) as process:
        process.procedures.keep(3, [[], [1], [2, -21]])
        callbacks = [lambda x: 2 * x, lambda: done.append(True)]
        assert process.functions.write([], [], callbacks=callbacks) == -40
        items = [2**31 - 1, *range(30_000), -(2**31)]
        assert process.functions.last(len(items), items) == -(2**31)
        assert process.functions.last(1, [5]) == 2**31 - 1
    assert done == [True]


PLAIN = {
    "posix.c": b"""#include <math.h>
        #include <string.h>
        int add(int a, int b) { return strlen(strdup("ab")) + (int)M_PI; }
        int main(void) { return 1; }""",
    "gnu.cpp": b"int add(int a, int b) { typeof(a) c = a + b; return c; } int main() {}",
    "warnings.cpp": b"char *t[] = {%b}; int add(int, int) { return 5; }"
    % ((b'"x",' * 20 + b"\n") * 400),
    "Utf8.java": """class Città {} class Math {} class Object {}
        class Solution extends Skeleton {
            Solution() throws Exception { new Città(); }
            int add(int quantità, int b) { return quantità + "è".length() + "è".getBytes().length; }
        }""".encode(),
    "Latin.java": """class Solution extends Skeleton { // città
        int add(int a, int b) { return 4 + "è".length(); } }""".encode("latin-1"),
}


@pytest.mark.parametrize("name", PLAIN)
def test_a_source_means_what_it_does_to_the_plain_compiler(problem, name):
    (source := problem.folder / name).write_bytes(PLAIN[name])
    with turingarena.run_algorithm(source, problem.write("interface.txt", ADD)) as process:
        assert process.functions.add(2, 3) == 5


def test_python_takes_integers_of_any_size(problem):
    with problem.run("def add(a, b): return a + b", name="s.py") as process:
        assert process.functions.add(10**30, True) == 10**30 + 1


def test_c_can_recurse_deeply(problem):
    source = """
    int add(int a, int b) { volatile char one[64] = {1}; return a ? add(a - 1, b) + one[0] : b; }
    """
    with problem.run(source) as process:
        assert process.functions.add(300_000, 1) == 300_001


def test_a_callback_cannot_be_used_from_another_call(problem):
    interface = """procedure give() callbacks { procedure back(); } procedure use();
        main { call give(); call use(); }"""
    source = "def give(back): globals().update(use=back)"
    with problem.run(source, interface, "s.py") as process:
        process.procedures.give(callbacks=[lambda: None])
        with pytest.raises(turingarena.AlgorithmError, match="after its call had ended"):
            process.procedures.use()


def test_builds_are_cached_by_content(problem, builds):
    def stamp(name, comment=""):
        source = f"int add(int a, int b) {{ return a; }} // {problem.folder} {comment}"
        with problem.run(source, name=name) as process:
            assert process.functions.add(1, 2) == 1
        return {path: path.stat().st_ino for path in builds.glob("*/*/*/program")}

    first = stamp("one.c")
    assert stamp("renamed.c") == first
    assert len(stamp("one.c", "edited")) == len(first) + 1
