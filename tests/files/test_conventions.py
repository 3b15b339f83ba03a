"""Bond and swap conventions in a spreadsheet."""

from datetime import date

from stream_risk.files.cells.rates import rate_units
from stream_risk.files.records.reader import read_instruments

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
