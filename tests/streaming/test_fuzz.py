"""No input may crash an agent or put a NaN or an infinity in a result. FUZZ=N runs N examples."""

import json
import os

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from stream_risk.analytics.pretrade import pretrade
from stream_risk.schema.errors import InputError
from stream_risk.schema.outputs.pretrade import PretradeRequest
from stream_risk.schema.outputs.results import Result
from tests import samples, scenarios
from tests.intake import SOURCES, Intake

FRAME = samples.prices(scenarios.SYMBOLS, days=9)
FRAME[["R1", "R5"]] -= 97
HELD = [
    {"book": "f/x", "symbol": s, "quantity": 5} for s in ("A", "B", "FUT", "BOND", "PUT", "EUR")
]
LIMITS = [
    *({"id": m, "book": "f", "model": m, "limit": 9} for m in ("rm2006", "hybrid", "monte-carlo")),
    *({"id": m, "book": "f/x", "measure": m, "limit": 9} for m in ("day_loss", "net_exposure")),
    {"id": "S", "book": "f", "measure": "stress", "scenario": "shocks", "limit": 9, "delay": 0}
    | {"temporary_limit": 10, "expires": samples.at("12:00")},
]
ALERT = {"id": "a", "limit_id": "S", "sequence": 5, "kind": "data", "book": "f", "measure": "var"}
ALERT |= {"state": "breach", "previous": "ok", "opened_by": "a", "value": 1, "limit": 2}
VALID = {
    "instruments": scenarios.INSTRUMENTS,
    "scenarios": scenarios.SCENARIOS,
    "closes": [
        *samples.closes(FRAME.iloc[-1:]),
        {"symbol": "A", "date": samples.TODAY, "price": 90},
        {"end_of_day": samples.TODAY},
    ],
    "ticks": [samples.tick(symbol, 100.5) for symbol in scenarios.SYMBOLS],
    "positions": [
        *HELD,
        {"book": "f/y", "symbol": "B", "change": 1, "price": 99, "fx_rate": 1, "trade_id": "T"}
        | {"time": samples.at("10:00")},
    ],
    "limits": LIMITS,
    "alerts": [ALERT | {"time": samples.at("10:00"), "as_of": None}],
    "acknowledgements": [{"alert_id": "a", "by": "me", "comment": ""}],
    "backtests": [
        {
            "book": "f",
            "date": samples.TODAY,
            "model": "ewma",
            "confidence": 0.99,
            "var": 1,
            "pnl": 1,
        },
        {"end_of_day": samples.TODAY, "closes": "x"},
    ],
}
NUMBERS = [0, -1, 1, 0.5, 0.999999999, 1e-300, 1e-11, 1e6, 1e15, -1e15, 1e308, 10**30, float("nan")]
TIMES = [
    "0001-01-01T00:00:00+23:59",
    "9999-12-31T23:59:59Z",
    "1800-01-01T00:00:00Z",
    "2024-03-06T10:00:00",
]
TEXTS = [
    "",
    "A",
    "FX",
    "CRV",
    "PUT",
    "f",
    "EUR",
    "\0",
    "x" * 999,
    "1800-01-01",
    "2399-12-31",
    *TIMES,
]


@st.composite
def spoilt(draw):
    topic = draw(st.sampled_from(sorted(VALID)))
    item = dict(draw(st.sampled_from(VALID[topic])))
    for field in draw(st.lists(st.sampled_from(sorted(item)), max_size=2, unique=True)):
        alike = TEXTS if isinstance(item[field], str) else NUMBERS
        item[field] = draw(st.sampled_from([*alike, *alike, None, True, [], {}, [[1]], "1"]))
    value = json.dumps(draw(st.sampled_from([item, item, [item, 1, item]]))).encode()
    if draw(st.integers(0, 5)) == 0:
        cut = draw(st.integers(0, len(value)))
        value = value[:cut] + draw(st.binary(max_size=3)) + value[cut + draw(st.integers(0, 3)) :]
    return topic, value


def opened(**more):
    intake = Intake(**scenarios.SETTINGS | {"horizons": (1,), "monte_carlo_draws": 100} | more)
    for topic in ("instruments", "scenarios", "limits"):
        intake.send(topic, VALID[topic])
    intake.send("closes", samples.closes(FRAME))
    intake.send("positions", HELD)
    return intake


@settings(max_examples=int(os.environ.get("FUZZ", 15)), phases=[Phase.generate])
@given(st.lists(spoilt(), min_size=15, max_size=30))
def test_spoilt_records_of_every_topic_stop_nothing(records):
    intake = opened()
    for topic, value in records:
        for result in intake.send(topic, value).values():
            Result.model_validate(result)  # NaN and infinity would have been encoded as null
    engine = intake.state.engine
    assert all(status.alert.id for status in engine.alerts.statuses())
    try:
        trades = [{"book": "f/x", "symbol": "A", "change": 1e15}]
        assert pretrade(engine, PretradeRequest(trades=trades, hedge={"symbol": "B"})).books
    except InputError as error:
        assert "has no" in str(error)
    stored = {name: take()() for part in SOURCES for name, _, take in part.dump(engine, 0)}
    restored = Intake(**scenarios.SETTINGS).state.engine
    for part in SOURCES:
        part.restore(restored, stored)
        assert part.is_whole(restored, stored)


@pytest.mark.parametrize("topic", sorted(VALID))
def test_input_past_a_limit_of_size_or_nesting_is_refused(topic):
    intake = Intake()
    deep = b'{"symbol":"A","x":' + b"[" * 100_000 + b"]" * 100_000 + b"}"
    intake.send(
        topic, deep, b"[" * 500_000, b" " * (1 << 20) + b"{}", b"[%b1]" % (b"1," * 50_000), None
    )
    assert len(intake.refused) == 5


def test_symbols_and_books_past_their_limits_are_refused_and_known_ones_carry_on():
    intake = Intake(max_symbols=1, max_books=2)
    intake.send(
        "positions", [{"book": b, "symbol": s, "change": 1} for b, s in ("fA", "fB", "gA", "hA")]
    )
    intake.send("instruments", {"symbol": "C"})
    intake.send("closes", {"symbol": "D", "date": samples.LAST_CLOSE, "price": 1})
    results = intake.send("ticks", samples.tick("E", 1), samples.tick("A", 7))
    assert {book: result["value"] for book, result in results.items()} == {"f": 7, "g": 7}
    assert intake.refused == [
        "symbol: no room for B: max_symbols is 1",
        "book: no room for h: max_books is 2",
        *(f"symbol: no room for {symbol}: max_symbols is 1" for symbol in "CDE"),
    ]
