"""`jobsup.Executor`: Python functions as jobs.

Three threads are involved. The caller's pickles a call and queues it. The core's runs it. A third,
the *deliverer*, prints its output and completes its future, so that a slow stream or a user's
callback never holds up the core.
"""

import atexit
import codecs
import concurrent.futures
import os
import pickle
import queue
import sys
import threading
import weakref
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any, ParamSpec, TypeVar, final

from ..errors import InputError
from ..job import STDOUT, Job, Limits, Result, Sandbox
from ..process.backend import open_backend
from ..process.posix import keeper
from .accepted import AcceptedJob
from .api import open_core
from .calls import FORKS, Call, CallFuture
from .thread import CoreThread, blocking_result

T = TypeVar("T")
P = ParamSpec("P")

_NO_LIMITS = Limits()
_BOOT = "import sys; sys.path += sys.argv[1:2]; import keeper.call as c; exit(c.main(sys.argv[2:]))"


class _Deliverer:
    """It holds the core, so that calls go on when the Executor itself has been dropped."""

    def __init__(self, max_workers: int | None, preload: list[str]) -> None:
        loading = (_import_path(), preload) if FORKS else None
        self.thread = CoreThread(
            open_core(max_workers, opening=partial(open_backend, preload=loading))
        )
        self.core = blocking_result(self.thread.opened)
        self.client = self.thread.call(self.core.client, "call")
        self.calls: dict[Call, None] = {}
        """Those whose futures have not been completed."""
        self.lock = threading.Lock()
        self.is_closing = False
        self.closed: concurrent.futures.Future[None] = concurrent.futures.Future()
        self._events: queue.SimpleQueue[tuple[Call, int, bytes | Result] | None] = (
            queue.SimpleQueue()
        )
        self._thread = threading.Thread(target=self._deliver, name="jobsup-calls", daemon=True)
        self._thread.start()
        self._pid = os.getpid()
        atexit.register(self.close, wait=True)

    def put(self, call: Call, stream: int, what: bytes | Result) -> None:
        self._events.put((call, stream, what))

    def kill(self, accepted: AcceptedJob) -> None:
        blocking_result(self.thread.start(accepted.stop))

    def close(self, *, wait: bool) -> None:
        self.is_closing = True
        self._events.put(None)
        if wait and threading.current_thread() is not self._thread and os.getpid() == self._pid:
            blocking_result(self.closed)

    def _deliver(self) -> None:
        decoders: dict[tuple[Call, int], codecs.IncrementalDecoder] = {}
        while True:
            with self.lock:
                if self.is_closing and not self.calls:
                    break
            match self._events.get():
                case (call, stream, bytes(data)):
                    if (call, stream) not in decoders:
                        decoders[call, stream] = codecs.getincrementaldecoder("utf-8")("replace")
                    with suppress(Exception):  # The caller's stream may be closed, or anything.
                        target = sys.stdout if stream == STDOUT else sys.stderr
                        target.write(decoders[call, stream].decode(data))
                        target.flush()
                case (call, _, Result() as result):
                    decoders = {key: each for key, each in decoders.items() if key[0] is not call}
                    call.conclude(result)
                    del self.calls[call], call
        atexit.unregister(self.close)
        self.thread.close()
        concurrent.futures.wait([self.thread.closed])
        self.closed.set_result(None)


def _import_path() -> list[str]:
    return [os.path.abspath(each) for each in sys.path if isinstance(each, str)]


@final
class Executor(concurrent.futures.Executor):
    """Each call is one job, in a fresh process, under `limits`.

    `preload` names modules to import once for all calls. A call in a `sandbox` can return only
    plain data. A future's `cancel` also kills a call that runs, and its `measures` is a Result.
    """

    def __init__(
        self,
        max_workers: int | None = None,
        *,
        limits: Limits = _NO_LIMITS,
        preload: Iterable[str] = (),
        sandbox: Sandbox | None = None,
    ) -> None:
        self._preload = [*preload]
        if isinstance(preload, str) or not all(isinstance(name, str) for name in self._preload):
            raise InputError(f'preload is {preload!r:.60}; give a list of names, such as ["numpy"]')
        if max_workers is not None and max_workers <= 0:
            raise InputError("max_workers must be greater than 0")
        if not isinstance(limits, Limits):
            raise InputError(f"limits is {limits!r:.60}; give Limits(cpu=10) or the like")
        keepers = os.path.dirname(keeper.__path__[0])
        argv = ["python"] if FORKS else [sys.executable, "-P", "-c", _BOOT, keepers]
        self._job = partial(Job, argv, limits=limits, sandbox=sandbox)
        self._job()  # It checks the sandbox.
        self._deliverer = deliverer = _Deliverer(max_workers, self._preload)
        self._max_workers = deliverer.core.parallel  # Dask reads it.
        weakref.finalize(self, deliverer.close, wait=False)

    def submit(self, fn: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> CallFuture[T]:
        import cloudpickle  # Not for `from jobsup import *`, in a program that has no Executor.

        deliverer, call = self._deliverer, Call(self._deliverer.put)
        try:
            request = pickle.dumps((_import_path(), self._preload))
            request += cloudpickle.dumps((fn, args, kwargs))
        except Exception as error:
            failure: Exception | None = error
        else:
            failure, job = None, self._job(cwd=os.getcwd(), env=dict(os.environ), input=request)
        with deliverer.lock:
            if deliverer.is_closing:
                raise RuntimeError("cannot schedule new futures after shutdown")
            if failure is not None:
                call.future._claim()
                call.future.set_exception(failure)
                return call.future
            deliverer.calls[call] = None
            accepted = deliverer.thread.call(
                partial(deliverer.client.submit_now, job, call, setup=call.setup)
            )
            call.future._kill = partial(deliverer.kill, accepted)
        return call.future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """`cancel_futures` drops the calls that have not begun."""
        self._deliverer.close(wait=False)
        if cancel_futures:
            self._cancel(running_too=False)
        self._deliverer.close(wait=wait)

    def __exit__(self, kind: type[BaseException] | None, *_: Any) -> None:
        """Ctrl-C does not reach the calls, which have sessions of their own. So it kills them."""
        try:
            self.shutdown(wait=kind is not KeyboardInterrupt)
        finally:
            self._cancel(running_too=True)
            self.shutdown()

    def _cancel(self, *, running_too: bool) -> None:
        # Newest first, so that none starts in the place of another.
        for call in reversed([*self._deliverer.calls]):
            if running_too or not call.future._has_begun:
                call.future.cancel()
