"""The Pareto tail, the normal mixture and the Student copula, against SciPy and known laws."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import stream_risk as sr
from stream_risk.measures.plans import SlowMeasures
from stream_risk.models.var import VarSpec
from stream_risk.models.var.draws import Marginals, draws
from stream_risk.models.var.pareto import ParetoTail, likeliest
from tests import samples
from tests.limits.test_limits import Watched
from tests.samples import Desk, assert_same

PARETO = {"simulation_tail": "pareto", "monte_carlo_draws": 1000}
SETTINGS = {
    "pareto": PARETO,
    "mixture": {"monte_carlo_distribution": "mixture", "monte_carlo_draws": 1000},
    "copula": {"monte_carlo_distribution": "copula", "monte_carlo_draws": 1000},
}
CASES = [("pareto", model) for model in ("historical", "hybrid", "filtered", "monte-carlo")]
CASES += [("mixture", "monte-carlo"), ("copula", "monte-carlo")]
RNG = np.random.default_rng


def frame_of(**returns):
    walks = pd.DataFrame(returns).cumsum()
    walks.index = pd.bdate_range(end=samples.LAST_CLOSE, periods=len(walks))
    return 100 * np.exp(walks - walks.iloc[-1])


MARKET, *OWN = 0.005 * RNG(3).standard_t(4, (4, 301))
# WILD has tiny moves and a few that are thousands of times larger, so its tail has no mean.
FRAME = frame_of(
    A=MARKET + OWN[0], B=MARKET + OWN[1], C=OWN[2], WILD=1e-8 * RNG(1).standard_t(0.4, 301)
)
PUT = {"symbol": "PUT", "type": "option", "underlying": "A", "right": "put", "strike": 99}
PUT |= {"expiry": "2024-04-19", "multiplier": 1, "volatility": 0.16, "rate": 0}
HELD = {"A": 30, "B": -12, "C": 10, "PUT": -20}


def result(frame, held, model, confidence=0.999, terms=(), **settings):
    chosen = {"model": model, "confidence": confidence, "settings": sr.RiskSettings(**settings)}
    return sr.risk(frame, held, instruments=terms, **chosen)["portfolio"]


def scipy_fit(excesses):
    exact = partial(optimize.fmin, xtol=1e-10, ftol=1e-12)
    shape, _, scale = stats.genpareto.fit(excesses, 0.1, floc=0, optimizer=exact)
    return shape, scale


def scipy_figures(losses, confidence, weights=None):
    order, count = np.argsort(-losses), round(len(losses) / 10)
    threshold = losses[order[count]]
    shape, scale = scipy_fit(losses[order[:count]] - threshold)
    mass = count / len(losses) if weights is None else weights[order[:count]].sum()
    tail = stats.genpareto(shape, threshold, scale)
    var = tail.isf((1 - confidence) / mass)
    return var, tail.expect(lb=var, conditional=True)


@pytest.mark.parametrize("shape", [-0.6, -0.2, 0.0, 0.25, 0.7, 1.5])
def test_the_fit_is_that_of_scipy(shape):
    excesses = stats.genpareto(shape, scale=3).rvs((3, 80), random_state=RNG(5))
    expected = np.array([scipy_fit(row) for row in excesses])
    assert np.column_stack(likeliest(excesses)) == pytest.approx(expected, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(("model", "decay"), [("historical", 1), ("hybrid", 0.99)])
def test_a_confidence_beyond_the_scenarios_has_an_answer(model, decay):
    losses = -100 * FRAME[["A", "B"]].pct_change().dropna().to_numpy() @ [30, -12]
    weights = decay ** np.arange(len(losses))[::-1]
    found = result(FRAME, {"A": 30, "B": -12}, model, **PARETO)
    expected = scipy_figures(losses, 0.999, weights / weights.sum())
    assert (found.measures[0].var, found.measures[0].es) == pytest.approx(expected, rel=1e-5)
    assert found.quality == {}


def test_the_tail_of_real_prices_is_that_of_scipy():
    path = samples.real_data("daily/eia_brent.csv")
    frame = pd.read_csv(path, index_col=0, parse_dates=True).loc[:"2019"].tail(2001)
    found = result(frame, [1], "historical", window=2000, **PARETO).measures[0]
    losses = -frame.iloc[-1, 0] * frame.iloc[:, 0].pct_change().dropna().to_numpy()
    assert (found.var, found.es) == pytest.approx(scipy_figures(losses, 0.999), rel=1e-5)


def test_the_fit_finds_a_known_quantile_and_its_interval_covers_it():
    law = stats.genpareto(0.2)
    losses = -np.sort(-law.rvs((400, 2000), random_state=RNG(2)), axis=1)[:, :201]
    fit, true = ParetoTail.of(losses, np.array([1 / 2000]), 0.999), law.ppf(0.999)
    assert np.median(fit.var_es(0.999)[:, 0]) == pytest.approx(true, rel=0.05)
    low, high = fit.interval(0.999, 1.96).T
    assert 0.9 < ((low < true) & (true < high)).mean() < 0.99
    assert fit.exceeded(fit.var_es(0.999)[:, 0]) == pytest.approx(0.001)
    peer = stats.genpareto(fit.shape[0], fit.threshold[0], fit.scale[0])
    var, es = fit.var_es(0.999)[0]
    spread = peer.expect(lambda x: (x - es) ** 2, lb=var, conditional=True) ** 0.5
    assert fit.deviation(0.999)[0] == pytest.approx(spread, rel=1e-4)


@pytest.mark.parametrize(
    ("days", "confidence", "quality"),
    [(301, 0.9, None), (120, 0.99, None), (120, 0.999, ["historical"])],
)
def test_the_scenarios_stand_short_of_the_threshold_or_if_too_few(days, confidence, quality):
    fitted, plain = (
        result(FRAME.tail(days), {"A": 1}, "historical", confidence, **own) for own in (PARETO, {})
    )
    assert fitted.measures == plain.measures
    assert fitted.quality.get("few_scenarios") == quality


def test_a_fit_is_not_stretched_without_end():
    found = result(FRAME, {"A": 1}, "historical", 0.999999, **PARETO)
    assert found.quality == {"few_scenarios": ["historical"]}


@pytest.mark.parametrize("expiry", ["2024-03-06", "2024-03-08", "2024-03-15"])
@pytest.mark.parametrize("strike", [98, 100, 102])
def test_a_bought_option_is_not_flagged_and_loses_no_more_than_its_premium(expiry, strike):
    terms = [PUT | {"expiry": expiry, "strike": strike}]
    found = result(FRAME, {"PUT": 1000}, "historical", terms=terms, **PARETO)
    assert found.quality.keys() <= {"unmodelled_volatility"}
    assert 0.5 * found.value < found.measures[0].var <= found.value * 1.001


def test_a_perfect_hedge_has_no_risk_and_no_flag():
    frame = FRAME.assign(TWIN=3 * FRAME["A"])
    found = result(frame, {"A": 3e4, "TWIN": -1e4}, "historical", **PARETO)
    assert (found.measures[0].var, found.quality) == (0, {})


def test_a_tail_with_no_mean_is_flagged_everywhere_and_the_scenarios_stand_in():
    losses = -np.sort(FRAME["WILD"].pct_change().dropna())[:31]
    assert scipy_fit((losses[:30] - losses[30]) / losses[15])[0] > 1
    failed, held = {"fit_failed": ["historical"]}, {"WILD": 1e4}
    asked = {"model": "historical", "confidence": 0.99}
    limit = asked | {"id": "L", "book": "portfolio", "measure": "var", "limit": 1e9}
    asked["settings"] = sr.RiskSettings(**PARETO)

    found = sr.risk(FRAME, held, limits=[limit], **asked)["portfolio"]
    assert (found.quality, found.measures[0].fit_failed) == (failed, True)
    assert found.measures[0].var == result(FRAME, held, "historical", 0.99).measures[0].var
    assert (found.limits[0].state, found.limits[0].problems) == ("unknown", failed)
    assert sr.explain(FRAME, held, **asked).quality == failed
    check = sr.pretrade(FRAME, {"A": 1e-4}, held, limits=[limit], **asked)
    assert (check.verdict, check.limits[0].problems, check.quality) == ("unknown", failed, failed)
    (tested,) = sr.run_backtest(FRAME, held, start=FRAME.index[-6].date(), **asked)
    assert tested.quality["fit_failed"] == ["historical on 5 of 5 days"]


def test_a_live_limit_is_unknown_only_while_the_fit_fails():
    desk = Watched(FRAME, **PARETO)
    desk.set(1e4, "WILD")
    limit = {"id": "L", "book": "f/b", "measure": "var", "model": "historical", "limit": 1e9}
    assert [alert.state for alert in desk.send(limit)] == ["unknown"]
    assert [alert.state for alert in desk.set(1e7, "A")] == ["ok"]
    assert [alert.state for alert in desk.set(0, "A")] == ["unknown"]


def test_a_slow_model_carries_its_failure_to_the_result_and_the_limit():
    desk = Desk(FRAME, models="historical", slow_models="historical", **PARETO)
    limit = {"id": "L", "book": "b", "measure": "var", "model": "historical", "limit": 1e9}
    desk.feed(limit, {"book": "b", "symbol": "WILD", "quantity": 1e4})
    desk.engine.step()
    books = np.array([0])
    slow = {0: SlowMeasures(desk.engine.slow_job(books)()()[0], True)}
    desk.engine.judge(desk.now, slow)
    (record,) = desk.engine.records(books, 0, slow)
    assert record.quality == record.limits[0].problems == {"fit_failed": ["historical"]}


def test_a_tick_that_moves_only_the_fitted_tail_past_a_limit_raises_the_alert():
    desk, spec = Watched(FRAME, **PARETO), VarSpec("historical", 0.999, 1)
    desk.set(30, "A"), desk.set(-30, "B"), desk.send(*(samples.tick(s, 100, "09:59") for s in "AB"))
    var = desk.engine.figures([spec], np.array([0]))[spec][0, 0]
    limit = {"id": "L", "book": "f/b", "measure": "var", "limit": var * 1.005, "warning": 1}
    assert desk.send(limit | spec._asdict()) == []
    assert not desk.engine.inspector.calculator.has_bounds(spec)
    assert desk.engine.inspector.calculator.has_bounds(spec._replace(confidence=0.9))
    alerts = desk.send(samples.tick("A", 101), samples.tick("B", 101))
    assert [(a.state, a.value) for a in alerts] == [("breach", pytest.approx(var * 1.01))]


def test_components_of_a_fitted_tail_estimate_the_true_ones():
    """Returns are elliptical, so a part's true share is its share of the variance."""
    rng = RNG(8)
    returns = 1e-4 * rng.normal(size=(3, 5001)) * np.sqrt(4 / rng.chisquare(4, 5001))
    frame, held = frame_of(**dict(zip("ABC", returns, strict=True))), {"A": 3, "B": -2, "C": 1}
    settings = sr.RiskSettings(window=5000, **PARETO)
    found = sr.explain(frame, held, model="historical", confidence=0.999, settings=settings)
    shares = [found.drilldowns["position"].part(s).component_var / found.measure.var for s in held]
    assert shares == pytest.approx([9 / 14, 4 / 14, 1 / 14], abs=0.07)


