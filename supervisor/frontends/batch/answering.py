"""Reading a batch's output for answers, and for the columns of `--extract`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Generic

from ...solvers.answers.reading import Question, Reading, format_in
from ...store.record import Record
from .config import BatchConfig
from .jobs import BatchJob, J
from .patterns import compile_columns, compile_pattern


def question_about_command(asked: Question, job: BatchJob) -> Question:
    return replace(asked, format=format_in(job.argv)) if asked.pattern else asked


class AnswerReader(Generic[J]):
    """A ResultReader. `adapt` turns what the options ask of every job into one job's question."""

    def __init__(self, config: BatchConfig, adapt: Callable[[Question, J], Question]) -> None:
        pattern = None if config.answer is None else compile_pattern("--answer", config.answer)
        self._asked = Question(pattern=pattern, extract=compile_columns(config.extract))
        self._adapt = adapt
        self._readings: dict[J, Reading] = {}

    def begin(self, job: J) -> None:
        self._readings[job] = Reading(self._adapt(self._asked, job))

    def feed(self, job: J, stream: int, data: bytes) -> None:
        self._readings[job].feed(stream, data)

    def finish(self, job: J, record: Record) -> Record:
        if job not in self._readings:
            self.begin(job)
        return self._readings.pop(job).finish(record)
