"""Running a plan: reading ahead, retries, dependencies, halting, and where each result goes."""

from __future__ import annotations

import socket
import time
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, cast

import trio

from ...core.handle import CANCELLED
from ...core.supervisor import Supervisor
from ...dependencies import Dependencies, skipped_after
from ...errors import InputError, JobsupError
from ...job import Result, Verdict
from ...process.backend import PLAIN, Setup
from ...store.record import Record, record_of
from .attempt import Attempt
from .naming import Naming, fingerprint, stands
from .plan import Order, Plan
from .printer import Output

if TYPE_CHECKING:
    from ...store.outputs import OutputFiles
    from ...store.writer import StoreWriter
    from .cluster.remote import Cluster
    from .confinement import Confinement
    from .session import Session

FIRST_BACKOFF_SECONDS = 0.25
LONGEST_BACKOFF_SECONDS = 30.0
# Jobs queued beyond twice the slots. They are read in bursts, and keep the runways full.
_LOOK_AHEAD = 384
_NOT_FAILURES = (Verdict.OK, Verdict.CANCELLED, Verdict.SKIPPED)
_SENT_AHEAD = Setup(may_send_ahead=True)


def backoff(attempts: int) -> float:
    return min(FIRST_BACKOFF_SECONDS * (1 << min(attempts - 1, 16)), LONGEST_BACKOFF_SECONDS)


