"""Expected hours are the exchanges' published ones."""

import subprocess
import sys
from datetime import UTC, date, datetime

import pytest
from pydantic import ValidationError

from stream_risk.market.hours.calendars import calendar, market_of
from stream_risk.market.terms.universe import Universe
from stream_risk.pricing.catalogue import INSTRUMENTS
from stream_risk.schema.inputs.instruments import Stock
from stream_risk.schema.settings import RiskSettings


def hours(market, day, settings=None):
    spans = calendar(market, settings).spans(date.fromisoformat(day).toordinal())
    return " ".join(
        "-".join(datetime.fromtimestamp(t, UTC).strftime("%H:%M") for t in span) for span in spans
    )


@pytest.mark.parametrize(
    ("market", "day", "utc"),
    [
        ("XTKS", "2024-03-11", "00:00-02:30 03:30-06:00"),
        ("XTKS", "2024-11-05", "00:00-02:30 03:30-06:30"),
        ("XTKS", "2024-03-20", ""),
        ("XNYS", "2024-03-08", "14:30-21:00"),
        ("NYSE", "2024-03-11", "13:30-20:00"),
        ("XNYS", "2024-11-29", "14:30-18:00"),
        ("XNYS", "2024-11-28", ""),
        ("24/7", "2024-03-09", "00:00-00:00"),
        ("24/5", "2024-03-07", "00:00-00:00"),
        ("24/5", "2024-03-08", "00:00-22:00"),
        ("24/5", "2024-03-09", ""),
        ("XSAU", "2024-03-10", "07:00-12:00"),
        # Beyond the years for which the package has the holidays:
        ("XSHG", "2048-03-10", "01:30-03:30 05:00-07:00"),
        ("XSHG", "2090-03-11", ""),
        ("XSAU", "1985-03-10", "07:00-12:00"),
        ("XNYS", "2390-07-10", "13:30-20:00"),
    ],
)
def test_hours(market, day, utc):
    assert hours(market, day) == utc


def test_settings_close_and_open_days():
    settings = RiskSettings(
        market_closures='{"NYSE": ["2024-03-12"]}', market_openings={"XNYS": ["2024-11-28"]}
    )
    assert hours("XNAS", "2024-03-12", settings) == ""
    assert hours("XNYS", "2024-03-12") == "13:30-20:00"
    assert hours("XNYS", "2024-11-28", settings) == "14:30-21:00"
    with pytest.raises(ValidationError, match="XNYS on 2024-03-12 is in market_closures too"):
        RiskSettings(
            market_closures={"NYSE": ["2024-03-12"]}, market_openings={"XNYS": ["2024-03-12"]}
        )


@pytest.mark.parametrize(("name", "hint"), [("XTKO", "XTKS"), ("xlon", "XLON"), ("?", "such as")])
def test_an_unknown_market_is_refused_with_the_nearest(name, hint):
    with pytest.raises(ValidationError, match=hint):
        Stock(symbol="A", market=name)
    with pytest.raises(ValidationError, match=hint):
        RiskSettings(market_closures={name: []})


def test_derived_instruments_and_nodes_inherit_their_market():
    universe = Universe()
    curve = {"type": "curve", "units": "percent", "compounding": "continuous"}
    forward = {"type": "equity-future", "curve": "C", "multiplier": 1, "expiry": "2030-01-02"}
    for terms in [
        {"symbol": "SONY", "type": "stock", "market": "JPX"},
        {"symbol": "C", "nodes": {"1Y": "C1Y"}, "market": "XLON", **curve},
        {"symbol": "F", "underlying": "SONY", **forward},
        {"symbol": "OWN", "underlying": "SONY", "market": "24/5", **forward},
        {"symbol": "G", "underlying": "IBM", **forward},
    ]:
        universe.declare(INSTRUMENTS.parse(terms, "here"))
    found = {symbol: market_of(number, universe) for symbol, number in universe.numbers.items()}
    assert found == {
        "SONY": "XTKS",
        "C": "XLON",
        "C1Y": "XLON",
        "F": "XTKS",
        "OWN": "24/5",
        "G": None,
        "IBM": None,
    }


def test_pandas_is_not_imported_without_a_market():
    script = (
        "import sys, stream_risk.engine.engine as e, stream_risk.market.hours.calendars;"
        "e.Engine(e.RiskSettings()).step(); sys.exit('pandas' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
