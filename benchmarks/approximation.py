"""How close `delta-gamma` is to full repricing, and what each model's limits add to a pass.

`python -m benchmarks.approximation`
"""

import time
from itertools import product

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import stream_risk as sr
from benchmarks.internals import Driver

STOCKS = [f"S{number}" for number in range(6)]
EXPIRIES = {"2 days": "2024-03-07", "1 week": "2024-03-12"}
EXPIRIES |= {"1 month": "2024-04-05", "3 months": "2024-06-05"}
SHAPES = {
    "call": {("call", 100): 1},
    "straddle": {("call", 100): 1, ("put", 100): 1},
    "strangle": {("call", 105): 1, ("put", 95): 1},
    "spread": {("call", 100): 1, ("call", 105): -1},
    "risk reversal": {("call", 105): 1, ("put", 95): -1},
    "butterfly": {("call", 95): 1, ("call", 100): -2, ("call", 105): 1},
}
TIMED = ["ewma", "lm-arch-t7", "garch", "historical", "delta-gamma", "monte-carlo"]
PASSES = 15


def market():
    """Stocks that move 1% a day, each with a volatility near 17% that rises as it falls."""
    random, days = np.random.default_rng(17), pd.bdate_range(end="2024-03-05", periods=600)
    stocks = 0.007 * (random.normal(size=(600, len(STOCKS))) + random.normal(size=(600, 1)))
    walks = np.hstack([stocks, 0.035 * random.normal(size=stocks.shape) - 3 * stocks]).cumsum(0)
    levels = np.repeat([100, 17], len(STOCKS)) * np.exp(walks - walks[-1])
    return pd.DataFrame(levels, days, [*STOCKS, *(f"V{stock}" for stock in STOCKS)])


def terms(strikes):
    return [
        {"symbol": f"{stock} {term} {right} {strike}", "type": "option", "underlying": stock}
        | {"right": right, "strike": strike, "expiry": EXPIRIES[term], "multiplier": 100}
        | {"rate": 0.04, "volatility_symbol": f"V{stock}", "volatility_units": "percent"}
        for stock, term, right, strike in product(STOCKS, EXPIRIES, ("call", "put"), strikes)
    ]


def accuracy():
    prices, options, books = market(), terms((95, 100, 105)), {}
    each = {one["symbol"]: {one["symbol"]: 1} for one in options}
    alone = sr.risk(prices, each, instruments=options, model="ewma")
    for term, shape, side, count in product(EXPIRIES, SHAPES, (1, -1), (1, len(STOCKS))):
        legs = product(STOCKS[:count], SHAPES[shape].items())
        held = {f"{s} {term} {right} {strike}": side * q for s, ((right, strike), q) in legs}
        hedges = dict.fromkeys(STOCKS[:count], 0.0)
        for symbol, quantity in held.items():
            hedges[symbol.split()[0]] -= quantity * alone[symbol].net_exposure / 100
        name = f"{term}: {shape} {side} {count}"
        books |= {name: held, f"{name} hedged": held | hedges}
    found = sr.risk(prices, books, instruments=options, model=["delta-gamma", "monte-carlo"])
    print("| Expiry | Books | Median error | Largest unflagged | Over 10% | Flagged |")
    print("|---|--:|--:|--:|--:|--:|")
    for term in EXPIRIES:
        own = [result for book, result in found.items() if book.startswith(term)]
        errors = np.array([abs(r.measures[0].var / r.measures[1].var - 1) for r in own])
        flagged = np.array(["higher_order" in result.quality for result in own])
        cells = f"{np.median(errors):.1%}", f"{errors[~flagged].max():.1%}", (errors > 0.1).sum()
        print("|", " | ".join(map(str, [term, len(own), *cells, flagged.sum()])), "|")


def passes():
    """Every stock ticks, and each of 10 books has a limit and a tenth of the options."""
    prices, options, random = market(), terms(range(80, 122)), np.random.default_rng(1)
    held = [
        {
            "book": f"b{n % 10}",
            "symbol": one["symbol"],
            "quantity": int(random.integers(1, 9)) - 4.5,
        }
        for n, one in enumerate(options)
    ]
    print(f"\n| Limits on {len(options):,} options | CPU time of a pass |\n|---|--:|")
    for model in TIMED:
        driver, times = Driver(prices, models=["ewma"], slow_models=[]), []
        limits = [{"id": f"{n}", "book": f"b{n}", "model": model, "limit": 1e9} for n in range(10)]
        driver.feed({"instruments": options, "positions": held, "limits": limits})
        for second in range(PASSES):
            at = f"2024-03-06T15:00:{second:02}Z"
            ticks = [{"symbol": s, "price": random.normal(100, 0.2), "time": at} for s in STOCKS]
            driver.feed({"ticks": ticks})
            started = time.process_time()
            driver.judged_pass()
            times.append(time.process_time() - started)
        print(f"| `{model}` | {1000 * np.median(times):.0f} ms |")


if __name__ == "__main__":
    threadpool_limits(1)
    accuracy()
    passes()
