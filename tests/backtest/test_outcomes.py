"""Realised P&L, and the days that do not count."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import stream_risk as sr
from stream_risk.api.backtests import run_backtest
from tests import samples
from tests.backtest import books
from tests.backtest.books import FOREIGN_BOOKS, FOREIGN_TERMS, SMALL, series
from tests.pricing import desk

BOTH_PATHS = pytest.mark.parametrize("fast", [True, False])


def only(prices, held, horizon=1, **more):
    (record,) = books.backtest(prices, held, models="ewma", horizons=horizon, **more).values()
    return record


def assert_pnl(record, expected):
    pnl = series(record, "pnl")
    assert pnl.tolist() == pytest.approx(expected[pnl.index].tolist(), rel=1e-9, abs=1e-9)


@BOTH_PATHS
@pytest.mark.parametrize("horizon", [1, 4])
def test_pnl_is_the_change_in_value_plus_margin(fast, horizon):
    frame = books.foreign_market(60)
    held = {"b": FOREIGN_BOOKS["firm/stocks"] | FOREIGN_BOOKS["firm/macro"]}
    record = only(frame, held, horizon, instruments=FOREIGN_TERMS, fast=fast)
    p = frame.ffill()
    yen = p.EURUSD / p.EURJPY
    value = -5 * p.IBM - 30 * p.SAP * p.EURUSD + (450 * p.SONY + 5e3) * yen - 40 * p.OIL
    margin = 2.5 * p.DAX.diff() * p.EURUSD + 25 * p.RATE.diff() - 20 * p.EURUSD.diff()
    wealth = value + margin.cumsum()
    assert_pnl(record, wealth.shift(-horizon) - wealth)
    assert (record.days, record.skipped) == (60 - 11 - horizon, {"short_history": 1})  # a holiday
    assert record.exceedances == (-series(record, "pnl") > series(record, "var")).sum()
    assert record.independent_days == math.ceil(record.days / horizon)


@pytest.mark.parametrize("expiry", ["2024-02-23", "2024-02-24"])  # a Friday and a Saturday
def test_an_option_is_repriced_in_full_and_pays_off(expiry):
    frame = samples.prices("S", 30)
    call = {"symbol": "C", "type": "option", "underlying": "S", "right": "call", "strike": 90}
    call |= {"expiry": expiry, "multiplier": 10, "rate": 0.03, "volatility": 0.8}
    record = only(frame, {"C": -2}, instruments=[call])
    spot = frame.S[: pd.Timestamp(expiry)]
    years = np.maximum((pd.Timestamp(expiry) - spot.index).days.to_numpy() / 365, 1e-30)
    d1 = (np.log(spot / 90) + (0.03 + 0.32) * years) / (0.8 * np.sqrt(years))
    price = spot * norm.cdf(d1) - 90 * np.exp(-0.03 * years) * norm.cdf(d1 - 0.8 * np.sqrt(years))
    worth = -20 * price.reindex(frame.index).fillna(spot.iloc[-1] - 90)
    assert spot.iloc[-1] > 90
    assert_pnl(record, worth.diff().shift(-1))
    assert record.last.isoformat() == {"23": "2024-02-22", "24": "2024-02-23"}[expiry[-2:]]
    flags = {"expired": ["C"], "unmodelled_volatility": ["C"]}
    assert (set(record.skipped), record.quality) == ({"no_close"}, flags)


def test_an_implied_volatility_follows_the_options_own_closes():
    frame = samples.prices("SV", 20)
    frame["C"] = frame.pop("V") / 10
    call = {"symbol": "C", "type": "option", "underlying": "S", "right": "call", "strike": 100}
    call |= {"expiry": "2025-01-17", "multiplier": 100, "rate": 0.03}
    assert_pnl(only(frame, {"C": 1}, instruments=[call]), 100 * frame.C.diff().shift(-1))


@pytest.mark.parametrize("maturity", ["2026-02-20", "2026-02-18", "2024-02-27"])
def test_coupons_and_principal_are_not_losses(maturity):
    """At a flat 4%, each day earns its interest, whatever is paid out on it."""
    frame = pd.DataFrame({"Y": 4.0}, pd.bdate_range(end="2024-03-05", periods=30))
    curve = {"symbol": "Z", "type": "curve", "units": "percent", "compounding": "continuous"}
    bond = {"symbol": "B", "type": "bond", "curve": "Z", "coupon": 0.08, "issue": "2020-01-01"}
    terms = [curve | {"nodes": {"1Y": "Y"}}, bond | {"maturity": maturity}]
    pnl = series(only(frame, {"B": 1}, instruments=terms), "pnl")
    assert len(pnl) >= 14
    assert pnl.between(100 * 0.04 / 365, 3.01 * 112 * 0.04 / 365).all()


def test_every_family_earns_its_change_in_value_between_payments():
    frame = books.desk_market(13)
    held = {name: {name: 1} for name in desk.TERMS if name != "FUTURE"}
    found = books.backtest(frame, held, instruments=desk.INSTRUMENTS, models="ewma")
    before, after = (
        sr.risk(frame, held, instruments=desk.INSTRUMENTS, as_of=day) for day in frame.index[-2:]
    )
    for (book, *_), record in found.items():
        assert record.daily.pnl[-1] == pytest.approx(after[book].value - before[book].value), book


@BOTH_PATHS
def test_a_declared_split_is_no_loss_and_quantities_are_todays(fast):
    frame = samples.prices("A", 50)
    raw, ex_date = frame.copy(), frame.index[35]
    raw.loc[raw.index < ex_date, "A"] *= 4
    terms = [{"symbol": "A", "splits": [{"date": ex_date.date(), "ratio": 4}]}]
    record = only(raw, {"A": 100}, instruments=terms, fast=fast)
    assert_pnl(record, 100 * frame.A.diff().shift(-1))
    then = sr.risk(raw, {"A": 25}, instruments=terms, settings=SMALL, as_of=frame.index[30])
    expected = then["portfolio"].measure("ewma").var
    assert series(record, "var")[frame.index[30]] == pytest.approx(expected, rel=1e-9)
    assert (record.quality, only(raw, {"A": 100}, fast=fast).quality) == ({}, {"jump": ["A"]})


@BOTH_PATHS
def test_days_without_data_are_not_passes(fast):
    frame = samples.prices(["OLD", "NEW", "GONE", "HOLIDAYS", "EU"], 80)
    frame.iloc[:30, 1] = frame.iloc[60:, 2] = frame.iloc[[40, 50], 3] = np.nan
    held = {name.lower(): {name: 1} for name in ("OLD", "GONE", "HOLIDAYS")}
    held |= {"new": {"OLD": 1, "NEW": 1}, "unknown": {"OLD": 1, "X": 1}, "no_rate": {"EU": 1}}
    held |= {"cash": {"USD": 5}, "flat/long": {"OLD": 1}, "flat/short": {"OLD": -1}}
    terms = [{"symbol": "EU", "currency": "EUR"}, {"symbol": "USD", "type": "cash"}]
    found = books.backtest(frame, held, instruments=terms, models="ewma", fast=fast)
    found = {key[0]: record for key, record in found.items()}
    assert {book: (r.days, r.skipped) for book, r in found.items() if "/" not in book} == {
        "old": (69, {}),
        "new": (39, {"unpriced": 20, "no_history": 1, "short_history": 9}),
        "gone": (49, {"no_close": 2, "stale": 18}),
        "holidays": (67, {"no_close": 2}),
        "unknown": (0, {"unpriced": 69}),
        "no_rate": (0, {"unpriced": 69}),
        "cash": (0, {"no_close": 69}),
        "flat": (0, {"no_close": 69}),
    }
    unknown = found["unknown"]
    assert unknown.quality == {"unpriced": ["X"]}
    assert (unknown.rate, unknown.traffic_light, unknown.kupiec) == (None, None, None)


def test_a_loss_after_a_suspension_is_reported_though_not_counted():
    frame = samples.prices("AB", 60)
    frame.iloc[40:46, 0] = np.nan
    frame.iloc[46:, 0] *= 0.8
    record = only(frame, {"A": 1})
    assert (record.skipped_exceedances, record.quality) == (1, {"stale": ["A"]})


def test_trades_are_netted_and_the_period_can_be_chosen():
    frame = samples.prices("AB", 60)
    trades = [
        {"book": "f/a", "symbol": "A", "change": 7, "time": samples.at("10:00", day)}
        for day in ("2024-01-10", "2024-02-20", "2024-03-04")
    ]
    trades.append({"book": "g", "symbol": "B", "quantity": 1})
    asked = {"model": "ewma", "settings": SMALL, "daily": True, "book": "f/a"}
    (record,) = run_backtest(frame, trades, start="2024-02-03", as_of="2024-02-28", **asked)
    assert (str(record.first), str(record.last)) == ("2024-02-05", "2024-02-27")
    assert_pnl(record, 14 * frame.A.diff().shift(-1))


def test_a_price_that_never_moved_gives_no_nan():
    frame = pd.DataFrame({"PEG": [7.8] * 40 + [7.0] * 3})
    for record in run_backtest(frame, {"PEG": 1}, model=books.MODELS, settings=SMALL, daily=True):
        assert (record.exceedances, record.acerbi_szekely) == (1, None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"warm_up": None}, "there are 60 days, and a backtest needs 252"),
        ({"horizon": [1, 55]}, "needs 66"),
        ({"start": "2024-03-05"}, "cannot start on 2024-03-05: .* is 2024-03-04"),
        ({"book": "other"}, "there is no book other"),
        ({"warm_up": 0}, "warm_up: "),
        ({"confidence": 99}, "such as 0.99"),
    ],
)
def test_bad_requests_name_the_cause(arguments, message):
    with pytest.raises(sr.InputError, match=message):
        run_backtest(samples.prices("A", 60), {"A": 1}, **{"warm_up": 10} | arguments)