@pytest.mark.parametrize(("share", "ratio"), [(0.1, 2.5), (0.02, 5)])
def test_the_mixture_has_its_quantile_and_keeps_the_variance(share, ratio):
    frame = 100 * (FRAME[["A"]].tail(12) / 100) ** 0.01
    sigma = result(frame, [1], "ewma", 0.99).measures[0].var / stats.norm.ppf(0.99)
    quiet = sigma / np.sqrt(1 - share + share * ratio**2)

    def beyond(x):
        return (1 - share) * stats.norm.sf(x / quiet) + share * stats.norm.sf(x / quiet / ratio)

    drawn = {"mixture_share": share, "mixture_ratio": ratio, "monte_carlo_draws": 100_000}
    found = result(frame, [1], "monte-carlo", **SETTINGS["mixture"] | drawn).measures[0]
    assert found.interval[0] < optimize.brentq(lambda x: beyond(x) - 1e-3, 0, 9) < found.interval[1]
    assert found.interval[0] > sigma * stats.norm.ppf(0.999) * 1.2


def test_the_copula_joins_each_factors_own_distribution_with_student_dependence():
    laws = [stats.norm(), stats.skewnorm(-8), stats.t(6)]
    residuals = np.array([law.ppf((np.arange(2000) + 0.5) / 2000) for law in laws])
    settings = sr.RiskSettings(**SETTINGS["copula"] | {"monte_carlo_draws": 100_000})
    loadings = np.array([[2.0, 0], [0.3, 0.4], [0, 1]])
    student = loadings @ np.hstack([draws(settings, chunk, 2) for chunk in range(100)])
    found, levels = Marginals(residuals, 5).of(student, np.array([2, 0.5, 1])), [0.01, 0.3, 0.99]
    for row, law, sigma in zip(found, laws, [2, 0.5, 1], strict=True):
        expected = (law.ppf(levels) - law.mean()) / law.std()
        assert np.quantile(row, levels) / sigma == pytest.approx(expected, abs=0.05)
    assert stats.kendalltau(*found[:2]).statistic == pytest.approx(
        2 / np.pi * np.arcsin(0.6), abs=0.01
    )
    # Uncorrelated factors crash together several times as often as independent ones would.
    together = (found[::2] < np.quantile(found[::2], 0.02, axis=1)[:, None]).all(axis=0).mean()
    peer = stats.multivariate_t(df=5, shape=np.eye(2), seed=0).cdf([stats.t(5).ppf(0.02)] * 2)
    assert together == pytest.approx(peer, rel=0.2)
    assert together > 3 * 0.02**2


