"""What proposed trades would do. This reads a stepped engine, and changes nothing."""

import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from stream_risk.engine.engine import Engine
from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.limits.tracker import state_of, thresholds_passed
from stream_risk.measures.days import adds_days
from stream_risk.measures.measure import RiskMeasure, Trades
from stream_risk.measures.plans import MeasureKey
from stream_risk.measures.quality import Flawed, Quality, merged
from stream_risk.measures.var import VarMeasure
from stream_risk.models import search
from stream_risk.models.var import VarSpec
from stream_risk.schema.errors import InputError
from stream_risk.schema.limits import Limit
from stream_risk.schema.outputs.pretrade import (
    BookImpact,
    Hedge,
    HedgeRequest,
    LimitImpact,
    PretradeCheck,
    PretradeRequest,
    Withheld,
)
from stream_risk.schema.paths import ancestry

# Keeps the largest size on the safe side of rounding.
_MARGIN = 1 - 1e-9

_Row = tuple[int, float, float | None]


def pretrade(
    engine: Engine,
    request: PretradeRequest,
    now: float | None = None,
    sees: Callable[[str], bool] = lambda book: True,
) -> PretradeCheck:
    """`now` decides whether a temporary increase holds. By default it is the market's time.

    The verdict allows for every limit. The rest tells only of the books that the asker `sees`.
    """
    proposal, market = _Proposal(engine, request), engine.market
    figure = MeasureKey("var", VarSpec(request.model, request.confidence, request.horizon))
    books = sorted(proposal.books, key=lambda book: book.split("/"))
    judged = [
        proposal.impact(limit, market.clock if now is None else now)
        for book in books
        for _, limit in sorted(engine.limits.by_book.get(book, {}).items())
    ]
    limits = [impact for impact, _ in judged]
    books = list(filter(sees, books))
    scale, binding, withheld = _largest_size(judged, sees)
    bounded = scale < math.inf
    quality: Quality = {}
    for book in books or [proposal.hedged_book()]:
        quality = merged(
            quality, merged(proposal.problems(figure, book), proposal.flags(figure, book))
        )
    hedge = proposal.hedge(figure, request.hedge) if request.hedge else None
    if hedge:
        hedged = np.array([market.universe.numbers[hedge.symbol]])
        quality = merged(quality, engine.inspector.problems(figure, hedged, np.ones(1)))
    # A mistyped book would slip past the limits of the one that was meant.
    held = engine.ledger.tree.nodes
    traded = sorted({trade.book for trade in request.trades})
    if unknown := [book for book in traded if book not in held]:
        quality["unknown_book"] = unknown
    doubted = unknown or any(impact.problems for impact in limits)
    return PretradeCheck(
        verdict="breaks" if any(i.breaks for i in limits) else "unknown" if doubted else "fits",
        currency=market.settings.base_currency,
        as_of=market.timestamp(market.clock),
        model=request.model,
        confidence=request.confidence,
        horizon=request.horizon,
        books=[proposal.book_impact(figure, book) for book in books],
        limits=[impact for impact in limits if sees(impact.book)],
        max_scale=scale if bounded else None,
        max_changes=[t.change * scale for t in request.trades] if bounded else None,
        binding_limit=binding,
        hedge=hedge,
        quality=quality,
        withheld=withheld,
    )


def _largest_size(
    judged: list[tuple[LimitImpact, float]], sees: Callable[[str], bool]
) -> tuple[float, str | None, Withheld | None]:
    """Return the multiple up to which the trades fit, the limit that sets it, and what is withheld.

    The multiple at which a hidden limit breaks would give away its headroom. So if that comes
    first, the answer is only whether the trades fit as they are: a multiple of 1, or of 0.
    """
    shown = [(reach, impact.id) for impact, reach in judged if sees(impact.book)]
    hidden = [(impact, reach) for impact, reach in judged if not sees(impact.book)]
    scale, binding = min(shown, default=(math.inf, ""))
    room = min((reach for _, reach in hidden), default=math.inf)
    withheld: Withheld | None = "bounds" if room < scale else None
    if any(impact.breaks for impact, _ in hidden):
        withheld = "breaks"
    elif any(impact.problems for impact, _ in hidden):
        withheld = "unknown"
    if room < scale:
        return float(room >= 1 and withheld != "breaks"), None, withheld
    return scale * _MARGIN, binding if scale < math.inf else None, withheld