class Batch:
    def __init__(
        self,
        session: Session,
        plan: Plan,
        supervisor: Supervisor,
        store: StoreWriter | None,
        confinement: Confinement | None,
        cluster: Cluster | None,
    ) -> None:
        self.host = socket.gethostname()
        self.confinement = confinement
        self._session = session
        self._config = session.config
        self._tally = session.tally
        self._printer = session.printer
        self._plan = plan
        self._supervisor = supervisor
        self._client = supervisor.client("batch")
        self._cluster = cluster
        self._store = store
        self._setup = Setup(fds={0: 0}) if plan.takes_stdin else PLAIN
        self._dependencies: Dependencies[Order] = Dependencies()
        self._awaited: dict[str, Verdict | None] = dict.fromkeys(plan.awaited)
        # Accepted and without a result; True while it is in the supervisor's hands.
        self._open: dict[Order, bool] = {}
        self._submitted = 0
        self._low_water = 0
        self._room = trio.Event()
        self._failures = 0
        self._stopped = False
        self._spoilt: set[Order] = set()  # part of the output could not be kept

    async def run(self) -> None:
        """Return once every accepted job has its result, even if cancelled."""
        self._supervisor.cancel_hooks.append(self._cancel)
        try:
            async with trio.open_nursery() as self._nursery:
                try:
                    await self._work()
                finally:
                    # Before the nursery closes, or a job that ends just then could ask for a retry.
                    self._stop()
        finally:
            self._supervisor.cancel_hooks.remove(self._cancel)
            await self._client.aclose()
            self._dependencies.withdraw_all()
            for order in list(self._open):
                self._conclude_unstarted(order, CANCELLED)

    def started(self, attempt: Attempt) -> None:
        self._tally.running[attempt.order] = time.monotonic()

    def take_output(self, attempt: Attempt, stream: int, data: bytes) -> None:
        printer, store = self._printer, self._store
        try:
            if printer.live:
                printer.print_lines(attempt.order, stream, data)
            if attempt.kept is None and (store or not printer.live):
                attempt.kept = store.new_output() if store else printer.new_spool()
            if attempt.kept is not None:
                attempt.kept.write(stream, data)
        except OSError as error:
            self._spoilt.add(attempt.order)
            self._fail(store.cannot_write(error) if store else _cannot_spool(error))

    def ended(self, attempt: Attempt, result: Result) -> None:
        order = attempt.order
        self._tally.running.pop(order, None)
        self._submitted -= 1
        self._open[order] = False
        if self.confinement is not None and attempt.scratch is not None:
            self.confinement.leave(attempt.scratch)
        if self._printer.live:
            try:
                self._printer.end_lines(order)
            except OSError as error:
                self._fail(_cannot_spool(error))
        if order in self._spoilt:
            result = CANCELLED
            _discard(attempt)
        if result.verdict in _NOT_FAILURES or order.attempts > order.retries or self._stopped:
            self._conclude(order, attempt.record(result), attempt.kept)
        else:
            _discard(attempt)
            self._nursery.start_soon(self._submit_later, [order], backoff(order.attempts))
        if self._submitted <= self._low_water:
            self._room.set()

    async def _work(self) -> None:
        try:
            await self._feed()
        except InputError as error:
            # The input went wrong half way. What came before it still runs.
            self._session.failure = error
        self._low_water = 0
        while self._open:
            await self._next_room()

    async def _feed(self) -> None:
        store, config = self._store, self._config
        earlier = store.committed.earlier if store and not store.was_empty else None
        naming = Naming(self._plan.named, earlier)
        count = 0
        async for order in self._plan.orders:
            count += 1
            if store is not None:
                order.fingerprint = fingerprint(order)
            verdict = naming.name(order)
            if verdict is not None and stands(verdict, config.retry_failed):
                self._pass_over(order, verdict)
            else:
                self._open[order] = False
                if not order.after or self._is_free(order):
                    await self._submit(order)
            if not count % 32:
                await trio.lowlevel.checkpoint()
                await self._session.outlet.wait_for_room()
                if store is not None:
                    await store.wait_for_room()
            if self._submitted >= 2 * self._supervisor.parallel + _LOOK_AHEAD:
                self._low_water = 2 * self._supervisor.parallel + _LOOK_AHEAD // 2
                await self._next_room()
        self._tally.total = count

    def _cancel(self, id: str) -> bool:
        """For `jobsup cancel`, on a job that waits for a dependency or for its next attempt."""
        order = next((order for order in self._open if order.id == id), None)
        if order is not None and not self._open[order]:
            self._dependencies.withdraw(id)
            self._conclude_unstarted(order, CANCELLED)
            self._room.set()
        return order is not None

    async def _next_room(self) -> None:
        self._room = trio.Event()
        await self._room.wait()

    def _is_free(self, order: Order) -> bool:
        """Whether it can run now. If not, it has been skipped or is being held."""
        for other in order.after:
            verdict = self._awaited[other]
            if verdict is not None and verdict is not Verdict.OK:
                self._conclude_unstarted(order, skipped_after(other, verdict))
                return False
        if unfinished := [other for other in order.after if self._awaited[other] is None]:
            self._dependencies.hold(order.id, order, unfinished)
        return not unfinished

    async def _submit(self, order: Order) -> None:
        setup, scratch = self._setup, None
        # --halt must be able to stop the very next job.
        if setup is PLAIN and not (order.at_start or self.confinement or self._config.halt):
            setup = _SENT_AHEAD
        if self.confinement is not None:
            setup, scratch = self.confinement.prepare(order.job, setup)
        self._submitted += 1
        self._open[order] = True
        attempt = Attempt(self, order, scratch)
        if self._cluster is not None:
            setup = self._cluster.setup_for(attempt)
        await self._client.submit(order.job, attempt, setup=setup, id=order.id)

    async def _submit_later(self, orders: Iterable[Order], delay: float) -> None:
        await trio.sleep(delay)
        for order in orders:
            if order in self._open:  # unless cancelled meanwhile
                await self._submit(order)

    async def _skip(self, orders: Iterable[Order], result: Result) -> None:
        for order in orders:
            if order in self._open:
                self._conclude_unstarted(order, result)
        self._room.set()

    def _conclude_unstarted(self, order: Order, result: Result) -> None:
        if order.earlier is result.verdict is Verdict.SKIPPED:
            del self._open[order]
            self._pass_over(order, result.verdict)
            return
        record = record_of(order.id, order.argv, result, attempts=order.attempts)
        self._conclude(order, record, None)

    def _conclude(self, order: Order, record: Record, output: Output | None) -> None:
        del self._open[order]
        verdict = record.verdict
        if self._store is None:
            self._announce(order, output, record)
        elif order.earlier and verdict is Verdict.CANCELLED:
            if output is not None:
                output.discard()
            self._announce(order, None, record)
        else:
            self._store.add(
                record,
                cast("OutputFiles | None", output),
                fingerprint=order.fingerprint,
                then=partial(self._announce, order, output),
            )
        if self._awaited:
            self._release(order.id, verdict)
        if verdict not in _NOT_FAILURES:
            self._failures += 1
            if self._failures == self._config.halt:
                self._session.halted = True
                self._stop()

    def _announce(self, order: Order, output: Output | None, record: Record) -> None:
        self._tally.counts[record.verdict] += 1
        try:
            self._printer.finished(order, output, record)
        except OSError as error:
            self._fail(_cannot_spool(error))

    def _pass_over(self, order: Order, verdict: Verdict) -> None:
        self._tally.earlier += 1
        self._tally.counts[verdict] += 1
        self._printer.passed_over(order)
        self._release(order.id, verdict)

    def _release(self, id: str, verdict: Verdict) -> None:
        if id not in self._awaited or self._stopped:
            return
        self._awaited[id] = verdict
        if released := self._dependencies.ended(id, verdict):
            if verdict is Verdict.OK:
                self._nursery.start_soon(self._submit_later, released, 0)
            else:
                # In a task, since skipping a long chain from here would overflow the stack.
                self._nursery.start_soon(self._skip, released, skipped_after(id, verdict))

    def _fail(self, error: JobsupError) -> None:
        self._session.failure = error
        self._stop()

    def _stop(self) -> None:
        if not self._stopped:
            self._stopped = True
            self._nursery.cancel_scope.cancel()
            self._client.cancel_all()


def _discard(attempt: Attempt) -> None:
    if attempt.kept is not None:
        attempt.kept.discard()
        attempt.kept = None


def _cannot_spool(error: OSError) -> JobsupError:
    return JobsupError(
        f"cannot hold a job's output in a temporary file: {error.strerror}; "
        "free some space, or set TMPDIR to another directory"
    )
