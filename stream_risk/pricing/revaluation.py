"""Full repricing: the P&L of one unit of each instrument when all prices move at once.

The moves are instant, so no interest accrues. Only options may be aged, over a horizon. In a
simulation, costly prices are read from the grid of `numerical.grid`.
"""

import numpy as np
from scipy.sparse import csc_array

from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.market.market import Market
from stream_risk.models import mapping
from stream_risk.models.var.simulation import ScenarioSet
from stream_risk.pricing.inputs import Quotes
from stream_risk.pricing.pricer import Pricer, Valuation

_LARGEST_PNL = 1e100


class Revaluation:
    """A copy of the current prices, so it can be used from another thread as the market moves."""

    def __init__(self, market: Market, pricer: Pricer, unit: Valuation, horizon: int = 0) -> None:
        """Copy the marks of `market`, and the prices that `pricer` gave in the valuation `unit`.

        Options are repriced as they will be after `horizon` days.
        """
        self._aged = pricer.derived.aged(horizon)
        self._offsets = self._aged.offsets(pricer.derived.offset)
        self._pricer, self._price, self._scale = pricer, unit.price.copy(), unit.local_cost.copy()
        self._scale[pricer.expired] = 0.0
        self._model = pricer.derived.price - pricer.derived.offset
        self._marks, self._shifts = market.marks.price.copy(), market.history.shifts.copy()
        self._sensitivity = market.sensitivity.copy()

    def symbols(self, numbers: Ints) -> Ints:
        """The sorted numbers of the symbols needed to reprice the instruments `numbers`."""
        pricer, factors = self._pricer, self._pricer.factors[numbers]
        read = np.union1d(numbers[~pricer.cash[numbers]], factors[factors != numbers[:, None]])
        return np.asarray(read[pricer.derived.own.at_risk[read]])

    def levels(self, symbols: Ints, returns: Floats) -> Floats:
        """Move the marks by mapped returns. Under the log mapping a price becomes `P eʳ`.

        Args:
            symbols: Symbol numbers, of shape (symbols,).
            returns: Mapped returns, of shape (symbols, scenarios).

        Returns:
            Prices of the same shape, NaN for a symbol that has no mark.
        """
        marks, shifts = self._marks[symbols], self._shifts[symbols]
        return mapping.moved(marks, self._sensitivity[symbols], shifts, returns)

    def filled(self, levels: Floats) -> Floats:
        """Replace each NaN in `levels`, of shape (all symbols, scenarios), by the symbol's mark."""
        return np.where(np.isnan(levels), self._marks[:, None], levels)

    def pnl(
        self,
        numbers: Ints,
        symbols: Ints,
        levels: Floats,
        known: Floats | None = None,
        simulated: bool = False,
    ) -> Floats:
        """Reprice one unit of each instrument, giving `V(levels) - V(marks)` (eq. 4.2).

        The exchange rate moves too (eq. 4.3). For a margined contract it converts only the change
        in price.

        Args:
            numbers: The instruments' numbers, sorted.
            symbols: Sorted symbol numbers, which include all that the method `symbols` gives.
            levels: Those symbols' prices, of shape (symbols, scenarios). Others do not move.
            known: Prices that some instruments take in place of the model's, and NaN for the rest,
                of shape (instruments,).
            simulated: Whether costly prices may be estimated.

        Returns:
            P&L in the base currency, of shape (instruments, scenarios). It is 0 for an unpriced
            instrument, and never NaN: a scenario that cannot be priced counts as a huge loss.
        """
        pricer, before = self._pricer, self._price[numbers, None]

        def level_of(wanted: Ints) -> Floats:
            rows = np.minimum(np.searchsorted(symbols, wanted), len(symbols) - 1)
            moved = symbols[rows] == wanted if len(symbols) else np.zeros(len(wanted), np.bool_)
            if moved.all():
                return levels[rows]
            marks = self._marks[wanted, None]
            return np.where(moved[:, None], levels[rows], marks) if moved.any() else marks

        prices = np.repeat(before, levels.shape[1], axis=1)
        quoted = np.flatnonzero(~pricer.is_derived[numbers] & ~pricer.cash[numbers])
        prices[quoted] = level_of(numbers[quoted])
        quotes, today = Quotes(level_of), Quotes(self._marks[:, None].__getitem__)
        for priced in pricer.derived.parts(numbers, levels.shape[1]):
            rows = np.minimum(np.searchsorted(numbers, priced.numbers), len(numbers) - 1)
            wanted = numbers[rows] == priced.numbers
            if simulated:
                values = self._aged.simulated(priced, quotes, today, self._model[priced.numbers])
            else:
                values = self._aged.block(priced).value(quotes)
            prices[rows[wanted]] = (values + self._offsets[priced.numbers, None])[wanted]
        if known is not None:
            prices = np.where(np.isnan(known)[:, None], prices, known[:, None])

        pnl = prices - before
        foreign = np.flatnonzero(pricer.powers[numbers].any(axis=1))
        if len(foreign):
            growth = np.ones((len(foreign), levels.shape[1]))
            for pairs, powers in zip(
                *(a[numbers[foreign]].T for a in (pricer.pairs, pricer.powers)), strict=True
            ):
                used = np.flatnonzero(powers)
                moved = np.maximum(level_of(pairs[used]), mapping.SMALLEST_PRICE)
                growth[used] *= (moved / self._marks[pairs[used], None]) ** powers[used, None]
            funded = before[foreign] * ~pricer.margined[numbers[foreign], None]
            pnl[foreign] = pnl[foreign] * growth + funded * (growth - 1)
        pnl[np.isnan(before[:, 0])] = 0.0
        pnl *= self._scale[numbers, None]
        return self._bounded(pnl)

    def held_pnl(
        self, numbers: Ints, symbols: Ints, levels: Floats, quantities: csc_array | None
    ) -> Floats:
        """`pnl` of `numbers`, `symbols` and `levels`, summed by any rows of `quantities`."""
        rows = self.pnl(numbers, symbols, levels, simulated=True)
        return rows if quantities is None else np.asarray(quantities @ rows)

    @staticmethod
    def _bounded(pnl: Floats) -> Floats:
        if not np.abs(pnl.sum()) < _LARGEST_PNL:  # an absurd scenario is a huge loss, not a NaN
            pnl = np.clip(np.nan_to_num(pnl, nan=-_LARGEST_PNL), -_LARGEST_PNL, _LARGEST_PNL)
        return pnl


def simulated_pnl(
    revaluation: Revaluation,
    scenarios: ScenarioSet,
    numbers: Ints,
    quantities: csc_array | None = None,
    moving: Flags | None = None,
) -> Floats:
    """Reprice instruments or books in every scenario of a set, a chunk at a time.

    Args:
        revaluation: The prices from which the scenarios start.
        scenarios: Mapped returns for all the symbols that the instruments read.
        numbers: The instruments' numbers, sorted.
        quantities: Holdings, of shape (books, instruments). None means one unit of each instrument.
        moving: A flag for every symbol in the market. Those that are false are held still.

    Returns:
        P&L in the base currency, of shape (books, scenarios) or (instruments, scenarios).
    """
    chunks = []
    for chunk in range(scenarios.chunks):
        returns = scenarios.returns(chunk)
        if moving is not None:
            returns = returns * moving[scenarios.symbols, None]
        levels = revaluation.levels(scenarios.symbols, returns)
        chunks.append(revaluation.held_pnl(numbers, scenarios.symbols, levels, quantities))
    return np.concatenate(chunks, axis=1)
