"""Which days each book is measured on. They follow from its risk factors alone."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array

from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.market.hours.book_days import BookDays
from stream_risk.models import leads
from stream_risk.models.var import PARAMETRIC, VarSpec
from stream_risk.portfolio.rollup import Rollup
from stream_risk.pricing.priced_market import PricedMarket

_UNKNOWN = -1
_MAX_ASKED = 1000


def adds_days(spec: VarSpec) -> bool:
    """Whether a figure takes several days to be independent, which a lead between closes breaks."""
    model = PARAMETRIC.get(spec.model)
    return spec.horizon > 1 and not (model and model.has_dynamics)


class DaysOfBooks:
    """For one priced market. A book's days are found when they are first asked for."""

    def __init__(self, priced: PricedMarket, rollup: Rollup) -> None:
        self._rollup, self.calendars = rollup, priced.forecasts.market.calendars
        # A first tick must not change a book's days, so what has no price yet counts as priced.
        uses = priced.pricer.uses(replace(priced.unit, price=np.zeros(len(priced.unit.price))))
        self._factors = priced.pricer.factors
        self._kinds = np.where(uses, self.calendars.kinds[self._factors], -1)
        self._chosen, self._market = np.zeros(0, np.int64), priced.forecasts.market
        self._leading: dict[int, tuple[int, ...]] = {}
        self._by_book: dict[int, tuple[int, ...]] = {}

    def trade(self, change: csc_array) -> None:
        self._chosen[change.indices[change.indices < len(self._chosen)]] = _UNKNOWN
        for node in set(change.indices.tolist()) if self._by_book else ():
            self._by_book.pop(node, None)

    def of_holdings(self, numbers: Ints) -> BookDays:
        """The days of a book that holds `numbers`."""
        return self.calendars.uniform or self.calendars.of_kinds(self._kinds[numbers])

    def kinds_held(self, numbers: Ints, held: csc_array, moving: Flags | None) -> Floats:
        """How many factors of each kind each row of `held` has. Like P&L, this adds up."""
        kinds = self._kinds[numbers]
        used = kinds >= 0 if moving is None else (kinds >= 0) & moving[self._factors[numbers]]
        places = np.nonzero(used)[0], kinds[used]
        unit = csc_array((np.ones(used.sum()), places), shape=(len(numbers), len(self.calendars)))
        return np.asarray(((held != 0) @ unit).toarray())

    def leading(self, numbers: Ints, days: BookDays) -> tuple[int, ...]:
        """The factors whose closes lead or trail the book's others, if no markets tell of that."""
        market = self._market
        if days.staggered or 0 not in days.markets:
            return ()
        symbols = np.unique(self._factors[numbers][self._kinds[numbers] >= 0])
        if (key := hash(symbols.tobytes())) not in self._leading:
            if len(self._leading) > 4 * len(self._rollup.tree) + _MAX_ASKED:
                self._leading = {}
            if self.calendars.uniform:
                scores = self._scores[symbols]
            else:
                scores = leads.scores(days.measured(market.history.returns[symbols]))
            self._leading[key] = tuple(symbols[leads.out_of_step(scores)].tolist())
        return self._leading[key]

    def leading_in(self, books: Ints) -> dict[int, tuple[int, ...]]:
        """The same for some books, by place."""
        found = {}
        for place, (node, days) in enumerate(
            zip(books.tolist(), self.of_books(books), strict=True)
        ):
            if node not in self._by_book:
                numbers = self._rollup.row(node)[0]
                self._by_book[node] = self.leading(numbers, self.calendars.known[days])
            if self._by_book[node]:
                found[place] = self._by_book[node]
        return found

    @cached_property
    def _scores(self) -> Floats:
        assert self.calendars.uniform
        return leads.scores(self.calendars.uniform.measured(self._market.history.returns))

    def of_books(self, books: Ints) -> Ints:
        """The number of each book's days among the `calendars`."""
        if self.calendars.uniform:
            return np.zeros(len(books), np.int64)
        if added := len(self._rollup.tree) - len(self._chosen):
            self._chosen = np.pad(self._chosen, (0, added), constant_values=_UNKNOWN)
        unknown = books[self._chosen[books] == _UNKNOWN].tolist()
        held = self._rollup.by_book
        for node in unknown:
            own = slice(held.indptr[node], held.indptr[node + 1])
            self._chosen[node] = self.of_holdings(held.indices[own][held.data[own] != 0]).number
        return self._chosen[books]


def alike(keys: Ints) -> list[tuple[int, Ints | slice]]:
    """Each distinct key with its places. Most often there is one."""
    if not len(keys) or (keys == keys[0]).all():
        return [(key, slice(None)) for key in keys[:1].tolist()]
    order = np.argsort(keys, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
    return [(int(keys[places[0]]), places) for places in parts]
