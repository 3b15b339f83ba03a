"""Which derived instruments' own spreads and volatilities the models can move, and their flaws."""

import numpy as np

from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.market.market import Market
from stream_risk.market.quality import Flaw
from stream_risk.pricing.own.prices import own_prices_of

# A parameter is moved once it has this many returns, though it takes more to be sure of its risk.
_FEWEST_RETURNS = 5

# With no history, a spread matters from these sizes: on its own, and on top of a spread curve. A
# volatility always matters, unless it is within this factor of a shared one.
_LEAST_SPREAD, _LEAST_EXTRA_SPREAD, _LEAST_RATIO = 1e-4, 0.01, 1.5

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
        counts = history.counts.copy()
        for number, terms in own.calibrator.terms.items():
            shared[number], is_spread[number] = terms.shares_factor, terms.FACTOR == "spread"
            self.is_volatility[number] = terms.FACTOR == "volatility"
            ending[number] = terms.last_date.toordinal() <= market.today_of(number)
            if terms.proxy and np.isnan(history.close[number]):
                # A proxy with the other mapping is scaled by the instrument's own closes.
                mappings = np.isnan(history.shifts[[number, market.universe.numbers[terms.proxy]]])
                counts[number] *= mappings[0] == mappings[1]
        enough = max(min(settings.warm_up_days, settings.window), 1)
        self.at_risk = ~derived | (counts >= min(_FEWEST_RETURNS, enough))
        self.needed = ~derived | ((counts >= enough) & ~shared & ~ending)
        lacking = np.where(shared, ~self.at_risk, counts < enough) & ~ending
        self._spreads = np.flatnonzero(lacking & is_spread)
        self._least = np.where(shared[self._spreads], _LEAST_EXTRA_SPREAD, _LEAST_SPREAD)
        self._ratios = np.flatnonzero(lacking & self.is_volatility & shared)
        self._flaws: Ints = (market.flaws & _OF_HISTORY) * (derived & self.needed)
        # At its payoff or its call price, an instrument has next to no risk from its parameter.
        self._flaws[own.blunt] &= ~int(Flaw.GAPS)
        self._least[own.blunt[self._spreads] & ~shared[self._spreads]] = 0.0  # it is not known
        self._flaws |= int(Flaw.UNMODELLED_VOLATILITY) * (lacking & self.is_volatility & ~shared)
        self._patterns, self._priced = market.patterns, np.flatnonzero(own.closed_on)
        self._shown = is_spread | (self.is_volatility & ~shared)

    def flaws(self) -> Ints:
        """The `Flaw` bits of each derived instrument's own prices, at the current marks."""
        flaws, levels, priced = self._flaws | self._live_flaws, self._marks.price, self._priced
        if len(priced):
            moves = np.where(self._marks.ticked[priced], 1e-9, 0.0)  # a tick ends a halt
            flaws[priced] |= self._patterns.flaws(priced, moves)
        if len(self._spreads) or len(self._ratios):
            wide = np.abs(levels[self._spreads]) >= self._least
            apart = np.abs(np.log(levels[self._ratios])) >= np.log(_LEAST_RATIO)
            flaws[self._spreads[wide]] |= int(Flaw.UNMODELLED_SPREAD)
            flaws[self._ratios[apart]] |= int(Flaw.UNMODELLED_VOLATILITY)
        return flaws

    def parameters(self) -> Floats:
        """Each bond's own spread, and each option's volatility unless that is shared; else NaN."""
        return np.where(self._shown, self._marks.price[: len(self._shown)], np.nan)
