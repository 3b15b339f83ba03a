"""An engine pass with the symbols in ten markets, against the same with them all in one."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.agreement import check_results
from benchmarks.engine.passes import CASES, moves
from benchmarks.internals import Driver
from benchmarks.reference_load import Load
from benchmarks.report import Row, Target
from benchmarks.ticks import TickSource
from tests import samples

TEN = "XNYS", "XTKS", "XLON", "XETR", "XHKG", "XPAR", "XTSE", "XASX", "XSWX", "BVMF"
_ROUNDS = 3


def in_markets(load: Load, markets: tuple[str, ...]) -> Driver:
    """The symbols are dealt out in turn, and each has no close on its market's holidays."""
    prices, own = samples.prices(load.symbols, days=600), np.resize(markets, len(load.symbols))
    trades = {market: Driver.trades_on(market, prices.index) for market in markets}
    prices = prices.where(np.column_stack([trades[market] for market in own]))
    terms = [
        {"symbol": symbol, "type": "stock", "market": market}
        for symbol, market in zip(load.symbols, own.tolist(), strict=True)
    ]
    return Driver.loaded(load, prices.dropna(how="all").round(4), instruments=terms)


def markets(load: Load) -> Iterator[Row]:
    """The two engines take the same ticks in turns, and are compared by processor time."""
    tape, drivers = TickSource(load), [in_markets(load, TEN), in_markets(load, TEN[:1])]
    opening = tape.sweep().decisive(load)
    for driver in drivers:
        driver.feed({"ticks": opening})
        driver.full_pass()
    for case in CASES:
        times: list[list[float]] = [[], []]
        for _ in range(_ROUNDS):
            batches = [ticks.decisive(load) for ticks in moves(load, tape, case)]
            for driver, own in zip(drivers, times, strict=True):
                for ticks in batches:
                    driver.feed({"ticks": ticks})
                    started = time.process_time()
                    driver.full_pass()
                    own.append((time.process_time() - started) * 1000)
        ten, one = np.median(times, axis=1).tolist()
        name = f"Pass with limits and JSON, ten markets against one, {case.name}"
        yield Row(name, ten, "ms", one, Target("ratio", "at most", 1.2))
    check_results(drivers[0].results(), drivers[0].results(afresh=True))
