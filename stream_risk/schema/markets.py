"""The codes of markets, as the `exchange_calendars` package knows them."""

from difflib import get_close_matches
from functools import cache
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, StringConstraints
from pydantic_core import from_json

from stream_risk.schema.fields import Day


@cache
def _codes() -> dict[str, str]:
    """Each name of a market, with the code of its calendar."""
    import exchange_calendars  # it brings pandas, which takes most of a second

    names = exchange_calendars.get_calendar_names()
    return {name: exchange_calendars.resolve_alias(name) for name in names}


def market_code(name: str) -> str:
    """The code of a market's calendar, such as XNYS for XNYS, NYSE or XNAS.

    Raises ValueError, with the nearest names, if there is no such market.
    """
    codes = _codes()
    if name in codes:
        return codes[name]
    known = {code.upper(): code for code in codes}
    nearest = [known[code] for code in get_close_matches(name.upper(), known, 3, 0.5)]
    hint = f"the nearest are {', '.join(nearest)}" if nearest else "write one such as XNYS or 24/7"
    raise ValueError(f"{name!r} is not the code of a market; {hint}")


def _known(name: str) -> str:
    market_code(name)
    return name


def _table(value: Any) -> Any:
    """An environment variable holds JSON."""
    return from_json(value) if isinstance(value, str) else value


MarketName = Annotated[str, StringConstraints(max_length=32), AfterValidator(_known)]
MarketDays = Annotated[
    dict[MarketName, Annotated[tuple[Day, ...], Field(max_length=10_000)]], BeforeValidator(_table)
]


def days_of(table: MarketDays, code: str) -> frozenset[int]:
    """The ordinals of the days that a setting lists for a market, under any of its names."""
    listed = (days for name, days in table.items() if market_code(name) == code)
    return frozenset(day.toordinal() for days in listed for day in days)
