"""A book with a rejected record says so until that is corrected or acknowledged."""

import pytest

from tests.samples import at

BAD = {"symbol": "A", "change": 500, "price": "dear"}
GOOD = BAD | {"price": 101}
T1 = {"trade_id": "T1"}


@pytest.fixture
def firm(firm):
    firm.send({"symbol": "A", "quantity": 1}, {"book": "f/y", "symbol": "A", "quantity": 1})
    limits = [{"id": book, "book": book, "limit": 1e9} for book in ("f", "f/x", "f/y")]
    firm.send(limits, topic="limits")
    return firm


def states(results):
    return {book: result["limits"][0]["state"] for book, result in results.items()}


def test_the_book_and_its_ancestors_are_in_doubt_through_a_restart(firm):
    firm.send(BAD | T1)
    firm.restart()
    results = firm.send()
    assert results["f/x"]["quality"] == {"rejected": ["T1"]}
    assert results["f"]["quality"] == {"rejected": ["f/x: T1"]}
    assert states(results) == {"f": "unknown", "f/x": "unknown", "f/y": "ok"}


@pytest.mark.parametrize(
    ("bad", "name", "idle", "cure"),
    [
        (BAD | T1, "T1", GOOD | {"trade_id": "T2"}, GOOD | T1),
        (BAD | T1, "T1", {"acknowledge": "T2"}, {"acknowledge": "T1"}),
        (BAD | T1, "T1", GOOD, {"book": "f", "acknowledge": "f/x: T1"}),
        (BAD | T1, "T1", {"book": "f/y", "acknowledge": True}, {"book": "f", "acknowledge": True}),
        (BAD | T1, "T1", {"symbol": "B", "quantity": 1}, T1 | {"cancel": True}),
        (BAD, "A", GOOD | {"change": 7}, GOOD),
        (BAD, "A", {"holdings": {}, "time": at("08:00")}, {"symbol": "A", "quantity": 501}),
        (T1 | {"cancel": "yes"}, "T1", GOOD | T1, T1 | {"cancel": True}),
        (GOOD | {"time": "2300-01-01T00:00Z"}, "A", GOOD | {"symbol": "B"}, GOOD),
        ({"holdings": {"A": None}}, "snapshot", GOOD, {"holdings": {"A": 2}, "time": at("08:00")}),
        (b'{"book": "f/x", "symbol": "A", "cha', "record", GOOD, {"holdings": {"A": 2}}),
    ],
)
def test_only_its_own_correction_or_an_acknowledgement_ends_the_doubt(firm, bad, name, idle, cure):
    results = firm.send(bad, idle)
    assert results["f/x"]["quality"] == {"rejected": [name]}
    assert states(results)["f/x"] == "unknown"
    results = firm.send(cure)
    assert (results["f"]["quality"], set(states(results).values())) == ({}, {"ok"})
    assert len(firm.refused) == 1


def test_a_reused_id_is_in_doubt_until_it_is_a_revision(firm):
    other = GOOD | T1 | {"change": 50}
    assert firm.send(GOOD | T1, other, GOOD | T1)["f/x"]["quality"] == {"rejected": ["T1"]}
    assert firm.send(other | {"revision": 2})["f/x"]["quality"] == {}


def test_a_bad_item_of_an_array_flags_only_its_own_book(firm):
    results = firm.send([GOOD | {"book": "f/x"}, BAD | {"book": "f/y"}, BAD | {"book": "new"}])
    assert states(results) == {"f": "unknown", "f/x": "ok", "f/y": "unknown"}


def test_a_flood_of_rejections_is_bounded_and_still_leaves_the_book_in_doubt(firm):
    firm.send([BAD | {"book": "f/x", "trade_id": n} for n in range(300)])
    assert len(firm.ledger.rejected.by_book["f/x"]) == 101
    results = firm.send([GOOD | {"book": "f/x", "trade_id": n} for n in range(100)])
    assert results["f/x"]["quality"] == {"rejected": ["more"]}
