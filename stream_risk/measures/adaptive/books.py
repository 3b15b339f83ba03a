"""The adaptive models' figures for many books. Nothing is computed until a book uses one."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, csr_array

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.market.conditions import Conditions
from stream_risk.market.forecasts import Forecasts
from stream_risk.market.hours.session import NO_DAY, NO_TIME
from stream_risk.measures.adaptive.measure import AdaptiveVar
from stream_risk.measures.days import DaysOfBooks, alike
from stream_risk.measures.parametric import Figures
from stream_risk.measures.quality import Quality, merged
from stream_risk.models.volatility import garch
from stream_risk.portfolio.rollup import Rollup
from stream_risk.pricing.priced_market import PricedMarket
from stream_risk.pricing.pricer import Pricer

# Besides those of the books, this many fits are kept for the books that questions make up.
_SPARE_FITS = 50_000


class AdaptiveBooks:
    """For one priced market."""

    def __init__(self, priced: PricedMarket, rollup: Rollup, days: DaysOfBooks) -> None:
        self._priced, self._rollup, self._days = priced, rollup, days
        self._market, self.fits = priced.forecasts.market, garch.Fits()
        self._followers: set[int] = set()
        self._flawed: object = None

    @cached_property
    def conditions(self) -> Conditions:
        return Conditions(self._market)

    @cached_property
    def closing_deltas(self) -> csr_array:
        """`PricedMarket.deltas` as they were at the last close."""
        market, day = self._market, self._market.history.day
        unmoved = market.tick_clock == NO_TIME and market.closes.newest <= day
        if day == NO_DAY or (unmoved and market is self._priced.market):
            return self._priced.deltas()
        then = market.at_close(day)
        then.refresh()
        return PricedMarket(Forecasts(then), Pricer(then)).deltas()

    def fit(self, closing: Floats) -> garch.Fit:
        return self.fits.of(closing, 2 * len(self._rollup.tree) + _SPARE_FITS)

    def figures(self, measures: Sequence[AdaptiveVar], books: Ints) -> Figures:
        if any(measure.model.conditional for measure in measures):
            if not self._followers:
                self._flawed = self.conditions.flawed()
            self._followers.update(books.tolist())
        found: Figures = {measure.spec: np.zeros((0, 2)) for measure in measures}
        for number, places in alike(self._days.of_books(books)):
            held = self._rollup.by_book[books[places]]
            numbers = np.unique(held.indices).astype(np.int64)
            for measure in measures:
                own = measure.on_days(self._days.calendars.known[number])
                table = own.var_es(own.vectors(numbers, csc_array(held[:, numbers])))
                if not len(found[measure.spec]):
                    found[measure.spec] = np.empty((len(books), table.shape[1]))
                found[measure.spec][places] = table
        return found

    def problems(self, measures: Sequence[AdaptiveVar], books: Ints) -> dict[int, Quality]:
        """By place among `books`, the states and volatilities that cannot be trusted."""
        found: dict[int, Quality] = {}
        for measure in measures:
            if measure.problems(np.arange(len(self._priced.unit.value))):
                for place, node in enumerate(books.tolist()):
                    if own := measure.problems(self._rollup.row(node)[0]):
                        found[place] = merged(found.get(place, {}), own)
        return found

    def follow(self, moved: Ints) -> tuple[list[int], list[int]]:
        """The books whose figures, and those whose problems, have changed with a condition."""
        if not self._followers:
            return [], []
        before, self._flawed = self._flawed, self.conditions.flawed()
        if before != self._flawed:
            return list(self._followers), list(self._followers)
        return list(self._followers) if np.isin(self.conditions.symbols, moved).any() else [], []