class _Proposal:
    def __init__(self, engine: Engine, request: PretradeRequest) -> None:
        self._request, self._inspector, self._rollup = request, engine.inspector, engine.whole()
        self._priced, self._loading = self._inspector.priced, engine.monitor.loading
        rows: defaultdict[str, list[_Row]] = defaultdict(list)
        for place, trade in enumerate(request.trades):
            row = self._row(f"trades.{place}", trade.symbol, trade.change, trade.price)
            for book in ancestry(trade.book):
                rows[book].append(row)
        # A book and its ancestors mostly have the same trades, and so the same vector for them.
        self.books = {book: tuple(own) for book, own in rows.items()}
        self._trades = {own: Trades.of(list(own)) for own in {(), *self.books.values()}}
        self._steps: dict[tuple[RiskMeasure, tuple[_Row, ...]], Floats] = {}

    def book_impact(self, figure: MeasureKey, book: str) -> BookImpact:
        before, after = self._values(figure, book)
        return BookImpact(book=book, var_before=before, var_after=after)

    def impact(self, limit: Limit, now: float) -> tuple[LimitImpact, float]:
        """With the multiple of the trades at which the limit would break."""
        figure, amount = MeasureKey.of(limit), limit.in_force(now)
        problems = self.problems(figure, limit.book)
        before, after, level, breaks, reach = None, None, 0, False, math.inf
        if self._inspector.measure(figure).known:
            before, after = self._values(figure, limit.book)
            cap = max(amount, before + 1e-12 * abs(before))
            level, breaks = thresholds_passed(limit, amount, after), after > cap
            reach = self._headroom(figure, limit.book, cap)
            if before >= amount and reach * abs(after - before) < 1e-9 * before:
                reach = 0.0  # all the room there is comes from the allowance for rounding
            omitted, sure = self._omissions(figure, limit.book, amount)
            problems, reach = merged(problems, {} if breaks else omitted), min(reach, sure)
        impact = LimitImpact(
            id=limit.id,
            book=limit.book,
            measure=limit.measure,
            limit=amount,
            before=before,
            after=after,
            state=state_of(level, problems),
            breaks=breaks,
            problems=problems,
        )
        return impact, min(reach, 1.0) if breaks else reach

    def problems(self, figure: MeasureKey, book: str) -> Quality:
        """Those of the book as it is, and as it would be."""
        trades, inspector = self._trades[self.books.get(book, ())], self._inspector
        found = inspector.problems(figure, trades.numbers, trades.changes)
        if (node := self._rollup.tree.numbers.get(book)) is not None:
            if inspector.quality.any or found:
                rows = zip(self._rollup.row(node), (trades.numbers, trades.changes), strict=True)
                numbers, quantities = (np.concatenate(pair) for pair in rows)
                netted = np.bincount(numbers, quantities).astype(float)
                held = np.flatnonzero(netted)
                found = inspector.problems(figure, held, netted[held])
            found = merged(found, inspector.book_problems(figure, self._rollup, book))
        if (measure := inspector.measure(figure)).fits:
            now, later = measure.for_book(self._rollup, book), measure.on(self._after(book))
            found = found | now.fit_problems(inspector.vector(figure, self._rollup, book))
            found |= later.fit_problems(np.add(*self._line(later, book)))
        return found | {"loading": []} if self._loading else found

    def flags(self, figure: MeasureKey, book: str) -> Quality:
        """What the book's result would say of its data and its convexity after the trades."""
        pricer, symbols = self._priced.pricer, self._priced.market.universe.symbols
        found = self._leads(figure, book)
        if not (self._inspector.quality.flagged or self._priced.market.universe.implied):
            return found
        held, flaws = self._held(book, np.ones(1)), self._inspector.flaws()
        if flaws[held.indices].any():
            found |= Flawed(pricer.factors, flaws, symbols).of(np.array([0]), [held])[0]
        if figure.spec and pricer.is_derived[held.indices].any():
            after = {figure.spec: np.array([[self._values(figure, book)[1]]])}
            omissions = self._inspector.calculator.omissions
            convexity = omissions.convexity(omissions.held(held), [figure.spec])
            found |= convexity.material(after).get(0, {})
        return found

    def _leads(self, figure: MeasureKey, book: str) -> Quality:
        measure = self._inspector.measure(figure)
        if isinstance(measure, VarMeasure) and adds_days(measure.spec):
            return measure.warnings(self._after(book))
        return {}

    def _omissions(self, figure: MeasureKey, book: str, amount: float) -> tuple[Quality, float]:
        """What could break a limit unseen after the trades, and the multiple from which it could.

        A book that is over its limit may still make trades that lower its risk, allowances and all.
        """
        omissions, measure = self._inspector.calculator.omissions, self._measure(figure, book)
        leads = self._leads(figure, book)
        if not (leads or (measure.historical and len(omissions.numbers))):
            return {}, math.inf
        start, step = self._line(measure, book)

        def most(scales: Floats) -> Floats:
            values = measure.values(start + scales[:, None] * step)
            held = omissions.held(self._held(book, scales))
            return values + omissions.allowances(figure, held).at(values)[1]

        ends, values = np.array([0.0, 1.0]), np.array(self._values(figure, book))
        if not (leads or self._priced.pricer.is_derived[self._held(book, ends).indices].any()):
            return {}, math.inf
        cap = max(amount, float(most(ends)[0]) * (1 + 1e-12))
        caps = np.array([cap if values[0] > amount else amount])
        allowances = omissions.allowances(figure, omissions.held(self._held(book, ends[1:])))
        doubts = allowances.doubts(values[1:], caps)
        return doubts.get(0, {}), search.first_above(most, cap)

    def _held(self, book: str, scales: Floats) -> csr_array:
        """A row of the book's holdings for each multiple of the trades."""
        trades, node = self._trades[self.books.get(book, ())], self._rollup.tree.numbers.get(book)
        held, quantities = (
            (np.zeros(0, np.int64), np.zeros(0)) if node is None else self._rollup.row(node)
        )
        numbers, places = np.unique(np.concatenate([held, trades.numbers]), return_inverse=True)
        table = np.zeros((len(scales), len(numbers)))
        table[:, places[: len(held)]] = quantities
        table[:, places[len(held) :]] += np.outer(scales, trades.changes)
        rows, columns = np.nonzero(table)
        starts = np.searchsorted(rows, np.arange(len(scales) + 1))
        shape = len(scales), len(self._priced.unit.value)
        return csr_array((table[rows, columns], numbers[columns], starts), shape=shape)

    def hedged_book(self) -> str:
        asked = self._request.hedge
        return (asked.book if asked else None) or self._request.trades[0].book

    def hedge(self, figure: MeasureKey, asked: HedgeRequest) -> Hedge:
        book = self.hedged_book()
        if book not in self.books and book not in self._rollup.tree.numbers:
            raise InputError(f"hedge.book: there is no book {book}")
        unit = Trades.of([self._row("hedge", asked.symbol, 1.0, None)])
        measure = self._inspector.measure(figure).on(np.append(self._after(book), unit.numbers))
        step = measure.trades(unit)
        if not step @ step > 0:
            raise InputError(f"hedge.symbol: {asked.symbol} has no risk under this model")
        start = np.add(*self._line(measure, book))
        change = measure.lowest(start, step) + 0.0
        before, after = self._values(figure, book)[1], measure.value(start + change * step)
        return Hedge(
            book=book, symbol=asked.symbol, change=change, var_before=before, var_after=after
        )

    def _values(self, figure: MeasureKey, book: str) -> tuple[float, float]:
        """Before and after. Each is on the days of what the book then holds."""
        measure = self._inspector.measure(figure)
        now = measure.for_book(self._rollup, book)
        later = now if measure.same_for_all else measure.on(self._after(book))
        start, step = self._line(later, book)
        if later is now:
            before, after = now.values(np.array([start, start + step])).tolist()
            return before, after
        held = self._inspector.vector(figure, self._rollup, book)
        return now.value(held), later.value(start + step)

    def _headroom(self, figure: MeasureKey, book: str, cap: float) -> float:
        measure = self._measure(figure, book)
        start, step = self._line(measure, book)
        # Any amount of a new market's symbol changes the book's days, and so moves its figure.
        moved = measure is not self._inspector.measure(figure).for_book(self._rollup, book)
        return 0.0 if moved and measure.value(start) > cap else measure.headroom(start, step, cap)

    def _measure(self, figure: MeasureKey, book: str) -> RiskMeasure:
        """The one for the book with any part of the trades."""
        measure, node = self._inspector.measure(figure), self._rollup.tree.numbers.get(book)
        if measure.same_for_all:
            return measure
        traded = self._trades[self.books.get(book, ())].numbers
        return measure.on(traded if node is None else np.append(self._rollup.row(node)[0], traded))

    def _after(self, book: str) -> Ints:
        """The instruments that a book would hold."""
        return np.asarray(self._held(book, np.ones(1)).indices, np.int64)

    def _line(self, measure: RiskMeasure, book: str) -> tuple[Floats, Floats]:
        key = measure, self.books.get(book, ())
        if key not in self._steps:
            self._steps[key] = measure.trades(self._trades[key[1]])
        return self._inspector.vector(measure.key, self._rollup, book, measure), self._steps[key]

    def _row(self, place: str, symbol: str, change: float, price: float | None) -> _Row:
        market, pricer = self._priced.market, self._priced.pricer
        number = market.universe.numbers.get(symbol)
        if number is None or math.isnan(self._priced.unit.price[number]):
            raise InputError(f"{place}.symbol: {symbol} has no price, so its risk is not known")
        shares = market.universe.split_factor(number, market.today_of(number))
        at_mark = price is None or pricer.cash[number]
        return number, change * shares, pricer.quote(number) if at_mark else (price or 0) / shares
