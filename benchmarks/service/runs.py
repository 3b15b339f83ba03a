"""One stream of ticks on a fixed schedule, through the worker or through the relay."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import NamedTuple

import numpy as np
from pydantic_core import to_json

from benchmarks import processes
from benchmarks.agreement import WrongResult
from benchmarks.baselines.relay import relay
from benchmarks.reference_load import Item
from benchmarks.report import figure, percentile
from benchmarks.service import backlog, sender
from benchmarks.service.observer import Arrivals, observe
from benchmarks.service.probes import ProbedTicks, ProbeTrades
from benchmarks.service.stage import PATIENCE, Behind, Stage
from benchmarks.service.work import work_done
from benchmarks.ticks import Spread, TickSource

QUIET_RATE = 100
"""Ticks a second. Above this, a run has trades too."""

# For what is still on its way when the last tick has been read.
_TRAILING_SECONDS = 0.5


class Run(NamedTuple):
    alerts: np.ndarray
    """Latencies in milliseconds, in the order of sending."""
    trades: np.ndarray
    note: str


class Extra(NamedTuple):
    """A record to send in the course of a run."""

    due: float
    topic: str
    items: list[Item]
    lasts: bool = True
    """Whether it bears on the results after the run."""


def through_worker(
    stage: Stage,
    rate: int,
    seconds: float,
    spread: Spread,
    extras: Sequence[Extra] = (),
    meanwhile: Callable[[], AbstractContextManager[object]] = nullcontext,
) -> Run:
    """The context `meanwhile` is open while the ticks are sent."""
    load, broker = stage.load, stage.cluster.broker
    stream = ProbedTicks(load, stage.tape, rate, seconds, spread)
    trading = ProbeTrades(load, stage.tape, seconds * (rate > QUIET_RATE), f"P{stage.ticks_sent}")
    keys = [trade["book"].encode() for trade in trading.trades]
    values = [to_json(trade) for trade in trading.trades]
    requests = _requests(stage.topic("ticks"), stream, rate)
    requests += sender.schedule(stage.topic("positions"), keys, values, trading.due)
    for due, topic, items, _ in extras:
        requests += sender.schedule(stage.topic(topic), [b""], [to_json(items)], np.array([due]))
    channels = [f"{stage.cluster.prefix}:book:{book}" for book in trading.books if trading.trades]
    stage.settle()
    opening, count = stage.expected, len(stream.due)
    count += sum(len(extra.items) for extra in extras if extra.topic == "ticks")

    with _observed(stage, stage.topic("alerts"), channels) as (alerts, results):
        before = stage.metrics()
        with meanwhile():
            sent = sender.send(broker, requests)
        stage.ticks_sent += count
        try:
            try:
                wanted = before["ticks_total"] + count
                stage.wait(lambda: stage.metrics()["ticks_total"] >= wanted, PATIENCE, 0.1)
                lag = time.monotonic() - sent.started - stream.due[-1]
                time.sleep(_TRAILING_SECONDS)
            finally:
                for extra in (extra for extra in extras if extra.lasts):
                    stage.offline.feed({extra.topic: extra.items})
                stage.expect({"ticks": stream.ticks.decisive(load), "positions": trading.trades})
            stage.settle()
            note = f"The last tick was read within {lag:.2f} s. "
            note += work_done(stage, before, count)
        except Behind as behind:
            note = f"{behind} Its results were not checked."

    undo = {"ticks": stage.tape.of(np.arange(load.probes)).decisive(load)}
    undo |= {"positions": trading.reversals()} if trading.trades else {}
    stage.expect(undo, afresh=False)
    stage.release(undo)
    return _checked(
        stream.alerted(alerts, sent.started),
        trading.shown(results, opening, sent.started),
        f"{note} {_sending(sent, count)}",
    )


def through_relay(stage: Stage, rate: int, seconds: float) -> Run:
    load, broker = stage.load, stage.cluster.broker
    source, sink = f"relay.{rate}.in", f"relay.{rate}.out"
    backlog.create_topics(broker, source, sink)
    tape = TickSource(load)
    keys = set(tape.of(np.arange(load.probes)).keys())
    stream = ProbedTicks(load, tape, rate, seconds, "even")
    with processes.child(relay, broker, source, sink, keys) as pipe:
        requests = _requests(source, stream, rate)
        processes.receive(pipe)
        with _observed(stage, sink, []) as (relayed, _):
            stage.rest()
            sent = sender.send(broker, requests)
            time.sleep(_TRAILING_SECONDS)
    latencies = stream.relayed(relayed, sent.started)
    return _checked(latencies, np.zeros(0), _sending(sent, len(stream.due)))


def _requests(topic: str, stream: ProbedTicks, rate: int) -> list[sender.Request]:
    ticks, size = stream.ticks, max(round(rate * sender.LINGER), 1)
    return list(sender.schedule(topic, ticks.keys(), ticks.values(), stream.due, size))


@contextmanager
def _observed(stage: Stage, topic: str, channels: list[str]) -> Iterator[tuple[Arrivals, Arrivals]]:
    """The lists are filled on the way out."""
    cluster = stage.cluster
    arrivals: tuple[Arrivals, Arrivals] = [], []
    with processes.child(
        observe, cluster.broker, topic, cluster.settings["redis"], channels
    ) as pipe:
        processes.receive(pipe)
        yield arrivals
        pipe.send("report")
        arrivals[0][:], arrivals[1][:] = processes.receive(pipe)


def _checked(alerts: np.ndarray, trades: np.ndarray, note: str) -> Run:
    if (alerts <= 0).any() or (trades <= 0).any():
        raise WrongResult("a breach or a trade showed before it was sent")
    return Run(alerts, trades, note)


def _sending(sent: sender.Sent, count: int) -> str:
    late, latest = (figure(1000 * percentile(sent.lateness, rank), "ms") for rank in (99, 100))
    return (
        f"The sender reached {count / sent.seconds:,.0f} a second on {sent.core_share:.1%} of a "
        f"core, and was late by {late} at p99 and {latest} at most. "
        f"The host took {sent.stolen_share:.0%} of the cores."
    )
