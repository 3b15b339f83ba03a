"""Ticks and trades a second, draining a backlog, against three simpler consumers."""

import os
import select
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from pydantic_core import to_json

from benchmarks.reference_load import CLOSE, Item
from benchmarks.report import Row, Target
from benchmarks.service import backlog
from benchmarks.service.stage import PATIENCE, Behind, Stage
from benchmarks.service.work import work_done
from benchmarks.ticks import SPREADS, Spread, Ticks

TICKS = 2_000_000

_TRADES = 50_000
_ROOT = Path(__file__).parents[2]
# Quix Streams pins an older Pydantic, so `make bench` gives it an environment of its own.
_QUIX_PYTHON = _ROOT / "build" / "quix" / "bin" / "python"
# Long enough for Quix Streams and Faust each to commit.
_BASELINE_SECONDS = 5.5
_BASELINES = {
    "consumer": ("a bare consumer", 0.5),
    "plain_faust": ("a plain Faust agent", 40),
    "quix": ("Quix Streams", 5),
}


def backlog_of(stage: Stage, spread: Spread) -> Ticks:
    return stage.tape.stream(stage.load.count(TICKS), 100_000, spread)


def drain(
    stage: Stage, ticks: Ticks, values: list[bytes] | None = None, codec: str | None = None
) -> tuple[float, str]:
    """Ticks a second, and a note."""
    stage.settle()
    before = stage.metrics()
    released = stage.release_ticks(ticks, values, codec)
    try:
        seconds = stage.settle() - released
    except Behind as behind:
        read = (stage.metrics() - before)["ticks_total"]
        rate = read / (time.monotonic() - released)
        return rate, f"{behind} The rate is of ticks read, with no check of results."
    return len(ticks.prices) / seconds, work_done(stage, before, len(ticks.prices))


def ticks_a_second(stage: Stage) -> Iterator[Row]:
    for spread in SPREADS:
        ticks, topic = backlog_of(stage, spread), f"baseline.{spread}"
        _copy(stage, topic, zip(ticks.keys(), ticks.values(), strict=True))
        rates = {name: _baseline(stage, name, topic, len(ticks.prices)) for name in _BASELINES}
        ours, note = drain(stage, ticks)
        stage.measured["drain", spread] = ours
        for name, (title, least) in _BASELINES.items():
            target = Target("ratio", "at least", least)
            yield Row(f"Ticks, {spread}, against {title}", ours, "/s", rates[name], target, note)
            note = ""


def trades_a_second(stage: Stage) -> Iterator[Row]:
    trades = _trades(stage)
    records = [(trade["book"].encode(), to_json(trade)) for trade in trades]
    _copy(stage, "baseline.trades", records)
    plain = _baseline(stage, "plain_faust", "baseline.trades", len(trades))
    stage.expect({"positions": trades})
    released = backlog.release(stage.cluster.broker, {stage.topic("positions"): records})
    yield Row(
        "Trades, against a plain Faust agent",
        len(trades) / (stage.settle() - released),
        "/s",
        plain,
        Target("ours", "at least", 25_000),
        f"{len(trades):,} trades, until every book and parent is right in Redis.",
    )


def _trades(stage: Stage) -> list[Item]:
    """Each has an id and a price. One in ten may open a holding, and the rest change one."""
    load, rng = stage.load, stage.tape.rng
    count = load.count(_TRADES, least=1000)
    books = rng.integers(len(load.books), size=count)
    held = load.held[books, rng.integers(load.held.shape[1], size=count)]
    symbols = np.where(rng.random(count) < 0.1, rng.integers(len(load.symbols), size=count), held)
    changes, prices = rng.normal(0, 100, count).round(2), rng.normal(CLOSE, 0.3, count).round(4)
    return [
        {"book": load.books[book], "symbol": load.symbols[symbols[n]], "trade_id": f"T{n}"}
        | {"change": float(changes[n]), "price": float(prices[n])}
        for n, book in enumerate(books)
    ]


def _copy(stage: Stage, topic: str, records: backlog.Records) -> None:
    """Give the baselines a topic of their own, and leave them the machine."""
    backlog.create_topics(stage.cluster.broker, topic)
    backlog.release(stage.cluster.broker, {topic: records})
    stage.rest()


def _baseline(stage: Stage, name: str, topic: str, count: int) -> float:
    python = _QUIX_PYTHON if name == "quix" and _QUIX_PYTHON.exists() else sys.executable
    arguments = [stage.cluster.broker, topic, str(count), str(_BASELINE_SECONDS)]
    with (
        tempfile.TemporaryDirectory() as folder,
        tempfile.TemporaryFile() as errors,
        subprocess.Popen(
            [python, "-m", f"benchmarks.baselines.{name}", *arguments],
            cwd=_ROOT,
            env=os.environ | {"TMPDIR": folder},
            stdout=subprocess.PIPE,
            stderr=errors,
        ) as process,
    ):
        try:
            answered = select.select([process.stdout], [], [], 2 * PATIENCE)[0]
            if line := answered and answered[0].readline():
                return float(line)
        finally:
            process.kill()
        errors.seek(0)
        raise RuntimeError(f"the baseline {name} gave no rate: {errors.read()[-500:].decode()}")
