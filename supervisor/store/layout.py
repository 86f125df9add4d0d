"""Where things are in a run directory, and the form of its database."""

import re

from ..base.database import Schema

DATABASE = "results.sqlite"
LOCK = "lock"
OUTPUT = "output"
PROVENANCE = "provenance.json"
RESERVE = "reserve"
UNPACKED = ".jobsup-unpacked"

# Output files are named by a serial number, so that no id or command can shape a path.
OUTPUT_FILE = re.compile(rf"{OUTPUT}/[0-9]{{1,18}}/([0-9]{{1,18}})\.std(?:out|err)")

SCHEMA = Schema(
    "jobsup results",
    application_id=0x4A535252,
    migrations=[
        """
        CREATE TABLE results (
            id TEXT NOT NULL UNIQUE,
            argv TEXT NOT NULL,
            verdict TEXT NOT NULL,
            exit_code INTEGER,
            signal INTEGER,
            cpu_seconds REAL NOT NULL,
            wall_seconds REAL NOT NULL,
            peak_memory_bytes INTEGER NOT NULL,
            attempts INTEGER NOT NULL,
            detail TEXT NOT NULL,
            started_at REAL,
            slot INTEGER,
            host TEXT,
            stdout_file TEXT,
            stderr_file TEXT,
            fingerprint TEXT NOT NULL
        )
        """,
        """
        ALTER TABLE results ADD COLUMN leftovers INTEGER NOT NULL DEFAULT 0;
        ALTER TABLE results ADD COLUMN accounting TEXT NOT NULL DEFAULT '';
        ALTER TABLE results ADD COLUMN tool TEXT;
        ALTER TABLE results ADD COLUMN instance TEXT;
        ALTER TABLE results ADD COLUMN answer TEXT;
        ALTER TABLE results ADD COLUMN expected TEXT;
        ALTER TABLE results ADD COLUMN outcome TEXT;
        ALTER TABLE results ADD COLUMN extracted TEXT
        """,
        """
        ALTER TABLE results ADD COLUMN gpus TEXT NOT NULL DEFAULT '';
        ALTER TABLE results ADD COLUMN limits TEXT
        """,
    ],
)
