"""The simulation models and `rm2006`, against plain loops written from the papers."""

import math

import numpy as np
import pytest
from scipy import stats

import stream_risk as sr
from stream_risk.models.quantiles import var_interval
from tests import reference, samples

FRAME = samples.prices("AB", days=420)
HELD = {"A": 30, "B": -12}
DELTAS = np.array([3000, -1200])
RETURNS = reference.log_returns(FRAME).to_numpy()


def measure(model, frame=FRAME, held=HELD, confidence=0.99, horizon=1, ticks=(), **settings):
    chosen = sr.RiskSettings(models=model, confidences=confidence, horizons=horizon, **settings)
    return sr.risk(frame, held, ticks=ticks, settings=chosen)["portfolio"].measures[0]


def tail(pnl, weights, confidence):
    order = np.argsort(pnl)
    losses, reached = -pnl[order], np.cumsum(weights[order])
    left, es = 1 - confidence, 0
    for loss, weight in zip(losses, weights[order], strict=True):
        es, left = es + loss * min(weight, left), left - min(weight, left)
    return np.interp(1 - confidence, reached, losses), es / (1 - confidence)


@pytest.mark.parametrize(("model", "decay"), [("historical", 1), ("hybrid", 0.99)])
@pytest.mark.parametrize(("confidence", "horizon"), [(0.99, 1), (0.95, 10), (0.9999, 1)])
def test_historical_and_hybrid(model, decay, confidence, horizon):
    weights = decay ** np.arange(len(RETURNS))[::-1]
    expected = tail(np.expm1(RETURNS * horizon**0.5) @ DELTAS, weights / weights.sum(), confidence)
    found = measure(model, confidence=confidence, horizon=horizon)
    assert (found.var, found.es) == pytest.approx(expected, rel=1e-9)


def test_filtered_scales_by_the_forecast_of_the_day_before():
    def sigma(end, horizon=1):
        return np.sqrt(
            reference.weights("lm-arch", 200, horizon) @ RETURNS[end - 200 : end][::-1] ** 2
        )

    days = range(len(RETURNS) - 200, len(RETURNS))
    scaled = np.array([RETURNS[day] * sigma(len(RETURNS), 5) / sigma(day) for day in days])
    expected = tail(np.expm1(scaled * 5**0.5) @ DELTAS, np.full(200, 1 / 200), 0.99)
    found = measure("filtered", window=200, horizon=5)
    assert (found.var, found.es) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("model", ["historical", "filtered"])
def test_a_short_history_is_not_diluted(model):
    frame = FRAME.tail(401).assign(B=FRAME["B"].tail(41))
    among, alone = (
        measure(model, f, {"B": 1}, confidence=0.9) for f in (frame, frame[["B"]].dropna())
    )
    assert (among.var, among.es) == pytest.approx((alone.var, alone.es), rel=1e-9)


def test_a_confidence_beyond_the_worst_scenario_is_flagged():
    quality = sr.risk(FRAME, HELD, model="historical", confidence=0.999)["portfolio"].quality
    assert quality == {"few_scenarios": ["historical"]}


@pytest.mark.parametrize("horizon", [1, 10, 65])
def test_rm2006(horizon):
    def correlation(x, y):
        x, y = stats.zscore(x), stats.zscore(y)
        up, down = (np.mean(np.abs(z - np.median(z))) for z in (x + y, x - y))
        return math.sin(math.pi / 2 * (up - down) / (up + down))

    def forecast(r):
        weighted = r * (1 - np.arange(400) / 400)
        mu = [correlation(weighted[: -q - 1], weighted[q + 1 :]) for q in range(24)]
        return (
            sum((sum(mu[j : j + horizon]) - 1 / 400) * r[j] for j in range(24)) + horizon * r.mean()
        )

    window = RETURNS[::-1][:400]
    pnl = window @ DELTAS
    runs = [pnl[start : start + horizon] for start in range(401 - horizon)]
    ratio = np.mean([run.sum() ** 2 / (run**2).sum() for run in runs])
    variance = ratio * reference.weights("lm-arch", 400, horizon) @ pnl**2
    mean = forecast(pnl)
    expected = np.array(reference.var_and_es(variance, "lm-arch", 0.99, horizon)) - mean
    found = measure("rm2006", window=400, horizon=horizon)
    assert (found.var, found.es) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("model", "distribution"), [("ewma", "normal"), ("lm-arch", "student")])
