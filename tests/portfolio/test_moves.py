"""Books that move or are deleted."""

import pytest

import stream_risk as sr
from stream_risk.analytics.pretrade import pretrade
from stream_risk.limits.following import following
from stream_risk.limits.limits import Limits
from stream_risk.portfolio.books import Relocation
from stream_risk.schema.limits import Limit
from stream_risk.schema.outputs.pretrade import PretradeRequest
from tests import samples

T1 = {"book": "f/a/x", "symbol": "A", "change": 500, "price": 101, "trade_id": "T1"}
MOVE = {"book": "f/a", "move_to": "g/b"}


def test_a_move_takes_descendants_holdings_pnl_and_trade_ids(firm):
    firm.send(T1, {"book": "f/a", "symbol": "B", "quantity": 1}, {"symbol": "C", "quantity": 1})
    results = firm.send(MOVE, MOVE)
    assert (results["g/b/x"]["day_pnl"], results["g"]["day_pnl"]) == pytest.approx((500, 499))
    assert results["f"]["value"] == pytest.approx(105)
    assert firm.ledger.tree.nodes == {"f", "f/x", "g", "g/b", "g/b/x"}
    firm.restart()
    firm.send({"book": "g/b/x", "move_to": "h"}, T1 | {"book": "h"}, T1)
    assert (firm.held("h"), firm.held("f/a/x")) == ({"A": 500}, {})
    result = firm.send({"book": "h", "trade_id": "T1", "cancel": True})["h"]
    assert (result["value"], result["day_pnl"], firm.refused) == (0, 0, [])


def test_the_old_path_can_be_a_new_book(firm):
    firm.send(T1, MOVE, T1 | {"trade_id": "T2"}, T1 | {"book": "g/b/x", "trade_id": "T2"})
    assert (firm.held("f/a/x"), firm.held("g/b/x")) == ({"A": 500}, {"A": 1000})


@pytest.mark.parametrize("amounts", [{"holdings": {"A": 9}}, {"symbol": "A", "quantity": 9}])
def test_a_statement_from_before_a_move_follows_the_book(firm, amounts):
    statement = amounts | {"book": "f/a/x", "time": samples.at("12:00")}
    firm.send(statement, MOVE, {"book": "g/b/x", "move_to": "h"}, statement)
    assert (firm.held("h"), set(firm.ledger.books), firm.refused) == ({"A": 9}, {"h"}, [])
    firm.send({"book": "h", "holdings": {}}, {"book": "h", "delete": True}, statement)
    assert not firm.ledger.books


def test_a_move_takes_the_books_snapshot_and_its_doubts(firm):
    firm.send({"book": "f/a", "holdings": {}, "time": samples.at("12:00")})
    firm.send({"book": "f/a", "symbol": "B"}, MOVE)
    results = firm.send(T1 | {"book": "g/b", "time": samples.at("11:00")})
    assert (firm.held("g/b"), results["g/b"]["quality"]) == ({}, {"rejected": ["B"]})


@pytest.mark.parametrize(
    ("record", "reason"),
    [
        ({"book": "f/a/x", "move_to": "f/x"}, "move_to: there is a book f/x already"),
        ({"book": "f/a", "move_to": "f/a/y"}, "move_to: a book cannot move into itself"),
        ({"book": "f/a", "move_to": "/".join("g" * 16)}, "at most 16 levels"),
        ({"book": "f/b", "move_to": "g"}, "book: there is no book f/b"),
        ({"book": "f/a", "delete": True}, "delete: f/a/x is not flat, for it holds 500 A"),
    ],
)
def test_what_cannot_be_done_changes_nothing(firm, record, reason):
    firm.send(T1, {"symbol": "C", "quantity": 1}, record)
    assert reason in firm.refused[0]
    assert (firm.held("f/a/x"), set(firm.ledger.books)) == ({"A": 500}, {"f/a/x", "f/x"})


def test_a_deleted_book_leaves_its_days_pnl_with_its_parent(firm):
    sale, delete = T1 | {"change": -500, "price": 99, "trade_id": "T2"}, {"delete": True}
    results = firm.send(T1, sale, delete | {"book": "f/a"}, delete | {"book": "f/a"}, T1)
    assert (firm.ledger.tree.nodes, firm.refused) == ({"f"}, [])
    assert results["f"]["day_pnl"] == pytest.approx(-1000)


def test_limits_follow_their_books_offline():
    flat = {"book": "f/z", "symbol": "A", "quantity": 0}
    results = sr.risk(
        samples.prices("A"),
        [T1, MOVE, flat, {"book": "f/z", "delete": True}],
        limits=[{"id": book, "book": book, "limit": 1} for book in ("f/a/x", "f/z")],
    )
    assert list(results) == ["g", "g/b", "g/b/x"]
    assert [(use.id, use.state) for use in results["g/b/x"].limits] == [("f/a/x", "breach")]


def test_limits_follow_each_move_once_however_often_that_is_asked():
    limits, moves = Limits(), [Relocation("a", "b", 10.0, 1), Relocation("b/x", "a", 20.0, 2)]
    for name, book, sent in [("early", "a/x", 5.0), ("late", "a/x", 15.0), ("other", "ab", 5.0)]:
        limits.put(Limit(id=name, book=book, limit=1), sent)
    for known in (moves[:1], moves, moves):
        for change in following(limits, known):
            limits.put(change, 30.0)
    books = {name: limit.book for name, limit in limits.by_id.items()}
    assert (books, following(limits, moves)) == ({"early": "a", "late": "a/x", "other": "ab"}, [])


def test_the_live_backtest_goes_with_the_book_and_a_trade_to_the_old_path_is_doubted(firm):
    opening = {
        "book": "f/a",
        "symbol": "A",
        "quantity": 1,
        "time": samples.at("10:00", "2024-03-01"),
    }
    firm.send(opening)
    closes = [{"symbol": symbol, "date": samples.TODAY, "price": 101} for symbol in "ABC"]
    before = firm.send(closes, topic="closes")["f/a"]["backtest"]
    assert firm.send(MOVE)["g/b"]["backtest"] == before != []
    request = PretradeRequest(trades=[{"book": "f/a", "symbol": "A", "change": 1}])
    assert pretrade(firm.intake.state.engine, request).verdict == "unknown"
