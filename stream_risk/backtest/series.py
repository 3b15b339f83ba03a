"""Each symbol's returns over its whole history."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stream_risk.backtest.subject import dividends
from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.market.market import Market
from stream_risk.models import mapping


class Series(NamedTuple):
    """Between a symbol's own closes, so that holidays and a delisting add no zeros."""

    symbol: str
    days: Ints
    returns: Floats
    remapped: bool
    jumps: Flags
    """The returns that may come from a bad price or an undeclared split."""


def with_returns(market: Market) -> Ints:
    """The symbols that have prices of their own, in the order of their names."""
    universe = market.universe
    names = sorted(name for n, name in enumerate(universe.symbols) if universe.has_returns(n))
    return np.array([universe.numbers[name] for name in names], dtype=np.int64)


def series_of(market: Market, numbers: Ints, closes: Floats) -> Iterator[Series]:
    """`closes` has a row for each of `numbers`, as `adjusted_closes` gives them."""
    universe, calendar = market.universe, np.array(market.closes.calendar, np.int64)
    for number, row in zip(numbers.tolist(), closes, strict=True):
        closed, shift = ~np.isnan(row), np.array(universe.shift(number))
        if remapped := bool(mapping.outside(row[closed], shift).any()):
            shift = np.array(mapping.DIFFERENCE)
        paid = dividends(market, np.array([number]), row[None])[0, closed]
        returns = mapping.returns((row[closed] + paid)[1:], row[closed][:-1], shift)
        logged = bool(shift == 0) and universe.kind(number) != "factor"
        jumps = logged & (np.abs(returns) > market.settings.jump_size)
        yield Series(universe.symbols[number], calendar[closed][1:], returns, remapped, jumps)
