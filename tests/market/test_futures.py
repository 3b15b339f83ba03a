"""Futures expire, inherit history and roll. The expected figures come from series with no roll."""

import numpy as np
import pandas as pd
import pytest

import stream_risk as sr
from stream_risk.engine.live_backtest import next_test
from tests import samples
from tests.samples import LAST_CLOSE, TODAY, Desk, tick

FUTURE = {"type": "future", "multiplier": 1000}
MODELS = ["ewma", "lm-arch", "historical", "filtered"]
SMOOTH = samples.prices(["F", "S"], days=300)
ROLL_DAYS = SMOOTH.index[[100, 200, 295]]


def close(symbol, price, day=TODAY):
    return {"symbol": symbol, "date": day, "price": price}


def figures(result):
    return [result.net_exposure, *(m.var for m in result.measures)]


def front_month(mapping="log"):
    """SMOOTH as a chain of contracts that each cost about 8% more than the last, and its rolls."""
    frame, rolls = SMOOTH.copy(), []
    for day in ROLL_DAYS[::-1]:
        before = frame.index < day
        new = frame.loc[before, "F"]
        cheaper = {"log": new / 1.08, "difference": new - 8, "shifted-log": (new + 50) / 1.05 - 50}
        frame.loc[before, "F"] = cheaper[mapping]
        rolls.append({"date": f"{day:%F}", "gap": new.iloc[-1] - cheaper[mapping].iloc[-1]})
    return frame, rolls


@pytest.mark.parametrize("mapping", ["log", "difference", "shifted-log"])
def test_rolls_make_no_return(mapping):
    terms = FUTURE | {"symbol": "F", "mapping": mapping}
    terms |= {"shift": 50} if mapping == "shifted-log" else {}
    frame, rolls = front_month(mapping)
    rolled = [terms | {"rolls": [*rolls, {"date": "2024-06-03", "gap": 5}]}]
    found, undeclared, expected = (
        sr.risk(prices, {"F": 3}, instruments=declared, model=MODELS)["portfolio"]
        for prices, declared in [(frame, rolled), (frame, [terms]), (SMOOTH, [terms])]
    )
    assert (figures(found), found.quality) == (pytest.approx(figures(expected)), {})
    assert undeclared.measures[0].var > 1.5 * expected.measures[0].var
    period = [{"name": "s", "start": "2023-03-01", "end": "2024-03-04"}]
    stressed = [
        sr.stress(prices, {"F": 3}, period, instruments=declared)["portfolio"].stress[0].pnl
        for prices, declared in [(frame, rolled), (SMOOTH, [terms])]
    ]
    assert stressed[0] == pytest.approx(stressed[1])


def test_streamed_equals_batch_through_a_roll():
    frame, rolls = front_month()
    terms = FUTURE | {"symbol": "F", "rolls": rolls}
    desk = Desk(frame[:292], models=MODELS)
    desk.send(terms)
    desk.hold(F=3)
    for end in range(293, 299):
        streamed = desk.send(*samples.closes(frame[end - 1 : end]))
        batch = sr.risk(frame[:end], {"b": {"F": 3}}, instruments=[terms], model=MODELS)["b"]
        assert figures(streamed) == pytest.approx(figures(batch), rel=1e-9)
        assert streamed.net_exposure == pytest.approx(3000 * frame["F"].iloc[end - 1])


@pytest.mark.parametrize("roll", [{"gap": 40}, {"contract": "NEXT"}])
def test_the_day_of_a_roll_has_no_suspect_tick_and_no_false_pnl(roll):
    desk = Desk(SMOOTH.assign(NEXT=SMOOTH["F"] + 40), stale_after=1e6)
    desk.send(FUTURE | {"symbol": "F", "rolls": [{"date": TODAY} | roll]})
    assert desk.hold(F=2).net_exposure == pytest.approx(200_000)
    waiting = desk.send(tick("S", 100.0))
    assert (waiting.day_pnl, waiting.net_exposure) == pytest.approx((0, 280_000), abs=1e-6)
    moved = desk.send(tick("F", 139.0))
    assert (moved.day_pnl, moved.quality) == (pytest.approx(-2000), {})
    assert desk.trade("F", 1, price=138.5).day_pnl == pytest.approx(-1500)


def test_a_late_trade_in_the_old_contract_is_rolled_too():
    desk = Desk(SMOOTH, stale_after=1e6)
    desk.send(FUTURE | {"symbol": "F", "rolls": [{"date": TODAY, "gap": 5}]})
    desk.trade("F", 1, price=100.5, time=samples.at("17:00", LAST_CLOSE))
    assert desk.send(tick("F", 106.0)).day_pnl == pytest.approx(500)


def test_a_roll_into_a_contract_with_no_close_is_flagged_until_one_comes():
    desk = Desk(SMOOTH, stale_after=1e6)
    desk.send(FUTURE | {"symbol": "F", "rolls": [{"date": TODAY, "contract": "NEXT"}]})
    desk.hold(F=1)
    assert desk.send(tick("F", 102.0)).quality == {"estimated": ["F"]}
    known = desk.send(close("NEXT", 103.0, LAST_CLOSE))
    assert (known.day_pnl, known.quality) == (pytest.approx(-1000), {})


