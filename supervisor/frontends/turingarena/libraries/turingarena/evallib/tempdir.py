"""The evaluation's scratch directory."""

import os


def get_temp_dir() -> str:
    return os.environ["TEMPORARY_DIRECTORY"]
