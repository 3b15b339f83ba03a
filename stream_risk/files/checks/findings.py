"""What looks wrong in prices and holdings that were read without fault."""

import re
from collections.abc import Collection, Iterable, Iterator
from datetime import date
from enum import Enum
from typing import NamedTuple

import numpy as np

from stream_risk.api.batch import Data
from stream_risk.files.reports import FileReport
from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.market.patterns import FLAT_CLOSES, small_splits
from stream_risk.market.terms.universe import Universe
from stream_risk.pricing.family import Derived
from stream_risk.schema.inputs.instruments import Instrument
from stream_risk.schema.inputs.prices import PriceHistory
from stream_risk.schema.paths import ancestry
from stream_risk.schema.settings import RiskSettings

GAP_WEEKDAYS = 5


class Problem(Enum):
    """Each with its title, in the order in which `check` lists them."""

    unpriced = "Holdings that cannot be priced, and count for nothing"
    unknown_book = "Limits on books that have no holdings"
    currency = "Holdings in another currency, which needs terms in --instruments"
    split = "Suspected splits, which may also be real moves"
    jump = "Jumps"
    not_positive = "Prices at or below zero"
    gap = "Gaps"
    ends_early = "Series that end early"
    flat = "Flat runs"
    short_history = "Short histories"


class Finding(NamedTuple):
    kind: Problem
    symbol: str
    detail: str


def price_findings(
    history: PriceHistory, universe: Universe, settings: RiskSettings
) -> Iterator[Finding]:
    """By symbol. Like the models, it passes over weekends and allows for splits and rolls."""
    weekdays = [day for day in sorted(history) if day.weekday() < 5]
    prices = np.full((len(universe), len(weekdays)), np.nan)
    for column, day in enumerate(weekdays):
        rows = list(map(universe.numbers.__getitem__, history[day]))
        prices[rows, column] = list(history[day].values())
    days = np.array([day.toordinal() for day in weekdays], np.int64)
    for number, symbol in enumerate(universe.symbols):
        present = ~np.isnan(prices[number])
        if not present.any():
            continue
        own, closes = days[present], prices[number, present]
        last = min(int(days[-1]), universe.expiries.get(number, int(days[-1])))
        yield from _holes(symbol, own, last)
        yield from _flat_runs(symbol, own, closes)
        if universe.has_returns(number) and universe.shift(number) == 0:
            yield from _jumps(universe, number, own, closes, settings.jump_size)
        if universe.has_returns(number) and len(own) <= settings.min_history:
            detail = f"{len(own) - 1} returns, where {settings.min_history} are wanted"
            yield Finding(Problem.short_history, symbol, detail)


def _day(ordinal: int) -> date:
    return date.fromordinal(int(ordinal))


def _weekday_numbers(days: Ints) -> Ints:
    return (days - 1) // 7 * 5 + (days - 1) % 7  # day 1 was a Monday


def _holes(symbol: str, days: Ints, newest: int) -> Iterator[Finding]:
    steps = np.diff(_weekday_numbers(np.append(days, newest)))
    missed = steps[:-1] - 1
    if count := int((missed > GAP_WEEKDAYS).sum()):
        worst = int(missed.argmax())
        between = f"between {_day(days[worst])} and {_day(days[worst + 1])}"
        detail = f"no close on {missed[worst]:,} weekdays {between}{_longest_of(count)}"
        yield Finding(Problem.gap, symbol, detail)
    elif len(missed) > 2 and np.median(missed) >= 4:
        yield Finding(Problem.gap, symbol, "its closes are weekly")
    if steps[-1] > 2:
        detail = f"its last close is on {_day(days[-1])}, and others run to {_day(newest)}"
        yield Finding(Problem.ends_early, symbol, detail)


def _flat_runs(symbol: str, days: Ints, closes: Floats) -> Iterator[Finding]:
    starts = np.flatnonzero(np.append(True, np.diff(closes) != 0))
    lengths = np.diff(np.append(starts, len(closes)))
    if count := int((lengths >= FLAT_CLOSES).sum()):
        first, length = starts[lengths.argmax()], lengths.max()
        span = f"from {_day(days[first])} to {_day(days[first + length - 1])}"
        detail = f"{length:,} closes of {closes[first]:.10g} {span}{_longest_of(count)}"
        yield Finding(Problem.flat, symbol, detail)


def _longest_of(count: int) -> str:
    return f", the longest of {count:,}" if count > 1 else ""


