"""A dividend leaves the price, and is no loss to those who held the shares."""

import numpy as np
import pytest
import QuantLib as ql

import stream_risk as sr
from tests import samples
from tests.samples import LAST_CLOSE, TODAY, Desk, assert_same, at, tick

FRAME = samples.prices("AB", days=300)
TERMS = {"symbol": "A", "dividends": [{"date": TODAY, "amount": 4}]}
MODELS = ("ewma", "lm-arch", "historical", "filtered")


@pytest.fixture
def desk():
    desk = Desk(FRAME, stale_after=86_400)
    desk.send(TERMS, {"id": "L", "book": "b", "measure": "day_loss", "limit": 1000})
    desk.hold(A=1000)
    return desk


def paying(frame, dividends):
    """Closes of A whose returns, with these dividends by row, are those of `frame`."""
    closes = [frame["A"].iloc[0]]
    for row, growth in enumerate(frame["A"].pct_change().iloc[1:], 1):
        closes.append(closes[-1] * (1 + growth) - dividends.get(row, 0))
    paid = [{"date": frame.index[row].date(), "amount": cash} for row, cash in dividends.items()]
    return frame.assign(A=closes), {"symbol": "A", "dividends": paid}


def test_going_ex_is_no_loss_before_the_first_tick_or_after_it(desk):
    before = desk.send(tick("B", 100))
    assert (before.value, before.day_pnl) == pytest.approx((96_000, 0), abs=1e-6)
    after = desk.send(tick("A", 96))
    assert_same(after, before)
    assert (after.quality, after.limits[0].state) == ({}, "ok")
    assert desk.send(tick("A", 97, "10:01")).day_pnl == pytest.approx(1000)


def test_a_close_that_has_gone_ex_raises_no_breach(desk):
    desk.feed({"symbol": "A", "date": TODAY, "price": 96}, {"end_of_day": TODAY})
    desk.engine.step()
    assert desk.engine.judge().alerts == []
    assert desk.engine.market.history.returns[0, 0] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("time", "price"), [(at("10:00"), 96), (at("17:00", LAST_CLOSE), 100)], ids=["ex", "cum"]
)
def test_only_a_buyer_before_the_ex_date_gets_the_dividend(desk, time, price):
    desk.trade("A", 500, price=price, time=time)
    assert desk.send(tick("A", 96)).day_pnl == pytest.approx(0, abs=1e-6)


def test_risk_stress_and_backtests_are_those_of_the_total_return():
    frame, terms = paying(FRAME, {40: 9, 270: 3, 299: 2})
    period = {"name": "p", "start": frame.index[260].date(), "end": frame.index[280].date()}
    options = {"settings": sr.RiskSettings(models=MODELS)}
    ours = sr.risk(frame, {"A": 100 / frame["A"].iloc[-1]}, instruments=[terms], **options)
    plain = sr.risk(FRAME, {"A": 1}, **options)
    figures = [[m.var for m in found["portfolio"].measures] for found in (ours, plain)]
    assert figures[0] == pytest.approx(figures[1], rel=1e-9)
    (stress,) = sr.risk(frame, {"A": 1}, instruments=[terms], scenarios=[period])[
        "portfolio"
    ].stress
    growth = (frame["A"].iloc[280] + 3) / frame["A"].iloc[260]
    assert stress.pnl == pytest.approx(frame["A"].iloc[-1] * (growth - 1))
    tested = sr.run_backtest(frame, {"A": 1}, instruments=[terms], model="ewma")
    assert [t.exceedances for t in tested] == [
        t.exceedances for t in sr.run_backtest(FRAME, {"A": 1}, model="ewma")
    ]


def test_streamed_closes_equal_batch_across_ex_dates_a_split_and_a_holiday():
    frame, terms = paying(FRAME[-40:], {25: 3, 30: 1, 39: 2})
    frame.iloc[30, 0] = np.nan
    frame.iloc[35:, 0] /= 2
    terms["splits"] = [{"date": frame.index[35].date(), "ratio": 2}]
    terms["dividends"][-1]["amount"] /= 2
    desk = Desk(frame[:20])
    desk.send(terms)
    for row in range(20, 40):
        desk.send(*samples.closes(frame[row : row + 1]), {"end_of_day": frame.index[row].date()})
    assert_same(desk.hold(A=1), sr.risk(frame, {"b": {"A": 1}}, instruments=[terms])["b"])
    total = np.log(FRAME["A"][-8:]).diff().to_numpy()[:0:-1]
    assert desk.engine.market.history.returns[0, :7] == pytest.approx(total)


@pytest.mark.parametrize(("right", "kind"), [("call", ql.Option.Call), ("put", ql.Option.Put)])
def test_an_option_is_priced_as_quantlib_does_and_does_not_jump_on_the_ex_date(right, kind):
    paid = {TODAY: 4, "2024-06-06": 1.5, "2025-03-06": 9}
    stock = {"symbol": "A", "dividends": [{"date": d, "amount": a} for d, a in paid.items()]}
    option = {"symbol": "O", "type": "option", "underlying": "A", "right": right, "strike": 95}
    option |= {"expiry": "2024-12-20", "multiplier": 1, "rate": 0.05, "volatility": 0.25}
    desk = Desk(FRAME)
    desk.send(stock, option)

    def peer(day, spot):
        today = ql.Settings.instance().evaluationDate = ql.DateParser.parseISO(day)
        days = ql.Actual365Fixed()
        rate, none = (
            ql.YieldTermStructureHandle(ql.FlatForward(today, r, days)) for r in (0.05, 0)
        )
        level = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.TARGET(), 0.25, days))
        process = ql.BlackScholesMertonProcess(
            ql.QuoteHandle(ql.SimpleQuote(spot)), none, rate, level
        )
        coming = {ql.DateParser.parseISO(d): a for d, a in paid.items() if day < d < "2025"}
        schedule = ql.DividendVector(list(coming), list(coming.values()))
        expiry = ql.EuropeanExercise(ql.DateParser.parseISO(option["expiry"]))
        contract = ql.VanillaOption(ql.PlainVanillaPayoff(kind, 95), expiry)
        contract.setPricingEngine(ql.AnalyticDividendEuropeanEngine(process, schedule))
        return contract.NPV()

    assert desk.hold(O=1).value == pytest.approx(peer(LAST_CLOSE, 100), rel=1e-9)
    for ticked in (tick("B", 100), tick("A", 96)):
        result = desk.send(ticked)
        assert result.value == pytest.approx(peer(TODAY, 96), rel=1e-9)
        assert result.day_pnl == pytest.approx(peer(TODAY, 96) - peer(LAST_CLOSE, 100))


def test_an_ex_date_begins_in_the_stocks_own_market(desk):
    tokyo = "2024-03-06T00:30:00Z"  # New York is still on the 5th
    desk.send(TERMS | {"market": "XTKS"}, {"symbol": "A", "price": 96, "time": tokyo})
    result = desk.trade("A", 500, price=96, time=tokyo)
    assert (result.value, result.day_pnl) == pytest.approx((144_000, 0), abs=1e-6)
