"""What the grid saves on costly instruments, and its error against full repricing, in CPU time."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.internals import Driver
from benchmarks.reference_load import Item, Load, option_terms, rate_curve
from benchmarks.report import Row, Target

_RUNS, _CHECKED, _BONDS = 3, 100, 24
_QUOTED: Item = {"volatility": None, "volatility_symbol": "VOL", "volatility_units": "fraction"}


def american(load: Load) -> Iterator[Row]:
    stocks, count = load.prices.iloc[:, :100], load.count(10_000)
    terms = option_terms(list(stocks.columns), count)
    for name, shared in (("constant volatilities", {}), ("a moving volatility", _QUOTED)):
        european, _ = _timed(_driver(stocks, [one | shared for one in terms]).repricing())
        early = [one | shared | {"exercise": "american"} for one in terms]
        ours, pnl = _timed(_driver(stocks, early).repricing())
        checked = slice(0, None, max(count // _CHECKED - 1, 1))
        yield Row(
            f"Repricing {count:,} American options with {name}",
            ours,
            "ms",
            european,
            Target("ratio", "at most", 5),
            f"On {pnl.shape[1]} scenarios, against the same options as European ones. "
            + _errors(pnl[checked], _driver(stocks, early[checked]).in_full()),
        )


def callable_bonds(load: Load) -> Iterator[Row]:
    rng, today, terms = np.random.default_rng(4), load.prices.index[-1], []

    def ahead(years: float) -> str:
        return str((today + pd.Timedelta(days=int(365 * years))).date())

    for number in range(load.count(_BONDS)):
        life = rng.uniform(2, 20)
        right = {"date": ahead(life * rng.uniform(-0.05, 0.6)), "price": 100}
        rights = [right | {"until": ahead(life)} if number % 3 else right | {"date": ahead(1)}]
        terms.append(
            {"symbol": f"B{number}", "type": "callable-bond", "curve": "USD", **_QUOTED}
            | {"issue": ahead(-2), "maturity": ahead(life), "coupon": rng.uniform(0.03, 0.06)}
            | {"calls" if number % 6 else "puts": rights}
        )
    driver = _driver(load.prices.iloc[:, :1], terms)
    (ours, pnl), (full, exact) = _timed(driver.repricing()), _timed(driver.in_full, 1)
    yield Row(
        f"Repricing {len(terms)} callable bonds",
        ours,
        "ms",
        full,
        note=f"On {pnl.shape[1]} scenarios, against a tree for each. {_errors(pnl, exact)}",
        speed_up=True,
    )


def _driver(stocks: pd.DataFrame, terms: list[Item]) -> Driver:
    """With a curve, and a volatility that moves by 6% of itself a day."""
    rates, curve = rate_curve()
    walk = np.random.default_rng(1).normal(0, 0.06, len(stocks)).cumsum()
    driver = Driver(stocks.join(rates).assign(VOL=0.3 * np.exp(walk - walk[-1])))
    driver.feed({"instruments": [curve, *terms]})
    return driver


def _timed(work: Callable[[], np.ndarray], runs: int = _RUNS) -> tuple[float, np.ndarray]:
    """The median milliseconds of CPU time that it takes, and its outcome."""
    times = []
    for _ in range(runs):
        started = time.process_time()
        outcome = work()
        times.append(time.process_time() - started)
    return 1000 * float(np.median(times)), outcome


def _errors(pnl: np.ndarray, exact: np.ndarray) -> str:
    tails = partial(np.quantile, q=[0.01, 0.99], axis=1)
    errors = np.abs(tails(pnl) - tails(exact)).max(axis=0) / np.abs(tails(exact)).max(axis=0)
    return (
        f"The 99% VaR of one of {len(pnl)}, long or short, is off by {np.median(errors):.2%} at "
        f"the median and {errors.max():.2%} at worst."
    )
