"""Records are refused with the field and the reason, and none can break the engine."""

import json
import math
from typing import get_args

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from stream_risk.pricing.catalogue import INSTRUMENTS
from stream_risk.schema import decoding
from stream_risk.schema.decoding import CLOSES, POSITIONS, TICKS, Fault
from stream_risk.schema.fields import Model
from tests import samples

TICK = samples.tick("A", 1.0)
HOLDING = {"book": "b", "symbol": "A", "quantity": 1}


@pytest.mark.parametrize(
    ("decoder", "item", "reason"),
    [
        (TICKS, TICK | {"price": math.nan}, "price: Input should be a finite number"),
        (TICKS, TICK | {"price": True}, "price: Input should be a valid number"),
        (TICKS, TICK | {"price": 1e300}, "price: Input should be less than"),
        (TICKS, TICK | {"time": "2024-03-06T10:00:00"}, "time: Input should have timezone"),
        (TICKS, TICK | {"symbol": "A "}, "symbol: must be printable"),
        (TICKS, TICK | {"symbol": "A\x1b[0m"}, "symbol: must be printable"),
        (CLOSES, {"symbol": "A", "date": "2024-02-30", "price": 1}, "date: Input should be"),
        (CLOSES, {"end_of_day": 5}, "end_of_day: Input should be"),
        (CLOSES, 5, "Input should be an object"),
        (POSITIONS, HOLDING | {"time": "20240306"}, "with an offset"),
        (POSITIONS, HOLDING | {"change": 1}, "give either quantity"),
        (POSITIONS, HOLDING | {"book": "a//b"}, "book: each part of the path needs a name"),
        (POSITIONS, HOLDING | {"book": "a" + "/a" * 16}, "at most 16 levels"),
        (INSTRUMENTS, {"symbol": "A", "type": "cdo"}, "type: must be one of stock"),
        (INSTRUMENTS, {"symbol": "A", "type": "future"}, "multiplier: Field required"),
        (INSTRUMENTS, {"symbol": "A", "currency": "eur"}, "currency: must be a currency code"),
        (INSTRUMENTS, {"symbol": "A", "shift": 4}, "go together"),
        (INSTRUMENTS, {"symbol": "A", "splits": [{"date": "2024-03-06", "ratio": 0}]}, "0.ratio"),
    ],
)
def test_an_item_is_refused_alone_or_in_an_array(decoder, item, reason):
    for value, place in ((item, None), ([item], 0)):
        ((found, fault),) = decoder.decode(json.dumps(value).encode())
        assert found == place
        assert reason in fault.reason


def test_a_byte_that_is_not_utf_8_spoils_only_its_item():
    value = json.dumps([HOLDING | {"symbol": "Nestlé"}, HOLDING], ensure_ascii=False).encode(
        "cp1252"
    )
    assert [isinstance(item, Fault) for _, item in POSITIONS.decode(value)] == [True, False]


def test_the_good_items_of_an_array_stand():
    split = {"symbol": "A", "splits": [{"date": "2024-03-06", "ratio": 2}]}
    items = INSTRUMENTS.decode(b" \n" + json.dumps([split, None, split]).encode())
    assert [isinstance(item, Fault) for _, item in items] == [False, True, False]


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (b" " * decoding.MAX_RECORD_BYTES + b"{}", "over 1,048,576 bytes"),
        (json.dumps([0] * (decoding.MAX_ITEMS + 1)).encode(), "over 50,000 items"),
        (None, "no value"),
    ],
    ids=["bytes", "items", "tombstone"],
)
def test_a_record_past_a_limit_is_refused_whole(value, reason):
    ((place, fault),) = TICKS.decode(value)
    assert place is None
    assert reason in fault.reason


