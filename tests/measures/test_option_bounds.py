"""Between repricings, options are watched from bounds, and what a figure omits when it goes out."""

import numpy as np
import pytest

import stream_risk as sr
from stream_risk.limits.trackers import REVIEW_SECONDS
from stream_risk.measures import repriced
from stream_risk.models.var import VarSpec
from tests import samples
from tests.limits.test_limits import Watched, states
from tests.samples import tick

FRAME = samples.prices(["A", "B", "C", "EURUSD", "VOL", "1Y", "5Y"], days=150)
FRAME *= [1, 1, 1, 0.011, 0.3, 0.04, 0.045]
MARKET = [
    {"symbol": "EURUSD", "type": "fx", "base": "EUR", "quote": "USD"},
    {"symbol": "B", "currency": "EUR"},
    {"symbol": "C", "dividends": [{"date": "2024-03-20", "amount": 2}]},
    {"symbol": "USD", "type": "curve", "nodes": {"1Y": "1Y", "5Y": "5Y"}}
    | {"units": "percent", "compounding": "continuous"},
]
KINDS = [
    {"underlying": "A", "curve": "USD", "volatility": 0.3},
    {"underlying": "A", "curve": "USD", "volatility": 0.3, "exercise": "american"},
    {"underlying": "A", "curve": "USD", "volatility_symbol": "VOL", "volatility_units": "percent"},
    {"underlying": "B", "rate": 0.02, "volatility": 0.6},
    {"underlying": "C", "curve": "USD", "volatility": 0.05},
]
PUT = {"symbol": "put", "type": "option", "underlying": "A", "right": "put", "strike": 40}
PUT |= {"expiry": "2025-03-20", "rate": 0, "volatility": 0.3, "multiplier": 1}


@pytest.mark.parametrize("seed", range(3))
def test_the_offline_figure_lies_within_the_bounds_whatever_input_moves(seed, monkeypatch):
    rng, desk = np.random.default_rng(seed), Watched(FRAME)
    options = [
        kind
        | {"symbol": f"O{n}", "type": "option", "multiplier": 10, "strike": rng.uniform(85, 115)}
        | {"right": str(rng.choice(["call", "put"]))}
        | {"expiry": str(rng.choice(["2024-03-07", "2024-04-19", "2028-06-16"]))}
        for n, kind in enumerate(KINDS * 4)
    ]
    held = [{"book": one["symbol"], "symbol": one["symbol"], "quantity": -7} for one in options]
    ticks, last = [tick("A", 100, "09:45")], dict(FRAME.iloc[-1])
    desk.send(*MARKET, *options, *held, *ticks)
    books, calculator = np.arange(len(options)), desk.engine.inspector.calculator
    specs = [VarSpec("historical", 0.99, 1), VarSpec("filtered", 0.95, 5)]
    desk.engine.figures(specs, books)
    for second, symbol in enumerate([*rng.permutation(FRAME.columns).tolist(), "O0"]):
        pricer = desk.engine.pricer()
        price = last.get(symbol) or pricer.quote(desk.engine.market.universe.numbers[symbol]) + 0.3
        ticks.append(tick(symbol, price * rng.lognormal(0, 0.04), f"10:00:{second:02}"))
        desk.send(ticks[-1])
        with monkeypatch.context() as patch:
            patch.setattr(repriced, "simulated_pnl", None)
            bounds = [calculator.bounds(spec, books) for spec in specs]
        for spec, (least, most) in zip(specs, bounds, strict=True):
            chosen = spec._asdict() | {"settings": desk.engine.settings, "ticks": ticks}
            offline = sr.risk(FRAME, held, instruments=MARKET + options, **chosen)
            measures = [offline[book].measures[0] for book in desk.engine.books]
            exact = np.array([(m.var, m.es) for m in measures])
            assert ((least - 1e-7 <= exact) & (exact <= most + 1e-7)).all()
            assert np.isfinite(most).all()


@pytest.mark.parametrize("published", [True, False])
def test_a_doubt_that_a_tick_brings_is_in_the_next_result_and_is_told_without_one(published):
    desk = Watched(FRAME)
    desk.send(PUT, tick("A", 100, "09:59"))
    desk.set(-1000, "put"), desk.set(-100, "A")
    desk.send({"id": "L", "book": "f/b", "measure": "var", "model": "ewma", "limit": 800})
    assert desk.use().state == "ok"

    assert desk.send(tick("A", 55), tick("A", 55, "10:00:01")) == []
    if published:
        (result,) = desk.engine.records(np.array([1]), 1, {})
        assert result.limits[0].state == "unknown"
        assert "unmodelled_volatility" in result.limits[0].problems
    later = desk.send(tick("A", 55.01, "10:00:02"), after=0 if published else REVIEW_SECONDS)
    assert states(later) == ["unknown"]