def test_a_roll_is_no_loss_at_the_close_or_in_the_live_backtest():
    desk = Desk(SMOOTH[:-1], stale_after=1e6)
    desk.send(FUTURE | {"symbol": "F", "rolls": [{"date": TODAY, "gap": -10}]})
    desk.hold(F=1)
    desk.send(*samples.closes(SMOOTH[-1:]))
    desk.send({"id": "loss", "book": "b", "measure": "day_loss", "limit": 5000})
    desk.feed(close("F", 89.0), close("S", 100.0))
    desk.engine.step()
    assert desk.engine.judge().alerts == []
    pnl = {}
    while job := next_test(desk.engine):
        for item in job():
            desk.engine.add_outcome(item)
            if hasattr(item, "pnl"):
                pnl[str(item.date)] = item.pnl
    assert pnl[TODAY] == pytest.approx(-1000)


def test_a_backtest_earns_each_days_own_contract():
    frame, rolls = front_month("difference")
    terms = FUTURE | {"symbol": "F", "mapping": "difference"}
    (found,), (expected,) = (
        sr.run_backtest(prices, {"F": 1}, instruments=[one], model="ewma", daily=True)
        for prices, one in [(frame, terms | {"rolls": rolls}), (SMOOTH, terms)]
    )
    assert found.daily.pnl == pytest.approx(expected.daily.pnl)
    assert found.daily.var == pytest.approx(expected.daily.var)


def test_a_contract_keeps_its_last_pnl_and_then_has_no_risk_and_is_never_stale():
    desk = Desk(SMOOTH, models=MODELS)
    desk.send(FUTURE | {"symbol": "F", "expiry": TODAY})
    desk.hold(F=2)
    desk.send({"id": "var", "book": "b", "measure": "var", "limit": 1e6})
    last_day = desk.send(tick("F", 98.0, "15:59"))
    assert (last_day.day_pnl, last_day.net_exposure) == pytest.approx((-4000, 196_000))
    # The day's closes are late, so it is still open on the next morning.
    late = desk.send(tick("S", 100.0, day="2024-03-07"))
    assert (late.day_pnl, figures(late)) == (pytest.approx(-4000), [0] * 5)
    desk.send(close("F", 98.0), close("S", 100.0))
    for day in pd.bdate_range("2024-03-07", periods=15):
        result = desk.send(close("S", 100.0, f"{day:%F}"))
        assert result.close_date == day.date()
        assert (result.day_pnl, figures(result)) == (0, [0] * 5)
        assert (result.quality, result.limits[0].state) == ({"expired": ["F"]}, "ok")
    assert desk.trade("F", -2, price=98.0).day_pnl == 0


def test_a_backtest_counts_a_contracts_last_day_and_nothing_after_it():
    terms = [FUTURE | {"symbol": "F", "expiry": f"{SMOOTH.index[280]:%F}"}]
    (test,) = sr.run_backtest(SMOOTH, {"F": 1, "S": 5}, instruments=terms, model="ewma", daily=True)
    moves = SMOOTH.diff().iloc[251:]
    expected = 5 * moves["S"] + 1000 * moves["F"] * (moves.index <= SMOOTH.index[280])
    assert test.daily.pnl == pytest.approx(expected.tolist())


def test_a_new_contract_takes_its_history_from_the_chain_before_it():
    days = np.arange(len(SMOOTH))
    frame = SMOOTH.assign(
        OLD=(0.8 * SMOOTH["F"]).where(days <= 150),
        MID=(0.9 * SMOOTH["F"]).where((days >= 140) & (days <= 290)),
        NEW=SMOOTH["F"].where(days >= 285),
    )
    chain = [("OLD", None), ("MID", "OLD"), ("NEW", "MID")]
    terms = [FUTURE | {"symbol": symbol, "predecessor": older} for symbol, older in chain]
    expected = sr.risk(SMOOTH, {"F": 1000}, model=MODELS)["portfolio"]
    desk = Desk(frame.assign(OLD=80.0), models=MODELS, stale_after=1e6)
    desk.send(*terms)
    desk.hold(NEW=1)
    found = desk.send(*samples.closes(frame[["OLD"]]), {"end_of_day": LAST_CLOSE})
    assert figures(found) == pytest.approx(figures(expected))
    assert found.quality == {"proxied": ["NEW"]}


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"rolls": [{"date": TODAY}]}, "give either gap or contract"),
        ({"rolls": [{"date": TODAY, "gap": 1}] * 2}, "two rolls have the same date"),
        ({"rolls": [{"date": TODAY, "contract": "F"}]}, "cannot roll into itself"),
        ({"rolls": [{"date": TODAY, "gap": 1}], "expiry": TODAY}, "expiry: a series with rolls"),
        ({"predecessor": "S", "proxy": "S"}, "predecessor: give it or proxy"),
        ({"predecessor": "NEXT"}, "predecessor: NEXT follows F"),
    ],
)
def test_terms_that_contradict_themselves_are_refused(terms, message):
    declared = [FUTURE | {"symbol": "NEXT", "predecessor": "F"}, FUTURE | {"symbol": "F"} | terms]
    with pytest.raises(sr.InputError, match=message):
        sr.risk(SMOOTH[-2:], {"F": 1}, instruments=declared)


def test_an_option_on_a_series_that_rolls_is_refused():
    series = FUTURE | {"symbol": "F", "rolls": [{"date": TODAY, "gap": 1}]}
    call = {"symbol": "X", "type": "option", "underlying": "F", "right": "call", "strike": 100}
    call |= {"expiry": "2024-06-03", "multiplier": 1, "rate": 0, "volatility": 0.3}
    with pytest.raises(sr.InputError, match="underlying: F rolls, so name one of its contracts"):
        sr.price(SMOOTH[-2:], instruments=[series, call])
