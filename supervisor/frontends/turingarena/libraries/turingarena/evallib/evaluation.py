"""What an evaluator is given, and how it reports to the judge."""

from __future__ import annotations

import base64
import json
import os
import sys


class Submission:
    def __getattr__(self, field: str) -> str:
        """The path of a submitted file. Evaluators catch KeyError for an optional one."""
        if field.startswith("__"):
            raise AttributeError(field)
        return os.environ[f"SUBMISSION_FILE_{field.upper()}"]


def send_data(*values: object) -> None:
    begin, end = os.environ["EVALUATION_DATA_BEGIN"], os.environ["EVALUATION_DATA_END"]
    sys.stdout.write("\n".join(["", begin, *map(json.dumps, values), end, ""]))
    sys.stdout.flush()


data = send_data


def send_file_content(
    content: str | bytes, *, content_type: str = "text/plain", filename: str | None = None
) -> None:
    encoded = base64.b64encode(content.encode() if isinstance(content, str) else content).decode()
    about = {"filename": filename, "content_type": content_type}
    send_data({"type": "file", **about, "content_base64": encoded})


def send_file(
    path: str | os.PathLike[str], *, content_type: str = "text/plain", filename: str | None = None
) -> None:
    with open(path, "rb") as file:
        name = filename or os.path.basename(path)
        send_file_content(file.read(), content_type=content_type, filename=name)


send_file_as_path = send_file  # Its name in early 2019.
