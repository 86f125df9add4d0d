"""`jobsup.toml`: good files in any encoding, and bad ones refused with their key named."""

import pytest

from jobsup.cli.serve_all import read_config
from jobsup.errors import InputError
from tests.support import ROOT, jobsup

GOOD = 'parallel = 3\n[why3]\nsocket = "é.sock"\nsingle_client = true\noutput-limit = "1M"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_keys_are_the_commands_long_options(tmp_path, encoding):
    (tmp_path / "c.toml").write_bytes(GOOD.replace("\n", "\r\n").encode(encoding))
    parallel, [service] = read_config(tmp_path / "c.toml")
    config = service.config
    assert (parallel, config.socket, config.single_client) == (3, "é.sock", True)
    assert (config.output_limit, config.fixed_jobs) == (1 << 20, True)


def test_the_example_is_valid():
    _, services = read_config(ROOT / "examples/jobsup.toml")
    assert [service.name for service in services] == ["why3", "saturnd", "queue"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "names no front-end"),
        ("[why]", 'unknown key "why"; did you mean "why3"'),
        ("why3 = 1", r"write \[why3\]"),
        ("parallel = 0\n[queue]", "parallel is 0"),
        ("[queue]\nparallel = 2", "top of the file"),
        ("[queue]\njobs = 2", 'unknown key "jobs"; set `parallel`'),
        ("[why3]", r'\[why3\] needs the key "socket"'),
        ("[why3]\nsoket = 's'", 'unknown key "soket"; did you mean "socket"'),
        ("[why3]\nsocket = ['a']", r"\[why3\] socket is \['a'\]"),
        ("[why3]\nsocket = 's'\nlogging = 'yes'", "logging is 'yes'; write true or false"),
        ("[why3]\nsocket = 's'\nwall-factor = 2\nwall_factor = 3", '"wall-factor" twice'),
        ("[saturnd]\nmemory = 512", r"\[saturnd\] memory: .*unit"),
        ("[queue]\nstate = ", "not TOML.*end of document"),
        ("[queue]\n# caf\udce9", "c.toml:2: this is not utf-8"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, text, message):
    (tmp_path / "c.toml").write_bytes(text.encode(errors="surrogateescape"))
    with pytest.raises(InputError, match=message):
        read_config(tmp_path / "c.toml")


def test_a_refusal_is_one_line_and_status_2(tmp_path):
    refusal = jobsup("serve", "all", "--config", tmp_path / "absent.toml")
    assert (refusal.returncode, refusal.stderr.count(b"\n")) == (2, 1)
