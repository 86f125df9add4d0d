"""Under --shell, a value arrives whole or is refused, and nothing in it is run."""

import os
import random
import subprocess
from pathlib import Path

import pytest

from jobsup.base import shell as shells
from jobsup.errors import InputError
from jobsup.frontends.batch.input.template import Template
from tests.support import jobsup, require

# A longer hunt: SHELL_COMMANDS=5000 pytest ...
COMMANDS = int(os.environ.get("SHELL_COMMANDS", 100))
HOSTILE = [
    *["a  b", "it's", '"', "\\", "a\\", "*", "~", "", "-n", "2", "done", "x=1", "#", "\tx", "{}"],
    *["$(touch RAN)", "`touch RAN`", ";touch RAN", "';touch RAN;'", '";touch RAN;"', "$HOME"],
    *["a\n;touch RAN\n.", "x\nEND\ntouch RAN", "END", "JOBSUP_END", "PATH[$(touch RAN)]", ")", "}"],
    *["a\\\nb", "&", "a,b", "1..3", "\udcff\udc81\x01\x7f", "é", "\r"],
]
TOKEN = "zQz"


@pytest.fixture(params=["dash", "bash"])
def shell(request):
    return require(request.param)


def run(argv):
    done = subprocess.run(argv, capture_output=True, stdin=subprocess.DEVNULL, timeout=60)
    assert not os.path.exists("RAN"), argv
    return done.returncode, os.fsdecode(done.stdout)


def command_for(script, shell, *values):
    return Template([script], len(values), shell=True, program=shell).expand(values, "7", "1")


class Commands:
    """Makes commands that print their values without splitting or trimming them."""

    def __init__(self, seed):
        self.pick = random.Random(seed).choice

    def some(self, make, depth):
        return "".join(make(depth) for _ in range(self.pick([1, 2, 3])))

    def substitution(self, depth):
        inner = f"{self.commands(depth - 1)}\nprintf ."
        escaped = inner.replace("\\", "\\\\").replace("`", "\\`")
        return self.pick([f"$( {inner})", f"$( {inner}\n)", f"`{escaped}`"])

    def in_quotes(self, depth):
        plain = ["{}", "{}", "'", " # ", "\\$", '\\"', "\\\\", ")", "$u{}", "${u:-{}}", "$((1<<2))"]
        if depth and self.pick([True, False, False]):
            return self.substitution(depth)
        return self.pick([*plain, '${u:-"{}"}', "<<END", "\n"])

    def piece(self, depth):
        single = self.some(lambda _: self.pick(["{}", '"', "\\", "$(", "`", " #", "$"]), 0)
        double = self.some(self.in_quotes, depth)
        plain = ["{}", "{}", "a#", "\\'", '\\"', "\\\n", "$u{}", "${u:-{}}", "${u-'{}'}"]
        return self.pick([self.pick(plain), f"'{single}'", f'"{double}"'])

    def command(self, depth):
        word = f"_{self.some(self.piece, depth)}"
        kind = self.pick(range(9 if depth else 6))
        if kind == 0:
            end = f"END{depth}"
            body = self.some(self.in_quotes, depth)
            opening = self.pick([f"<<{end}", f"<<-{end}", f"<< {end} | cat # it's"])
            return f"cat {opening}\n.{body}\n{end}"
        if kind == 1:
            body = self.some(lambda _: self.pick(["{}", "$u", "\\", "`", "'", '"', "\n", "$("]), 0)
            opening = self.pick(["<<'END'", '<<"END"', "<<\\END", "<<-E'N'D"])
            return f"cat {opening}\n.{body}.\nEND"
        if kind == 2:
            return self.pick(["# don't", '# "{}', ": # $( {} `", ": #<<END"]) + "\n:"
        if kind == 3:
            return self.pick([f'v={word}; printf %s "$v"', "printf '<%s>' {}>out; cat out"])
        if kind < 6:
            return f"printf '<%s>' {word}{self.pick(['', ' 2>&1', ' </dev/null', ' | cat'])}"
        around = ["( @\n)", "{ @\n}", "case a in a) @\n;; esac", "case a in (b) ;; *) @\nesac"]
        around += ["if :; then @\nfi", "for i in 1; do @\ndone"]
        return self.pick(around).replace("@", self.commands(depth - 1))

    def commands(self, depth):
        return "\n".join(self.command(depth) for _ in range(self.pick([1, 1, 2])))


def test_generated_commands_give_each_value_whole_or_are_refused(shell):
    compared = 0
    for seed in range(COMMANDS):
        commands = Commands(seed)
        script = commands.commands(2) + "\nprintf '<%s>' {}"
        try:
            template = Template([script], 1, shell=True, program=shell)
        except InputError:
            continue
        # What the command means is what it does with a harmless word written in.
        status, expected = run(
            [shell, "-c", script.replace("{}", TOKEN).replace("$u" + TOKEN, "${u}" + TOKEN)]
        )
        literal = expected.replace("${u}" + TOKEN, "$u" + TOKEN)
        for value in (commands.pick(HOSTILE) for _ in range(3)):
            got = run(template.expand([value]))
            if status == 0:
                assert got == (0, literal.replace(TOKEN, value)), (seed, script, value)
                compared += 1
    assert compared > 1.5 * COMMANDS


