"""Options that several commands share, defined once."""

import enum
from collections.abc import Callable
from typing import Annotated, Any

import typer

from ..errors import InputError
from ..job import DEFAULT_OUTPUT_LIMIT, Limits
from ..units import parse_duration, parse_size


def _parser(parse: Callable[[str, str], float]) -> Callable[[Any], float]:
    def convert(value: Any) -> float:
        try:
            # A default arrives here too, already a number.
            return parse(value, "it") if isinstance(value, str) else float(value)
        except InputError as error:
            raise typer.BadParameter(str(error)) from None

    return convert


def duration_option(name: str, help: str) -> Any:
    return typer.Option(name, help=help, metavar="TIME", parser=_parser(parse_duration))


def size_option(name: str, help: str) -> Any:
    convert = _parser(parse_size)
    return typer.Option(name, help=help, metavar="SIZE", parser=lambda value: int(convert(value)))


Cpu = Annotated[
    float | None, duration_option("--cpu", "CPU time for a job's whole tree, such as 10s or 0.5.")
]
Wall = Annotated[float | None, duration_option("--wall", "Elapsed time for a job, such as 2m.")]
Memory = Annotated[
    int | None, size_option("--memory", "Resident memory for a job's whole tree, such as 512M.")
]
AddressSpace = Annotated[
    int | None, size_option("--address-space", "Virtual memory for each process, such as 1G.")
]
OutputLimit = Annotated[
    int | None, size_option("--output-limit", "A job's stdout plus stderr.  [default: 64M]")
]
Parallel = Annotated[
    int | None,
    typer.Option(
        "-j", "--jobs", min=1, metavar="N", help="Jobs at once.  [default: the usable cores]"
    ),
]


class LogFormat(enum.StrEnum):
    TEXT = "text"
    JSON = "json"


class LogLevel(enum.StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


def limits_from(
    cpu: float | None,
    wall: float | None,
    memory: int | None,
    address_space: int | None,
    output_limit: int | None,
) -> Limits:
    return Limits(
        cpu=cpu,
        wall=wall,
        memory=memory,
        address_space=address_space,
        output=output_limit or DEFAULT_OUTPUT_LIMIT,
    )
