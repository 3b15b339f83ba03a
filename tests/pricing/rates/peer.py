"""One sloped curve and a history of overnight rates, both for the product and for QuantLib."""

import numpy as np
import pandas as pd
import QuantLib as ql

import stream_risk as sr

date = ql.DateParser.parseISO
ACT360, ACT365 = ql.Actual360(), ql.Actual365Fixed()
SOFR_DAYS = ql.UnitedStates(ql.UnitedStates.SOFR)
NODES = {"1M": 0.053, "1Y": 0.049, "5Y": 0.041, "30Y": 0.044}
CURVE = {"symbol": "C", "type": "curve", "units": "fraction", "compounding": "continuous"}
CURVE |= {"nodes": {tenor: tenor for tenor in NODES}}
FIXED_BY = {"fixing_symbol": "RATE", "fixing_units": "percent"}


def curve(today, lower=0.0):
    """This also sets QuantLib's date, and forgets its fixings."""
    ql.Settings.instance().evaluationDate = today = date(today)
    ql.IndexManager.instance().clearHistories()
    days = [today, *(today + ql.Period(tenor) for tenor in NODES)]
    rates = [rate - lower for rate in [NODES["1M"], *NODES.values()]]
    return ql.YieldTermStructureHandle(ql.ZeroCurve(days, rates, ACT365))


def prices(today, calendar=SOFR_DAYS, lower=0.0, days=320):
    """The curve on every weekday, and in RATE a rising, noisy percentage on business days."""
    index = pd.bdate_range("2023-01-02", "2026-12-31")
    rates = np.linspace(1, 9, len(index)) + np.random.default_rng(0).normal(0, 0.1, len(index))
    frame = pd.DataFrame({tenor: rate - lower for tenor, rate in NODES.items()}, index)
    frame = frame.assign(RATE=rates - 100 * lower).loc[:today].tail(days)
    frame.loc[[calendar.isHoliday(date(f"{day:%F}")) for day in frame.index], "RATE"] = np.nan
    return frame


def with_fixings(index, frame):
    for day, rate in frame["RATE"].dropna().items():
        index.addFixing(date(f"{day:%F}"), rate / 100)
    return index


def schedule(terms, months, calendar=None, roll=ql.ModifiedFollowing):
    start, end = date(terms.get("start") or terms["issue"]), date(terms["maturity"])
    first = date(terms["first_coupon"]) if "first_coupon" in terms else ql.Date()
    calendar, roll = (calendar, roll) if calendar else (ql.NullCalendar(), ql.Unadjusted)
    rule = ql.DateGeneration.Backward, ql.Date.isEndOfMonth(end), first
    return ql.Schedule(start, end, ql.Period(months, ql.Months), calendar, roll, roll, *rule)


def priced(frame, terms, currency=None, **more):
    terms = [CURVE | {"currency": currency}, {"symbol": "X", "curve": "C"} | terms]
    settings = sr.RiskSettings(base_currency=currency or "USD")
    return sr.price(frame, instruments=terms, settings=settings, **more)["X"]