def test_under_the_copula_a_skewed_factor_is_riskier_on_its_heavy_side():
    frame = frame_of(S=0.003 * (1 - RNG(4).exponential(size=400)))
    long, short = (
        result(frame, [size], "monte-carlo", 0.99, **SETTINGS["copula"]).measures[0].var
        for size in (1, -1)
    )
    assert long > 2 * short


@pytest.mark.parametrize(("setting", "model"), CASES)
def test_live_offline_limits_explain_and_pretrade_agree(setting, model):
    asked = {"model": model, "confidence": 0.999}
    limit = asked | {"id": "L", "book": "b", "measure": "es", "limit": 1e4}
    ticks = [samples.tick("A", 99, "09:35"), samples.tick("C", 100.4, "09:40")]
    desk = Desk(FRAME, models=model, confidences=0.999, **SETTINGS[setting])
    desk.send(PUT, limit), desk.hold(**HELD | {"C": 0}), desk.send(ticks[0]), desk.hold(C=10)
    data = {"instruments": [PUT], "ticks": ticks, "settings": desk.engine.settings}
    offline = sr.risk(FRAME, {"b": HELD}, **data)["b"]
    assert_same(desk.send(ticks[1]), offline)
    var, es = offline.measures[0].var, offline.measures[0].es
    assert offline.quality.keys() == {"unmodelled_volatility"}
    assert desk.published["b"].limits[0].value == pytest.approx(es, rel=1e-9)

    found = sr.explain(FRAME, {"b": HELD}, by=["position", "factor"], **asked, **data)
    for drilldown in found.drilldowns.values():
        sums = np.sum([(p.component_var, p.component_es) for p in drilldown.parts], axis=0)
        assert sums == pytest.approx([var, es], rel=1e-9)

    before, limit["limit"] = {"b": HELD | {"C": 0}}, 2 * es
    check = sr.pretrade(FRAME, before, {"C": 10}, book="b", limits=[limit], **asked, **data)
    assert (check.verdict, check.books[0].var_after) == ("fits", pytest.approx(var, rel=1e-9))
    largest = sr.risk(FRAME, {"b": HELD | {"C": check.max_changes[0]}}, **data)["b"]
    assert 0.9 * 2 * es < largest.measures[0].es <= 2 * es


@pytest.mark.parametrize(("setting", "model"), CASES)
def test_the_backtest_has_the_figures_of_each_day(setting, model):
    asked = {"model": model, "confidence": 0.999, "settings": sr.RiskSettings(**SETTINGS[setting])}
    held, day = {"A": 30, "B": -12}, FRAME.index[-3].date()
    (tested,) = sr.run_backtest(FRAME, held, start=day, daily=True, **asked)
    then = sr.risk(FRAME, held, as_of=day, **asked)["portfolio"].measures[0]
    assert (tested.daily.var[0], tested.daily.es[0]) == pytest.approx((then.var, then.es), rel=1e-9)


@pytest.mark.parametrize(("setting", "model"), CASES)
def test_another_symbol_with_other_holidays_changes_nothing(setting, model):
    own = FRAME[["A", "B"]].drop(FRAME.index[[40, 120, 121, 290]])
    alone, among = (
        result(frame, {"A": 30, "B": -12}, model, window=260, **SETTINGS[setting]).measures[0]
        for frame in (own, FRAME[["C"]].join(own))
    )
    assert (among.var, among.es) == pytest.approx((alone.var, alone.es), rel=1e-9)
