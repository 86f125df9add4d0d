"""Running one piece of JavaScript for a person, and printing its value and its meter."""

from __future__ import annotations

import json
import shutil
import sys
from dataclasses import dataclass, replace
from pathlib import Path

assert sys.platform != "win32"

from ...base.files import atomic_write
from ...base.text import marked_encoding, unmarked_utf16
from ...base.units import format_size
from ...core.api import Core
from ...errors import InputError
from ...job import Limits, Sandbox
from ...runtime.scratch import open_scratch
from ...runtime.threads import in_thread
from . import wire
from .client import metered_config, starter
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
    program: str | None
    restore: Path | None
    snapshot: Path | None
    meter_limit: int | None
    limits: Limits
    sandbox: Sandbox | None = None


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


def _copy(source: Path, target: Path) -> None:
    try:
        with open(source, "rb") as original, atomic_write(target, durable=True) as copy:
            shutil.copyfileobj(original, copy)
    except OSError as error:
        raise SnapshotError(f"cannot write the snapshot {target}: {error.strerror}") from None


async def evaluate(core: Core, config: Evaluation) -> None:
    worker = metered_config(config.program, config.meter_limit, config.limits)
    if config.sandbox is None or config.snapshot is None:
        await _evaluate(core, config, replace(worker, sandbox=config.sandbox))
        return
    # To write the snapshot in its place, the worker would need the whole directory.
    async with open_scratch("jobsup-") as scratch:
        sandbox = replace(config.sandbox, write=(*config.sandbox.write, str(scratch)))
        draft = scratch / "snapshot"
        await _evaluate(core, replace(config, snapshot=draft), replace(worker, sandbox=sandbox))
        await in_thread(_copy, draft, config.snapshot)


async def _evaluate(core: Core, config: Evaluation, settings: WorkerConfig) -> None:
    async with (
        core.client("xsnap") as client,
        run_worker(starter(client, settings), config.restore, None, recover=False) as worker,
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
