"""Limits are judged from bounds while vectors are behind. That must change no alert or figure."""

import numpy as np
import pytest

import stream_risk as sr
from stream_risk.measures.calculator import Calculator
from stream_risk.models.var import VarSpec
from tests import samples
from tests.limits.test_limits import Watched

MODELS = ["ewma", "equal", "lm-arch", "rm2006", "historical", "hybrid", "filtered"]
STOCKS = [f"S{n}" for n in range(30)]
BOOKS = [f"f/d{n % 3}/b{n}" for n in range(18)]
OPTION = {"type": "option", "right": "call", "strike": 100, "expiry": "2024-06-21", "rate": 0.03}
TERMS = [
    {"symbol": "EURUSD", "type": "fx", "base": "EUR", "quote": "USD"},
    {"symbol": "S0", "currency": "EUR"},
    OPTION | {"symbol": "CALL", "underlying": "S1", "volatility": 0.3, "multiplier": 1},
]
FRAME = samples.prices([*STOCKS, "EURUSD"], days=150)
FRAME.iloc[:100, 2] = np.nan  # a short history


def holdings(rng):
    """Some books hold one thing, for which the bound is exact."""
    return [
        {"book": book, "symbol": str(symbol), "change": rng.normal(0, 100), "price": 100}
        for book in BOOKS
        for symbol in rng.choice([*STOCKS, "CALL"], rng.choice([1, 6]), replace=False)
    ]


def passes(rng, count):
    prices = dict(FRAME.iloc[-1])
    for step in range(count):
        moved = rng.permutation(FRAME.columns)[: rng.choice([1, 4, 31])].tolist()
        prices |= {symbol: prices[symbol] * rng.lognormal(0, 0.01) for symbol in moved}
        ticks = [samples.tick(s, prices[s], f"10:{step // 20:02}:{step % 20:02}") for s in moved]
        yield ticks + holdings(rng)[: int(rng.random() < 0.2)]


@pytest.mark.parametrize("seed", range(3))
def test_the_offline_figure_lies_within_the_bounds(loops, seed):
    rng, desk = np.random.default_rng(seed), Watched(FRAME)
    held, ticks, widths = holdings(rng), [samples.tick("S5", 100, "09:45")], []
    desk.send(*TERMS, *held, *ticks)
    books, calculator = np.arange(len(desk.engine.books)), desk.engine.inspector.calculator
    specs = [VarSpec(model, 0.95, 5) for model in MODELS]
    desk.engine.figures(specs, books)
    for records in passes(rng, 6):
        desk.send(*records)
        held += [record for record in records if "book" in record]
        ticks += [record for record in records if "book" not in record]
    chosen = {"model": MODELS, "confidence": 0.95, "horizon": 5, "settings": desk.engine.settings}
    offline = sr.risk(FRAME, held, instruments=TERMS, ticks=ticks, **chosen)
    for spec in filter(calculator.has_bounds, specs):
        measures = [offline[book].measure(spec.model) for book in desk.engine.books]
        exact, (least, most) = (
            np.array([(m.var, m.es) for m in measures]),
            calculator.bounds(spec, books),
        )
        assert (least - 1e-7 <= exact).all()
        assert (exact <= most + 1e-7).all()
        widths.append(np.median((most - least) / exact))
    assert len(widths) == 5
    assert 0 < min(widths) < max(widths) < 0.5


def story(seed):
    """The alerts and the published limits of a day on which only a few books are ever published."""
    rng, desk = np.random.default_rng(seed), Watched(FRAME)
    desk.send(*TERMS, *holdings(rng))
    books, limits, shown = desk.engine.books, [], []
    for model in MODELS:
        spec = VarSpec(model, 0.95, 1)
        for book, row in zip(books, desk.engine.figures([spec], np.arange(22))[spec], strict=True):
            column = int(rng.integers(2))
            limits.append(
                {"id": f"{book}/{model}", "book": book, "measure": ("var", "es")[column]}
                | {"model": model, "confidence": 0.95, "hysteresis": 0.01}
                | {"limit": abs(row[column]) * rng.uniform(0.97, 1.35) + 1e-3}
            )
    desk.send(*limits)
    for step, records in enumerate(passes(rng, 60)):
        desk.send(*records, *([limits[step] | {"comment": "seen"}] if step % 7 == 0 else []))
        shown += desk.uses(books[rng.integers(len(books))]) if step % 5 == 0 else []
    said = [(a.limit_id, a.sequence, a.state, a.cause, a.as_of, a.value) for a in desk.log]
    return sorted(said) + [(use["id"], use["state"], use["value"]) for use in shown]


@pytest.mark.parametrize("seed", range(2))
def test_alerts_are_those_of_computing_every_figure_on_every_pass(loops, seed, monkeypatch):
    bounded = story(seed)
    monkeypatch.setattr(Calculator, "has_bounds", lambda *_: False)
    computed = story(seed)
    assert sum(len(row) > 3 and row[3] == "market" for row in computed) > 100
    assert bounded == [(*row[:-1], pytest.approx(row[-1], rel=1e-9)) for row in computed]


def test_a_limit_that_is_far_away_costs_no_vector(loops, monkeypatch):
    desk = Watched(FRAME)
    desk.send(*(samples.tick(symbol, 100) for symbol in STOCKS))
    desk.send(*({"book": "f/b", "symbol": symbol, "quantity": 1} for symbol in STOCKS[3:]))
    desk.send(
        *(
            {"id": m, "book": "f/b", "model": m, "measure": "var", "limit": 1e4}
            for m in ("ewma", "historical")
        )
    )
    for name in ("build", "vectors", "add"):
        monkeypatch.setattr(loops, name, None)
    assert desk.send(*(samples.tick(symbol, 101, "10:00:01") for symbol in STOCKS)) == []
