"""Flags that commands share, alone and in groups.

A group is a dataclass whose fields are flags. A command that has `@flag_groups` or `@reads_files`
takes one as a single parameter.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from datetime import datetime
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from stream_risk.files.settings import read_settings
from stream_risk.schema.errors import InputError
from stream_risk.schema.fields import Model
from stream_risk.schema.settings import Settings

Command = Callable[..., None]
Paths = list[Path] | None


def _files(flag: str, text: str) -> Any:
    return typer.Option(flag, metavar="FILE", help=f"{text} May be repeated.", show_default=False)


def day(flag: str, text: str) -> Any:
    return typer.Option(flag, formats=["%Y-%m-%d"], metavar="DATE", help=text)


def setting(flag: str, metavar: str, text: str, default: str) -> Any:
    """A flag whose default comes from the settings."""
    return typer.Option(flag, metavar=metavar, help=text, show_default=default)


PRICES_HELP = "Daily closes: date,IBM,MSFT, date,symbol,price, a vendor's file, or a folder."
POSITIONS_HELP = "Holdings (book,symbol,quantity) or trades (book,symbol,change,price,trade_id)."

Config = Annotated[
    Path | None,
    typer.Option(
        "--config", metavar="FILE", envvar="STREAM_RISK_CONFIG", help="A TOML file of settings."
    ),
]
Prices = Annotated[list[Path], _files("--prices", PRICES_HELP)]
Positions = Annotated[list[Path], _files("--positions", POSITIONS_HELP)]
MaybePrices = Annotated[
    Paths,
    typer.Option("--prices", "--closes", metavar="FILE", help=f"{PRICES_HELP} May be repeated."),
]
MaybePositions = Annotated[Paths, _files("--positions", POSITIONS_HELP)]
Instruments = Annotated[
    Paths, _files("--instruments", "Terms: currencies, FX pairs, curves, bonds, options.")
]
Ticks = Annotated[Paths, _files("--ticks", "Intraday prices: time,symbol,price.")]
Scenarios = Annotated[Paths, _files("--scenarios", "Stress scenarios, as JSON.")]
Limits = Annotated[Paths, _files("--limits", "Limits: id,book,measure,limit.")]
AsOf = Annotated[datetime | None, day("--as-of", "Leave out all later data.")]
Json = Annotated[bool, typer.Option("--json", help="Print one record per line.")]
Book = Annotated[str | None, typer.Option("--book", metavar="PATH", help="With its sub-books.")]
By = Annotated[
    list[str] | None,
    typer.Option(
        "--by",
        metavar="PARTS",
        help="position, book, currency, risk-type, bucket, factor or label:NAME. "
        "Join with + to cross them. May be repeated.",
    ),
]

Models = Annotated[
    list[str] | None,
    setting("--model", "NAME", f"{', '.join(get_args(Model))}. May be repeated.", "ewma, lm-arch"),
]
Confidence = Annotated[float, typer.Option(metavar="LEVEL", help="A fraction.")]
Horizon = Annotated[int, typer.Option(metavar="DAYS", help="From 1 to 260.")]
BaseCurrency = Annotated[
    str | None, setting("--base-currency", "CODE", "The currency of the results.", "USD")
]

Broker = Annotated[str | None, setting("--broker", "HOST:PORT", "Kafka.", "127.0.0.1:9092")]
RedisUrl = Annotated[str | None, setting("--redis", "URL", "Redis.", "redis://127.0.0.1:6379/0")]
Prefix = Annotated[
    str | None, setting("--prefix", "NAME", "Starts each topic name and Redis key.", "risk")
]
Port = Annotated[int | None, setting("--port", "N", "The worker's HTTP port.", "8642")]
Users = Annotated[str | None, setting("--users", "FILE", "The file of named users.", "none")]
BrokerPort = Annotated[
    int, typer.Option(metavar="N", min=0, max=65_535, help="The broker's port; 0 for any free one.")
]
RedisPort = Annotated[
    int, typer.Option(metavar="N", min=0, max=65_535, help="Redis's port; 0 for any free one.")
]
Speed = Annotated[
    float, typer.Option(metavar="DAYS", min=0.001, help="Trading days replayed each minute.")
]
Days = Annotated[
    int | None,
    typer.Option(metavar="N", min=1, help="Stop after this many days.", show_default="all 79"),
]


@dataclass
class Files:
    """Every kind of input file."""

    prices: MaybePrices = None
    positions: MaybePositions = None
    instruments: Instruments = None
    ticks: Ticks = None
    scenarios: Scenarios = None
    limits: Limits = None

    def require_any(self, verb: str) -> None:
        if not any(vars(self).values()):
            *others, last = (f"--{kind}" for kind in vars(self))
            raise InputError(f"nothing to {verb}: give {', '.join(others)} or {last}")


@dataclass
class Source:
    """Where the answer to a question comes from: files, or a running worker."""

    prices: MaybePrices = None
    positions: MaybePositions = None
    instruments: Instruments = None
    ticks: Ticks = None
    as_of: AsOf = None
    base_currency: BaseCurrency = None
    config: Config = None
    worker: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Ask a running worker, not files.")
    ] = None


@dataclass
class SettingFlags:
    """Each field of a subclass overrides the setting of the same name."""

    config: Config = None

    def settings(self, **more: object) -> Settings:
        flags: dict[str, Any] = vars(self) | more
        return read_settings(flags.pop("config"), **flags)


@dataclass
class Kafka(SettingFlags):
    broker: Broker = None
    prefix: Prefix = None


@dataclass
class Measures(SettingFlags):
    models: Models = None
    confidences: Annotated[
        list[float] | None, setting("--confidence", "LEVEL", "A fraction. May be repeated.", "0.99")
    ] = None
    horizons: Annotated[
        list[int] | None, setting("--horizon", "DAYS", "From 1 to 260. May be repeated.", "1")
    ] = None
    base_currency: BaseCurrency = None


def flag_groups(command: Command) -> Command:
    """Shows Typer each group's fields in place of the group, and gathers them for the command."""
    groups, flags = {}, []
    for parameter in parameters(command):
        if isinstance(group := parameter.annotation, type) and is_dataclass(group):
            groups[parameter.name] = group
            flags += parameters(group)
        else:
            flags.append(parameter)

    @wraps(command)
    def gathered(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{field.name: given.pop(field.name) for field in fields(group)})
        command(**given)

    return with_flags(gathered, flags)


def parameters(function: Callable[..., object]) -> list[inspect.Parameter]:
    return list(inspect.signature(function).parameters.values())


def with_flags(command: Command, flags: list[inspect.Parameter]) -> Command:
    """Sets the signature from which Typer makes the command's flags."""
    named = [flag.replace(kind=flag.KEYWORD_ONLY) for flag in flags]
    command.__signature__ = inspect.Signature(named)  # type: ignore[attr-defined]
    command.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return command
