"""Building commands: options from the dataclasses that declare them, and those that are shared."""

import dataclasses
import enum
import inspect
import re
import sys
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import typer
from typer.core import TyperCommand

from ..base.settings import Quantity, setting_of
from ..errors import InputError
from ..job import Limits

# Stands for a limit of `none`, since to Typer None is an option that was not given.
_LIFTED = object()


def parse_parallel(text: str) -> int:
    """A number of slots, from `4`, `50%`, `+1` or `0`."""
    from ..process.host import most_slots, usable_cores

    found = re.fullmatch(r"\s*([-+]?)([0-9]{1,18})(%?)\s*", text)
    if not found or found[1] == "-" or (found[3] and not (found[1] or int(found[2]))):
        raise typer.BadParameter(
            f'it is "{text}"; write a number, a share of the cores such as 50%, '
            "+1 for one more than the cores, or 0 for as many as the host allows"
        )
    count = usable_cores() * int(found[2]) // 100 if found[3] else int(found[2])
    if found[1]:
        return usable_cores() + count
    return max(1, count) if found[3] else count or most_slots()


Parallel = Annotated[
    int | None,
    typer.Option(
        "-j",
        "--jobs",
        metavar="N",
        parser=parse_parallel,
        help="Jobs at once: a number, 50% of the cores, or 0 for as many as the host allows.  "
        "[default: the usable cores]",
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


def quantity_option(quantity: Quantity, *flags: str, help: str) -> Any:
    def convert(value: Any) -> Any:
        try:
            # A default arrives here too, already a number.
            parsed = quantity.parse(value, "it") if isinstance(value, str) else value
        except InputError as error:
            raise typer.BadParameter(str(error)) from None
        return _LIFTED if parsed is None else parsed

    return typer.Option(*flags, help=help, metavar=quantity.metavar, parser=convert)


@dataclasses.dataclass(frozen=True)
class Fields:
    """Annotates a command's parameter whose type is a dataclass of settings.

    The command gets an option for each field, or for those in `only`, and is called with the
    dataclass. The parameter's default, if it has one, gives the options theirs.
    """

    only: Collection[str] | None = None
    help: Mapping[str, str] = dataclasses.field(default_factory=dict)

    def of(self, cls: type) -> Iterator[tuple[dataclasses.Field[Any], Any]]:
        for field, kind in zip(dataclasses.fields(cls), get_type_hints(cls).values(), strict=True):
            if (field.metadata or kind is Limits) and field.name in (self.only or [field.name]):
                yield field, kind


def _options(cls: type, fields: Fields, defaults: object) -> Iterator[inspect.Parameter]:
    for field, kind in fields.of(cls):
        if kind is Limits:
            yield from _options(kind, Fields(), None)
        else:
            declared = setting_of(field)
            default: Any = getattr(defaults, field.name, field.default)
            if default is dataclasses.MISSING:
                default = inspect.Parameter.empty
            help, quantity = fields.help.get(field.name, declared.help), declared.quantity
            if get_origin(kind) is Sequence:
                # One with a quantity is a single word. Any other is an option to repeat.
                kind = Any if quantity else list[get_args(kind)[0]] | None  # type: ignore[misc]
                default = None
            if quantity is not None:
                if default is not None:
                    help, default = f"{help}  [default: {quantity.show(default)}]", None
                option = quantity_option(quantity, *declared.flags, help=help)
            elif declared.flags:
                metavar, least = declared.metavar, declared.least
                option = typer.Option(*declared.flags, help=help, metavar=metavar, min=least)
            else:
                option = typer.Argument(metavar=declared.metavar, hidden=True)
            yield inspect.Parameter(
                field.name,
                inspect.Parameter.KEYWORD_ONLY,
                default=default,
                annotation=Annotated[kind, option],
            )


def _collect(cls: type, fields: Fields, defaults: Any, options: dict[str, Any]) -> Any:
    """The dataclass, from the options that `_options` made for it, which are taken out."""
    given = {}
    for field, kind in fields.of(cls):
        if kind is Limits:
            given[field.name] = _collect(kind, Fields(), None, options)
        elif (value := options.pop(field.name)) is not None:
            given[field.name] = None if value is _LIFTED else value
    if "stop_signal" in given and not given.get("grace") and sys.stderr is not None:
        notice = "--stop-signal is sent only to a job with a grace; add --grace, such as 5s"
        print(f"jobsup: warning: {notice}", file=sys.stderr)
    return dataclasses.replace(defaults, **given) if defaults else cls(**given)


def with_parameters(
    function: Callable[..., Any], parameters: Sequence[inspect.Parameter], help: str | None
) -> Callable[..., Any]:
    """Make Typer see these as the parameters of a function that takes `**options`."""
    named = [each.replace(kind=each.KEYWORD_ONLY) for each in parameters]
    function.__signature__ = inspect.Signature(named)  # type: ignore[attr-defined]
    function.__annotations__ = {each.name: each.annotation for each in named}
    function.__doc__ = help
    return function


class _Command(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        from .help import write_parameters

        write_parameters(self.get_params(ctx), ctx, formatter)


def build_command(name: str, function: Callable[..., Any], settings: Mapping[str, Any]) -> Any:
    parameters: list[inspect.Parameter] = []
    declared = {}
    for each in inspect.signature(function, eval_str=True).parameters.values():
        match get_args(each.annotation):
            case (cls, Fields() as fields):
                defaults = None if each.default is each.empty else each.default
                declared[each.name] = cls, fields, defaults
                parameters += _options(cls, fields, defaults)
            case _:
                parameters.append(each)

    def command(**options: Any) -> Any:
        collected = {name: _collect(*how, options) for name, how in declared.items()}
        return function(**options, **collected)

    app = typer.Typer(add_completion=False, rich_markup_mode=None)
    add = app.command(name, **{"cls": _Command, **settings})
    add(with_parameters(command, parameters, function.__doc__))
    return typer.main.get_command(app)
