"""`lm-arch-t7`, `garch`, `mde`, `implied` and `ar1`, against `arch` and plain calculations."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.data import sp500, wti
from scipy import stats

import stream_risk as sr
from stream_risk.models.volatility import garch
from tests import reference, samples
from tests.samples import Desk, tick

Z = stats.norm.ppf(0.99)
FRAME = samples.prices(["A", "B", "STATE"], 300).assign(VOL=30.0 + np.arange(300) % 2)
RETURNS = reference.log_returns(FRAME)
IMPLIED = {"symbol": "A", "volatility_symbol": "VOL", "volatility_units": "percent"}


def measured(model, held, frame=FRAME, horizon=1, settings=None, **more):
    chosen = sr.RiskSettings(models=model, horizons=horizon, **settings or {})
    result = sr.risk(frame, held, settings=chosen, **more)["portfolio"]
    return result.measures[0].var, result.quality


@pytest.mark.parametrize("horizon", [1, 10])
def test_lm_arch_t7(horizon):
    variance = reference.covariance(RETURNS[["A"]], "lm-arch", horizon)[0, 0] * horizon
    expected = 100 * variance**0.5 * stats.t(7, scale=(5 / 7) ** 0.5).ppf(0.99)
    assert measured("lm-arch-t7", {"A": 1}, horizon=horizon) == (pytest.approx(expected), {})


@pytest.mark.parametrize("end", ["2002-07-31", "2008-10-15", "2013-05-31", "2018-12-28"])
def test_garch_agrees_with_arch(end):
    frame = pd.DataFrame({"S": sp500.load().Close, "W": wti.load().iloc[:, 0]}).dropna()[:end]
    frame = frame[-513:] / frame.iloc[-1]
    for held in ({"S": 100}, {"S": 100, "W": -40}):
        pnl = reference.log_returns(frame)[list(held)] @ pd.Series(held)
        fit = arch_model(pnl, mean="Zero", rescale=False).fit(disp="off", tol=1e-12)
        variances = fit.forecast(horizon=65).variance.iloc[-1].cumsum().to_numpy()[[0, 9, 64]]
        found = sr.risk(frame, held, model="garch", horizon=[1, 10, 65])["portfolio"]
        assert [m.var for m in found.measures] == pytest.approx(Z * variances**0.5, rel=1e-3)
        assert "fit_failed" not in found.quality


def test_garch_stays_on_no_peak_that_is_clearly_lower_than_archs():
    noise = np.random.default_rng(0).standard_t(3, (16, 512))
    noise /= np.sqrt(np.mean(noise**2, axis=1, keepdims=True))
    for series, ours in zip(noise, np.transpose(garch.fit(noise[:, ::-1] ** 2)), strict=True):
        model = arch_model(series, mean="Zero", rescale=False)
        theirs = model.fit(disp="off", show_warning=False)
        if not theirs.convergence_flag:
            assert model.fix(ours.copy()).loglikelihood > theirs.loglikelihood - 3


def test_live_garch_takes_one_more_step_of_its_recursion():
    frame = (sp500.load().Close["2007":"2009-03-05"] / 10).to_frame("A")
    pnl = 100 * reference.log_returns(frame).A[-512:]
    fit = arch_model(pnl, mean="Zero", rescale=False).fit(disp="off", tol=1e-12)
    (omega, alpha, beta), closing = fit.params, fit.forecast().variance.iloc[-1, 0]
    variance = closing / 2 + (omega + beta * closing) / 2 + alpha * 4.0**2
    mark = frame.A.iloc[-1] * np.exp(-0.04)
    found, _ = measured("garch", {"A": 1}, frame, ticks=[tick("A", mark, "12:45", "2009-03-06")])
    assert found == pytest.approx(Z * variance**0.5 * mark / 100, rel=1e-3)


def test_ticks_fit_nothing_and_a_trade_fits_only_its_books(monkeypatch):
    fitted, fit = [], garch.fit
    monkeypatch.setattr(garch, "fit", lambda squares: fitted.append(len(squares)) or fit(squares))
    desk = Desk(FRAME, models=["garch"])
    desk.send({"id": "x", "book": "b", "model": "garch", "limit": 1e6})
    desk.send({"book": "other", "symbol": "B", "quantity": 1})
    before = desk.hold(A=5, B=-3).measures[0].var
    fitted.clear()
    assert desk.send(tick("A", 103), tick("B", 99)).measures[0].var > 1.01 * before
    assert fitted == []
    desk.trade("A", 1)
    assert fitted == [1]


@pytest.mark.parametrize("cause", ["short", "halted"])
def test_a_failed_fit_is_named_everywhere_and_ewma_stands_in(cause):
    frame, held = FRAME[["A"]][-60:] if cause == "short" else FRAME[["A"]].copy(), {"b": {"A": 1}}
    frame.iloc[200:] = 100.0
    asked = {"limits": [{"id": "x", "book": "b", "model": "garch", "limit": 1e6}]}
    asked["settings"] = sr.RiskSettings(models=("garch", "ewma"), min_history=30)
    result = sr.risk(frame, held, **asked)["b"]
    check = sr.pretrade(frame, held, [{"book": "b", "symbol": "A", "change": 1}], **asked)
    assert result.measures[0].var == pytest.approx(result.measures[1].var)
    assert (result.limits[0].state, check.verdict) == ("unknown", "unknown")
    explained = sr.explain(frame, held, model="garch").quality
    for said in (result.quality, result.limits[0].problems, check.limits[0].problems, explained):
        assert said["fit_failed"] == ["garch"]
    start = frame.index[-5].date()
    (tested,) = sr.run_backtest(frame, held, model="garch", warm_up=30, start=start)
    assert tested.quality["fit_failed"] == ["garch on 4 of 4 days"]


def test_a_book_with_no_risk_has_no_fit_to_fail():
    frame = FRAME.assign(TWIN=FRAME.A * 3)
    assert measured("garch", {"A": 3, "TWIN": -1}, frame) == (0, {})


@pytest.mark.parametrize("states", [["STATE"], ["STATE", "B"]])
def test_mde_weighs_days_by_the_state_that_they_began_in(states):
    levels = np.log(FRAME[states]).to_numpy()
    squares = np.square((levels[:-1] - levels[-1]) / levels[:-1].std(axis=0)).sum(axis=1)
    squares -= squares.min()
    bandwidth = (4 / (len(states) + 2) / 299) ** (1 / (len(states) + 4))
    weights = np.exp(-squares / max(2 * bandwidth**2, np.sort(squares)[29]))
    expected = 100 * Z * np.average(RETURNS.A**2, weights=weights) ** 0.5
    found = measured("mde", {"A": 1}, settings={"mde_states": states})
    assert found == (pytest.approx(expected), {})


def test_mde_follows_a_state_that_the_book_does_not_hold():
    rng, hectic = np.random.default_rng(3), np.arange(300) // 50 % 2 == 0
    moves = rng.normal(size=300) * np.where(np.roll(hectic, 1), 0.03, 0.01)
    frame = pd.DataFrame({"A": np.exp(moves.cumsum() - moves.sum())}, FRAME.index)
    frame["STATE"] = np.where(hectic, 22, 20) + 0.1 * rng.normal(size=300)
    desk = Desk(frame, models=["mde"], mde_states="STATE", tick_band=1e3)
    desk.hold(A=100)
    calm = desk.send(tick("A", 1.0)).measures[0].var
    stormy = desk.send(tick("STATE", 22.0)).measures[0].var
    assert (calm, stormy) == pytest.approx((Z, 3 * Z), rel=0.15)


@pytest.mark.parametrize(("states", "blamed"), [((), "mde_states"), (("TYPO",), "TYPO")])
def test_mde_without_its_state_says_so(states, blamed):
    var, quality = measured("mde", {"A": 1}, settings={"mde_states": states})
    assert var == pytest.approx(measured("ewma", {"A": 1})[0])
    assert quality == {"fit_failed": ["mde"], "model_input": [blamed]}


def test_implied_takes_the_declared_volatility_and_keeps_the_correlations():
    matrix = reference.covariance(RETURNS[["A", "B"]], "ewma")
    deltas = np.array([500 * 0.31 / (252 * matrix[0, 0]) ** 0.5, -300])
    found = measured("implied", {"A": 5, "B": -3}, horizon=4, instruments=[IMPLIED])
    assert found == (pytest.approx(2 * Z * (deltas @ matrix @ deltas) ** 0.5), {})
    ticks = [tick("A", 97.0), tick("VOL", 32.0)]
    for mapping in ("log", "difference"):
        terms = [IMPLIED | {"mapping": mapping}]
        live, _ = measured("implied", {"A": 1}, instruments=terms, ticks=ticks)
        assert live == pytest.approx(Z * 97 * 0.32 / 252**0.5)


@pytest.mark.parametrize(
    ("units", "level"), [("fraction", 1), ("percent", 0.01), ("percent", None)]
)
def test_an_implied_volatility_that_is_absent_or_in_other_units_is_not_used(units, level):
    frame = FRAME.assign(VOL=FRAME.VOL * level) if level else FRAME.drop(columns="VOL")
    asked = {"instruments": [IMPLIED | {"volatility_units": units}]}
    limits = [{"id": s, "book": s, "model": "implied", "limit": 1e6} for s in "AB"]
    held = {"A": {"A": 1}, "B": {"B": 1}}
    found = sr.risk(frame, held, model=["implied", "ewma"], limits=limits, **asked)
    assert found["A"].measures[0].var == pytest.approx(found["A"].measures[1].var)
    assert [(r.quality, r.limits[0].state) for r in found.values()] == [
        ({"model_input": ["VOL"]}, "unknown"),
        ({}, "ok"),
    ]
    start = frame.index[-3].date()
    tested = sr.run_backtest(frame, held, model="implied", start=start, **asked)
    assert [r.quality for r in tested] == [{"fit_failed": ["implied on 2 of 2 days"]}, {}]


def test_a_limit_is_unknown_while_its_implied_volatility_is_stale():
    desk = Desk(FRAME, models=["ewma"], data_alert_delay=0)
    desk.send(IMPLIED, {"id": "x", "book": "b", "model": "implied", "limit": 1e6})
    desk.hold(A=1)
    assert desk.send(tick("A", 100.5, "11:00")).limits[0].problems == {"model_input": ["VOL"]}
    assert desk.send(tick("VOL", 31.5, "11:00")).limits[0].state == "ok"


def test_ar1_has_the_variance_and_the_mean_of_its_process():
    """Allen, Boudoukh and Saunders (2004), §2.6: over two days the variance is (1 + b²) σ²."""
    terms = {"symbol": "A", "mapping": "difference", "half_life": np.log(0.5) / np.log(0.9)}
    daily, _ = measured("ewma", {"A": 1}, instruments=[terms])
    for horizon, ratio in {1: 1, 2: 1.81, 260: 1 / 0.19}.items():
        found = measured("ar1", {"A": 1}, horizon=horizon, instruments=[terms])
        assert found == (pytest.approx(daily * ratio**0.5), {})
    for side in (1, -1):
        falling = [terms | {"long_run_level": 96}]
        found, _ = measured("ar1", {"A": side}, horizon=2, instruments=falling)
        assert found == pytest.approx(daily * 1.81**0.5 + side * 4 * (1 - 0.81))
    others = (measured(m, {"B": 1}, horizon=9, instruments=[terms])[0] for m in ("ar1", "ewma"))
    assert next(others) == pytest.approx(next(others))


@pytest.mark.parametrize("level", [1, 10_000])
def test_a_long_run_level_in_other_units_is_flagged_and_not_used(level):
    terms = {"symbol": "A", "half_life": 20}
    plain, _ = measured("ar1", {"A": 1}, horizon=10, instruments=[terms])
    slip = {"horizon": 10, "instruments": [terms | {"long_run_level": level}]}
    assert measured("ar1", {"A": 1}, **slip) == (pytest.approx(plain), {"model_input": ["A"]})
    assert measured("ar1", {"B": 1}, **slip)[1] == {}


@pytest.mark.parametrize(
    ("terms", "reason"),
    [
        ({"volatility_symbol": "VOL"}, "volatility_units: goes with"),
        ({"volatility_symbol": "A", "volatility_units": "percent"}, "its own volatility"),
        ({"volatility_symbol": "USD", "volatility_units": "percent"}, "USD has no quotes"),
        ({"half_life": 0}, "half_life"),
        ({"long_run_level": 5}, "needs half_life"),
        ({"long_run_level": -5, "half_life": 9}, "too low for the mapping"),
    ],
)
def test_a_declaration_that_cannot_be_used_is_refused(terms, reason):
    declared = [{"symbol": "USD", "type": "cash"}, {"symbol": "A"} | terms]
    with pytest.raises(sr.InputError, match=reason):
        sr.risk(FRAME, {"A": 1}, instruments=declared)
