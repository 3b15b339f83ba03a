"""Holidays make no risk and hide none, and a book's figures depend only on what it holds."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import stream_risk as sr
from stream_risk.analytics.explain import explain
from stream_risk.analytics.pretrade import pretrade
from stream_risk.market.volatility import volatilities
from stream_risk.measures.plans import MeasureKey
from stream_risk.models.var import MODELS, VarSpec
from stream_risk.schema.outputs.pretrade import PretradeRequest
from stream_risk.schema.outputs.reports import ExplainRequest
from tests import reference, samples
from tests.samples import Desk, assert_same

EVERY = {"models": tuple(MODELS), "monte_carlo_draws": 1000, "min_history": 0}


def with_holidays(frame, seed, share=0.04, keep=3):
    """Each symbol misses some days, though not the newest `keep`."""
    missed = np.random.default_rng(seed).random(frame.shape) < share
    missed[len(frame) - keep :] = False
    return frame.mask(missed)


def figures(result):
    return np.array([(measure.var, measure.es) for measure in result.measures])


@pytest.mark.parametrize("days", [300, 1200])
def test_loading_another_calendar_changes_no_figure(days):
    frame = with_holidays(samples.prices("ABCX", days), 1)
    frame.iloc[: days - 150, 2] = np.nan
    books = {"one": {"A": 7}, "pair": {"A": 5, "B": -4}, "new": {"C": 2}}
    settings = sr.RiskSettings(**EVERY, horizons=(1, 10))
    together = sr.risk(frame, books, settings=settings)
    for book, held in books.items():
        alone = sr.risk(frame[list(held)].dropna(how="all"), {book: held}, settings=settings)
        np.testing.assert_allclose(figures(together[book]), figures(alone[book]), rtol=1e-9)


@pytest.mark.parametrize("model", samples.MODELS)
@pytest.mark.parametrize("seed", range(3))
def test_gaps_are_merged_as_in_a_plain_calculation(model, seed):
    frame = with_holidays(samples.prices("ABCX", 700, seed), seed, 0.05)
    deltas = np.array([500, -400, 100])
    matrix = reference.covariance(reference.book_returns(frame[["A", "B", "C"]]), model)
    expected = reference.var_and_es(deltas @ matrix @ deltas, model)
    result = sr.risk(frame, {"A": 5, "B": -4, "C": 1}, model=model)["portfolio"]
    assert (*figures(result)[0], result.quality) == (*map(pytest.approx, expected), {})


@pytest.mark.parametrize("since", [0, 1, 2, 30], ids="{} days after a holiday".format)
def test_one_asset_on_two_calendars_has_no_risk(since):
    frame = samples.prices("A", 700)
    frame["B"] = with_holidays(frame, 2)["A"]
    frame.iloc[-1 - since, 1] = np.nan
    size = 100 / frame["B"].dropna().iloc[-1]
    books = {"twins": {"A": 1, "B": -size}, "leg": {"A": 1}}
    results = sr.risk(frame, books, settings=sr.RiskSettings(**EVERY))
    shares = figures(results["twins"]) / figures(results["leg"])
    for model, share in zip(MODELS, np.abs(shares).max(axis=1), strict=True):
        # `filtered` scales each symbol by its own volatility, and the holidays make those differ.
        assert share < (0.2 if model == "filtered" else 0.05), model


def test_twins_have_no_live_risk_on_a_holiday_or_the_day_after():
    frame = samples.prices("A", 100, end="2024-03-19").assign(B=lambda f: f["A"])
    desk = Desk(frame, min_history=0)
    desk.feed({"symbol": "A", "type": "stock", "market": "XHKG"})
    desk.feed({"symbol": "B", "type": "stock", "market": "XTKS"})
    desk.hold(A=1, B=-1)
    moved = desk.send({"symbol": "A", "price": 101, "time": "2024-03-20T03:00Z"})
    desk.send({"symbol": "A", "date": "2024-03-20", "price": 101}, {"end_of_day": "2024-03-20"})
    caught_up = desk.send(
        *({"symbol": s, "price": 101.5, "time": "2024-03-21T02:00Z"} for s in "AB")
    )
    assert max(moved.measure("ewma").var, caught_up.measure("ewma").var) < 0.1  # a leg has about 2


@pytest.mark.parametrize("since", [0, 1])
def test_a_crash_on_another_markets_holiday_counts(since):
    frame = samples.prices("AB", 700)
    frame.iloc[-1 - since :, 0] *= 0.94
    shut = frame.copy()
    shut.iloc[-1 - since, 1] = np.nan
    settings = sr.RiskSettings(**EVERY | {"models": ("ewma", "filtered", "monte-carlo")})
    whole, gapped, calm = (
        figures(sr.risk(prices, {"A": 100, "B": 1}, settings=settings)["portfolio"])
        for prices in (frame, shut, frame.iloc[:-2])
    )
    assert (whole > 1.15 * calm).all()
    np.testing.assert_allclose(gapped, whole, rtol=0.12)


def test_a_symbols_volatility_skips_its_holidays_close_by_close():
    frame = with_holidays(samples.prices("ABC", 70), 3, 0.06, keep=0)
    frame.iloc[:30, 2], frame.iloc[35:48, 1] = np.nan, np.nan
    desk = Desk(window=20, ewma_start="first")
    for end in range(1, len(frame) + 1):
        desk.send(
            *samples.closes(frame.iloc[end - 1 : end]), {"end_of_day": frame.index[end - 1].date()}
        )
        market = desk.engine.market
        afresh = Desk(window=20, ewma_start="first")
        for symbol in market.universe.symbols:
            afresh.engine.market.universe.number(symbol)
        afresh.send(*samples.closes(frame.iloc[:end]), {"end_of_day": frame.index[end - 1].date()})
        for field in ("returns", "closed", "counts", "spans", "sums"):
            ours, theirs = (getattr(d.engine.market.history, field) for d in (desk, afresh))
            np.testing.assert_allclose(ours, theirs, rtol=1e-9, err_msg=f"{field} on day {end}")
    (record,) = volatilities(market, np.array([market.universe.numbers["A"]]))
    variance = reference.covariance(reference.log_returns(frame[["A"]]), "lm-arch", window=20)
    assert (record.returns, record.forecasts[1].close) == (20, pytest.approx(variance[0, 0] ** 0.5))


def world(**settings):
    """Three markets with holidays, the newest among them, and a symbol with a short history."""
    frame = with_holidays(samples.prices("ABCD", 400), 4, 0.05)
    frame.iloc[:300, 3], frame.iloc[-1, 1] = np.nan, np.nan
    frame["B"] = frame["A"].where(frame["B"].notna()) * np.exp(0.02 * np.log(frame["B"] / 100))
    desk = Desk(**EVERY | settings)
    for symbol, market in zip("ABC", ["XNYS", "XTKS", "XLON"], strict=True):
        desk.feed({"symbol": symbol, "type": "stock", "market": market})
    desk.send(*samples.closes(frame), {"end_of_day": samples.LAST_CLOSE})
    return desk


BOOKS = {"f/a": {"A": 3}, "f/hedge": {"A": 50, "B": -50}, "f/mix": {"B": 2, "C": -1, "D": 2}}


def positions(books):
    return [
        {"book": b, "symbol": s, "quantity": q} for b, own in books.items() for s, q in own.items()
    ]


@pytest.mark.parametrize("horizon", [1, 10])
@pytest.mark.parametrize("model", MODELS)
def test_explain_and_pretrade_agree_with_results(model, horizon):
    desk, spec = world(models=(model,), horizons=(horizon,)), {"model": model, "horizon": horizon}
    desk.send(*positions(BOOKS), samples.tick("A", 103.0), samples.tick("D", 99.0))
    var = {book: result.measures[0].var for book, result in desk.published.items()}
    key = MeasureKey("var", VarSpec(model, 0.99, horizon))
    for book in var:
        parts = (
            explain(desk.engine, ExplainRequest(book=book, by=["book"], **spec))
            .drilldowns["book"]
            .parts
        )
        assert sum(part.component_var for part in parts) == pytest.approx(var[book])
        assert {p.name: p.standalone_var for p in parts} == pytest.approx(
            {p.name: var[p.name] for p in parts}
        )
        inspector, rollup = desk.engine.inspector, desk.engine.whole()
        measure, total = (
            inspector.measure(key).for_book(rollup, book),
            inspector.vector(key, rollup, book),
        )
        shares = measure.contributions(rollup, rollup.tree.numbers[book], total)[1]
        assert shares.sum() == pytest.approx(var[book])
    trades = [
        {"book": "f/a", "symbol": "C", "change": 2},
        {"book": "f/hedge", "symbol": "B", "change": 50},
    ]
    check = pretrade(desk.engine, PretradeRequest(trades=trades, **spec))
    desk.send(*trades)
    for impact in check.books:
        expected = var[impact.book], desk.published[impact.book].measures[0].var
        assert (impact.var_before, impact.var_after) == pytest.approx(expected)


def test_streamed_figures_equal_a_fresh_start_and_stay_within_their_bounds():
    rng, settings = np.random.default_rng(5), {"horizons": (1, 10), "slow_models": ()}
    desk, sent, price = world(**settings), positions(BOOKS), dict.fromkeys("ABCD", 100.0)
    desk.send(*sent)
    for minute in range(6):
        symbol = "ABCD"[rng.integers(4)]
        price[symbol] *= np.exp(0.015 * rng.normal())
        sent.append(samples.tick(symbol, price[symbol], f"10:{minute:02}"))
        desk.feed(sent[-1])
        desk.engine.step()
        calculator, books = desk.engine.inspector.calculator, np.arange(len(desk.engine.books))
        specs = [VarSpec(m, 0.99, h) for m in MODELS for h in (1, 10) if MODELS[m].bounded]
        bounds = [calculator.bounds(spec, books) for spec in specs]
        for spec, (least, most) in zip(specs, bounds, strict=True):
            exact = calculator.figures([spec], books)[spec]
            assert ((least <= exact + 1e-9) & (exact <= most + 1e-9)).all(), spec
        sent.append({"book": "f/a", "symbol": symbol, "quantity": int(rng.integers(2))})
        desk.send(sent[-1])
    afresh = world(**settings)
    afresh.send(*sent)
    for result in desk.engine.results(books):
        assert_same(result, afresh.published[result.book])


def test_a_predicted_stress_ignores_other_calendars():
    frame = with_holidays(samples.prices("ABX", 200), 6)
    scenario = {"name": "s", "shocks": {"A": {"percent": -10}}, "predictive": True}
    found = []
    for prices in (frame, frame[["A", "B"]]):
        desk = Desk(prices)
        desk.feed(scenario)
        found.append(desk.hold(B=1).stress[0].pnl)
    assert found[0] == pytest.approx(found[1], rel=1e-9) and found[0] < -2


def staggered(seed, hours):
    """Two indices with 1% a day and a correlation of 0.8, whose closes are some hours apart."""
    hourly = 0.01**2 / 24 * np.array([[1, 0.8], [0.8, 1]])
    level = np.random.default_rng(seed).multivariate_normal([0, 0], hourly, 24 * 513).cumsum(axis=0)
    level = np.column_stack([level[21 - hours :: 24, 0], level[21::24, 1]])
    days = pd.bdate_range(end="2024-05-15", periods=513)
    return pd.DataFrame(100 * np.exp(level - level[-1]), days, ["EAST", "WEST"])


def declared(east):
    markets = {"EAST": east, "WEST": "XNYS"}
    return [{"symbol": s, "type": "stock", "market": market} for s, market in markets.items()]


SIDES = {"hedge": {"EAST": 1, "WEST": -1}, "long": {"EAST": 1, "WEST": 1}, "one": {"EAST": 1}}


@pytest.mark.parametrize("model", ["equal", "historical", "monte-carlo"])
def test_closes_that_are_hours_apart_keep_their_correlation(model):
    settings = sr.RiskSettings(models=(model,), horizons=(10,), monte_carlo_weights="equal")
    runs = [
        sr.risk(staggered(seed, 15), SIDES, instruments=declared("XTKS"), settings=settings)
        for seed in range(5)
    ]
    for book, variance in {"hedge": 0.4, "long": 3.6}.items():
        found = np.mean([run[book].measures[0].var for run in runs])
        assert 0.9 < found / (norm.ppf(0.99) * (10 * variance) ** 0.5) < 1.25
        assert [run[book].quality for run in runs] == [{}] * 5


def test_a_lead_is_flagged_if_no_markets_are_declared_and_other_figures_stay():
    settings, frame = sr.RiskSettings(horizons=(1, 10)), staggered(0, 15)
    plain = sr.risk(frame, SIDES, settings=settings)
    flag = {"nonsynchronous": ["EAST", "WEST"]}
    assert {book: result.quality for book, result in plain.items()} == {
        "hedge": flag,
        "long": flag,
        "one": {},
    }
    assert sr.risk(frame, SIDES)["hedge"].quality == {}  # one day's P&L is from these same closes
    assert sr.risk(staggered(0, 0), SIDES, settings=settings)["hedge"].quality == {}
    tokyo, toronto = (
        sr.risk(frame, SIDES, instruments=declared(m), settings=settings) for m in ("XTKS", "XTSE")
    )
    np.testing.assert_allclose(figures(toronto["hedge"]), figures(plain["hedge"]))
    np.testing.assert_allclose(figures(tokyo["one"]), figures(plain["one"]))
    assert tokyo["hedge"].measure("ewma", horizon=1) == plain["hedge"].measure("ewma", horizon=1)


def test_only_a_limit_that_an_undeclared_lead_could_break_is_unknown():
    frame, held = staggered(0, 15), {"b": SIDES["long"]}
    var = sr.risk(frame, held, model="ewma", horizon=10)["b"].measures[0].var
    terms = {"book": "b", "model": "ewma", "horizon": 10, "warning": 1.0}
    limits = [{"id": f"{room}", "limit": room * var} | terms for room in (1.2, 1.5)]
    uses = sr.risk(frame, held, limits=limits)["b"].limits
    check = sr.pretrade(
        frame, held, [{"book": "b", "symbol": "EAST", "change": 0.01}], limits=limits
    )
    for found in (uses, check.limits):
        assert [(one.state, list(one.problems)) for one in found] == [
            ("unknown", ["nonsynchronous"]),
            ("ok", []),
        ]


@pytest.mark.parametrize("model", ["ewma", "lm-arch", "monte-carlo"])
@pytest.mark.parametrize("closed", [False, True])
def test_a_crash_far_beyond_any_other_counts_while_a_small_holding_is_shut(model, closed):
    desk = samples.Desk(samples.prices(["NY", "TOKYO"], 300, end="2024-03-19"), models=[model])
    desk.send({"symbol": "NY", "market": "XNYS"}, {"symbol": "TOKYO", "market": "XTKS"})
    desk.send({"book": "alone", "symbol": "NY", "quantity": 1e4})
    before = desk.hold(NY=1e4, TOKYO=1).measures[0].var
    mixed = desk.send(*(samples.tick("NY", 85, at, "2024-03-20") for at in ("15:00", "15:01")))
    if closed:
        close = {"symbol": "NY", "date": "2024-03-20", "price": 85}
        mixed = desk.send(close, {"end_of_day": "2024-03-20"})
    alone = desk.published["alone"].measures[0].var
    assert alone > 2.5 * before
    assert mixed.measures[0].var == pytest.approx(alone, rel=0.06)
