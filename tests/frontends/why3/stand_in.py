"""A compiled program that stands in for Alt-Ergo, which Debian does not package.

It takes the arguments of 2.3 to 2.6 and prints what they print. Its verdict depends on its build,
its task, and every option but the time limit, so an answer to any other request would show.
"""

import subprocess

from tests.support import require

_PROVER = r"""
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

static unsigned long steps = BUILD;
static void mix(const char *text) {
    do steps = steps * 1000003 + (unsigned char)*text; while (*text++);
}
static void mix_file(const char *path) {
    char text[4096] = "";
    FILE *file = fopen(path, "r");
    if (file && fread(text, 1, sizeof text - 1, file)) mix(text);
}

int main(int argc, char **argv) {
    char *task = NULL, text[4096] = "";
    double limit = 0;
    for (int at = 1; at < argc; at++) {
        char *word = argv[at], *dot = strrchr(word, '.'), *value = strchr(word, '=');
        if (!strcmp(word, "--help")) {
            puts("-timelimit stop after so many seconds\n-steps-bound stop after so many steps\n"
                 "-frontend choose how the task is read");
            return 0;
        } else if (!strcmp(word, "-timelimit") || !strcmp(word, "--timelimit")) {
            if (++at == argc || !strchr("0123456789", *argv[at])) return 2;
            limit = atof(argv[at]);
        } else if (*word != '-' && dot && dot[1] >= 'a') {
            task = word;
            mix(dot);
        } else {
            mix(word);
            mix_file(value ? value + 1 : word);
        }
    }
    FILE *file = task ? fopen(task, "r") : NULL;
    if (!file || !fread(text, 1, sizeof text - 1, file)) return 2;
    mix(text);
    if (getenv("RUNS") && (file = fopen(getenv("RUNS"), "a"))) fputc('.', file), fclose(file);
    if (strstr(text, "slow") || strstr(text, "hard"))
        while (clock() < (strstr(text, "hard") ? limit : 0.3) * CLOCKS_PER_SEC) {}
    if (strstr(text, "starved")) usleep(limit * 1e6);
    if (strstr(text, "stuck")) pause();
    if (strstr(text, "long")) return puts("Steps limit reached: 9"), 1;
    if (strstr(text, "broken")) return puts("Fatal error: out of memory"), 2;
    int late = strstr(text, "hard") || strstr(text, "starved");
    const char *status = late ? "Timeout" : strstr(text, "false") ? "I don't know" : "Valid";
    printf("File \"%s\", line 1, characters 1-9:%s (0.01) (%lu steps) (goal no_error)\n",
           task, status, steps);
    return late ? 142 : 0;
}
"""
_WRAPPER = "#include <unistd.h>\nint main(int n, char **argv) { return execv(REAL, argv); }"


def _compile(path, source, *options):
    path.parent.mkdir(parents=True, exist_ok=True)
    argv = [require("gcc"), "-xc", "-", "-o", path, *options]
    subprocess.run(argv, input=source.encode(), check=True)
    return path


def build_alt_ergo(folder, build=1):
    return _compile(folder / "alt-ergo", _PROVER, f"-DBUILD={build}")


def build_wrapper(path, real):
    return _compile(path, _WRAPPER, f'-DREAL="{real}"')
