"""The conventions of bonds, swaps and futures in a spreadsheet."""

import json
from datetime import date

import pytest

from stream_risk.files.cells.rates import rate_units
from stream_risk.files.records.reader import read_instruments
from stream_risk.pricing.catalogue import INSTRUMENTS

HEADER = "symbol,type,curve,notional,start,maturity,fixed_rate,"


def test_an_overnight_swap(write):
    ((_, swap),) = read_instruments(
        write(
            HEADER + "Overnight,Observation Shift,Fixing Symbol,Fixing Units,Fixing Days,Calendar\n"
            "S,swap,C,1000000,2024-03-18,2029-03-18,4%,TRUE,no,SOFR,Percent,2,us-bond + uk\n"
        )
    )
    assert (swap.overnight, swap.observation_shift, swap.fixing_days) == (True, False, 2)
    assert (swap.calendar, swap.roll) == ("US-BOND+UK", "modified-following")
    assert rate_units([swap]) == {"SOFR": "percent"}


def test_a_normal_volatility(write):
    ((_, option),) = read_instruments(
        write(
            HEADER + "right,expiry,volatility,volatility_model\n"
            "S,swaption,C,1000000,2025-03-18,2029-03-18,-0.1%,payer,2025-03-14,0.55%,Normal\n"
        )
    )
    assert (option.volatility, option.volatility_model) == (0.0055, "normal")


def test_a_bond(write):
    ((_, bond),) = read_instruments(
        write(
            "Symbol;Type;Curve;Coupon;Issue;First Coupon;Maturity;Day Count;"
            "Ex Coupon Days;Holidays\n"
            'B;Bond;C;4,5%;20.02.2021;15.11.2021;15.05.2031;30/360 us;7;"[""2024-12-25""]"\n'
        )
    )
    assert (bond.first_coupon, bond.holidays) == (date(2021, 11, 15), [date(2024, 12, 25)])
    assert (bond.coupon, bond.day_count, bond.ex_coupon_days) == (0.045, "30/360 US", 7)


def test_futures(write):
    (_, listed), (_, series) = read_instruments(
        write(
            "Symbol,Type,Multiplier,Expiry,Predecessor,Rolls\nCLK4,Future,1000,22-Apr-2024,CLJ4,\n"
            'CL,Future,1000,,,"[{""date"": ""2024-03-18"", ""gap"": -0.46}]"\n'
        )
    )
    assert (listed.expiry, listed.predecessor) == (date(2024, 4, 22), "CLJ4")
    assert [(roll.date, roll.gap) for roll in series.rolls] == [(date(2024, 3, 18), -0.46)]


@pytest.mark.parametrize(
    "terms",
    [
        {"type": "future", "multiplier": 1, "expiry": "2024-04-22", "predecessor": "OLD"},
        {"type": "future", "multiplier": 1, "rolls": [{"date": "2024-03-18", "gap": -1}]},
        {"type": "floating-note", "curve": "C", "issue": "2024-01-02", "maturity": "2029-03-18"}
        | {"first_coupon": "2024-09-18", "overnight": True, "fixings": {"2024-01-02": 0.05}}
        | {"calendar": "UK", "holidays": ["2024-06-03"], "ex_coupon_days": 7},
    ],
)
def test_the_topic_and_a_checkpoint_read_terms_as_a_file_does(write, terms):
    record = json.dumps({"symbol": "X"} | terms)
    ((_, expected),) = read_instruments(write(record))
    assert INSTRUMENTS.decode(record.encode()) == [(None, expected)]
    assert INSTRUMENTS.parse(json.loads(expected.model_dump_json()), "stored") == expected
