"""What shows only in a whole series: a second spelling, a sign that is a mark, and returns."""

from collections import defaultdict
from collections.abc import Collection, Iterable

import numpy as np

from stream_risk.files.reports import FileReport
from stream_risk.kernels.arrays import Floats
from stream_risk.schema.errors import InputError
from stream_risk.schema.inputs.prices import PriceHistory

_FLIP = 0.15
"""The largest log return across a change of sign that is only a mark."""
_PEG = 0.004
"""A price that is pegged to 1 has a smaller standard deviation."""
_FEWEST = 8
"""Shorter series prove nothing."""


def join_spellings(
    history: PriceHistory, sources: dict[str, FileReport], known: Collection[str]
) -> None:
    """`IBM` and `ibm` are one series, unless both are held or they disagree on some day.

    `sources` has each symbol's file, in the order in which they were first read.
    """
    spellings = defaultdict(list)
    for symbol in sources:
        spellings[symbol.casefold()].append(symbol)
    for names in (names for names in spellings.values() if len(names) > 1):
        named = [name for name in names if name in known]
        clash = any(len({day[n] for n in names if n in day}) > 1 for day in history.values())
        if clash or len(named) > 1:
            continue
        kept = (named or [name for name in names if name.isupper()] or names)[0]
        for name in (name for name in names if name != kept):
            sources[name].note(f"{name!r} was read as {kept!r}")
            for day in history.values():
                if name in day:
                    day[kept] = day.pop(name)


def check_signs(
    history: PriceHistory,
    report: FileReport,
    negative: Iterable[str],
    matters: Collection[str],
    marks_midpoints: bool,
) -> None:
    """Look at the series of one file that have a close below zero, and no terms that allow it.

    Returns are refused only for the symbols in `matters`. Some vendors write the midpoint of bid
    and ask with a minus sign, on a day with no trade; `marks_midpoints` says that this one does.
    """
    days, turned = sorted(history), []
    for symbol in negative:
        own = [history[day] for day in days if symbol in history[day]]
        closes = np.array([day[symbol] for day in own])
        if marks_midpoints or _has_marks(closes):
            turned.append(symbol)
            for day in own:
                day[symbol] = abs(day[symbol])
        elif symbol in matters and _are_returns(closes):
            raise InputError(
                f"{report.path}: the values of {symbol} look like returns, and closing prices are "
                'needed. If they are prices, give it the mapping "difference" in --instruments'
            )
    report.note_each(
        "a negative price was read as the midpoint of bid and ask, without its sign, for", turned
    )


def check_ratios(history: PriceHistory, report: FileReport, symbols: Iterable[str]) -> None:
    """Refuse gross returns, which are each day's close over the one before."""
    days = sorted(history)
    for symbol in symbols:
        if all(0.5 < day.get(symbol, 1) < 2 for day in history.values()):
            closes = np.array([history[day][symbol] for day in days if symbol in history[day]])
            if _are_ratios(closes):
                raise InputError(
                    f"{report.path}: the values of {symbol} look like gross returns, and closing "
                    "prices are needed. If they are prices, declare it in --instruments"
                )


def _are_ratios(closes: Floats) -> bool:
    """They scatter about 1 with no memory. A peg moves less, and a cheap share has few prices."""
    if len(closes) < _FEWEST or len(np.unique(closes)) < min(0.7 * len(closes), 30):
        return False
    spread = float(closes.std())
    is_centred = abs(closes.mean() - 1) < 0.001 + 3 * spread / len(closes) ** 0.5
    return bool(spread > _PEG and is_centred and np.mean(np.diff(closes) ** 2) > 1.3 * spread**2)


def _has_marks(closes: Floats) -> bool:
    """A real price passes near zero to change its sign, and does not come out the same size."""
    sizes, flips = np.abs(closes), np.diff(np.sign(closes)) != 0
    if len(closes) < _FEWEST or not flips.any() or sizes.min() == 0 or sizes[1:][flips].min() < 1:
        return False
    return bool((np.abs(np.diff(np.log(sizes)))[flips] < _FLIP).all())


def _are_returns(closes: Floats) -> bool:
    """A rate or a spread near zero stays close to its last value. A return does not."""
    if len(closes) < _FEWEST or min(np.mean(closes < 0), np.mean(closes > 0)) < 0.15:
        return False
    return bool(np.mean(np.diff(closes) ** 2) > np.var(closes))
