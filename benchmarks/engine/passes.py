"""An engine pass after ticks, against NumPy with a cached covariance matrix per book."""

import time
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

import stream_risk as sr
from benchmarks.agreement import check_figures, check_results
from benchmarks.baselines.covariance import CachedCovariances
from benchmarks.internals import Driver
from benchmarks.reference_load import CLOSE, MODELS, Load
from benchmarks.report import Row, Target, figure, percentile
from benchmarks.ticks import ELAPSED, Ticks, TickSource

T = TypeVar("T")


class Case(NamedTuple):
    name: str
    share: float
    passes: int
    speed_up: float


CASES = (Case("1% of symbols moved", 0.01, 40, 5), Case("every symbol moved", 1.0, 10, 1))


def timed(work: Callable[..., T], *arguments: object) -> tuple[float, T]:
    """Milliseconds, and the outcome."""
    started = time.perf_counter()
    outcome = work(*arguments)
    return (time.perf_counter() - started) * 1000, outcome


def moves(load: Load, tape: TickSource, case: Case) -> Iterator[Ticks]:
    """For each pass, a new price for a fresh choice of symbols."""
    size = len(load.symbols)
    for _ in range(case.passes):
        ticks = tape.of(tape.rng.choice(size, max(round(case.share * size), 1), replace=False))
        yield ticks._replace(prices=tape.rng.normal(CLOSE, 0.3, len(ticks.prices)).round(4))


def median_pass(
    load: Load, tape: TickSource, case: Case, driver: Driver, run: Callable[[], object]
) -> float:
    times = []
    for ticks in moves(load, tape, case):
        driver.feed({"ticks": ticks.decisive(load)})
        times.append(timed(run)[0])
    return float(np.median(times))


def opened(load: Load, tape: TickSource) -> Driver:
    """A loaded engine that has had the day's first ticks."""
    driver = Driver.loaded(load)
    driver.feed({"ticks": tape.sweep().decisive(load)})
    driver.full_pass()
    return driver


def passes(load: Load) -> Iterator[Row]:
    tape, driver = TickSource(load), Driver.loaded(load)
    baseline = CachedCovariances(load.held, load.quantities, load.returns, CLOSE, ELAPSED)
    sent: list[Ticks] = []
    latest: dict[str, np.ndarray] = {}

    def move(ticks: Ticks) -> float:
        sent.append(ticks)
        driver.feed({"ticks": ticks.decisive(load)})
        taken, (books, figures) = timed(driver.array_pass)
        rows = np.hstack([figures[model] for model in MODELS])
        latest.update(zip(driver.names(books), rows, strict=True))
        return taken

    for case in CASES:
        batches = [tape.sweep(), *moves(load, tape, case)]
        # Each side runs alone, so that neither empties the processor's caches for the other.
        ours = [move(ticks) for ticks in batches][1:]
        theirs = [timed(baseline.update, t.symbols, t.prices)[0] for t in batches][1:]
        check_figures([latest[book][0] for book in load.books], baseline.var, "EWMA VaR")
        yield Row(
            f"Engine pass, {case.name}",
            float(np.median(ours)),
            "ms",
            float(np.median(theirs)),
            Target("ratio", "at least", case.speed_up),
            f"Median of {case.passes}; our slowest took {figure(percentile(ours, 100), 'ms')}.",
            speed_up=True,
        )

    ticks = Ticks(*map(np.concatenate, zip(*sent, strict=True))).decisive(load)
    offline = sr.risk(load.prices, load.positions(), model=MODELS, ticks=ticks)
    wanted = [[(m.var, m.es) for m in offline[book].measures] for book in load.nodes]
    check_figures(np.ravel([latest[book] for book in load.nodes]), np.ravel(wanted), "VaR or ES")
    check_results(driver.results(), {b: r.model_dump(mode="json") for b, r in offline.items()})

    for case in CASES:
        taken = median_pass(load, tape, case, driver, driver.full_pass)
        yield Row(f"Pass with limits and JSON, {case.name}", taken, "ms")
    check_results(driver.results(), driver.results(afresh=True))


def passes_with_options(load: Load) -> Iterator[Row]:
    tape = TickSource(load)
    driver = opened(load, tape)
    stocks = [median_pass(load, tape, case, driver, driver.array_pass) for case in CASES]
    driver.feed(load.into_options())
    driver.full_pass()
    for case, without in zip(CASES, stocks, strict=True):
        taken = median_pass(load, tape, case, driver, driver.array_pass)
        yield Row(f"Engine pass, 10% options against none, {case.name}", taken, "ms", without)
    check_results(driver.results(), driver.results(afresh=True))
