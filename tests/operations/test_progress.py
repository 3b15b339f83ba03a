"""When a backlog counts as a stall, and when a stall ends in an exit. The clock is the test's."""

import asyncio
from types import SimpleNamespace

import pytest
from aiokafka import TopicPartition

from stream_risk.schema.errors import ServiceError
from stream_risk.schema.settings import Settings
from stream_risk.schema.topics import Topics
from stream_risk.streaming import liveness
from stream_risk.streaming.metrics import Metrics
from stream_risk.streaming.runtime import progress

TICKS = [TopicPartition("risk.ticks", number) for number in range(3)]


class Over(Exception):
    pass


@pytest.fixture
def watch(monkeypatch):
    """Runs a `Progress`. `world(second)` gives the offsets read, the ends and the stable ends."""

    def run(world, seconds):
        now, turn = [0], asyncio.Barrier(2)

        async def sleep(_):
            if await turn.wait() == 0:
                now[0] += 1
                reader.read, lease.valid = world(now[0])[0], bool(world(now[0])[1])
            await turn.wait()
            if now[0] > seconds:
                raise Over

        async def ends(partitions, committed=True):
            known = world(now[0])[2 if committed else 1]
            return {tp: known[tp] for tp in partitions if tp in known}

        clock, lease = SimpleNamespace(monotonic=lambda: now[0]), SimpleNamespace(valid=True)
        monkeypatch.setattr(liveness, "time", clock)
        monkeypatch.setattr(progress, "time", clock)
        monkeypatch.setattr(progress, "asyncio", SimpleNamespace(sleep=sleep))
        logs = SimpleNamespace(ends=ends, known_partitions=lambda _: [], trouble={})
        reader = SimpleNamespace(read=world(0)[0], topics=["risk.ticks"], logs=logs, failure="")
        parts = SimpleNamespace(settings=Settings(), topics=Topics.of("risk"), metrics=Metrics())
        parts.reader, parts.liveness = reader, liveness.Liveness(120)
        parts.group = SimpleNamespace(lease=lease)
        measured = progress.Progress(parts, lambda: None)

        async def both():
            await asyncio.gather(measured.measure(), measured.give_up_when_stuck())

        with pytest.raises((Over, ServiceError)) as ended:
            asyncio.run(both())
        exit_at = now[0] if ended.type is ServiceError else None
        return exit_at, parts.liveness.stalled(), measured.lateness()

    return run


def each(offset):
    return dict.fromkeys(TICKS, offset)


def test_partitions_that_take_turns_in_a_long_backlog_are_late_but_not_stalled(watch):
    def world(second):
        return {tp: (second + tp.partition) // 3 for tp in TICKS}, each(10**6), each(10**6)

    assert watch(world, 1000) == (None, [], "risk.ticks is 1001 s behind")


@pytest.mark.parametrize("rate", [0, 1000])
def test_a_quiet_topic_and_one_that_is_kept_up_with_are_not_late(watch, rate):
    def world(second):
        return each(rate * second), each(rate * (second + 1)), each(rate * (second + 1))

    assert watch(world, 1000) == (None, [], "")


def test_one_stuck_partition_ends_in_an_exit_after_twice_the_patience(watch):
    def world(second):
        return each(second) | {TICKS[1]: 0}, each(second + 1), each(second + 1)

    exit_at, stalled, _ = watch(world, 1000)
    assert (exit_at, stalled) == (pytest.approx(240, abs=3), ["reading risk.ticks"])


def test_an_open_transaction_is_a_stall_but_no_reason_to_exit(watch):
    exit_at, stalled, lateness = watch(lambda second: (each(5), each(9), each(5)), 1000)
    assert (exit_at, stalled) == (None, ["reading risk.ticks"])
    assert "left a transaction open at offset 5" in lateness


def test_a_worker_that_reaches_no_broker_waits_ten_minutes_longer(watch):
    exit_at, _, _ = watch(lambda second: (each(5), {}, {}), 1000)
    assert exit_at == pytest.approx(840, abs=3)
