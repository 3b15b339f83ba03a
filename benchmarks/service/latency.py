"""Tick to breach alert and trade to Redis, beside a bare relay."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.report import Row, Target, figure, percentile
from benchmarks.service.plot import plot
from benchmarks.service.runs import QUIET_RATE, Run, through_relay, through_worker
from benchmarks.service.stage import Stage
from benchmarks.ticks import SPREADS, Spread

SECONDS = 16.0
"""Longer than the interval between checkpoints, so that every run bears one."""

_BUSY_RATE, _BETWEEN_RATES, _BETWEEN_SECONDS = 100_000, (1000, 10_000, 50_000), 4.0
_ALERT_TARGET, _TRADE_TARGET = Target("ratio", "at most", 3), Target("ratio", "at most", 4)
_GROWTH_TARGET = Target("ours", "at most", 20)


def busy_rate(stage: Stage) -> int:
    return stage.load.count(_BUSY_RATE, least=2 * QUIET_RATE)


def ours(stage: Stage, rate: int, spread: Spread = "even", seconds: float = SECONDS) -> Run:
    if (key := ("ours", rate, spread)) not in stage.measured:
        stage.measured[key] = through_worker(stage, rate, seconds, spread)
    return stage.measured[key]


def relayed(stage: Stage, rate: int, seconds: float = SECONDS) -> Run:
    if (key := ("relay", rate)) not in stage.measured:
        stage.measured[key] = through_relay(stage, rate, seconds)
    return stage.measured[key]


def quiet(stage: Stage) -> Iterator[Row]:
    relay = relayed(stage, QUIET_RATE)
    for spread in SPREADS:
        name = f"Tick to alert, p99, {QUIET_RATE}/s, {spread}"
        yield alert_row(name, ours(stage, QUIET_RATE, spread), relay, _ALERT_TARGET)


def busy(stage: Stage) -> Iterator[Row]:
    rate = busy_rate(stage)
    relay = relayed(stage, rate)
    for spread in SPREADS:
        run, load = ours(stage, rate, spread), f"{rate:,}/s, {spread}"
        yield alert_row(f"Tick to alert, p99, {load}", run, relay, _ALERT_TARGET)
        yield trade_row(f"Trade to Redis, p99, {load}", run, relay)
        first, *_, last = (percentile(part, 50) for part in np.array_split(run.alerts, 4))
        growth = last - first if last < math.inf else last
        yield Row(f"Growth of the lag, {load}", growth, "ms", target=_GROWTH_TARGET)


def curve(stage: Stage, path: Path) -> Iterator[Row]:
    top = busy_rate(stage)
    between = {
        rate for full in _BETWEEN_RATES if QUIET_RATE < (rate := stage.load.count(full)) < top
    }
    rates = sorted({QUIET_RATE, *between, top})
    seconds = {rate: _BETWEEN_SECONDS if rate in between else SECONDS for rate in rates}
    relays = {rate: relayed(stage, rate, seconds[rate]) for rate in rates}
    runs = {}
    for rate in rates:
        runs[rate] = ours(stage, rate, "even", seconds[rate])
        if rate in between:
            yield alert_row(f"Tick to alert, p99, {rate:,}/s, even", runs[rate], relays[rate])
    lines = {"stream-risk": runs, "Bare relay": relays}
    plot({name: {r: run.alerts for r, run in line.items()} for name, line in lines.items()}, path)


def compared(change: str, rate: int, run: Run, without: Run) -> Iterator[Row]:
    """The effect of a change to the load."""
    for name, samples, plain, note in (
        ("Tick to alert", run.alerts, without.alerts, f" {run.note}"),
        ("Trade to Redis", run.trades, without.trades, ""),
    ):
        p99s = percentile(samples, 99), "ms", percentile(plain, 99)
        yield Row(f"{name}, p99, {rate:,}/s, {change}", *p99s, note=_samples(samples) + note)


def alert_row(name: str, run: Run, baseline: Run, target: Target | None = None) -> Row:
    note = f"{_samples(run.alerts)} {run.note} Baseline: {_samples(baseline.alerts)}"
    p99s = percentile(run.alerts, 99), "ms", percentile(baseline.alerts, 99)
    return Row(name, *p99s, target, note)


def trade_row(name: str, run: Run, relay: Run) -> Row:
    p99s = percentile(run.trades, 99), "ms", percentile(relay.alerts, 99)
    return Row(name, *p99s, _TRADE_TARGET, _samples(run.trades))


def _samples(latencies: np.ndarray) -> str:
    answered = latencies[np.isfinite(latencies)]
    text = f"{len(latencies):,} samples"
    if lost := len(latencies) - len(answered):
        text += f", {lost:,} of them never answered"
    if len(answered):
        median, slowest = (figure(percentile(answered, rank), "ms") for rank in (50, 100))
        text += f"; median answer {median}, slowest {slowest}"
    return text + "."
