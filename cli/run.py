"""`jobsup run`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..frontends.batch.config import BatchConfig
from ..frontends.batch.server import serve
from ..service import Service
from .options import AddressSpace, Cpu, Memory, OutputLimit, Wall, limits_from

_EXAMPLES = """\b
Placeholders:
  {}  the value    {.}  without its extension    {/}  its file name
  {//}  its folder    {/.}  its file name without the extension
  {1} {2}  the value from one ::: group    {name}  a column of a CSV file
  {#}  the job's number    {%}  its slot

\b
Examples:
  jobsup run --cpu 5 -- z3 goal.smt2
  jobsup run -j 4 --memory 2G -- z3 {} ::: a.smt2 b.smt2
  jobsup run --tag -- {1} {2} ::: z3 cvc4 :::: goals.txt
  find . -name '*.smt2' -print0 | jobsup run -0 -- z3 {}
  jobsup run --shell -- 'gzip < {} > {}.gz' ::: *.log
  jobsup run --file jobs.csv --out results/ --resume

\b
Exit status:
  0 every job ok, 1 some job not ok, 2 bad usage or input, 3 jobsup failed"""

# Everything from the command on is the job's, options included.
SETTINGS = {"context_settings": {"allow_interspersed_args": False}, "epilog": _EXAMPLES}


def _flag(*names: str, help: str) -> Any:
    return typer.Option(*names, help=help)


def command(
    words: Annotated[
        list[str] | None,
        typer.Argument(metavar="COMMAND [::: VALUE...] [:::: FILE...]", hidden=True),
    ] = None,
    file: Annotated[
        Path | None,
        typer.Option(
            "--file", metavar="PATH", help="A job file: text, .csv, .tsv, .jsonl or .toml."
        ),
    ] = None,
    encoding: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The job file's encoding, such as cp1252."),
    ] = None,
    null: Annotated[bool, _flag("-0", "--null", help="Values end with NUL, not newline.")] = False,
    shell: Annotated[
        bool, _flag("--shell", help="Run the command in a shell, with its values quoted.")
    ] = False,
    cpu: Cpu = None,
    wall: Wall = None,
    memory: Memory = None,
    address_space: AddressSpace = None,
    output_limit: OutputLimit = None,
    retries: Annotated[
        int, typer.Option(min=0, metavar="N", help="Try a job that is not ok up to N more times.")
    ] = 0,
    halt: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Cancel the rest after N failures.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep results and output in DIR.")
    ] = None,
    resume: Annotated[bool, _flag("--resume", help="Run only what has no result in DIR.")] = False,
    retry_failed: Annotated[
        bool, _flag("--retry-failed", help="Resume, and also run again what was not ok.")
    ] = False,
    dry_run: Annotated[bool, _flag("--dry-run", help="Print the commands; run nothing.")] = False,
    json: Annotated[bool, _flag("--json", help="Print one JSON line for each job.")] = False,
    keep_order: Annotated[
        bool, _flag("-k", "--keep-order", help="Print in the order of the input.")
    ] = False,
    tag: Annotated[bool, _flag("--tag", help="Start each line with the job's values.")] = False,
    line_buffer: Annotated[
        bool, _flag("--line-buffer", help="Print each line as soon as it is written.")
    ] = False,
    cluster: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Run the jobs on a Dask cluster, or on `local`."),
    ] = None,
    sandbox: Annotated[
        bool, _flag("--sandbox", help="Let jobs read only their directory, and write only TMPDIR.")
    ] = False,
    sandbox_read: Annotated[
        list[Path] | None, typer.Option(metavar="PATH", help="Also let jobs read PATH. Repeatable.")
    ] = None,
    sandbox_write: Annotated[
        list[Path] | None,
        typer.Option(metavar="PATH", help="Also let jobs change PATH. Repeatable."),
    ] = None,
) -> Service:
    """Run one job, or one for each value, under limits.

    Values follow ::: or come from the files after ::::. Several groups multiply. With a {} and no
    group, each line of stdin is a value.
    """
    config = BatchConfig(
        words=words or (),
        file=None if file is None else str(file),
        encoding=encoding,
        null=null,
        shell=shell,
        limits=limits_from(cpu, wall, memory, address_space, output_limit),
        retries=retries,
        halt=halt,
        out=out,
        resume=resume,
        retry_failed=retry_failed,
        dry_run=dry_run,
        json=json,
        keep_order=keep_order,
        tag=tag,
        line_buffer=line_buffer,
        cluster=cluster,
        sandbox=sandbox,
        sandbox_read=sandbox_read or (),
        sandbox_write=sandbox_write or (),
    )
    return Service("batch", serve, config)
