"""Cancels, revisions and statements, and what is remembered of old trades."""

import json
from itertools import permutations

import pytest

from stream_risk.portfolio import trades
from stream_risk.streaming.storage import journal
from tests.samples import LAST_CLOSE, TODAY, at

T1 = {"symbol": "A", "change": 500, "price": 101, "trade_id": "T1", "time": at("11:00")}
CANCEL = {"trade_id": "T1", "cancel": True}


def without(record, *fields):
    return {field: value for field, value in record.items() if field not in fields}


@pytest.mark.parametrize("records", [[T1, T1 | CANCEL], [T1, CANCEL, T1], [CANCEL, T1, T1]])
def test_a_cancelled_trade_leaves_no_holding_and_no_pnl(firm, records):
    result = firm.send(*records)["f/x"]
    assert (result["value"], result["day_pnl"], result["quality"], firm.refused) == (0, 0, {}, [])


def test_a_revision_keeps_the_time_and_the_price_that_it_leaves_out(firm):
    firm.send(without(T1, "price"), {"holdings": {"A": 1000}, "time": at("12:00")})
    firm.send({"symbol": "A", "price": 103, "time": at("15:01")}, topic="ticks")
    result = firm.send({"symbol": "A", "change": 50, "trade_id": "T1", "revision": 2})["f/x"]
    assert firm.held() == {"A": 1000}
    assert result["day_pnl"] == pytest.approx(950 * 3 + 50 * 1)


@pytest.mark.parametrize(
    ("statement", "held"),
    [
        ({"time": at("08:00")}, 1500),
        ({"date": TODAY}, 1500),
        ({"date": LAST_CLOSE}, 1500),
        ({"time": at("12:00")}, 1000),
        ({}, 1000),
    ],
)
@pytest.mark.parametrize("amounts", [{"symbol": "A", "quantity": 1000}, {"holdings": {"A": 1000}}])
def test_a_late_statement_keeps_the_trades_that_are_later_than_it(firm, amounts, statement, held):
    result = firm.send(T1, amounts | statement)["f/x"]
    assert firm.held() == {"A": held}
    assert result["day_pnl"] == pytest.approx((held - 500) * 2 + 500 * 1)


def test_a_statement_of_a_closed_day_already_has_that_days_trades(firm):
    yesterday = T1 | {"time": at("11:00", LAST_CLOSE)}
    firm.send({"symbol": "A", "quantity": 500, "date": LAST_CLOSE}, yesterday)
    assert firm.held() == {"A": 500}


def test_records_with_no_time_apply_in_the_order_of_arrival(firm):
    firm.send(T1, {"symbol": "A", "quantity": 10}, T1 | {"trade_id": "T2", "time": at("09:45")})
    assert firm.held() == {"A": 510}
    for revision in (2, 3):  # T1 came before the quantity, and so do its revisions
        firm.send(T1 | {"change": revision, "revision": revision})
    firm.send(CANCEL, {"symbol": "A", "quantity": 7, "time": at("08:00")})
    assert (firm.held(), firm.refused) == ({"A": 510}, [])
    firm.send({"holdings": {"B": 1}, "time": at("15:30")}, {"symbol": "B", "change": 2})
    assert firm.held() == {"B": 3}


def test_a_quantity_and_a_trade_at_one_time_apply_in_the_order_of_arrival(firm):
    quantity = {"symbol": "A", "quantity": 100, "time": T1["time"]}
    firm.send(quantity, T1)
    assert firm.held() == {"A": 600}
    firm.send(quantity | {"quantity": 600}, CANCEL)
    assert firm.held() == {"A": 600}


def test_a_cancel_after_a_split_takes_back_the_new_shares(firm):
    firm.send(T1 | {"time": at("11:00", LAST_CLOSE)}, {"symbol": "A", "change": 7})
    firm.send({"symbol": "A", "splits": [{"date": TODAY, "ratio": 2}]}, topic="instruments")
    assert firm.held() == {"A": 1007}
    firm.send(CANCEL)
    assert firm.held() == {"A": 7}


