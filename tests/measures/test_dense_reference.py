"""Results equal a dense covariance calculation to 1e-9."""

import numpy as np
import pandas as pd
import pytest

import stream_risk as sr
from tests import reference, samples

INSTRUMENTS = [
    {"symbol": "EURUSD", "type": "fx", "base": "EUR", "quote": "USD"},
    {"symbol": "USDJPY", "type": "fx", "base": "USD", "quote": "JPY"},
    {"symbol": "EURGBP", "type": "fx", "base": "EUR", "quote": "GBP"},
    {"symbol": "SAP", "currency": "EUR"},
    {"symbol": "BP", "currency": "GBP", "multiplier": 0.01},
    {"symbol": "NK", "type": "future", "currency": "JPY", "multiplier": 500},
    {"symbol": "GOLD", "type": "commodity", "currency": "USD", "multiplier": 100},
    {"symbol": "JPY", "type": "cash", "currency": "JPY"},
    {"symbol": "USD", "type": "cash", "currency": "USD"},
    {"symbol": "IPO", "currency": "USD"},
]
BOOKS = {
    "firm/stocks/long": {"SAP": 300, "BP": 9000, "IPO": 120},
    "firm/stocks/short": {"SAP": -100, "NK": -70},
    "firm/macro": {"GOLD": 2, "JPY": -4e6, "USD": 5e4, "USDJPY": 2e4, "EURGBP": -1e4},
    "firm": {"IPO": 5},
}
LEVELS = {"EURUSD": 1.1, "USDJPY": 150, "EURGBP": 0.85, "SAP": 170, "BP": 480, "NK": 390}
LEVELS |= {"GOLD": 21, "IPO": 30}


def worth(held, base, now, struck):
    """A book's value at the prices `now`, with margined contracts struck at `struck`."""
    usd = {"USD": 1, "EUR": now["EURUSD"], "JPY": 1 / now["USDJPY"]}
    usd["GBP"] = now["EURUSD"] / now["EURGBP"]
    unit = {
        "SAP": now["SAP"] * usd["EUR"],
        "BP": now["BP"] / 100 * usd["GBP"],
        "IPO": now["IPO"],
        "GOLD": 100 * now["GOLD"],
        "JPY": usd["JPY"],
        "USD": 1,
        "NK": 500 * (now["NK"] - struck["NK"]) * usd["JPY"],
        "USDJPY": usd["USD"] - struck["USDJPY"] * usd["JPY"],
        "EURGBP": usd["EUR"] - struck["EURGBP"] * usd["GBP"],
    }
    return sum(quantity * unit[symbol] for symbol, quantity in held) / usd[base]


@pytest.mark.parametrize("base", ["USD", "EUR"])
@pytest.mark.parametrize("days", [30, 700])
@pytest.mark.parametrize("live", [False, True], ids=["at the close", "intraday"])
def test_a_mixed_firm(base, days, live):
    frame = samples.prices(LEVELS, days) * pd.Series(LEVELS) / 100
    frame.iloc[: days - 17, frame.columns.get_loc("IPO")] = np.nan
    frame.iloc[[-9, -8, -3], frame.columns.get_loc("BP")] = np.nan
    close = frame.iloc[-1]
    marks = close * (1 + live * np.random.default_rng(1).normal(0, 0.01, len(close)))
    results = sr.risk(
        frame,
        BOOKS,
        instruments=INSTRUMENTS,
        ticks=[samples.tick(symbol, price, "11:00") for symbol, price in marks.items() if live],
        model=samples.MODELS,
        confidence=(0.95, 0.9997),
        horizon=(1, 10, 260),
        settings=sr.RiskSettings(base_currency=base),
    )

    assert list(results) == ["firm", "firm/macro", "firm/stocks", *list(BOOKS)[:2]]
    today = np.log(marks / close).to_numpy()
    for name, result in results.items():
        held = [row for book in BOOKS if book.startswith(name) for row in BOOKS[book].items()]
        deltas = reference.log_deltas(lambda p, held=held: worth(held, base, p, marks), marks)
        assert result.value == pytest.approx(worth(held, base, marks, marks), rel=1e-9)
        gain = worth(held, base, marks, close) - worth(held, base, close, close)
        assert result.day_pnl == pytest.approx(gain, rel=1e-9, abs=1e-9)
        assert len(result.measures) == 18
        holds_bp = any(symbol == "BP" for symbol, _ in held)
        returns = reference.book_returns(frame) if holds_bp else reference.log_returns(frame)
        for m in result.measures:
            matrix = reference.live_covariance(returns, today, live * 90 / 390, m.model, m.horizon)
            expected = reference.var_and_es(
                deltas @ matrix @ deltas, m.model, m.confidence, m.horizon
            )
            assert (m.var, m.es) == pytest.approx(expected, rel=1e-9)


def test_world_indices_on_five_holiday_calendars():
    frame = pd.read_csv(samples.real_data("daily/world_indices_yahoo.csv"), index_col=0)
    frame = frame.loc[:"2008-10-15"]
    quantities = np.array([10, -20, 15, 8, -1])
    result = sr.risk(frame, quantities, model=samples.MODELS, horizon=(1, 21))["portfolio"]
    deltas = quantities * frame.ffill().iloc[-1].to_numpy()
    for m in result.measures:
        matrix = reference.covariance(reference.book_returns(frame), m.model, m.horizon)
        expected = reference.var_and_es(deltas @ matrix @ deltas, m.model, 0.99, m.horizon)
        assert (m.var, m.es) == pytest.approx(expected, rel=1e-9)
