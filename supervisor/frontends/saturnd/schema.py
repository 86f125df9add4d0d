"""The daemon's state directory: where it is, and each version of its format."""

from pathlib import Path

from ...base.database import Schema
from ...base.files import default_state

STATE_FILE = "state.sqlite"
STATE_SOCKET = "control.sock"

# `timing` and `command` are in their wire form. `checksum` covers both, since SQLite would not
# notice a changed byte. `pending` is the time of a run that has no record yet.
_VERSION_1 = """
CREATE TABLE counter (next_id INTEGER NOT NULL);
INSERT INTO counter VALUES (0);
CREATE TABLE tasks (
    id INTEGER PRIMARY KEY,
    served_minute INTEGER NOT NULL,
    pending INTEGER,
    checksum INTEGER NOT NULL,
    timing BLOB NOT NULL,
    command BLOB NOT NULL
);
CREATE TABLE runs (
    id INTEGER PRIMARY KEY,
    task INTEGER NOT NULL REFERENCES tasks ON DELETE CASCADE,
    time INTEGER NOT NULL,
    exit_code INTEGER NOT NULL
);
CREATE INDEX runs_by_task ON runs (task);
CREATE TABLE outputs (
    task INTEGER PRIMARY KEY REFERENCES tasks ON DELETE CASCADE,
    stdout BLOB NOT NULL,
    stderr BLOB NOT NULL
)
"""
# A crontab's entry is a task whose `timing` and `command` are its text. Its `line` is NULL once
# it has left the file, and `variables` is a checksum of those above it. `crontab` holds the last
# file that had no mistake. A run's `exit_code` stays as on the wire, and the runs of version 1
# have no verdict and no measures.
_VERSION_2 = """
ALTER TABLE tasks ADD COLUMN kind TEXT NOT NULL DEFAULT 'cassini';
ALTER TABLE tasks ADD COLUMN line INTEGER;
ALTER TABLE tasks ADD COLUMN variables INTEGER;
CREATE TABLE crontab (path BLOB NOT NULL, content BLOB NOT NULL, checksum INTEGER NOT NULL);
ALTER TABLE runs ADD COLUMN verdict TEXT;
ALTER TABLE runs ADD COLUMN signal INTEGER;
ALTER TABLE runs ADD COLUMN cpu_seconds REAL;
ALTER TABLE runs ADD COLUMN wall_seconds REAL;
ALTER TABLE runs ADD COLUMN peak_memory_bytes INTEGER;
ALTER TABLE runs ADD COLUMN leftovers INTEGER;
ALTER TABLE runs ADD COLUMN detail TEXT;
CREATE TABLE run_outputs (
    run INTEGER PRIMARY KEY REFERENCES runs ON DELETE CASCADE,
    task INTEGER NOT NULL,
    ok INTEGER NOT NULL,
    stdout BLOB NOT NULL,
    stderr BLOB NOT NULL
);
CREATE INDEX run_outputs_by_task ON run_outputs (task);
INSERT INTO run_outputs
    SELECT max(id), task, exit_code = 0, stdout, stderr
    FROM outputs JOIN runs USING (task) GROUP BY task;
DROP TABLE outputs
"""
SCHEMA = Schema("saturnd state", int.from_bytes(b"jsSA", "big"), [_VERSION_1, _VERSION_2])


def find_state(chosen: Path | None) -> Path:
    return (chosen or Path(default_state("saturnd"))).absolute()
