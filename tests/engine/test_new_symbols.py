"""A new symbol, or new closes or terms for a few, leaves the rest of the engine as it was."""

import numpy as np
import pytest

import stream_risk as sr
from stream_risk.engine.engine import Engine
from tests import samples
from tests.limits.test_limits import Watched
from tests.measures.test_bounds import BOOKS, FRAME, OPTION, STOCKS, TERMS, holdings, passes
from tests.samples import assert_same, tick

MODELS = ["ewma", "lm-arch", "historical", "filtered"]
NEW = samples.prices([f"N{n}" for n in range(40)], days=150, seed=9)


@pytest.fixture
def rebuilds(monkeypatch):
    counted, rebuild = [], Engine._rebuild
    monkeypatch.setattr(Engine, "_rebuild", lambda *a: counted.append(1) or rebuild(*a))
    return counted


def arrival(rng, name):
    """The records of one new symbol, in any order."""
    held = {"book": str(rng.choice(BOOKS)), "symbol": name, "change": 50, "price": 9}
    closes = samples.closes(NEW[[name]].iloc[-rng.choice([3, 60, 150]) :])
    terms = {"underlying": str(rng.choice(STOCKS[3:])), "volatility": 0.4, "multiplier": 10}
    kinds = [
        [[held], [tick(name, 101, "10:00:00")], closes],
        [[held], closes, [{"symbol": name, "currency": "EUR"}]],
        [[held], [OPTION | terms | {"symbol": name}]],
        [[tick(name, 7, "10:00:00")]],
    ]
    parts = kinds[rng.integers(len(kinds))]
    return [parts[n] for n in rng.permutation(len(parts))]


@pytest.mark.parametrize("seed", range(4))
def test_results_and_bounds_are_those_of_building_afresh(loops, rebuilds, seed):
    rng, (desk, plain) = np.random.default_rng(seed), (Watched(FRAME, models=MODELS) for _ in "ab")
    limits = [
        {"id": book + model, "book": book, "measure": "var", "model": model, "limit": cap}
        for book in ("f", *BOOKS)
        for model, cap in (("ewma", rng.uniform(200, 2000)), ("historical", 900))
    ]
    news = [part for name in NEW.columns[:12] for part in arrival(rng, name)]
    news.insert(5, [{"symbol": "S7", "date": samples.LAST_CLOSE, "price": 97}])
    opening, counts = [*TERMS, tick("S5", 100, "09:45"), *holdings(rng), *limits], []
    for records, new in zip([opening, *passes(rng, len(news))], [[], *news], strict=True):
        before = len(rebuilds)
        alerts = desk.send(*records, *new)
        counts.append(len(rebuilds) - before)
        plain.engine._priced = None
        expected = plain.send(*records, *new)
        assert sorted(a.id for a in alerts) == sorted(a.id for a in expected)
        books = rng.permutation(22)[: rng.choice([1, 22])]
        for ours, theirs in zip(*(d.engine.results(books) for d in (desk, plain)), strict=True):
            assert_same(ours, theirs)
            assert [use.state for use in ours.limits] == [use.state for use in theirs.limits]
    assert sum(counts[1:]) <= 2


def test_only_its_holders_are_urgent(rebuilds):
    desk = Watched(FRAME, models=MODELS)
    desk.send(*TERMS, tick("S5", 100, "09:45"), *holdings(np.random.default_rng(0)))
    desk.engine.results(np.arange(22))
    rebuilds.clear()
    desk.send(tick("N0", 7, "09:45"))
    desk.feed({"book": BOOKS[4], "symbol": "N1", "quantity": 5}, *samples.closes(NEW[["N1"]]))
    urgent = desk.engine.step().urgent
    assert [desk.engine.books[node] for node in urgent] == ["f", "f/d1", BOOKS[4]]
    assert len(desk.engine.results(urgent)) == 3
    assert not rebuilds


def test_a_scenario_that_names_a_new_symbol_reaches_every_book():
    desk, shock = Watched(FRAME), {"name": "fall", "shocks": {"N0": {"percent": -10}}}
    held = {"book": "f/b", "symbol": "S3", "quantity": 100}
    desk.send(held, shock)
    desk.send(*samples.closes(NEW[["N0"]]))
    offline = sr.risk(FRAME.join(NEW["N0"]), [held], scenarios=[shock])["f/b"]
    assert offline.stress[0].pnl is not None
    assert_same(desk.engine.results(np.array([1]))[0], offline)
