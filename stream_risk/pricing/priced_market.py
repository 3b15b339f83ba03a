"""A market with every instrument priced."""

import numpy as np
from scipy.sparse import csr_array

from stream_risk.kernels.arrays import Floats, Ints, any_column
from stream_risk.kernels.plain import Rows
from stream_risk.market.forecasts import Forecasts
from stream_risk.market.hours.book_days import BookDays
from stream_risk.models.var import SIMULATION, VarSpec
from stream_risk.models.var.base import Pricing
from stream_risk.models.var.simulation import ScenarioSet
from stream_risk.pricing.expansion.coefficients import Expansion
from stream_risk.pricing.expansion.draws import KeptDraws
from stream_risk.pricing.expansion.revaluation import Expanded
from stream_risk.pricing.pricer import Pricer
from stream_risk.pricing.revaluation import Revaluation

# A question may name any horizon.
_MAX_HORIZONS = 16


class PricedMarket:
    """A market, its forecasts, and in `unit` the valuation of one unit of every instrument.

    It is valid until the pricer is outdated, provided that `reprice` is told of every move.
    """

    def __init__(self, forecasts: Forecasts, pricer: Pricer) -> None:
        """Value every instrument with `pricer`, which must be for the market of `forecasts`."""
        self.market, self.forecasts = forecasts.market, forecasts
        self.pricer = pricer
        self.unit = self.pricer.price(np.arange(len(self.pricer.factors)))
        history = self.market.history
        self._full = (history.reach == history.lags)[pricer.factors]
        self._expansions: dict[int, Expansion] = {}
        self._draws = KeptDraws()

    def dependents(self, moved: Ints) -> Ints:
        """The numbers of the instruments that read any of the symbols numbered in `moved`."""
        if self.pricer.factors.shape[1] == 1:
            return moved
        has_moved = np.zeros(len(self.pricer.factors), np.bool_)
        has_moved[moved] = True
        return np.flatnonzero(any_column(has_moved[self.pricer.factors]))

    def reprice(self, numbers: Ints) -> None:
        """Value the instruments `numbers` at the current marks, and update their rows of `unit`."""
        self.unit.overwrite(numbers, self.pricer.price(numbers))
        for expansion in self._expansions.values():
            expansion.invalidate(numbers)

    def deltas(self) -> csr_array:
        """Gather the delta equivalents `δ` (eq. 2.24) into one matrix.

        Returns:
            P&L in the base currency per unit held and per unit of mapped return, of shape
            (instruments, symbols). Its product with returns is the linear P&L of eq. 2.25.
        """
        return Rows(self.market.history.returns, self.pricer.factors, self.unit.deltas).mix()

    def full_deltas(self, numbers: Ints) -> Floats:
        """Give the delta equivalents to those risk factors that have a full window of returns.

        Args:
            numbers: The instruments' numbers.

        Returns:
            Their rows of `unit.deltas`, of shape (instruments, factors), with 0 for a factor whose
            history is shorter. The variance of a book accounts for those separately.
        """
        return np.asarray(self.unit.deltas[numbers] * self._full[numbers])

    def revaluation(self, horizon: int = 0) -> Revaluation:
        """Copy the current prices, for full repricing under scenarios that last `horizon` days."""
        return Revaluation(self.market, self.pricer, self.unit, horizon)

    def expansion(self, horizon: int) -> Expansion:
        """The derived instruments' polynomials for `horizon` days, which follow the marks."""
        if horizon not in self._expansions:
            if len(self._expansions) >= _MAX_HORIZONS:
                del self._expansions[next(iter(self._expansions))]
            self._expansions[horizon] = Expansion(self.market, self.pricer.derived, horizon)
        return self._expansions[horizon]

    def scenarios(
        self, spec: VarSpec, numbers: Ints, days: BookDays | None = None
    ) -> tuple[Revaluation, ScenarioSet]:
        """What `simulated_pnl` needs to reprice the sorted `numbers` for the simulation `spec`.

        Draws have the covariances of a book's `days`. Past days are those of the common calendar.
        """
        if days and SIMULATION[spec.model].pricing is Pricing.POLYNOMIAL:
            expansion = self.expansion(spec.horizon)
            expanded = Expanded(self.market, self.pricer, self.unit, expansion, numbers)
            symbols = expanded.symbols(numbers)
            return expanded, self._draws.scenarios(self.forecasts, days, spec, symbols)
        forecasts = self.forecasts.on(days) if days else self.forecasts
        revaluation, model = self.revaluation(spec.horizon), SIMULATION[spec.model]
        symbols = revaluation.symbols(numbers)
        return revaluation, model.scenarios(forecasts, symbols, spec.horizon)
