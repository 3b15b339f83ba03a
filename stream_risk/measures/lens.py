"""One measure as a linear map from holdings to vectors, and a function of those vectors.

The vectors of a book's parts add up to the book's, so every explanation is a matter of which
holdings and which risk factors go into each vector.
"""

import math
from typing import Protocol

import numpy as np
from scipy.sparse import csc_array

from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.market.forecasts import Forecasts
from stream_risk.market.scenarios import scenario_set, scenario_weights
from stream_risk.measures.plans import VarSpec
from stream_risk.measures.simulation import read_off, tail_shares
from stream_risk.models import parametric
from stream_risk.models.autoregression import variance_ratio
from stream_risk.pricing.priced_market import PricedMarket
from stream_risk.pricing.revaluation import simulated_pnl
from stream_risk.schema.fields import SIMULATED


class Lens(Protocol):
    def vectors(self, quantities: Floats | csc_array, moving: Flags | None = None) -> Floats:
        """A vector for each row of holdings, with only the `moving` symbols at risk."""

    def risk(self, vectors: Floats) -> Floats:
        """VaR and ES, a row per vector. Monte Carlo adds the bounds on VaR."""

    def components(self, parts: Floats, total: Floats) -> Floats:
        """Each part's share of the VaR and ES of `total`, a row per part."""

    def deviation(self, vector: Floats) -> float:
        """The standard deviation of P&L over the horizon."""


def lens(
    spec: VarSpec, priced: PricedMarket, numbers: Ints, forecasts: Forecasts | None = None
) -> Lens:
    """For the sorted instruments `numbers` at the prices of `priced`, under any market's model."""
    kind = _Simulated if spec.model in SIMULATED else _Parametric
    return kind(spec, priced, numbers, forecasts or priced.forecasts)


class _Parametric:
    """A vector is the weighted P&L by day, then for `rm2006` the plain P&L, and last the mean."""

    def __init__(
        self, spec: VarSpec, priced: PricedMarket, numbers: Ints, forecasts: Forecasts
    ) -> None:
        deltas = priced.deltas()[numbers]
        self._spec, self._symbols = spec, np.unique(deltas.indices)
        self._deltas, market = deltas[:, self._symbols], forecasts.market
        weighting = parametric.weighting(spec.model, spec.horizon, market.settings)
        loadings = forecasts.loadings(self._symbols, weighting)
        extra = [np.zeros(len(loadings))]
        if spec.model == "rm2006":
            mean = forecasts.expected_returns(self._symbols, spec.horizon)
            extra = [market.history.returns[self._symbols], mean]
        self._weighted, self._rows = loadings.shape[1], np.column_stack([loadings, *extra])

    def vectors(self, quantities: Floats | csc_array, moving: Flags | None = None) -> Floats:
        rows = self._rows if moving is None else self._rows * moving[self._symbols, None]
        return np.asarray((quantities @ self._deltas) @ rows)

    def risk(self, vectors: Floats) -> Floats:
        return parametric_risk(self._spec, vectors, self._weighted)

    def components(self, parts: Floats, total: Floats) -> Floats:
        """The Euler split, eq. 6.13 of Mina and Xiao (2001). The variance ratio is the book's."""
        weighted = total[: self._weighted]
        shares = parts[:, : self._weighted] @ weighted / (weighted @ weighted or 1.0)
        sigmas = shares * _sigma(self._spec, total[None], self._weighted)
        return np.outer(sigmas, parametric.tail(*self._spec)) - parts[:, -1:]

    def deviation(self, vector: Floats) -> float:
        daily = _sigma(self._spec, vector[None], self._weighted)
        return float(daily[0] * math.sqrt(self._spec.horizon))


def parametric_risk(spec: VarSpec, vectors: Floats, weighted: int) -> Floats:
    """VaR and ES from vectors whose first `weighted` entries are the weighted P&L."""
    return np.outer(_sigma(spec, vectors, weighted), parametric.tail(*spec)) - vectors[:, -1:]


def _sigma(spec: VarSpec, vectors: Floats, weighted: int) -> Floats:
    ratio = variance_ratio(vectors[:, weighted:-1], spec.horizon)
    return np.asarray(np.linalg.norm(vectors[:, :weighted], axis=1) * np.sqrt(ratio))


class _Simulated:
    """A vector is the P&L of each scenario."""

    def __init__(
        self, spec: VarSpec, priced: PricedMarket, numbers: Ints, forecasts: Forecasts
    ) -> None:
        self._spec, self._numbers, self._settings = spec, numbers, priced.market.settings
        self._revaluation = priced.revaluation()
        symbols = self._revaluation.symbols(numbers)
        self._scenarios = scenario_set(forecasts, spec.model, spec.horizon, symbols)

    def vectors(self, quantities: Floats | csc_array, moving: Flags | None = None) -> Floats:
        return simulated_pnl(self._revaluation, self._scenarios, self._numbers, quantities, moving)

    def risk(self, vectors: Floats) -> Floats:
        return read_off(vectors, [self._spec], self._settings)[self._spec]

    def components(self, parts: Floats, total: Floats) -> Floats:
        return np.asarray(0.0 - parts @ tail_shares(total, self._spec, self._settings).T)

    def deviation(self, vector: Floats) -> float:
        weights = scenario_weights(self._spec.model, len(vector), self._settings)
        return math.sqrt(weights @ np.square(vector - weights @ vector))
