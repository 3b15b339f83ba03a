"""A bond's or an option's own ticks and closes, against the closed forms that made them."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import stream_risk as sr
from stream_risk.engine.live_backtest import next_test
from stream_risk.pricing.own.past_marks import LOGGED
from stream_risk.streaming.storage.snapshot import TicksPart
from tests import samples
from tests.samples import TODAY, Desk, tick

DAYS = pd.bdate_range(end=samples.LAST_CLOSE, periods=300)
MATURITY, EXPIRY = pd.Timestamp("2034-03-06"), pd.Timestamp("2025-03-06")
CURVE = {"symbol": "GOV", "type": "curve", "nodes": {"10Y": "R"}, "units": "fraction"}
CURVE |= {"compounding": "continuous"}
BOND = {"symbol": "CORP", "type": "bond", "curve": "GOV", "coupon": 0, "issue": "2020-03-06"}
BOND |= {"maturity": "2034-03-06"}
CALL = {"symbol": "CALL", "type": "option", "underlying": "S", "right": "call", "strike": 100}
CALL |= {"expiry": "2025-03-06", "multiplier": 1, "rate": 0}
TERMS = [CURVE, BOND, CALL]


def zero(rate, day):
    return 100 * np.exp(-rate * np.asarray((MATURITY - pd.to_datetime(day)).days) / 365)


def call(spot, volatility, day):
    width = volatility * np.sqrt(np.asarray((EXPIRY - pd.to_datetime(day)).days) / 365)
    d1 = np.log(spot / 100) / width + width / 2
    return spot * norm.cdf(d1) - 100 * norm.cdf(d1 - width)


STEPS = np.random.default_rng(7).normal(0, [3e-4, 1e-3, 0.01, 0.04], (len(DAYS), 4)).cumsum(axis=0)
RATE, SPREAD, SPOT, VOL = (STEPS - STEPS[-1]).T
RATE, SPREAD, SPOT, VOL = RATE + 0.03, SPREAD + 0.04, 100 * np.exp(SPOT), 0.2 * np.exp(VOL)
FRAME = pd.DataFrame({"R": RATE, "S": SPOT}, DAYS)
FRAME["CORP"], FRAME["CALL"] = zero(RATE + SPREAD, DAYS), call(SPOT, VOL, DAYS)


def risk(held, frame=FRAME, terms=TERMS, **more):
    return sr.risk(frame, held, instruments=terms, **more)["portfolio"]


@pytest.fixture
def desk():
    desk = Desk(FRAME[-40:], min_history=0, stale_after=1e6)
    desk.send(*TERMS)
    return desk


def test_the_spread_is_a_factor_of_every_kind_of_model_and_a_risk_type():
    terms = [*TERMS, BOND | {"symbol": "GOVT", "spread": 0}]
    value, years = FRAME["CORP"].iloc[-1], (MATURITY - DAYS[-1]).days / 365
    held = {"CORP": 1, "GOVT": -value / zero(RATE[-1], DAYS[-1])}
    moves = np.diff(SPREAD)[::-1]
    sigma = value * years * np.sqrt(np.average(moves**2, weights=0.94 ** np.arange(len(moves))))
    result = risk(held, terms=terms, model=["ewma", "historical", "monte-carlo"])
    parametric, historical, drawn = (measure.var for measure in result.measures)
    assert parametric == pytest.approx(norm.ppf(0.99) * sigma, rel=1e-8)
    assert drawn == pytest.approx(parametric, rel=0.06)
    worst = -np.sort(value * np.expm1(-years * moves))[2]
    assert (historical, result.quality) == (pytest.approx(worst, rel=0.02), {})
    parts = sr.explain(FRAME, held, instruments=terms, by="risk-type").drilldowns["risk-type"]
    assert parts.part("credit-spread").component_var == pytest.approx(parametric, rel=1e-8)


def test_stress_moves_the_spread_as_it_moved_or_as_it_is_told():
    value, years = FRAME["CORP"].iloc[-1], (MATURITY - DAYS[-1]).days / 365
    scenarios = [
        {"name": "a", "start": DAYS[10], "end": DAYS[60]},
        {"name": "b", "shocks": {"CORP": {"change": 0.03, "implied": True}}},
        {"name": "c", "shocks": {"CORP": {"percent": -20}}},
    ]
    rate = (0.04 + RATE[-1]) * ((0.04 + RATE[60]) / (0.04 + RATE[10]) - 1)
    moves = np.array([rate + SPREAD[60] - SPREAD[10], 0.03])
    expected = [*(value * np.expm1(-years * moves)), -0.2 * value]
    assert [s.pnl for s in risk({"CORP": 1}, scenarios=scenarios).stress] == pytest.approx(expected)


def test_a_short_history_takes_a_proxy_or_is_flagged():
    frame = FRAME.assign(NEW=FRAME["CORP"].where(DAYS[-3] <= DAYS))
    period, new = [{"name": "a", "start": DAYS[10], "end": DAYS[60]}], BOND | {"symbol": "NEW"}
    assert risk({"NEW": 1}, frame, [*TERMS, new]).quality == {"unmodelled_spread": ["NEW"]}
    proxied = risk({"NEW": 1}, frame, [new | {"proxy": "CORP"}, *TERMS], scenarios=period)
    whole = risk({"CORP": 1}, scenarios=period)
    assert proxied.measures[0].var == pytest.approx(whole.measures[0].var)
    assert proxied.stress[0].pnl == pytest.approx(whole.stress[0].pnl)
    assert proxied.quality == {"proxied": ["NEW"]}
    with pytest.raises(sr.InputError, match="proxy: S must be a declared factor"):
        risk({"NEW": 1}, frame, [*TERMS, new | {"proxy": "S"}])
    frame["NEW"] = FRAME["CORP"].where(DAYS[100] <= DAYS)
    assert risk({"NEW": 1}, frame, [*TERMS, new], scenarios=period).stress[0].missing == ["NEW"]


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2), (0, 2, 1)])
@pytest.mark.parametrize("at_once", [False, True])
def test_a_tick_is_read_against_its_inputs_at_its_own_time(desk, order, at_once):
    desk.hold(CALL=1)
    own = tick("CALL", float(call(102, 0.25, TODAY)), "10:01")
    ticks = [
        [tick("S", 102, "10:00")],
        [own],
        [tick("S", 101 + n / 10, f"11:{n:02}") for n in range(31)],
    ]
    batches = [ticks[place] for place in order]
    for batch in [[one for some in batches for one in some]] if at_once else batches:
        result = desk.send(*batch)
    assert result.value == pytest.approx(call(104, 0.25, TODAY))
    assert result.day_pnl == pytest.approx(result.value - FRAME["CALL"].iloc[-1])
    assert result.quality == {}


def busy_stock(count):
    start = pd.Timestamp(samples.at("10:05"))
    times = (start + pd.Timedelta(seconds=n) for n in range(count))
    return [{"symbol": "S", "price": 104, "time": time.isoformat()} for time in times]


def test_the_inputs_of_a_tick_outlive_the_log_and_a_restart(desk):
    desk.hold(CALL=1)
    desk.feed(tick("S", 102, "10:00"), tick("CALL", float(call(102, 0.25, TODAY)), "10:01"))
    desk.feed(*busy_stock(LOGGED + 50))
    stored = {name: capture()() for name, _, capture in TicksPart().dump(desk.engine, 1)}
    restarted = Desk(FRAME[-40:], min_history=0, stale_after=1e6)
    restarted.feed(*TERMS)
    TicksPart().restore(restarted.engine, stored)
    for result in (desk.send(tick("S", 104, "12:00")), restarted.hold(CALL=1)):
        assert (result.value, result.quality) == (pytest.approx(call(104, 0.25, TODAY)), {})


def test_a_tick_from_before_the_log_is_estimated(desk):
    desk.hold(CALL=1)
    desk.send(tick("S", 102, "10:00"), tick("CALL", 9.0, "09:59"), *busy_stock(LOGGED + 50))
    assert desk.send(tick("CALL", 9.5, "10:01")).quality == {"estimated": ["CALL"]}


def test_a_bad_print_is_held_until_the_next_tick_confirms_it(desk):
    close = FRAME["CORP"].iloc[-1]
    desk.send({"id": "L", "book": "b", "measure": "day_loss", "limit": 5})
    desk.hold(CORP=1)
    held = desk.send(tick("CORP", 0.8 * close))
    assert (held.quality, held.limits[0].state) == ({"suspect": ["CORP"]}, "unknown")
    fallen = desk.send(tick("CORP", 0.8 * close, "10:01"))
    assert (fallen.day_pnl, fallen.limits[0].state) == (pytest.approx(-0.2 * close), "breach")


def test_a_price_under_intrinsic_value_is_still_the_value(desk):
    desk.send(CALL | {"symbol": "DEEP", "strike": 50, "volatility": 0.2})
    desk.hold(DEEP=1)
    assert desk.send(tick("S", 100), tick("DEEP", 49.9)).value == pytest.approx(49.9)
    assert desk.send(tick("S", 101, "10:01")).value == pytest.approx(50.9, abs=1e-3)


def test_a_rate_that_is_sent_as_a_swaps_price_is_not_believed():
    swap = {"symbol": "X", "type": "swap", "curve": "GOV", "notional": 1e8, "fixed_rate": 0.02}
    terms = [*TERMS, swap | {"start": "2024-03-18", "maturity": "2034-03-18"}]
    model, told = risk({"X": 1}, terms=terms), risk({"X": 1}, FRAME.assign(X=100 * RATE), terms)
    assert (told.value, told.quality) == (pytest.approx(model.value), {"suspect": ["X"]})


def test_a_corrected_close_of_an_input_changes_the_implied_history(desk):
    desk.hold(CORP=1, CALL=1)
    frame = FRAME[-40:].copy()
    frame.loc[DAYS[-3], ["R", "S"]] = 0.035, 95.0
    corrected = desk.send(*samples.closes(frame.loc[[DAYS[-3]], ["R", "S"]]))
    fresh = sr.risk(frame, {"b": {"CORP": 1, "CALL": 1}}, instruments=TERMS)["b"]
    assert [m.var for m in corrected.measures] == pytest.approx([m.var for m in fresh.measures])
    assert fresh.measures[0].var != pytest.approx(
        risk({"CORP": 1, "CALL": 1}).measures[0].var, 0.01
    )


def test_a_loss_that_comes_with_own_closes_reaches_the_limit_and_the_live_backtest(desk):
    desk.send({"id": "L", "book": "b", "measure": "day_loss", "limit": 5})
    desk.send(
        *(
            {"book": "b", "symbol": s, "quantity": 1, "time": samples.at("12:00", "2024-03-04")}
            for s in ("CORP", "CALL")
        )
    )
    closes = {"R": 0.031, "S": 99.0, "CORP": 40.0, "CALL": 6.0}
    desk.feed(*samples.closes(pd.DataFrame(closes, pd.to_datetime([TODAY]))))
    desk.engine.step()
    loss = FRAME[["CORP", "CALL"]].iloc[-1].sum() - 46.0
    breach = desk.engine.judge().alerts[0]
    assert (breach.state, breach.value) == ("breach", pytest.approx(loss))
    while job := next_test(desk.engine):
        outcomes = job()
        for item in outcomes:
            desk.engine.add_outcome(item)
    assert (outcomes[0].date, outcomes[0].pnl) == (date(2024, 3, 6), pytest.approx(-loss))


def test_a_loss_on_the_last_day_stays_until_that_day_closes(desk):
    future = {"symbol": "F", "type": "equity-future", "underlying": "S", "multiplier": 1, "rate": 0}
    last = {"expiry": TODAY}
    desk.send(future | last, CALL | last | {"symbol": "X", "strike": 90, "volatility": 0.2})
    desk.hold(F=1, X=1)
    result = desk.send(tick("S", 97, "15:59"), tick("S", 99, day="2024-03-07"))
    assert (result.day_pnl, result.value) == pytest.approx((-6, 7))
    late = desk.send({"symbol": "S", "date": TODAY, "price": 96}, tick("R", 0.03, day="2024-03-07"))
    assert late.quality["expired"] == ["F", "X"]


def test_an_option_on_a_future_that_goes_negative_is_flagged(desk):
    desk.send({"symbol": "S", "type": "future", "multiplier": 1, "mapping": "difference"})
    assert desk.hold(CALL=1).quality == {}
    assert desk.send(tick("S", -5), tick("S", -5, "10:01")).quality["outside_model"] == ["CALL"]


def test_a_frozen_close_is_stale_and_does_not_cancel_the_rate_risk():
    frame = FRAME.assign(CORP=FRAME["CORP"].where(DAYS[-40] >= DAYS).ffill())
    limits = [{"id": "L", "book": "portfolio", "limit": 100}]
    result = risk({"CORP": 1}, frame, limits=limits)
    assert (result.quality["stale"], result.limits[0].state) == (["CORP"], "unknown")
    assert result.value == pytest.approx(frame["CORP"].iloc[-1])
    parts = sr.explain(frame, {"CORP": 1}, instruments=TERMS, by="risk-type").drilldowns
    assert parts["risk-type"].part("interest-rate").component_var > 0


CREDIT = {"symbol": "BBB", "type": "spread-curve", "units": "fraction", "nodes": {"5Y": "CDS"}}
RATED = [CURVE, CREDIT, BOND | {"spread_curve": "BBB"}]


def test_a_few_closes_far_from_the_spread_curve_are_flagged_until_they_can_be_used():
    def rated(closes):
        frame = FRAME.assign(CDS=0.01, CORP=FRAME["CORP"].where(DAYS[-closes] <= DAYS))
        return risk({"CORP": 1}, frame, RATED)

    assert (rated(3).quality, rated(15).quality) == ({"unmodelled_spread": ["CORP"]}, {})
    assert rated(15).measures[0].var == pytest.approx(risk({"CORP": 1}).measures[0].var, rel=0.3)


def test_a_tick_with_no_close_before_it_leaves_only_the_day_loss_in_doubt():
    frame = FRAME.assign(CDS=SPREAD).drop(columns="CORP")
    ticks = [tick("CORP", FRAME["CORP"].iloc[-1] + 1), tick("R", 0.03), tick("CDS", 0.04)]
    limit = {"id": "L", "book": "portfolio", "limit": 100}
    limits = [limit, limit | {"id": "M", "measure": "day_loss"}]
    result = risk({"CORP": 1}, frame, RATED, ticks=ticks, limits=limits)
    assert result.quality == {"no_close": ["CORP"]}
    assert [use.state for use in result.limits] == ["ok", "unknown"]


def test_time_value_on_the_last_day_lasts_only_while_its_tick_is_fresh():
    desk = Desk(FRAME[-40:])
    desk.send(CALL | {"symbol": "X", "expiry": TODAY, "volatility": 0.2})
    desk.hold(X=1)
    assert desk.send(tick("S", 100), tick("X", 0.5)).value == pytest.approx(0.5)
    assert desk.send(tick("S", 97, "15:59")).value == 0


@pytest.mark.parametrize("spot", [97, 80])
def test_an_options_first_tick_just_before_its_stocks_is_of_the_same_move(desk, spot):
    desk.hold(CALL=1)
    price = float(call(spot, 0.2, TODAY))
    desk.send(tick("CALL", price, "09:29:59"), tick("CALL", price, "09:30:00"))
    desk.send(tick("S", spot, "09:30:00.05"))
    assert desk.send(tick("S", spot, "09:30:05")).value == pytest.approx(price)


def test_a_volatility_in_the_wrong_units_is_flagged():
    quoted = CALL | {"symbol": "X", "volatility_symbol": "V", "volatility_units": "fraction"}
    swaption = {"symbol": "Y", "type": "swaption", "curve": "GOV", "notional": 1, "right": "payer"}
    swaption |= {"expiry": "2025-03-06", "start": "2025-03-06", "maturity": "2030-03-06"}
    terms = [CURVE, quoted, swaption | {"fixed_rate": 0.03, "volatility": 0.01}]
    assert risk({"X": 1, "Y": 1}, FRAME.assign(V=100 * VOL), terms).quality["outside_model"] == [
        "X",
        "Y",
    ]


@pytest.mark.parametrize(("price", "believed"), [(-3.5, True), (8.0, True), (1.1, False)])
def test_a_forwards_value_may_be_near_zero_but_its_outright_rate_is_not_believed(price, believed):
    pair = {"symbol": "EURUSD", "type": "fx", "base": "EUR", "quote": "USD"}
    forward = {"symbol": "X", "type": "fx-forward", "underlying": "EURUSD", "notional": 1e6}
    forward |= {"strike": 1.097, "expiry": "2025-01-17", "rate": 0, "foreign_rate": 0}
    result = risk({"X": 1}, FRAME[-1:].assign(EURUSD=1.1, X=price), [pair, forward])
    assert result.value == pytest.approx(price if believed else 3000)
    assert ("suspect" in result.quality) != believed