def _jumps(
    universe: Universe, number: int, days: Ints, closes: Floats, size: float
) -> Iterator[Finding]:
    symbol, splits = universe.symbols[number], universe.splits.get(number, ())
    if len(low := np.flatnonzero(closes <= 0)):
        detail = f"{closes[low[-1]]:.10g} on {_day(days[low[-1]])}"
        detail += f", of {len(low):,} such" * (len(low) > 1)
        yield Finding(Problem.not_positive, symbol, detail)
        days, closes = days[closes > 0], closes[closes > 0]
    raw = np.diff(np.log(closes))
    moves = raw.copy()
    for ex_day, ratio in splits:
        moves[(days[:-1] < ex_day) & (ex_day <= days[1:])] += np.log(ratio)
    for ordinal in (roll.date.toordinal() for roll in universe.rolls.get(number, ())):
        moves[(days[:-1] < ordinal) & (ordinal <= days[1:])] = 0.0
    is_stock = universe.kind(number) == "stock"
    small = small_splits(moves) if is_stock else {}
    large = sorted({*np.flatnonzero(np.abs(moves) > size).tolist(), *small}, reverse=True)
    while large:
        row = large.pop()
        before, after = closes[row], closes[row + 1]
        move = f"{before:.10g} to {after:.10g} on {_day(days[row + 1])}"
        if large[-1:] == [row + 1] and abs(moves[row] + moves[row + 1]) < size / 2:
            large.pop()
            yield Finding(Problem.jump, symbol, f"{move} and back again: a bad price?")
        elif moves[row] != raw[row] and abs(raw[row]) < abs(moves[row]) / 2:
            cause = "a split is declared, but the closes seem adjusted for it already"
            yield Finding(Problem.split, symbol, f"{move}: {cause}")
        elif row in small:
            like = "{} for {}".format(*small[row])
            yield Finding(Problem.split, symbol, f"{move}, as in a split of about {like}")
        elif is_stock and days[row + 1] - days[row] < 31 and _is_like_a_split(raw[row]):
            factor = np.exp(abs(raw[row]))
            like = f"{factor:.3g} for 1" if after < before else f"1 for {factor:.3g}"
            yield Finding(Problem.split, symbol, f"{move}, as in a split of about {like}")
        else:
            yield Finding(Problem.jump, symbol, move)


def _is_like_a_split(move: float) -> bool:
    """The price also moves on the day, so the ratio is only near a round one."""
    factor = float(np.exp(abs(move)))
    return abs(factor / 1.5 - 1) < 0.03 or (factor > 1.7 and abs(factor / round(factor) - 1) < 0.15)


def unpriced_findings(unpriced: Iterable[str], priced: Collection[str]) -> Iterator[Finding]:
    """With any priced symbol that may be the same thing under another name."""
    alike: dict[str, str] = {}
    for symbol in sorted(priced, key=len, reverse=True):
        alike |= dict.fromkeys([*re.split(r"[ _]", symbol.casefold()), _bare(symbol)], symbol)
    for symbol in unpriced:
        if symbol in priced:
            detail = "no FX pair converts it, or it lacks another input"
        else:
            near = alike.get(symbol.casefold()) or alike.get(_bare(symbol))
            detail = "no prices" + f"; is it {near!r}?" * bool(near)
        yield Finding(Problem.unpriced, symbol, detail)


def _bare(symbol: str) -> str:
    return re.sub(r"[\W_]", "", symbol.casefold()).lstrip("0")


def currency_findings(reports: Iterable[FileReport], data: Data, base: str) -> Iterator[Finding]:
    """A currency column in a table of holdings, or a sign beside a price, declares nothing."""
    undeclared = {symbol for _, position in data.positions for symbol in position.symbols}
    undeclared -= {terms.symbol for _, terms in data.instruments if _has_currency(terms)}
    for report in reports:
        for symbol, currency in report.currencies.items():
            if currency != base and symbol in undeclared:
                undeclared.remove(symbol)
                cause = f"{report.path} has it in {currency}, but with no terms it counts in {base}"
                yield Finding(Problem.currency, symbol, cause)


def limit_findings(data: Data) -> Iterator[Finding]:
    """Limits that bound nothing. The symbol is the limit's id."""
    books = {book for _, position in data.positions for book in ancestry(position.book)}
    for _, limit in data.limits if books else ():
        if not limit.delete and limit.book not in books:
            detail = f"no holding is in the book {limit.book!r}"
            yield Finding(Problem.unknown_book, limit.id, detail)


def _has_currency(terms: Instrument) -> bool:
    """Its own, or that of the curve or the underlying that it names."""
    return bool(getattr(terms, "currency", True)) or isinstance(terms, Derived)
