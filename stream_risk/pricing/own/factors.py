"""Which derived instruments' own spreads and volatilities the models can move, and their flaws."""

import numpy as np

from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.market.market import Market
from stream_risk.market.quality import Flaw
from stream_risk.pricing.own.prices import own_prices_of

# A bond that is priced within a basis point of its curve has no credit risk to speak of.
_LEAST_SPREAD = 1e-4

_OF_HISTORY = int(Flaw.SHORT_HISTORY | Flaw.PROXIED | Flaw.GAPS)


class OwnFactors:
    """For one revision of the market's history. Arrays have a row per symbol."""

    at_risk: Flags
    """The models move it. That is so of every quoted symbol, and of a parameter with a history."""
    needed: Flags
    """Its move must be known. A parameter's need not be if a shared factor carries the risk."""
    is_volatility: Flags

    def __init__(self, market: Market) -> None:
        """Sort out the derived instruments of a refreshed `market`."""
        own, history, settings = own_prices_of(market), market.history, market.settings
        self._marks, self._live_flaws, size = market.marks, own.flaws, len(market.universe)
        derived, shared, self.is_volatility, is_spread, ending = np.zeros((5, size), np.bool_)
        derived[own.calibrator.numbers] = True
        known, today = (
            history.counts >= max(min(settings.warm_up_days, settings.window), 1),
            market.today,
        )
        for number, terms in own.calibrator.terms.items():
            shared[number], is_spread[number] = terms.shares_factor, terms.FACTOR == "spread"
            self.is_volatility[number] = terms.FACTOR == "volatility"
            ending[number] = terms.last_date.toordinal() <= today
            if terms.proxy and np.isnan(history.close[number]):
                # A proxy with the other mapping is scaled by the instrument's own closes.
                mappings = np.isnan(history.shifts[[number, market.universe.numbers[terms.proxy]]])
                known[number] &= mappings[0] == mappings[1]
        self.at_risk = ~derived | known
        self.needed = self.at_risk & ~shared & ~ending
        lacking = ~self.at_risk & ~shared & ~ending
        self._lacking_spread = lacking & is_spread
        self._flaws: Ints = (market.flaws & _OF_HISTORY) * (derived & self.needed)
        self._flaws |= int(Flaw.UNMODELLED_VOLATILITY) * (lacking & self.is_volatility)
        self._shown = is_spread | (self.is_volatility & ~shared)

    def flaws(self) -> Ints:
        """The `Flaw` bits of each derived instrument's own prices, at the current marks."""
        flaws = self._flaws | self._live_flaws
        if self._lacking_spread.any():
            wide = np.abs(self._marks.price[: len(flaws)]) >= _LEAST_SPREAD
            flaws |= int(Flaw.UNMODELLED_SPREAD) * (self._lacking_spread & wide)
        return flaws

    def parameters(self) -> Floats:
        """Each bond's own spread, and each option's volatility unless that is shared; else NaN."""
        return np.where(self._shown, self._marks.price[: len(self._shown)], np.nan)
