"""How often each test rejects, on simulated days whose distribution is known."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy import stats

from stream_risk.backtest.distributions import of_parametric
from stream_risk.backtest.summary import statistics
from stream_risk.models.var import VarSpec

TESTS = ("kupiec", "independence", "conditional_coverage", "acerbi_szekely", "bunching")


class Case(NamedTuple):
    """Daily P&L is normal or Student, and the forecast is exact unless `wrong` says how."""

    days: int
    confidence: float
    horizon: int = 1
    student: bool = False
    wrong: str = ""


def rejection_rates(case, trials, seed=0):
    """The share of trials that each test rejects at 5%, and whose latest light is not green."""
    random, rejected = np.random.default_rng(seed), Counter()
    law = stats.t(5, scale=math.sqrt(0.6)) if case.student else stats.norm()
    quantile = law.ppf(case.confidence)
    tail = np.array([quantile, law.expect(lb=quantile, conditional=True)]) * math.sqrt(case.horizon)
    spec = VarSpec("lm-arch" if case.student else "ewma", case.confidence, case.horizon)
    size, days = case.days + case.horizon - 1, np.arange(case.days)
    sigma = np.ones(size)
    if case.wrong == "clustered":
        sigma = np.where(np.arange(size) % 250 < 25, 2.0, 0.6)
    elif case.wrong == "small":
        sigma *= 1.25
    for _ in range(trials):
        daily = sigma * law.rvs(size, random_state=random)
        pnl = np.convolve(daily, np.ones(case.horizon), "valid")
        forecast = of_parametric(spec, np.tile(tail, (case.days, 1)), pnl)
        found = statistics(spec, days, forecast, pnl)
        rejected.update(test for test in TESTS if found[test] and found[test].p_value < 0.05)
        rejected["light"] += found["traffic_light"].zone != "green"
    return {test: rejected[test] / trials for test in (*TESTS, "light")}


def main():
    cases = [Case(250, 0.99), Case(1000, 0.99), Case(5000, 0.99), Case(5000, 0.99, student=True)]
    cases += [Case(1000, 0.95), Case(5000, 0.99, 10), Case(5000, 0.99, 65)]
    cases += [Case(250, 0.99, wrong="small"), Case(1000, 0.99, wrong="small")]
    cases += [Case(5000, 0.99, wrong="clustered")]
    for case in cases:
        rates = rejection_rates(case, 4000)
        print(case, *(f"{test} {rate:.1%}" for test, rate in rates.items()), sep="  ", flush=True)


if __name__ == "__main__":
    main()
