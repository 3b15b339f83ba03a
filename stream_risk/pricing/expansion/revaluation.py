"""Books' P&L from their instruments' polynomials. Quoted prices and exchange rates stay exact."""

import numpy as np
from scipy.sparse import csc_array, csr_array

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.market.market import Market
from stream_risk.models import mapping
from stream_risk.pricing.expansion.coefficients import Expansion
from stream_risk.pricing.expansion.terms import NONE, Terms, products
from stream_risk.pricing.pricer import Pricer, Valuation
from stream_risk.pricing.revaluation import Revaluation

# Terms are evaluated on so few scenarios at a time that this many numbers result, to fit the cache.
_AT_ONCE, _FEWEST_SCENARIOS = 200_000, 100
# Books that have more than this share of all terms are quicker to sum as a dense matrix.
_DENSE = 0.1


class Expanded(Revaluation):
    """A copy of some instruments' polynomials, so it can be used from another thread."""

    def __init__(
        self, market: Market, pricer: Pricer, unit: Valuation, expansion: Expansion, numbers: Ints
    ) -> None:
        """Copy the marks of `market`, and the terms that `expansion` has for the sorted `numbers`.

        `pricer` made the valuation `unit`.
        """
        super().__init__(market, pricer, unit)
        quoted = numbers[~pricer.is_derived[numbers] & ~pricer.cash[numbers]]
        is_foreign = pricer.powers[numbers].any(axis=1)
        foreign, route = numbers[is_foreign], np.zeros(len(self._price), np.int64)
        legs = np.hstack([pricer.pairs[foreign], pricer.powers[foreign]]).astype(np.int64)
        legs[:, : legs.shape[1] // 2] *= pricer.powers[foreign] != 0
        self._routes, route[foreign] = np.unique(legs, axis=0, return_inverse=True)
        route[foreign] += 1
        # A foreign holding makes `(P + ΔP) g - P`, where `g` is the growth of its exchange rate.
        funded = Terms.of(foreign, 0, NONE, NONE, self._price[foreign] * ~pricer.margined[foreign])
        own = Terms.of(quoted, 1, quoted, NONE, np.ones(len(quoted)))
        paid = funded._replace(amounts=-funded.amounts)
        terms = Terms.joined([paid, funded, own, expansion.terms(numbers)])
        routes = route[terms.numbers] * (np.arange(len(terms.numbers)) >= len(paid.numbers))
        shape = terms.powers.max(initial=0) + 1, len(route) + 1, len(route) + 1, len(legs) + 1
        keys = np.ravel_multi_index((terms.powers, *terms[2:4], routes), shape, mode="wrap")
        _, first, columns = np.unique(keys, return_index=True, return_inverse=True)
        self._powers, self._firsts, self._seconds, self._route = (
            field[first] for field in (terms.powers, terms.firsts, terms.seconds, routes)
        )
        amounts, layout = terms.amounts * self._scale[terms.numbers], (terms.numbers, columns)
        self._amounts = csr_array((amounts, layout), shape=(len(route), len(first)))
        self._reach = expansion.reach.copy()

    def held_pnl(
        self, numbers: Ints, symbols: Ints, levels: Floats, quantities: csc_array | None
    ) -> Floats:
        """Each book's terms are netted first, and each distinct term is evaluated once."""
        amounts = self._amounts[numbers]
        amounts = amounts if quantities is None else csr_array(quantities) @ amounts
        if amounts.nnz > _DENSE * amounts.shape[0] * amounts.shape[1]:
            amounts = amounts.toarray()
        # The last two rows are for a symbol that stays, and for `NONE`.
        row_of = np.full(len(self._reach), len(symbols))
        row_of[symbols], row_of[NONE] = np.arange(len(symbols)), NONE
        changes = np.empty((len(symbols) + 2, levels.shape[1]))
        np.subtract(levels, self._marks[symbols, None], out=changes[:-2])
        changes[-2], changes[-1] = 0.0, 1.0
        changes[:-2][np.isnan(self._marks[symbols])] = 0.0
        reach = np.append(self._reach[symbols], [0.0, 0.0])
        terms = self._powers, row_of[self._firsts], row_of[self._seconds]
        growth, foreign = self._growth(changes, row_of), np.flatnonzero(self._route)
        pnl = np.empty((amounts.shape[0], levels.shape[1]))
        width = max(_AT_ONCE // max(len(self._powers), 1), _FEWEST_SCENARIOS)
        for start in range(0, levels.shape[1], width):
            some = slice(start, start + width)
            rows = products(changes[:, some], reach, *terms)
            rows[foreign] *= growth[self._route[foreign] - 1, some]
            pnl[:, some] = amounts @ rows
        return self._bounded(pnl)

    def _growth(self, changes: Floats, row_of: Ints) -> Floats:
        """Of each route's exchange rate, in each scenario."""
        growth = np.ones((len(self._routes), changes.shape[1]))
        for own, legs in zip(growth, self._routes.tolist(), strict=True):
            for pair, power in zip(legs, legs[len(legs) // 2 :], strict=False):
                if power:
                    mark = self._marks[pair]
                    moved = np.maximum(mark + changes[row_of[pair]], mapping.SMALLEST_PRICE)
                    own *= (moved / mark) ** power
        return growth
