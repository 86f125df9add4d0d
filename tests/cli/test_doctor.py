import json
import os

from tests.support import jobsup


def test_it_tries_each_limit_and_names_what_is_missing(tmp_path):
    (tmp_path / "make").symlink_to("/bin/true")
    doctor = jobsup("doctor", "--json", env=os.environ | {"PATH": str(tmp_path)})
    findings = {each["name"]: each for each in map(json.loads, doctor.stdout.splitlines())}
    assert doctor.returncode == 0, findings
    assert all(findings[name]["ok"] for name in ("--cpu", "--memory", "detached processes die"))
    assert findings["make"]["detail"] == str(tmp_path / "make")
    assert not findings["javac"]["ok"]
    assert "Java submissions" in findings["javac"]["detail"]
