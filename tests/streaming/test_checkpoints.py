"""Checkpoints and the journal, with a dict in place of the table."""

import asyncio
import itertools
import time

import numpy as np
import pytest

import stream_risk as sr
from stream_risk.portfolio.rejected import Refusal
from stream_risk.schema.decoding import POSITION_RECORDS, POSITIONS
from stream_risk.schema.errors import ServiceError
from stream_risk.streaming.storage import checkpoints, journal
from stream_risk.streaming.storage.journal import ENTRY_ITEMS
from stream_risk.streaming.storage.state import State
from tests import samples, scenarios
from tests.intake import SOURCES, TOPICS
from tests.samples import Desk, assert_same


class Crash(Exception):
    pass


class Leader:
    """Writes to `table` until `writes_left` runs out."""

    def __init__(self, table, epoch, **settings):
        self.table, self.writes_left = table, float("inf")
        self.desk = Desk(**settings)
        self.state = State(self.desk.engine)
        checkpoints.restore(table, self.state, SOURCES)
        self.checkpoints = checkpoints.Checkpoints(table, self.write, self.state, SOURCES, epoch)

    async def write(self, items):
        for key, value in items:
            self.writes_left -= 1
            if self.writes_left < 0:
                raise Crash
            self.table.pop(key, None) if value is None else self.table.update({key: value})

    def save(self, *records):
        self.desk.send(*records)
        for topic in itertools.chain(*SOURCES.values()):
            self.state.offsets[topic, 0] = self.state.offsets.get((topic, 0), 0) + 1
        asyncio.run(self.checkpoints.save(lambda: asyncio.sleep(0)))


def day_of_trading(number):
    day = samples.prices("A", days=9).iloc[[number]]
    return [*samples.closes(day), {"book": "b", "symbol": "A", "change": 1, "trade_id": number}]


def shares_held(leader):
    return round(leader.desk.send().value / leader.desk.engine.market.marks.price[0])


@pytest.mark.parametrize("seed", range(6))
def test_a_restored_engine_carries_on_as_if_undisturbed(seed, monkeypatch):
    monkeypatch.setattr(checkpoints, "PIECE_BYTES", 200)
    streams, frame = scenarios.scenario(np.random.default_rng(seed))
    table = {}
    for epoch, quarters in enumerate(zip(*(np.array_split(s, 4) for s in streams), strict=True)):
        leader = Leader(table, epoch, **scenarios.SETTINGS)
        for records in (scenarios.SCENARIOS[epoch : epoch + 1], *quarters):
            leader.save(*records)
    leader = Leader(table, 9, **scenarios.SETTINGS)
    leader.desk.send()
    for book, expected in scenarios.offline(streams, frame).items():
        assert_same(leader.desk.published[book], expected)
    manifest = checkpoints.newest_manifest(table)
    assert len(table) == 1 + sum(pieces for _, pieces in manifest.parts.values())


@pytest.mark.parametrize("new_leader", [False, True])
def test_a_crash_at_any_write_leaves_state_that_matches_its_offsets(new_leader):
    outcomes = set()
    for writes in itertools.count():
        leader = Leader({}, 1)
        leader.save(*day_of_trading(0))
        leader = Leader(leader.table, 2) if new_leader else leader
        leader.writes_left = writes
        try:
            leader.save(*day_of_trading(1))
            break
        except Crash:
            restored = Leader(leader.table, 3)
            days = len(restored.desk.engine.market.closes.calendar)
            outcomes.add((restored.state.offsets[TOPICS.journal, 0], days, shares_held(restored)))
    assert outcomes == {(1, 1, 1), (2, 2, 2)}


def test_a_replaced_leader_cannot_damage_its_successors_checkpoint():
    old = Leader({}, 1)
    old.save(*day_of_trading(0))
    Leader(old.table, 2).save(*day_of_trading(1), *day_of_trading(2))
    old.save(*day_of_trading(1))
    assert shares_held(Leader(old.table, 3)) == 3


def test_a_longer_history_reads_the_closes_again():
    frame = samples.prices("A", days=30)
    leader = Leader({}, 1, window=5, history=7)
    leader.save(*samples.closes(frame), {"book": "b", "symbol": "A", "quantity": 1})
    longer = Leader(leader.table, 2)
    assert leader.state.offsets.keys() - longer.state.offsets.keys() == {(TOPICS.closes, 0)}
    assert_same(longer.desk.send(*samples.closes(frame)), sr.risk(frame, {"b": {"A": 1}})["b"])


def test_a_newer_format_is_refused():
    with pytest.raises(ServiceError, match="the checkpoint has format 3"):
        Leader({b"1/manifest": b"3\n{}"}, 2)


def test_the_largest_journal_entry_fits_in_a_kafka_record():
    wide, number = "\N{BANK}", -1.2345678901234567e-100
    record = {"book": wide * 256, "symbol": wide * 128, "trade_id": wide * 128, "change": number}
    record |= {"price": number, "fx_rate": -number, "time": "2024-03-06T10:00:00.123456+05:30"}
    (booking,) = Desk().engine.book([(POSITIONS.parse(record, ""), time.time())])
    entry = journal.Entry(0, (0, 0), (1, 0), [journal.Item(1 << 60, 49_999, booking)] * ENTRY_ITEMS)
    assert journal.decode(journal.encode(entry)) == entry
    assert len(journal.encode(entry)) < 1_000_000


def test_the_journal_gives_back_each_kind_of_record_with_all_that_it_said():
    trade = {"book": "f", "symbol": "A", "change": 1, "trade_id": "T", "revision": 2}
    sent = [
        trade | {"timestamp": "2024-03-06T10:00:00+01:00", "currency": "USD", "multiplier": 1},
        {"book": "f", "symbol": "A", "quantity": 0, "date": "2024-03-05"},
        {"book": "f", "trade_id": "T", "cancel": True},
        {"book": "f", "holdings": {"A": 1}},
        {"book": "f", "move_to": "g"},
        {"book": "f", "delete": True},
        {"book": "f", "acknowledge": True},
    ]
    records = [*(POSITION_RECORDS.parse(one, "") for one in sent), Refusal(book="f", name="A")]
    bookings = Desk().engine.book((record, time.time()) for record in records)
    items = [journal.Item(0, place, booking) for place, booking in enumerate(bookings)]
    entry = journal.Entry(0, (0, 0), (1, 0), items)
    assert journal.decode(journal.encode(entry)) == entry
    first = bookings[0].position
    assert (first.time_from, first.terms()) == ("stamp", {"multiplier": "1", "currency": "USD"})
