"""A draft gives the results of its own pass, whatever the engine does before it is finished."""

import numpy as np
import pytest

from stream_risk.measures import repriced, vectors
from stream_risk.schema.outputs.results import Result
from stream_risk.schema.outputs.structs import checked
from tests import samples
from tests.limits.test_limits import Watched
from tests.measures.test_bounds import BOOKS, FRAME, MODELS, STOCKS, TERMS, holdings, passes
from tests.samples import assert_same, tick


@pytest.fixture(autouse=True)
def _small_work_counts(monkeypatch):
    monkeypatch.setattr(vectors, "QUICK", 1)
    monkeypatch.setattr(repriced, "QUICK_ROWS", 1)


def pair(seed, held):
    """One desk to make drafts, and one that publishes everything at once."""
    desks = [Watched(FRAME, models=MODELS, confidences=[0.95], horizons=[1, 5]) for _ in range(2)]
    limits = [
        {"id": f"{book}{model}", "book": book, "measure": "es", "model": model, "limit": 1e9}
        | {"confidence": 0.9}
        for book in ("f", *BOOKS[seed::3])
        for model in ("ewma", "historical", "hybrid")
    ]
    for desk in desks:
        desk.send(*TERMS, tick("S5", 100, "09:45"), *held, *limits)
        desk.engine.records(np.arange(len(desk.engine.books)), 0, {})
    return desks


def assert_alike(records, expected):
    for record, wanted in zip(records, expected, strict=True):
        ours, theirs = checked(Result, record), checked(Result, wanted)
        assert_same(ours, theirs)
        assert [use.value for use in ours.limits] == pytest.approx([u.value for u in theirs.limits])


@pytest.mark.parametrize("seed", range(3))
def test_drafts_that_overlap_passes_trades_and_each_other(loops, seed):
    rng, waiting, threaded = np.random.default_rng(seed), [], 0
    desk, plain = pair(seed, [one for one in holdings(rng) if seed or one["symbol"] != "CALL"])
    for step, records in enumerate(passes(rng, 40)):
        records = [record for record in records if seed or record["symbol"] != "CALL"]
        if step % 3 == 0:
            book = f"f/d0/new{step}" if step % 9 == 0 else BOOKS[step % 18]
            records.append({"book": book, "symbol": STOCKS[step % 30], "change": 77, "price": 99})
        desk.send(*records)
        plain.send(*records)
        books = rng.permutation(len(desk.engine.books))[: rng.choice([2, 99])]
        draft, expected = (
            desk.engine.begin_results(books, 1, {}),
            plain.engine.records(books, 1, {}),
        )
        if draft.work:
            waiting.append((draft, expected))
        else:
            assert_alike(draft.finish(), expected)
        while waiting and rng.random() < 0.5:
            draft, expected = waiting.pop(rng.integers(len(waiting)))
            draft.work()
            assert_alike(draft.finish(), expected)
            threaded += 1
    assert threaded > 15


def test_a_trade_and_its_reversal_during_a_draft_leave_no_residue(loops):
    held = [{"book": "f/b", "symbol": symbol, "quantity": 1} for symbol in STOCKS[3:]]
    desk, plain = pair(0, held)
    ticks = [tick(symbol, 101) for symbol in STOCKS]
    desk.send(*ticks)
    draft = desk.engine.begin_results(books := np.arange(2), 1, {})
    for quantity in (1e14, 2):
        desk.set(quantity, "S9")
    draft.work()
    assert draft.finish()
    plain.send(*ticks)
    plain.set(2, "S9")
    assert_alike(desk.engine.records(books, 1, {}), plain.engine.records(books, 1, {}))


def test_a_close_spoils_a_draft(loops):
    desk, _ = pair(0, [{"book": "f/b", "symbol": symbol, "quantity": 1} for symbol in STOCKS[3:]])
    desk.send(*(tick(symbol, 101) for symbol in STOCKS))
    draft = desk.engine.begin_results(np.arange(2), 1, {})
    desk.feed({"symbol": "S9", "date": samples.TODAY, "price": 90}, {"end_of_day": samples.TODAY})
    desk.engine.market.refresh()
    draft.work()
    assert draft.finish() is None


def test_a_new_symbol_spoils_no_draft_but_new_closes_of_a_holding_do(loops):
    held = [{"book": "f/b", "symbol": symbol, "quantity": 1} for symbol in STOCKS[3:]]
    desk, plain = pair(0, [*held, {"book": "f/c", "symbol": "S9", "quantity": 5}])
    for own in (desk, plain):
        own.send(*(tick(symbol, 101) for symbol in STOCKS))
    first, second = (desk.engine.begin_results(np.arange(3), 1, {}) for _ in range(2))
    desk.set(0, "S9", "f/c")
    desk.set(1, "NEW", "f/c")
    first.work()
    assert_alike(first.finish(), plain.engine.records(np.arange(3), 1, {}))
    desk.send({"symbol": "S9", "date": samples.LAST_CLOSE, "price": 99})
    second.work()
    assert second.finish() is None


def test_a_limit_shows_the_value_of_its_newest_result(loops):
    desk, _ = pair(0, [{"book": "f/b", "symbol": symbol, "quantity": 1} for symbol in STOCKS[3:]])
    desk.send(*(tick(symbol, 101) for symbol in STOCKS))
    draft = desk.engine.begin_results(np.arange(2), 1, {})
    desk.set(1000, "S9")
    (newest,) = desk.engine.records(np.array([desk.engine.books.index("f")]), 2, {})
    draft.work()
    draft.finish()
    shown = [watch.shown[1] for watch in desk.engine.monitor.trackers.of_book("f")]
    assert shown == [use.value for use in newest.limits]
