"""The worker with a tenth of its positions in options. They stay, so it is its last section."""

from collections.abc import Iterator

import numpy as np

from benchmarks.report import Row, Target
from benchmarks.service import latency
from benchmarks.service.runs import through_worker
from benchmarks.service.stage import Stage
from benchmarks.service.throughput import backlog_of, drain

_CHANGE = "10% options against none"


def options(stage: Stage) -> Iterator[Row]:
    rate = latency.busy_rate(stage)
    stocks = stage.measured.get(("drain", "even")) or drain(stage, backlog_of(stage, "even"))[0]
    without, _ = latency.ours(stage, rate), latency.relayed(stage, rate)
    feed = stage.load.into_options()
    stage.expect(feed)
    stage.release(feed)
    ours, note = drain(stage, backlog_of(stage, "even"))
    yield Row(f"Ticks, even, {_CHANGE}", ours, "/s", stocks, note=note)
    run = through_worker(stage, rate, latency.SECONDS, "even")
    name, target = f"Tick to alert, p99, {rate:,}/s, {_CHANGE}", Target("ratio", "at most", 1.5)
    yield latency.alert_row(name, run, without, target)
    missed, none = float(np.isinf(run.alerts).sum()), Target("ours", "at most", 0)
    yield Row(
        "One-second breaches missed, 10% options", missed, f"of {len(run.alerts)}", None, none
    )
    name = f"Trade to Redis, p99, {rate:,}/s, 10% options"
    yield latency.trade_row(name, run, latency.relayed(stage, rate))