def test_a_snapshot_in_parts_counts_only_when_it_is_whole(firm):
    part = {"time": at("12:00"), "parts": 2}
    results = firm.send(T1, part | {"part": 2, "holdings": {"B": 2}})
    assert firm.held() == {"A": 500}
    assert results["f"]["quality"] == {"partial_snapshot": ["f/x"]}
    firm.restart()
    results = firm.send(*[part | {"part": 1, "holdings": {"C": 3}}] * 2)
    assert (firm.held(), results["f"]["quality"]) == ({"B": 2, "C": 3}, {})


def test_a_long_snapshot_crosses_the_journal_in_pieces_and_applies_at_once(make_firm):
    firm, follower = make_firm(), make_firm()
    wanted = {f"{number:0>120}": number for number in range(1, 3001)}
    firm.send(T1, {"holdings": wanted})
    *entries, last = firm.intake.journal
    assert max(map(len, entries)) < 150_000
    for entry in entries:
        follower.send(entry, entry, topic="journal")
        assert follower.held() == {"A": 500}
    follower.restart()
    follower.send(last, topic="journal")
    assert firm.held() == follower.held() == wanted


def test_a_new_leader_goes_on_from_the_middle_of_a_long_snapshot(make_firm):
    firm, successor = make_firm(), make_firm()
    record = json.dumps({"book": "f/x", "holdings": {f"S{n}": 1 for n in range(2000)}}).encode()
    firm.send(record)
    successor.send(firm.intake.journal[0], topic="journal")
    successor.send(record)
    assert journal.decode(successor.intake.journal[0]).start == (0, 0.4)
    assert len(successor.held()) == 2000


@pytest.fixture
def forgetful(make_firm, monkeypatch):
    """It remembers 6 trades, in segments of 4."""
    monkeypatch.setattr(trades, "SEGMENT", 4)
    return make_firm(trade_id_memory=6)


def test_trade_ids_are_remembered_for_as_long_as_set_and_no_longer(forgetful):
    unnamed = [{"symbol": "B", "change": 1}] * 5
    for count in range(1, 30):
        named = [T1 | {"change": 1, "trade_id": n} for n in range(max(count - 6, 0), count)]
        forgetful.send(*unnamed * (count < 15), *named)
        assert forgetful.held()["A"] == count
        forgetful.restart() if count % 4 == 0 else forgetful.save()
    forgetful.send(T1 | {"change": 1, "trade_id": 0})
    assert forgetful.held()["A"] == 30


@pytest.mark.parametrize("ids", [True, False])
@pytest.mark.parametrize("late", [CANCEL, T1 | {"change": 5, "revision": 2}])
def test_a_trade_that_is_too_old_cannot_be_cancelled_or_amended(forgetful, late, ids):
    others = [{"symbol": "B", "change": 1} | ({"trade_id": n} if ids else {}) for n in range(20)]
    forgetful.send(T1, *others)
    forgetful.restart()
    result = forgetful.send(late, CANCEL | {"trade_id": "T2"}, T1 | {"trade_id": "T2"})["f/x"]
    (reason,) = forgetful.refused
    assert reason.startswith("trade_id: T1 is too old to be remembered")
    assert (forgetful.held()["A"], result["quality"]) == (500, {"rejected": ["T1"]})


def test_a_snapshot_from_before_forgotten_trades_is_refused_whole(forgetful):
    forgetful.send(*(T1 | {"trade_id": n, "change": 1} for n in range(20)))
    result = forgetful.send({"holdings": {"B": 1}, "time": at("08:00")})["f/x"]
    assert "too old to be remembered" in forgetful.refused[0]
    assert (forgetful.held(), result["quality"]) == ({"A": 20}, {"rejected": ["snapshot"]})


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_what_a_revision_leaves_out_comes_from_the_earlier_ones_in_any_order(firm, order):
    bare = without(T1, "price", "time")
    second = bare | {"revision": 2, "price": 99}
    third = bare | {"revision": 3, "change": 50, "timestamp": at("14:00")}
    records = [(T1, second, third)[n] for n in order]
    firm.send({"holdings": {"A": 1000}, "time": at("12:00")}, records[0])
    firm.restart()
    result = firm.send(*records, *records)["f/x"]
    # The trade was at 11:00, so the statement includes it.
    assert (firm.held(), firm.refused) == ({"A": 1000}, [])
    assert result["day_pnl"] == pytest.approx(950 * 2 + 50 * 3)
