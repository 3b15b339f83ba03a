"""Each book's P&L under one set of past scenarios, by full repricing."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from stream_risk.kernels.arrays import Flags, Floats, Ints, padded
from stream_risk.kernels.plain import Rows
from stream_risk.measures.drift import Drift
from stream_risk.measures.vectors import PnlVectors, VectorJob, Vectors
from stream_risk.models import mapping
from stream_risk.models.var import SIMULATION, VarSpec
from stream_risk.portfolio.rollup import Rollup
from stream_risk.pricing.priced_market import PricedMarket
from stream_risk.pricing.revaluation import simulated_pnl

# Rows are made this many at a time, which bounds the temporary arrays.
_BLOCK = 1024
# Fewer rows than this are not worth another thread.
QUICK_ROWS = 64


class _Table:
    """Rows of P&L, each with what is known of it. The first stays zero."""

    def __init__(self, size: int, lags: int, inputs: int) -> None:
        self.rows = np.zeros((size, lags))  # the system gives no memory to rows that are not used
        self.peaks = np.zeros(size)
        """The largest entry of each, whatever its sign."""
        self.moves = np.zeros(size, np.int64)
        """How often its instrument had moved when it was made."""
        self.inputs = np.zeros((size, inputs))
        """The `Drift.inputs` from which it was made."""

    def doubled(self, used: Ints) -> "_Table":
        larger = _Table(2 * len(self.rows), self.rows.shape[1], self.inputs.shape[1])
        for name, values in vars(self).items():
            getattr(larger, name)[used] = values[used]
        return larger


class Repriced:
    """An instrument has one row for all books. It follows the marks only when it is asked for.

    For most instruments that are not derived, a new mark only scales the row. The others are
    priced again, into a free row of the table, so that another thread can go on reading the last.
    """

    def __init__(self, priced: PricedMarket, rollup: Rollup, spec: VarSpec) -> None:
        self._rollup, self._spec, size = rollup, spec, len(priced.pricer.factors)
        self._moves, self._scales = np.zeros(size, np.int64), np.zeros(size, np.bool_)
        self._stale = np.ones(size, np.bool_)
        self._take(priced)
        # Beside its newest row, an instrument may have one in the kept vectors and two in threads.
        room = 64 + size + size // 8 + 3 * int(priced.pricer.is_derived.sum())
        self._table = _Table(room, max(priced.market.history.lags, 1), self._drift.width)
        self.vectors = PnlVectors(rollup, self._table.rows, np.zeros((size, 1), np.int64))
        self._lent: dict[int, Ints] = {}

    def extend(self, priced: PricedMarket, renewed: Ints) -> None:
        """Go on with a market that differs only in the `renewed` instruments, which may be new."""
        size = len(priced.pricer.factors)
        self._moves, self._scales = padded(self._moves, size), padded(self._scales, size)
        self._stale = padded(self._stale, size)
        self._take(priced)
        self.invalidate(renewed)
        self._scales[renewed] = False
        self.vectors.extend(self._table.rows, np.zeros((size, 1), np.int64), renewed)

    def invalidate(self, numbers: Ints) -> None:
        self._stale[numbers] = True
        self._moves[numbers] += 1

    def of(self, books: Ints) -> Vectors:
        self._remake(self._outdated(books))
        return self.vectors.of(books)

    def order(self, books: Ints) -> VectorJob | None:
        if len(numbers := self._outdated(books)) < QUICK_ROWS:
            self._remake(numbers)
            if self.vectors.is_quick(books):
                return None
            numbers = numbers[:0]
        (new, scales), moves, priced = self._reserve(numbers), self._moves[numbers], self._priced
        rows, fills = self.vectors.rows.copy(), list(self._fills(numbers, new))
        rows.legs[numbers], rows.amounts[numbers] = new.legs, new.amounts
        job, self._lent[id(rows)] = self.vectors.job(books, rows), rows.legs

        def make() -> Vectors:
            while fills:
                fills.pop()()
            return job.make()

        def close(sound: bool) -> None:
            del self._lent[id(rows)]
            if sound and rows.table is self._table.rows and priced is self._priced:
                held = self.vectors.rows.legs[numbers, 0]
                newer = (moves > self._table.moves[held]) | (held == 0)
                self._adopt(numbers[newer], new.of(np.flatnonzero(newer)), scales[newer])
            job.close(sound)

        return VectorJob(make, close)

    def slack(self, books: Ints) -> Floats:
        """The most by which any entry of the books' vectors is out, as they then stand."""
        vectors, drift, outdated = self.vectors, self._drift, self._outdated()
        watched = drift.known & (vectors.applied.legs[:, 0] > 0)
        self._remake(outdated[~watched[outdated]])
        replaced = vectors.pending & (vectors.rows.legs != vectors.applied.legs)[:, 0] & ~watched
        if replaced.any():
            vectors.catch_up(np.flatnonzero(replaced))
        table, left_out = self._table, vectors.left_out(self._table.peaks)
        if len(numbers := np.flatnonzero(drift.known & (vectors.pending | self._stale))):
            places = vectors.applied.legs[numbers, 0]
            left_out[numbers] = drift.since(numbers, table.inputs[places], table.peaks[places])
        return self._rollup.sums(books, left_out, gross=True)

    def units(self, numbers: Ints) -> tuple[Floats, Ints, Floats]:
        """A table, and the rows and their multiples that make one unit of each of `numbers`."""
        self._remake(self._rescale(numbers[self._stale[numbers]]))
        table, legs, amounts = self.vectors.rows.of(numbers)
        return table, legs[:, 0], amounts[:, 0]

    def _take(self, priced: PricedMarket) -> None:
        self._priced, self._drift, pricer = priced, Drift(priced, self._spec), priced.pricer
        self._domestic = ~pricer.is_derived & ~pricer.powers.any(axis=1)
        logged = priced.market.history.shifts == 0
        self._logged = ~pricer.is_derived & logged & logged[pricer.pairs].all(axis=1)

    def _outdated(self, books: Ints | None = None) -> Ints:
        """Scale the rows of all that is held, and give what these books need priced again."""
        held = np.diff(self._rollup.quantities.indptr) > 0
        numbers = self._rescale(np.flatnonzero(self._stale & held))
        if books is None or not len(numbers):
            return numbers
        return np.asarray(numbers[self._rollup.held_by(books)[numbers]])

    def _sizes(self, numbers: Ints) -> tuple[Floats, Flags]:
        """The multiple of its row that makes a unit of each, and whether a mark only scales it."""
        priced, unit = self._priced, self._priced.unit
        sizes = np.where(priced.pricer.cash[numbers], unit.value[numbers], unit.deltas[numbers, 0])
        positive = (unit.price[numbers] > mapping.SMALLEST_PRICE) & (sizes > 0)
        scales = self._domestic[numbers] | (self._logged[numbers] & positive)
        return np.where(scales, sizes, 1.0), scales

    def _rescale(self, numbers: Ints) -> Ints:
        """Follow the marks that only scale rows, and return the other instruments."""
        if not len(numbers):
            return numbers
        sizes, scales = self._sizes(numbers)
        if (scaled := scales & self._scales[numbers]).any():
            self.vectors.move(numbers[scaled], sizes[scaled, None])
            self._stale[numbers[scaled]] = False
        return np.asarray(numbers[~scaled])

    def _remake(self, numbers: Ints) -> None:
        if len(numbers):
            new, scales = self._reserve(numbers)
            for fill in self._fills(numbers, new):
                fill()
            self._adopt(numbers, new, scales)

    def _reserve(self, numbers: Ints) -> tuple[Rows, Flags]:
        """Find a free row for each instrument at the current marks."""
        used = np.zeros(len(self._table.rows), np.bool_)
        used[0] = True
        for legs in (self.vectors.rows.legs, self.vectors.applied.legs, *self._lent.values()):
            used[legs] = True
        if len(places := np.flatnonzero(~used)[: len(numbers)]) < len(numbers):
            self._table = self._table.doubled(np.flatnonzero(used))
            self.vectors.extend(self._table.rows, self.vectors.rows.legs, numbers[:0])
            return self._reserve(numbers)
        (sizes, scales), table = self._sizes(numbers), self._table
        table.moves[places], table.inputs[places] = (
            self._moves[numbers],
            self._drift.inputs(numbers),
        )
        return Rows(table.rows, places[:, None], sizes[:, None]), scales

    def _fills(self, numbers: Ints, new: Rows) -> Iterator[Callable[[], None]]:
        """Functions that fill in the reserved rows. Once made, they can run in another thread."""
        priced, spec, table = self._priced, self._spec, self._table
        model, shifts = SIMULATION[spec.model], priced.market.history.shifts

        def fill(rows: Ints, make: Callable[[], Floats], sizes: Floats | float) -> None:
            table.rows[new.legs[rows, 0]] = pnl = make() / sizes
            table.peaks[new.legs[rows, 0]] = np.maximum(pnl.max(axis=1), -pnl.min(axis=1))

        domestic = self._domestic[numbers]
        for rows in _blocks(np.flatnonzero(domestic)):
            returns = model.scenarios(priced.forecasts, numbers[rows], spec.horizon).rows
            yield partial(fill, rows, partial(mapping.growth, shifts[numbers[rows]], returns), 1.0)
        for rows in _blocks(np.flatnonzero(~domestic)):
            make = partial(simulated_pnl, *priced.scenarios(spec, numbers[rows]), numbers[rows])
            yield partial(fill, rows, make, new.amounts[rows])

    def _adopt(self, numbers: Ints, new: Rows, scales: Flags) -> None:
        self.vectors.move(numbers, new.amounts, new.legs)
        self._stale[numbers] = self._table.moves[new.legs[:, 0]] != self._moves[numbers]
        self._scales[numbers] = scales


def _blocks(rows: Ints) -> list[Ints]:
    return [rows[start : start + _BLOCK] for start in range(0, len(rows), _BLOCK)]
