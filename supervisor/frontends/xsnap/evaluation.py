"""Running one piece of JavaScript for a person, and printing its value and its meter."""

import json
import sys
from dataclasses import dataclass, replace
from pathlib import Path

assert sys.platform != "win32"

from ...base.text import marked_encoding, unmarked_utf16
from ...base.units import format_size
from ...core.api import Core
from ...errors import InputError
from ...runtime.scratch import open_scratch
from ...runtime.threads import in_thread
from . import snapshots, wire
from .client import starter
from .config import WorkerConfig
from .exits import ScriptError, SnapshotError
from .worker import run_worker

# A worker returns only ArrayBuffers, so this turns any value into one, behind a byte that says
# whether it was thrown. The worker reads `result` once its queues are empty and its meter is off.
_SHOWING = """(value => {
  let mark = '.';
  if (value instanceof Promise) {
    value.then(done => { mark = '.'; value = done; }, why => { mark = '!'; value = why; });
    mark = '!';
    value = 'the promise never settled';
  }
  const encode = text => new TextEncoder().encode(text);
  const show = () => {
    const buffer = [value, value?.result].find(each => each instanceof ArrayBuffer);
    if (buffer) return new Uint8Array(buffer);
    if (value === undefined && mark === '.') return [];
    if (typeof value === 'object' && !(value instanceof Error)) {
      try { return encode(JSON.stringify(value)); } catch {}
    }
    return encode(String(value));
  };
  return { get result() {
    let body;
    try { body = show(); } catch { mark = '!'; body = encode('the value cannot be shown'); }
    const bytes = new Uint8Array(body.length + 1);
    bytes.set(encode(mark));
    bytes.set(body, 1);
    return bytes.buffer;
  } };
})((0, eval)(%s))"""


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    source: str
    worker: WorkerConfig
    restore: Path | None
    snapshot: Path | None


def read_source(file: str | None, expression: str | None) -> str:
    """`file` may be `-`, for stdin."""
    if file is None and expression is not None:
        return expression
    if file is None or expression is not None:
        raise InputError("give either a file or -e EXPRESSION")
    try:
        with open(0 if file == "-" else file, "rb", closefd=file != "-") as stream:
            data = stream.read(wire.MAX_MESSAGE)
    except OSError as error:
        raise InputError(
            f"cannot read {file}: {error.strerror}; for an expression, use -e"
        ) from None
    encoding = marked_encoding(data) or unmarked_utf16(data) or "utf-8"
    try:
        return data.decode(encoding).removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        raise InputError(
            f"{file}: byte {error.start} is not {encoding}; save it as UTF-8"
        ) from None


async def evaluate(core: Core, config: Evaluation) -> None:
    worker, target = config.worker, config.snapshot
    if worker.sandbox is None or target is None:
        await _evaluate(core, config)
        return
    # To write the snapshot in its place, the worker would need the whole directory.
    async with open_scratch("jobsup-") as scratch:
        sandbox = replace(worker.sandbox, write=(*worker.sandbox.write, str(scratch)))
        worker, draft = replace(worker, sandbox=sandbox), scratch / "snapshot"
        await _evaluate(core, replace(config, worker=worker, snapshot=draft))
        try:
            await in_thread(lambda: snapshots.copy(draft, target, durable=True))
        except OSError as error:
            raise SnapshotError(f"cannot write the snapshot {target}: {error.strerror}") from None


async def _evaluate(core: Core, config: Evaluation) -> None:
    async with (
        core.client("xsnap") as client,
        run_worker(starter(client, config.worker), config.restore, None, recover=False) as worker,
    ):
        reply = await worker.evaluate(_SHOWING % json.dumps(config.source))
        mark, shown = reply.result[:1], reply.result[1:]
        if mark != wire.OK:
            raise ScriptError(shown.decode(errors="replace") or "the value cannot be shown")
        if shown:
            sys.stdout.buffer.write(shown + b"\n")
            sys.stdout.buffer.flush()
        meter = reply.meter
        print(
            f"compute {meter.compute}, allocate {format_size(meter.allocate)}, "
            f"heap count {meter.current_heap_count}",
            file=sys.stderr,
        )
        if config.snapshot is not None:
            await worker.snapshot(config.snapshot)
