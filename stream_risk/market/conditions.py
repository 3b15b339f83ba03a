"""What is declared about the market for the models to read: states, implied volatilities and mean
reversion. None of it is a risk factor, so it changes no book's days."""

import math
from functools import cached_property

import numpy as np

from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.market.hours.book_days import BookDays
from stream_risk.market.market import Market
from stream_risk.market.quality import Flaw
from stream_risk.models import mapping
from stream_risk.models.volatility import recursion
from stream_risk.models.volatility.states import NEIGHBOURS, States
from stream_risk.models.volatility.weights import LmArch
from stream_risk.schema.inputs.instruments import Quoted

TRADING_DAYS = 252

# A yearly volatility above the first, or under the second times the symbol's own, has wrong units.
_MOST_VOLATILITY, _LEAST_SHARE = 5.0, 0.1
# So has a long-run level that is further from the close than this, in the process's own deviations.
_MOST_DEPARTURE = 10.0
_DOUBTED = int(Flaw.STALE | Flaw.SUSPECT | Flaw.UNPRICED | Flaw.EXPIRED)


class Conditions:
    """For one revision of a refreshed market. It reads the marks as they are when it is asked."""

    def __init__(self, market: Market) -> None:
        self._market, universe = market, market.universe
        size, names = len(market.history.counts), market.settings.mde_states
        self._states = np.array([universe.numbers.get(name, -1) for name in names], np.int64)
        self._volatility, self._unit = np.full(size, -1), np.ones(size)
        self._persistence, self._long_run = np.ones(size), np.full(size, np.nan)
        for number, terms in universe.declared.items():
            if not isinstance(terms, Quoted):
                continue
            if terms.volatility_symbol:
                self._volatility[number] = universe.numbers[terms.volatility_symbol]
                self._unit[number] = 0.01 if terms.volatility_units == "percent" else 1.0
            if terms.half_life:
                self._persistence[number] = 0.5 ** (1 / terms.half_life)
            if terms.long_run_level is not None:
                self._long_run[number] = terms.long_run_level
        self._implied = np.flatnonzero(self._volatility >= 0)
        self.symbols: Ints = np.union1d(
            self._states[self._states >= 0], self._volatility[self._implied]
        )
        """Those whose marks are read."""

    def flawed(self) -> tuple[list[str], list[str]]:
        """The names of all the states and the volatilities that cannot be trusted."""
        return self.flawed_states(), self.flawed_volatilities(self._implied)

    def states(self, days: BookDays) -> States:
        """One row, for the books that have these days."""
        market, history = self._market, self._market.history
        own = self._states if (self._states >= 0).all() else self._states[:0]
        now = market.live_return[own] * market.settings.live_volatility
        past = history.returns[own], history.closed[own, :-1], history.counts[own]
        return States.of(past[0][None], past[1][None], past[2][None], days.days.lags, now[None])

    def flawed_states(self) -> list[str]:
        market, names = self._market, self._market.settings.mde_states
        return sorted(
            name
            for name, number in zip(names, self._states.tolist(), strict=True)
            if number < 0
            or market.history.counts[number] <= NEIGHBOURS
            or market.flaws[number] & _DOUBTED
        ) or ([] if names else ["mde_states"])

    def implied_deviations(self, symbols: Ints) -> Floats:
        """A quoted volatility is a yearly share of the price, whatever the symbol's mapping."""
        market, quoted = self._market, self._volatility[symbols]
        levels = market.marks.price if market.settings.live_volatility else market.history.close
        yearly = np.where(self._usable[symbols], levels[quoted] * self._unit[symbols], np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            per_return = np.abs(market.marks.price[symbols]) / market.sensitivity[symbols]
        daily = yearly * per_return / math.sqrt(TRADING_DAYS)
        sound = (yearly <= _MOST_VOLATILITY) & (daily > _LEAST_SHARE * self._usual[symbols])
        return np.where(sound, daily, np.nan)

    def flawed_volatilities(self, symbols: Ints) -> list[str]:
        symbols = symbols[self._volatility[symbols] >= 0]
        market, quoted = self._market, self._volatility[symbols]
        flawed = np.isnan(self.implied_deviations(symbols)) | (market.flaws[quoted] & _DOUBTED != 0)
        return sorted({market.universe.symbols[number] for number in quoted[flawed].tolist()})

    def persistence(self, symbols: Ints) -> Floats:
        return self._persistence[symbols]

    def to_long_run(self, symbols: Ints) -> Floats:
        market = self._market
        marks, shifts = market.marks.price[symbols], market.history.shifts[symbols]
        levels = np.where(self._out_of_reach[symbols], np.nan, self._long_run[symbols])
        return np.nan_to_num(mapping.returns(levels, marks, shifts))

    def flawed_levels(self, symbols: Ints) -> list[str]:
        names = self._market.universe.symbols
        return sorted(names[number] for number in symbols[self._out_of_reach[symbols]].tolist())

    @cached_property
    def _out_of_reach(self) -> Flags:
        """In the long run, departures from the level have the deviation `σ / √(1 - b²)`."""
        history = self._market.history
        departure = np.abs(mapping.returns(self._long_run, history.close, history.shifts))
        far = departure * np.sqrt(1 - self._persistence**2) > _MOST_DEPARTURE * self._usual
        return np.asarray(far & (self._usual > 0))

    @cached_property
    def _usual(self) -> Floats:
        """The daily deviations at the last close, of symbols with an implied one or a level."""
        history = self._market.history
        own = np.union1d(self._implied, np.flatnonzero(~np.isnan(self._long_run)))
        found, state = np.zeros(len(self._unit)), (history.counts[own], history.oldest(own))
        found[own] = np.sqrt(recursion.variance(LmArch(1), history.sums[own], *state))
        return found

    @cached_property
    def _usable(self) -> Flags:
        """Returns that are all zero cannot be scaled, and a derived instrument quotes nothing."""
        quoted = self._volatility[self._implied].tolist()
        usable = (self._usual > 0) & (self._volatility >= 0)
        usable[self._implied] &= np.array([*map(self._market.universe.has_returns, quoted)], bool)
        return usable