def test_no_jumble_of_syntax_gets_a_value_run(shell):
    tokens = ["{}"] * 6 + ["'", '"', "`", "\\", "$(", "$((", "))", "(", ")", "${u:-", "${u#", "}"]
    tokens += ["$", "$'", "<<E", "<<'E'", "\nE\n", "\n", " ", " ", "#", ";", "echo ", "$[", "]"]
    tokens += ["case a in a)", ";;esac", "[[ ", " -eq 1 ]]", "${u[", "${PATH:", "v=", "v", ">&"]
    for seed in range(4 * COMMANDS):
        chance = random.Random(seed)
        script = "echo " + "".join(chance.choices(tokens, k=chance.randint(2, 9)))
        value = chance.choice([each for each in HOSTILE if "RAN" in each and each[0] != ";"])
        try:
            argv = command_for(script, shell, value)
        except InputError:
            continue
        run(argv)


@pytest.mark.parametrize(
    ("script", "around"),
    [
        ("# don't\nprintf '<%s>' {}", "<{}>"),
        ("cat <<END\n<{}>\nEND", "<{}>\n"),
        ("cat <<'END'\n{}\n$u \\\nEND\necho .", "{}\n$u \\\n.\n"),
        ("printf '<%s>' {}>out; cat out", "<{}>"),
        ("printf '<%s>' .$u{}", "<.{}>"),
        ('v={}.; printf %s "<${v#{}}>"', "<.>"),
        ('sh -c \'printf "<%s>" "$1"\' _ {}', "<{}>"),
    ],
)
def test_every_value_arrives_whole_in(shell, script, around):
    for value in HOSTILE:
        assert run(command_for(script, shell, value)) == (0, around.replace("{}", value))


def test_arithmetic_takes_only_whole_numbers(shell):
    assert run(command_for("echo $((5-{} * {#}))", shell, "-3")) == (0, "26\n")
    for value in ("010", "1+1", "", "a[$(touch RAN)]"):
        with pytest.raises(InputError, match="whole number"):
            command_for("echo $(({}))", shell, value)


@pytest.mark.parametrize(
    "script",
    [
        *["(({}))", "echo $[{}]", "echo ${PATH:{}}", "echo ${a[{}]}", "a[{}]=1", "let x={}"],
        *["[[ {} -gt 1 ]]", "[[ a && 1 -eq {} ]]", "declare -i x={}", "test -v {}", "read {}"],
        *["x={}; echo $((x + 1))", "echo >&{}", "eval echo {}", "trap 'echo {}' EXIT"],
        *["sh -c 'echo {}'", 'env bash -ec "echo {}"', "echo \\{}", "echo ${}", "echo $'{}'"],
        *["cat <<{}\nx", "echo '{}", "echo # comment", "echo a;", "cat <<E\nx\nE"],
        "echo \"`echo '$('`{}\"",
    ],
)
def test_a_place_that_would_run_or_change_a_value_refuses_it(script):
    with pytest.raises(InputError):
        command_for(script, "bash", "PATH[$(touch RAN)]")


def test_a_value_is_never_a_keyword_or_an_assignment(shell):
    for value in ("x=1", "time"):
        assert run(command_for("PATH=.; {} true", shell, value))[0] == 127
    with pytest.raises(InputError, match="would be run"):
        command_for("v={}; echo", shell, "a", "b")


@pytest.mark.parametrize(
    ("script", "as_released"),
    [
        ("{} -x > {}.log", "a -x > a.log"),
        ("echo \"{}\" '{}'", "jobsup_1=a; jobsup_2=a; echo \"${jobsup_1}\" ''\"$jobsup_2\"''"),
        ("echo {} $(cat {})", 'jobsup_1=a; echo a $(cat "$jobsup_1")'),
    ],
)
def test_commands_keep_the_text_by_which_stored_results_are_known(script, as_released):
    assert command_for(script, None, "a") == ["/bin/sh", "-c", as_released]


def test_a_refusal_comes_before_any_job_even_from_stdin():
    done = jobsup("run", "--shell", "touch $(({}))", input=b"1\n" * 20_000 + b"two\n")
    assert (done.returncode, os.listdir()) == (2, [])
    assert b'"two" is used in arithmetic' in done.stderr


def test_a_function_that_bash_exported_can_be_the_command():
    env = {**os.environ, "BASH_FUNC_greet%%": '() { echo "hi $1"; }'}
    done = jobsup("run", "--shell-program", require("bash"), "greet", ":::", "a  b", env=env)
    assert (done.returncode, done.stdout) == (0, b"hi a  b\n")


def test_values_are_not_quoted_for_a_shell_of_another_family():
    with pytest.raises(InputError, match="cannot be quoted for fish"):
        command_for("echo {}", "/usr/bin/fish", "a")


def test_syntax_that_only_bash_has_gets_a_warning(monkeypatch):
    monkeypatch.setattr(shells, "DEFAULT_SHELL", require("dash"))
    for script in ("false &> log", "if [[ a ]]; then :; fi", "rm a{1..3}", "[ a == b ] || x"):
        assert "--shell-program bash" in shells.bash_warning(script)
        assert shells.bash_warning(script, "bash") is None
    for script in ("a & > b", "echo '&>' \"[[\" # &>", "echo $((1)) ${a} {} source x"):
        assert shells.bash_warning(script) is None


@pytest.mark.skipif(os.path.realpath("/bin/sh").endswith("bash"), reason="sh is bash")
def test_a_job_file_is_warned_of_it_by_line_and_bash_runs_it():
    Path("jobs").write_text("true\nfalse &> log\n")
    assert b"jobs:2: &> is bash's syntax" in jobsup("run", "--file=jobs").stderr
    assert jobsup("run", "--file=jobs", "--shell-program", require("bash")).returncode == 1
