"""Arguments arrive as they were given, and cmd.exe cannot turn one into a command."""

import json
import sys

import pytest

from jobsup import Job, Verdict
from tests.windows.programs import PRINT_ARGUMENTS, python

HOSTILE = [
    "a&echo>planted",
    "a & echo x > planted",
    "a|echo>planted",
    ">planted",
    "<in",
    "(a)^",
    "^&echo>planted",
    "!OS!",
    "a,b;c=d",
    "C:\\a folder\\",
    "& echo x > planted",
    "",
    "été 東京",
    "plain",
]
UNSAFE = ['"&echo>planted&"', "%OS%", "a\necho>planted", "a\rb"]


@pytest.fixture
def batch_file(folder):
    def write(name):
        (folder / "show.py").write_text(PRINT_ARGUMENTS)
        (folder / name).write_text(f'@"{sys.executable}" show.py %*\n')
        return folder / name

    return write


async def test_a_program_gets_any_argument_intact(supervisor):
    values = [*HOSTILE, *UNSAFE, '\\"', "\\\\", '" "', "a\tb", "*", "😀"]
    result = await supervisor.run(Job(python(PRINT_ARGUMENTS, *values)))
    assert json.loads(result.stdout) == values


@pytest.mark.parametrize("name", ["my script.bat", "r&d.CMD"])
async def test_a_batch_file_gets_values_as_values(supervisor, folder, batch_file, name):
    result = await supervisor.run(Job([batch_file(name), *HOSTILE], cwd=folder))
    assert json.loads(result.stdout) == HOSTILE
    assert not (folder / "planted").exists()


@pytest.mark.parametrize("spelling", ["./x.bat", "./x", "./X.BAT. .", "x"])
@pytest.mark.parametrize("value", UNSAFE)
async def test_a_batch_file_is_refused_what_quotes_cannot_hold(
    supervisor, folder, batch_file, spelling, value
):
    batch_file("x.bat")
    result = await supervisor.run(Job([spelling, value], cwd=folder, env={"PATH": str(folder)}))
    assert result.verdict is Verdict.START_FAILED
    assert "cmd.exe would interpret the" in result.detail


async def test_a_batch_file_gives_its_exit_code(supervisor, folder):
    (folder / "x.cmd").write_text("@exit 5\n")
    assert (await supervisor.run(Job([folder / "x.cmd"]))).exit_code == 5


@pytest.mark.parametrize("switches", [["/c"], ["/d", "/s", "/C"]])
async def test_one_string_after_cmd_c_is_shell_code(supervisor, folder, batch_file, switches):
    batch_file("x.bat")
    script = f'"{sys.executable}" show.py "a b" "c&d" > "out put" && type "out put"'
    result = await supervisor.run(Job(["cmd", *switches, script], cwd=folder))
    assert json.loads(result.stdout) == ["a b", "c&d"]


async def test_several_words_after_cmd_c_are_values(supervisor, folder, batch_file):
    batch_file("x.bat")
    job = Job(["cmd", "/c", sys.executable, "show.py", *HOSTILE], cwd=folder)
    assert json.loads((await supervisor.run(job)).stdout) == HOSTILE
    assert not (folder / "planted").exists()
