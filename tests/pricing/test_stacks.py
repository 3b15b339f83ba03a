"""Instruments on many underlyings are valued together as they are when each is declared alone."""

import numpy as np
import pytest

import stream_risk as sr
from tests import samples
from tests.samples import Desk, assert_same

STOCKS = [f"S{n}" for n in range(40)]
FRAME = samples.prices([*STOCKS, "VOL", "1Y", "5Y"], days=120)
FRAME[["VOL", "1Y", "5Y"]] *= [0.25, 0.04, 0.045]
MODELS = ["ewma", "historical"]
SHARED = [
    {"symbol": "USD", "type": "curve", "nodes": {"1Y": "1Y", "5Y": "5Y"}}
    | {"units": "percent", "compounding": "annual"},
    {"symbol": "S1", "type": "future", "multiplier": 1},
    {"symbol": "S2", "splits": [{"date": "2024-02-01", "ratio": 2}]},
]


def contracts(rng):
    kinds = [
        {"type": "option", "right": "call", "strike": 95, "volatility": 0.3},
        {"type": "option", "right": "put", "strike": 104, "volatility": 0.5, "issue": "2024-01-02"},
        {"type": "option", "right": "put", "strike": 99}
        | {"volatility_symbol": "VOL", "volatility_units": "percent"},
        {"type": "equity-future"},
    ]
    return [
        {"symbol": f"{underlying}-{n}", "underlying": underlying, "curve": "USD", "multiplier": 10}
        | {"expiry": f"202{rng.integers(5, 8)}-03-20", "dividend_yield": rng.uniform(0, 0.03)}
        | kind
        for underlying in rng.permutation([*STOCKS, "VOL", "1Y"]).tolist()
        for n, kind in enumerate(kinds)
    ]


@pytest.mark.parametrize("moved", [1, 3, 30])
def test_each_contract_has_the_risk_that_it_has_alone(moved):
    rng = np.random.default_rng(moved)
    terms, desk = contracts(rng), Desk(FRAME, models=MODELS)
    held = [{"book": one["symbol"], "symbol": one["symbol"], "quantity": 3} for one in terms]
    ticks = [samples.tick("VOL", 26, "09:59")]
    desk.send(*SHARED, *terms, *ticks, *held)
    derived = desk.engine.pricer().derived
    assert len(derived.covering(np.arange(len(derived.price)), 1)) < len(derived.blocks) / 5

    new = [samples.tick(symbol, rng.normal(100, 1)) for symbol in STOCKS[:moved]]
    desk.send(*new)
    chosen = ("S0", "S1", "S2", "S29", "S39", "VOL", "1Y")
    for underlying in chosen:
        own = [one for one in terms if one["underlying"] == underlying]
        books = {one["symbol"]: {one["symbol"]: 3} for one in own}
        alone = sr.risk(FRAME, books, model=MODELS, instruments=SHARED + own, ticks=ticks + new)
        for book, result in alone.items():
            assert result.measure("historical").var > 0
            assert_same(desk.published[book], result)
