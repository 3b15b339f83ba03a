"""One book's positions, with their marks, P&L and shares of VaR. This reads a stepped engine."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from stream_risk.engine.engine import Engine
from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.market.hours.session import NO_TIME
from stream_risk.market.market import Market
from stream_risk.market.quality import Flaw, flaw_names
from stream_risk.measures.plans import MeasureKey
from stream_risk.measures.quality import Quality
from stream_risk.models.var import SIMULATION, VarSpec
from stream_risk.pricing.priced_market import PricedMarket
from stream_risk.schema.errors import InputError
from stream_risk.schema.outputs.positions import BookPositions, NetPosition
from stream_risk.schema.paths import is_within

_FIELDS = tuple(NetPosition.model_fields)
_SOURCES = np.array([None, "close", "tick", "model"], dtype=object)


class PositionList:
    """A copy of one moment, taken with array operations alone.

    The rows cost far more to write out than to copy, so the engine may move on between `slices`.
    """

    head: BookPositions
    """All but the positions."""

    def __init__(self, engine: Engine, book: str, spec: VarSpec) -> None:
        rollup, priced, market = engine.whole(), engine.inspector.priced, engine.market
        if book not in rollup.tree.numbers:
            raise InputError(f"book: there is no book {book}")
        node, pricer, unit = rollup.tree.numbers[book], priced.pricer, priced.unit
        self._numbers, quantities = numbers, _ = rollup.touched(node)
        self._symbols, self._currencies = list(market.universe.symbols), pricer.currencies
        self._declared = dict(market.universe.declared)
        self._factors, self._flaws = pricer.factors[numbers], engine.inspector.flaws()[numbers]
        self._rejected = _rejected_by_symbol(engine, book)

        var, shares, problems = _shares_of_var(engine, book, spec, numbers)
        no_history = (self._flaws & int(Flaw.NO_HISTORY)).any(axis=1)
        shares[no_history & (shares == 0) & (quantities != 0)] = np.nan
        values = quantities * unit.value[numbers]
        day_pnl = rollup.day_pnl_parts(node, unit)[numbers]
        unpriced = np.isnan(unit.price[numbers])
        amounts = [values, quantities * unit.exposure[numbers], day_pnl, shares]
        self._amounts = np.where(unpriced, np.nan, amounts)

        coming = _coming_splits(market)[numbers]
        self._quantities = quantities / coming
        self._marks = (unit.price - pricer.derived.accrued)[numbers] * coming
        self._times = np.where(unpriced, np.nan, _mark_times(priced, numbers))
        self._ages = np.maximum(market.now - self._times, 0.0)
        sources = np.where(pricer.is_derived[numbers], 3, 1 + market.marks.ticked[numbers])
        self._sources = _SOURCES[sources * ~(unpriced | pricer.cash[numbers])]
        self.head = BookPositions(
            book=book,
            currency=market.settings.base_currency,
            as_of=market.timestamp(market.clock),
            **spec._asdict(),
            value=values.sum(),
            day_pnl=day_pnl.sum(),
            var=var,
            problems=problems,
            positions=[],
        )

    def slices(self, size: int) -> Iterator[list[dict[str, Any]]]:
        """Yield up to `size` rows at a time, each with the fields of a `NetPosition`."""
        names = [self._symbols[number] for number in self._numbers.tolist()]
        order = np.array(sorted(range(len(names)), key=names.__getitem__), np.int64)
        timestamp = cache(lambda time: None if time is None else Market.timestamp(time))
        for start in range(0, len(order), size):
            rows = order[start : start + size]
            numbers = self._numbers[rows].tolist()
            symbols = [self._symbols[number] for number in numbers]
            columns = (
                symbols,
                self._quantities[rows].tolist(),
                [self._currencies[number] for number in numbers],
                _known(self._marks[rows]),
                self._sources[rows].tolist(),
                map(timestamp, _known(self._times[rows])),
                _known(self._ages[rows]),
                *map(_known, self._amounts[:, rows]),
                self._qualities(rows, symbols),
                [getattr(self._declared.get(number), "labels", {}) for number in numbers],
            )
            yield [dict(zip(_FIELDS, row, strict=True)) for row in zip(*columns, strict=True)]

    def _qualities(self, rows: Ints, symbols: list[str]) -> list[Quality]:
        found: list[Quality] = [
            {"rejected": self._rejected[symbol]} if symbol in self._rejected else {}
            for symbol in symbols
        ]
        flaws = self._flaws[rows]
        flawed = np.nonzero(flaws)
        culprits = flawed[0].tolist(), flaws[flawed].tolist(), self._factors[rows][flawed].tolist()
        for row, flaw, factor in zip(*culprits, strict=True):
            for kind in flaw_names(flaw):
                if self._symbols[factor] not in (names := found[row].setdefault(kind, [])):
                    names.append(self._symbols[factor])
        return found


def _shares_of_var(
    engine: Engine, book: str, spec: VarSpec, numbers: Ints
) -> tuple[float | None, Floats, Quality]:
    """The book's VaR, the share of each of the sorted `numbers`, and why they are in doubt."""
    inspector, rollup = engine.inspector, engine.whole()
    if spec.model in SIMULATION and not SIMULATION[spec.model].cacheable:
        return None, np.full(len(numbers), np.nan), rollup.problems(book)
    figure = MeasureKey("var", spec)
    measure, total = (
        inspector.measure(figure).for_book(rollup, book),
        inspector.vector(figure, rollup, book),
    )
    held, parts = measure.contributions(rollup, rollup.tree.numbers[book], total)
    shares = np.zeros(len(numbers))
    shares[np.searchsorted(numbers, held)] = parts
    return measure.value(total), shares, inspector.book_problems(figure, rollup, book)


def _mark_times(priced: PricedMarket, numbers: Ints) -> Floats:
    """When each mark was set, in seconds since 1970. NaN for cash, and where it is not known."""
    pricer, marks = priced.pricer, priced.market.marks
    inputs = pricer.derived.factors[numbers]
    read = pricer.reads(priced.unit)[numbers, 1 : 1 + inputs.shape[1]]
    read &= ~pricer.is_derived[inputs] & (marks.time[inputs] > NO_TIME)
    oldest = np.where(read, marks.time[inputs], np.inf).min(axis=1, initial=np.inf)
    own_tick = np.where(marks.ticked[numbers], marks.time[numbers], NO_TIME)
    modelled = np.maximum(np.where(oldest < np.inf, oldest, NO_TIME), own_tick)
    times = np.where(pricer.is_derived[numbers], modelled, marks.time[numbers])
    return np.where((times == NO_TIME) | pricer.cash[numbers], np.nan, times)


def _coming_splits(market: Market) -> Floats:
    """How many of the engine's shares each of today's is. The engine counts every known split."""
    factors = np.ones(len(market.marks.price))
    for number in market.universe.splits:
        factors[number] = market.universe.split_factor(number, market.today_of(number))
    return factors


def _rejected_by_symbol(engine: Engine, book: str) -> dict[str, list[str]]:
    found: defaultdict[str, list[str]] = defaultdict(list)
    for name, refusals in engine.ledger.rejected.by_book.items():
        for refusal in refusals if is_within(name, book) else ():
            if refusal.symbol:
                prefix = "" if name == book else f"{name}: "
                found[engine.market.universe.present_name(refusal.symbol)] += [
                    prefix + refusal.name
                ]
    return dict(found)


def _known(figures: Floats) -> list[float | None]:
    """NaN becomes None, and a negative zero becomes zero."""
    found: list[float | None] = np.where(np.isnan(figures), np.array(None), figures + 0.0).tolist()
    return found
