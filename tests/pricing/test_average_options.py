"""Average-price options, against QuantLib, and the fixings that they take from closes."""

import pandas as pd
import pytest
import QuantLib as ql

import stream_risk as sr
from tests import samples
from tests.pricing.test_against_quantlib import ACT365, TODAY, WEEKENDS, date, flat, quote
from tests.samples import Desk, tick

HISTORY = samples.prices(["S"])
OPTION = {"symbol": "X", "type": "average-option", "underlying": "S", "right": "call"}
OPTION |= {"strike": 100, "multiplier": 1, "rate": 0.05, "dividend_yield": 0.02, "volatility": 0.3}
RUNNING = OPTION | {"average_start": "2024-02-12", "expiry": "2024-04-30"}
HOLIDAY = pd.Timestamp("2024-02-19")


def priced(terms, *others, prices=HISTORY):
    return sr.price(prices, instruments=[*others, terms])["X"]


def peer(terms, days):
    ql.Settings.instance().evaluationDate = TODAY
    past, surface = (
        HISTORY.S.reindex(days).dropna(),
        ql.BlackConstantVol(TODAY, WEEKENDS, 0.3, ACT365),
    )
    process = ql.BlackScholesMertonProcess(
        quote(100), flat(0.02), flat(0.05), ql.BlackVolTermStructureHandle(surface)
    )
    option = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic,
        past.sum(),
        len(past),
        [date(str(day.date())) for day in days[len(past) :]],
        ql.PlainVanillaPayoff(getattr(ql.Option, terms["right"].title()), terms["strike"]),
        ql.EuropeanExercise(date(terms["expiry"])),
    )
    option.setPricingEngine(ql.TurnbullWakemanAsianEngine(process))
    return option.NPV()


@pytest.mark.parametrize("right", ["call", "put"])
@pytest.mark.parametrize(
    ("start", "strike"), [("2024-04-01", 103), ("2024-02-12", 98), ("2024-01-02", 30)]
)
def test_before_and_during_the_average(right, start, strike):
    terms = RUNNING | {"right": right, "average_start": start, "strike": strike}
    expected = peer(terms, pd.bdate_range(start, terms["expiry"]))
    assert priced(terms).price == pytest.approx(expected, rel=1e-9)


def test_listed_dates():
    days = pd.date_range("2024-01-01", "2024-12-31", freq="BME")
    terms = OPTION | {"expiry": "2024-12-31", "average_dates": [str(day.date()) for day in days]}
    assert priced(terms).price == pytest.approx(peer(terms, days), rel=1e-9)


def test_a_holiday_is_no_day_of_the_average_and_a_missing_close_is_flagged():
    terms, listed = RUNNING | {"expiry": "2024-03-28"}, {"symbol": "S", "market": "XNYS"}
    expected = peer(terms, pd.bdate_range("2024-02-12", "2024-03-28").drop(HOLIDAY))
    for stock in ([], [listed]):
        found = priced(terms, *stock, prices=HISTORY.drop(HOLIDAY))
        assert (found.price, "estimated" in found.quality) == (pytest.approx(expected), False)
    gap = HISTORY.drop(pd.Timestamp("2024-02-21"))
    assert "estimated" in priced(terms, listed, prices=gap).quality
    assert "estimated" in priced(terms, prices=HISTORY[-5:]).quality
    filled = priced(
        terms | {"fixings": {"2024-02-21": HISTORY.S["2024-02-21"]}}, listed, prices=gap
    )
    assert (filled.price, "estimated" in filled.quality) == (pytest.approx(expected), False)


def test_fixings_follow_a_split():
    split, traded = {"symbol": "S", "splits": [{"date": "2024-02-26", "ratio": 2}]}, HISTORY.copy()
    traded.loc["2024-02-26":] /= 2
    found = priced(RUNNING | {"issue": "2024-01-02"}, split, prices=traded)
    assert found.price == pytest.approx(priced(RUNNING).price)


def test_the_last_day_pays_on_the_whole_average_and_a_corrected_close_counts():
    desk = Desk(HISTORY, min_history=0, stale_after=1e6)
    desk.send(OPTION | {"average_start": "2024-03-04", "expiry": samples.TODAY, "strike": 90})
    desk.hold(X=1)
    value = (HISTORY.S.iloc[-2] + 100 + 106) / 3 - 90
    result = desk.send(tick("S", 106.0))
    assert (result.value, result.net_exposure) == pytest.approx((value, 106 / 3))
    corrected = {"symbol": "S", "date": "2024-03-04", "price": HISTORY.S.iloc[-2] + 3}
    assert desk.send(corrected).value == pytest.approx(value + 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"average_start": None}, "average_start: give either it or average_dates"),
        ({"average_start": "2024-05-01"}, "average_start: must be within"),
        ({"fixings": {"2024-01-05": 99}}, "fixings: 2024-01-05 is not a day of the average"),
        ({"exercise": "american"}, "exercise"),
    ],
)
def test_invalid_terms(changes, message):
    with pytest.raises(sr.InputError, match=message):
        priced(RUNNING | changes)


def test_a_fixing_within_the_horizon_takes_its_share_of_the_move():
    """Deep in the money, it is the mean of ten closes, with 1/10 to 10/10 of the move."""
    frame = samples.prices("A", days=300)
    days = pd.bdate_range(frame.index[-1], periods=11)[1:].date
    terms = {"symbol": "AVG", "type": "average-option", "underlying": "A", "right": "call"}
    terms |= {"strike": 1, "multiplier": 1, "rate": 0, "volatility": 0.2}
    terms |= {"average_start": days[0], "expiry": days[-1]}
    held = {"option": {"AVG": 1}, "hedged": {"AVG": -1, "A": 1}, "stock": {"A": 1}}
    found = sr.risk(frame, held, instruments=[terms], model="historical", horizon=10)
    option, hedged, stock = (found[book].measures[0].var for book in held)
    assert (option, hedged) == pytest.approx((0.55 * stock, 0.45 * stock))
