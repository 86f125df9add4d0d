"""`jobsup serve all` as a real process."""

from tests.support import PATIENCE, jobsup


def test_xsnap_without_a_socket_is_refused_with_the_key_named(tmp_path):
    (tmp_path / "jobsup.toml").write_text("parallel = 2\n[xsnap]\n")
    served = jobsup("serve", "all", "--config", "jobsup.toml", cwd=tmp_path, timeout=PATIENCE)
    assert served.returncode == 2
    assert served.stderr == b'jobsup: jobsup.toml: [xsnap] needs the key "socket"\n'
