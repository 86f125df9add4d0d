"""One run of the evaluator, with a driver of its own."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import trio

assert sys.platform != "win32"

from ....core.accepted import Observer
from ....core.api import Client
from ....job import STDOUT, Job, Limits, Result
from ....runtime.scratch import open_scratch
from ..builds import Builder
from ..config import JudgeConfig
from ..driver import Driver
from ..handshake import open_fifos
from ..server import LIBRARIES
from ..slots import SharedSlot
from .blocks import BlockReader
from .solutions import Solution

Sink = Callable[[int, bytes], None]
"""Takes STDOUT with the evaluator's free text, or STDERR."""


@dataclass(frozen=True)
class Outcome:
    solution: Solution
    result: Result
    """The evaluator's own."""
    goals: dict[str, Any]
    data: list[Any]
    warnings: list[str]


class _Relay(Observer):
    def __init__(self, blocks: BlockReader, sink: Sink) -> None:
        self._blocks = blocks
        self._sink = sink

    def output(self, stream: int, data: bytes) -> None:
        self._sink(stream, self._blocks.feed(data) if stream == STDOUT else data)


@dataclass(frozen=True)
class Judge:
    client: Client
    builder: Builder
    config: JudgeConfig
    command: Sequence[str]
    seed: int

    async def evaluate(self, solution: Solution, sink: Sink) -> Outcome:
        """The evaluator, its submissions and their compilers take turns in one slot."""
        blocks = BlockReader(os.urandom(16).hex().encode(), os.urandom(16).hex().encode())
        driver = Driver(self.client, self.builder, self.config.rules, SharedSlot())
        async with self.client.slot(), open_scratch("jobsup-ta-") as folder:
            job = Job(
                self.command,
                cwd=self.config.problem,
                env=self._environment(solution, folder, blocks),
                limits=Limits(wall=self.config.evaluator_wall),
            )
            (folder / "temporary").mkdir()
            with open_fifos(folder / "sandbox"):
                async with trio.open_nursery() as nursery:
                    nursery.start_soon(driver.serve, folder / "sandbox")
                    async with self.client.open_process(job, _Relay(blocks, sink)) as evaluator:
                        result = await evaluator
                    nursery.cancel_scope.cancel()
        sink(STDOUT, blocks.finish())
        return Outcome(solution, result, blocks.goals, blocks.data, blocks.warnings)

    def _environment(self, solution: Solution, folder: Path, blocks: BlockReader) -> dict[str, str]:
        prefix = "SUBMISSION_FILE_"
        env = {name: value for name, value in os.environ.items() if not name.startswith(prefix)}
        env |= {
            prefix + name.upper(): os.path.abspath(path) for name, path in solution.files.items()
        }
        return env | {
            "TURINGARENA_SANDBOX_DIR": str(folder / "sandbox"),
            "TEMPORARY_DIRECTORY": str(folder / "temporary"),
            "TURINGARENA_SEED": str(self.seed),
            "EVALUATION_DATA_BEGIN": blocks.begin.decode(),
            "EVALUATION_DATA_END": blocks.end.decode(),
            "PYTHONPATH": os.pathsep.join(filter(None, [env.get("PYTHONPATH"), str(LIBRARIES)])),
            "PWD": os.path.realpath(self.config.problem),
        }
