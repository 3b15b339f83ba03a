"""Whether a book's parametric VaR leaves out too much convexity.

Convexity is netted within each underlying or curve, and added up across them. It is material when
it exceeds a share of the VaR of any of the book's measures, at that measure's horizon.
"""

import numpy as np
from scipy.sparse import csc_array

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.measures.parametric import Figures
from stream_risk.models.var import VarSpec
from stream_risk.pricing.priced_market import PricedMarket


class Convexity:
    """Of some books, at the present marks."""

    def __init__(
        self, priced: PricedMarket, held: csc_array, books: Ints, specs: list[VarSpec]
    ) -> None:
        self._specs, self._share = specs, priced.market.settings.non_linear_share
        self._by_horizon: dict[int, Floats] = {}
        curved = np.flatnonzero(priced.unit.convexity.any(axis=1))
        if not len(curved) or not specs:
            return
        drivers, columns = np.unique(priced.pricer.derived.driver[curved], return_inverse=True)
        self._names = np.array(
            [priced.market.universe.symbols[n] for n in drivers.tolist()], object
        )
        quantities, places = held[:, curved][books], (np.arange(len(curved)), columns)
        # What is left of offsetting options is rounding, and no reason to warn.
        self._noise = 1e-9 * (abs(quantities) @ np.abs(priced.unit.exposure[curved]))
        for horizon in {spec.horizon for spec in specs}:
            unit = priced.unit.convexity[curved, priced.pricer.horizons.index(horizon)]
            self._by_horizon[horizon] = np.abs((quantities @ csc_array((unit, places))).toarray())

    def material(self, figures: Figures) -> dict[int, list[str]]:
        """By place among the books, the underlyings and curves that are to blame."""
        if not self._by_horizon:
            return {}
        named = np.zeros((len(self._noise), len(self._names)), np.bool_)
        for spec in self._specs:
            convexity = self._by_horizon[spec.horizon]
            allowed = np.maximum(self._share * np.abs(figures[spec][:, 0]), self._noise)
            material = convexity.sum(axis=1) > allowed
            named |= material[:, None] & (convexity >= 0.1 * convexity.max(axis=1, keepdims=True))
        places = np.flatnonzero(named.any(axis=1)).tolist()
        return {place: sorted(self._names[named[place]]) for place in places}
