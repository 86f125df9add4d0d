"""Running batches, and reading what they print."""

import json

from tests.support import jobsup


def json_lines(data):
    return [json.loads(line) for line in data.splitlines()]


def run_json(*arguments, status=0, **options):
    """The JSON lines of a batch that must end with `status`."""
    done = jobsup("run", "--json", *arguments, **options)
    assert done.returncode == status, done.stderr
    return json_lines(done.stdout)


def recorded(directory):
    done = jobsup("results", directory, "--format", "json")
    assert done.returncode == 0, done.stderr
    return json_lines(done.stdout)


def verdicts(results):
    found = {result["id"]: result["verdict"] for result in results}
    assert len(found) == len(results), "an id has several results"
    return found