AMOUNTS = st.sampled_from([0, 1, -1, 5e-324, 1e-300, 2e-12, 1e15, -1e15, 100.0, 101.0])
SYMBOLS = st.sampled_from(["A", "B", "FX", "PUT", "NOTE"])
DAYS = st.sampled_from(["1800-01-01", "2024-03-04", "2024-03-05", "2024-03-06", "2024-03-09"])
TIMES = DAYS.map(lambda day: f"{day}T15:00:00Z")
RECORDS = st.one_of(
    st.fixed_dictionaries({"symbol": SYMBOLS, "date": DAYS, "price": AMOUNTS}),
    st.fixed_dictionaries({"symbol": SYMBOLS, "time": TIMES, "price": AMOUNTS}),
    st.fixed_dictionaries(
        {"book": st.just("b"), "symbol": SYMBOLS, "change": AMOUNTS},
        optional={"price": AMOUNTS, "time": TIMES},
    ),
    st.sampled_from(
        [
            {"symbol": "FX", "type": "fx", "base": "USD", "quote": "EUR"},
            {"symbol": "FX", "type": "fx", "base": "EUR", "quote": "USD", "mapping": "difference"},
            {"symbol": "A", "type": "future", "currency": "EUR", "multiplier": 1e9},
            {"symbol": "A", "currency": "EUR", "splits": [{"date": "2024-03-05", "ratio": 1e6}]},
            {"symbol": "B", "type": "commodity", "mapping": "shifted-log", "shift": 1},
            {"symbol": "B", "proxy": "A", "proxy_beta": 1e6},
            {"symbol": "B", "type": "cash", "currency": "EUR"},
            {"symbol": "C", "type": "stock"},
            {
                "name": "s",
                "shocks": {"A": {"level": -1e15}, "FX": {"percent": -100}},
                "predictive": True,
            },
        ]
    ),
)


DERIVED = [
    {"symbol": "C", "type": "curve", "nodes": {"1M": "FX", "30Y": "B"}, "units": "fraction"}
    | {"quotes": "par", "compounding": "annual"},
    {
        "symbol": "CAP",
        "type": "cap",
        "curve": "C",
        "notional": 1e12,
        "strike": 0.01,
        "volatility": 5,
    }
    | {"start": "2024-03-04", "maturity": "2064-03-05"},
    {
        "symbol": "NOTE",
        "type": "floating-note",
        "curve": "C",
        "issue": "2024-03-01",
        "maturity": "2124-03-01",
    },
    {
        "symbol": "PUT",
        "type": "option",
        "underlying": "A",
        "curve": "C",
        "right": "put",
        "strike": 100,
    }
    | {"expiry": "2024-03-06", "multiplier": 1e9},
]


@pytest.mark.parametrize("terms", [*DERIVED, DERIVED[2] | {"holidays": ["2024-06-03"]}])
def test_a_topic_reads_terms_as_python_does(terms):
    assert INSTRUMENTS.decode(json.dumps(terms).encode()) == [(None, INSTRUMENTS.parse(terms, ""))]


@settings(max_examples=80, phases=[Phase.generate])  # shrinking would take many minutes
@given(
    st.lists(st.lists(RECORDS, min_size=1, max_size=6), min_size=2, max_size=6),
    st.permutations(get_args(Model)),
)
def test_extreme_records_leave_every_result_finite(batches, models):
    models = list(dict.fromkeys(["ewma", *models[:3]]))
    desk = samples.Desk(
        window=3, history=4, models=models, monte_carlo_draws=100, horizons=(1, 260)
    )
    desk.send(*DERIVED)
    desk.hold(A=1, B=-1, FX=1, CAP=1, PUT=1e15, NOTE=-1)
    for batch in batches:
        for record in batch:
            try:
                desk.feed(record)
            except ValueError as error:
                assert "not positive" in str(error)
        result = desk.send()
        figures = [result.value, result.day_pnl, *(m.es for m in result.measures)]
        assert all(map(math.isfinite, figures))
        assert 0 <= result.measures[0].var <= result.measures[0].es
