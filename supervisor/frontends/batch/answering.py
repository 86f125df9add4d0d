"""A batch that reads its jobs' output as it comes, for `--answer` and `--extract`."""

from dataclasses import replace
from functools import cached_property

from ...job import Job
from ...store.answers.reading import Question, Reading, format_in
from ...store.record import Record
from ...workflow.workflow import Attempt, Output
from .batch import Batch
from .jobs import BatchJob
from .patterns import compile_columns, compile_pattern


class AnsweringBatch(Batch):
    @cached_property
    def asked(self) -> Question:
        """What the options ask of every job."""
        answer = self._config.answer
        pattern = None if answer is None else compile_pattern("--answer", answer)
        return Question(pattern=pattern, extract=compile_columns(self._config.extract))

    @cached_property
    def _readings(self) -> dict[BatchJob, Reading]:
        return {}

    def question_for(self, job: BatchJob) -> Question:
        return replace(self.asked, format=format_in(job.argv)) if self.asked.pattern else self.asked

    def starting(self, attempt: Attempt[BatchJob]) -> Job:
        self._readings[attempt.of] = Reading(self.question_for(attempt.of))
        return super().starting(attempt)

    def take_output(self, attempt: Attempt[BatchJob], stream: int, data: bytes) -> None:
        self._readings[attempt.of].feed(stream, data)
        super().take_output(attempt, stream, data)

    def end(self, job: BatchJob, record: Record, output: Output | None) -> None:
        reading = self._readings.pop(job, None) or Reading(self.question_for(job))
        super().end(job, reading.finish(record), output)
