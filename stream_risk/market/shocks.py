"""The price of every symbol under a stress scenario."""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.market.forecasts import Forecasts
from stream_risk.market.hours.session import next_weekday
from stream_risk.market.market import Market
from stream_risk.market.terms.dividends import paid_between
from stream_risk.models import mapping
from stream_risk.models.var import PARAMETRIC
from stream_risk.schema.inputs.instruments import Grid
from stream_risk.schema.inputs.scenarios import Scenario, Shock

# The market's last day up to an end of a period may be this many days earlier: a long weekend.
_CLOSED_DAYS = 4


class Shocked(NamedTuple):
    levels: Floats
    missing: Flags
    """Symbols whose move is not known. Their levels are the marks."""
    unusable: list[str]
    """Shocked symbols that cannot be moved, or cannot predict. They taint every book."""


class Shocker:
    """One scenario, for one revision of the market's history."""

    def __init__(self, scenario: Scenario, forecasts: Forecasts) -> None:
        self._scenario, self._market = scenario, forecasts.market
        history, symbols = self._market.history, np.arange(len(self._market.marks.price))
        self._returns = np.zeros(len(symbols))
        if scenario.start and scenario.end:
            first_day, first = _closes_at(self._market, scenario.start.toordinal())
            last_day, last = _closes_at(self._market, scenario.end.toordinal())
            last += paid_between(self._market.universe, symbols, first_day, last_day)
            returns = mapping.returns(last, first, history.shifts)
            self._returns = _by_proxy(self._market, np.where(last_day > first_day, returns, np.nan))
        elif scenario.predictive:
            self._forecasts = forecasts
            self._weighting = PARAMETRIC[scenario.model].weighting(1, self._market.settings)
            self._returns = np.where(history.counts > 0, 0.0, np.nan)
        self._core_returns: Floats | None = None

    def apply(self) -> Shocked:
        """At the current marks."""
        market, marks = self._market, self._market.marks.price
        levels, unusable = self._shocked_levels()
        core, shocked = np.array(list(levels), dtype=np.int64), np.array(list(levels.values()))
        if self._scenario.predictive:
            # With no variance, or a level that its log cannot take, a shock predicts nothing.
            mute = (market.marks.sigma[core] == 0) | mapping.outside(
                shocked, market.history.shifts[core]
            )
            unusable += [market.universe.symbols[number] for number in core[mute].tolist()]
            returns = mapping.returns(shocked, marks[core], market.history.shifts[core])
            # A shock in percent is the same return at any mark, but for rounding.
            if self._core_returns is None or not _same(returns, self._core_returns):
                expected = self._forecasts.expected_returns(core, returns, self._weighting)
                self._returns = np.where(market.history.counts > 0, expected, np.nan)
                self._core_returns = returns
        missing, returns = np.isnan(self._returns), np.nan_to_num(self._returns)[:, None]
        moved = mapping.moved(marks, market.sensitivity, market.history.shifts, returns)[:, 0]
        moved[core], missing[core] = shocked, False
        return Shocked(moved, missing, unusable)

    def _shocked_levels(self) -> tuple[dict[int, float], list[str]]:
        """A shock to a node overrides one to its curve."""
        market, universe = self._market, self._market.universe
        levels, unusable = dict[int, float](), []
        shocks = self._scenario.shocks
        for name in sorted(shocks, key=lambda name: not isinstance(universe.terms(name), Grid)):
            terms = universe.terms(name)
            symbols = terms.references() if isinstance(terms, Grid) else [name]
            numbers = [universe.numbers[s] for s in symbols if s in universe.numbers]
            found = {number: _level(market, number, shocks[name]) for number in numbers}
            levels |= (priced := {n: level for n, level in found.items() if not np.isnan(level)})
            if not priced:
                unusable.append(name)
        return levels, unusable


def _closes_at(market: Market, day: int) -> tuple[Ints, Floats]:
    """Each symbol's close for one end of a period, allowing it one holiday. NaN if it has none."""
    history, calendar = market.history, market.closes.calendar
    days, prices = history.prices_on(np.arange(len(market.marks.price)), min(day, history.day))
    last_two = calendar[: bisect_right(calendar, min(day, history.day))][-2:]
    if not last_two or last_two[-1] < day - _CLOSED_DAYS or day >= next_weekday(history.day):
        return days, np.full(len(days), np.nan)
    return days, np.where(days >= max(last_two[0], last_two[-1] - _CLOSED_DAYS), prices, np.nan)


def _by_proxy(market: Market, returns: Floats) -> Floats:
    """A spread or a volatility with no history in the period moves as its proxy did."""
    universe, plain = market.universe, np.isnan(market.history.shifts)
    for number in universe.implied & universe.proxies.keys():
        proxy, beta = universe.proxies[number]
        if np.isnan(returns[number]) and plain[number] == plain[proxy]:
            returns[number] = beta * returns[proxy]
    return returns


def _level(market: Market, number: int, shock: Shock) -> float:
    """NaN if the symbol has no price, or cannot take this shock."""
    mark, universe = float(market.marks.price[number]), market.universe
    if number in universe.implied:
        if shock.implied:
            return _shocked(mark, shock)
        price = _shocked(market.own_prices.price_at(number), shock)
        return np.nan if np.isnan(price) else market.own_prices.level_at(number, price)
    if shock.implied or np.isnan(mark) or not universe.has_returns(number):
        return np.nan
    return _shocked(mark, shock, universe.split_factor(number, market.today_of(number)))


def _shocked(mark: float, shock: Shock, shares: float = 1.0) -> float:
    if shock.percent is not None:
        return mark * (1 + shock.percent / 100)
    return mark + (shock.change or 0.0) / shares if shock.level is None else shock.level / shares


def _same(new: Floats, old: Floats) -> bool:
    return new.shape == old.shape and np.allclose(new, old, rtol=1e-13, atol=0)