def test_monte_carlo_converges_on_the_parametric_figure(model, distribution):
    # Moves a hundredth of the usual size make a stock linear in its log return.
    frame, ticks = 100 * (FRAME.tail(80) / 100) ** 0.01, [samples.tick("A", 100.03, "12:00")]
    exact = measure(model, frame, horizon=5, ticks=ticks)
    widths = []
    for draws in (2000, 200_000):
        drawn = {"monte_carlo_weights": model, "monte_carlo_distribution": distribution}
        found = measure(
            "monte-carlo", frame, horizon=5, ticks=ticks, monte_carlo_draws=draws, **drawn
        )
        assert found.interval[0] < exact.var < found.interval[1]
        widths.append(found.interval[1] - found.interval[0])
    assert (found.var, found.es) == pytest.approx((exact.var, exact.es), rel=0.015)
    assert widths[1] < widths[0] / 5


def test_the_interval_is_that_of_the_2001_example():
    assert var_interval(-np.arange(1000.0)[None], 0.95).tolist() == [[932, 968]]


def test_a_delta_hedged_short_straddle_has_only_simulated_risk():
    option = {"type": "option", "underlying": "A", "strike": 100, "expiry": "2024-03-19", "rate": 0}
    terms = [
        option | {"symbol": r, "right": r, "multiplier": 100, "volatility": 0.16}
        for r in ("call", "put")
    ]
    straddle = {"call": -10, "put": -10}
    delta = sr.risk(FRAME, straddle, instruments=terms)["portfolio"].net_exposure
    books = {"hedged": straddle | {"A": -delta / 100}, "covered": {"A": 1e5, "call": -1}}
    results = sr.risk(FRAME, books, instruments=terms, model=["ewma", "historical", "monte-carlo"])
    parametric, *simulated = (m.var for m in results["hedged"].measures)
    gamma_loss = 2000 * stats.norm.pdf(0) / (100 * 0.16 * (14 / 365) ** 0.5) * 2.576**2 / 2
    assert parametric < 1e-9
    assert simulated == pytest.approx([gamma_loss] * 2, rel=0.4)
    assert [results[book].quality.get("non_linear") for book in ("hedged", "covered")] == [
        ["A"],
        None,
    ]


def test_each_book_publishes_its_own_measures():
    books = {"f/x": {"models": "historical", "horizons": [1, 10]}, "f/x/1": {"horizons": 5}}
    held = dict.fromkeys(("f/x/1", "f/x/2", "f/xy"), HELD)
    results = sr.risk(FRAME, held, model="ewma", settings=sr.RiskSettings(books=books))
    assert {book: [(m.model, m.horizon) for m in r.measures] for book, r in results.items()} == {
        "f": [("ewma", 1)],
        "f/x": [("historical", 1), ("historical", 10)],
        "f/x/1": [("historical", 5)],
        "f/x/2": [("historical", 1), ("historical", 10)],
        "f/xy": [("ewma", 1)],
    }
    assert results["f/x/2"].measures[0].var == measure("historical").var


def test_convexity_is_sought_at_each_horizon():
    put = {"symbol": "P", "type": "option", "underlying": "A", "right": "put", "strike": 94}
    put |= {"expiry": "2024-03-07", "multiplier": 100, "volatility": 0.16, "rate": 0}
    held = {"A": 1000, "P": -1000}
    found = [sr.risk(FRAME, held, instruments=[put], horizon=days)["portfolio"] for days in (1, 10)]
    assert [result.quality.get("non_linear") for result in found] == [None, ["A"]]
    assert sr.explain(FRAME, held, instruments=[put], horizon=10).quality["non_linear"] == ["A"]
