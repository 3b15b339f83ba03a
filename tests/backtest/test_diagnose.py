"""`diagnose`, against statsmodels, SciPy and a plain loop for the residuals."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.graphics.gofplots import ProbPlot
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.stattools import acf

import stream_risk as sr
from stream_risk.cli.commands.diagnose import diagnose
from stream_risk.models.statistics.series import normal_mixture
from tests import reference, samples
from tests.backtest.test_commands import MARKUP, Page, run

FRAME = samples.prices("AB", days=400)


def assert_agrees(found, values, lags):
    assert (found.count, found.mean, found.deviation) == pytest.approx(
        (len(values), values.mean(), values.std())
    )
    shape = stats.skew(values), stats.kurtosis(values, fisher=False), *stats.jarque_bera(values)
    normal = found.jarque_bera
    assert (found.skew, found.kurtosis, normal.statistic, normal.p_value) == pytest.approx(shape)
    for ours, series in zip(
        (found.plain, found.squared, found.absolute), (values, values**2, abs(values)), strict=True
    ):
        assert ours.correlations == pytest.approx(acf(series, nlags=lags)[1:])
        expected = acorr_ljungbox(series, [lags]).iloc[0].tolist()
        assert [ours.box_ljung.statistic, ours.box_ljung.p_value] == pytest.approx(expected)
    scores = stats.zscore(values)
    for tail in found.tails:
        counts = sum(scores < -tail.deviations), sum(scores > tail.deviations)
        assert (tail.below, tail.above) == counts
        assert tail.expected == pytest.approx(len(values) * stats.norm.sf(tail.deviations))
    plot = ProbPlot(scores, a=0.5)
    across, up = plot.theoretical_quantiles, plot.sample_quantiles
    assert found.quantiles.observed == pytest.approx(np.interp(found.quantiles.normal, across, up))
    assert found.quantiles.observed[:: len(found.quantiles.observed) - 1] == pytest.approx(
        up[[0, -1]]
    )
    assert found.quantiles.correlation == pytest.approx(stats.pearsonr(across, up).statistic)


def test_returns_and_residuals_agree_with_the_peers():
    frame = FRAME.copy()
    frame.iloc[350:, 0] *= 0.75  # far beyond where `filtered` clips a residual
    returns = reference.log_returns(frame)["A"].to_numpy()
    weights = reference.weights("lm-arch", 100, 1)
    sigma = [np.sqrt(weights @ returns[day - 100 : day][::-1] ** 2) for day in range(150, 399)]
    settings, start = sr.RiskSettings(window=100), frame.index[151].date()
    found = sr.diagnose(frame, only="A", lags=10, start=start, settings=settings)["A"]
    assert (found.first, str(found.last), found.quality) == (start, samples.LAST_CLOSE, [])
    assert_agrees(found.returns, returns[150:], 10)
    assert_agrees(found.residuals, returns[150:] / sigma / 1.06, 10)


def test_real_prices_cluster_and_their_residuals_hardly_do():
    frame = pd.read_csv(samples.real_data("daily/world_indices_yahoo.csv"), index_col=0)
    found = sr.diagnose(frame.set_axis(pd.to_datetime(frame.index)), only="FTSE")["FTSE"]
    assert_agrees(found.returns, np.diff(np.log(frame["FTSE"].dropna())), 15)
    assert min(found.returns.absolute.correlations) > 0.15
    assert max(map(abs, found.residuals.absolute.correlations)) < 0.08
    assert 3.5 < found.residuals.kurtosis < found.returns.kurtosis


def test_the_mixture_of_a_sample_is_the_one_it_was_drawn_from():
    rng = np.random.default_rng(1)
    drawn = 0.01 * rng.normal(size=40_000) * np.where(rng.random(40_000) < 0.05, 4, 1)
    assert normal_mixture(np.append(drawn, np.zeros(999))) == pytest.approx((0.05, 4), rel=0.1)


def test_splits_rolls_and_other_symbols_change_nothing():
    own = FRAME[["A"]].drop(FRAME.index[[50, 300]])
    expected, day = sr.diagnose(own)["A"].residuals.kurtosis, own.index[200]
    split = own.mul(np.where(own.index < day, 4, 1), axis=0)
    gap = 0.75 * split["A"].iloc[199]
    for terms in (
        {"splits": [{"date": day.date(), "ratio": 4}]},
        {"type": "future", "multiplier": 1, "rolls": [{"date": day.date(), "gap": -gap}]},
    ):
        found = sr.diagnose(FRAME[["B"]].join(split), instruments=[terms | {"symbol": "A"}])["A"]
        assert (found.residuals.kurtosis, found.quality) == (pytest.approx(expected), [])
    assert sr.diagnose(split)["A"].quality == ["jump"]


def test_odd_series_are_named():
    steps = np.where(np.arange(400) % 2, 101.0, 100.0)
    frame = FRAME.assign(FLAT=1.0, NEW=FRAME["A"].tail(30), OIL=FRAME["B"] - 99, STEPS=steps)
    found = sr.diagnose(frame.assign(ONE=FRAME["A"].tail(1), LAST=[1.0] * 399 + [1.1]))
    assert {symbol: (one.quality, bool(one.returns)) for symbol, one in found.items()} == {
        **dict.fromkeys(("A", "B", "STEPS", "LAST"), ([], True)),
        **dict.fromkeys(("NEW", "ONE"), (["short_history"], False)),
        "FLAT": (["flat"], False),
        "OIL": (["remapped"], True),
    }
    assert found["STEPS"].returns.squared.box_ljung.p_value == 1


@pytest.mark.parametrize(
    ("asked", "said"),
    [
        ({"only": "Z"}, "symbol Z"),
        ({"lags": 0}, "lags"),
        ({"lags": 200}, "800 returns that 200 lags need"),
        ({"start": "2030-01-01"}, "from 2030-01-01"),
    ],
)
def test_a_bad_question_is_refused(asked, said):
    with pytest.raises(sr.InputError, match=said):
        sr.diagnose(FRAME, **asked)


def test_the_command_gives_a_table_json_and_a_page_in_which_names_stay_text(tmp_path):
    prices, html = tmp_path / "prices.csv", tmp_path / "page.html"
    frame = FRAME.rename(columns={"B": MARKUP}).assign(NEW=FRAME["A"].tail(9))
    frame.to_csv(prices, index_label="date")
    expected = sr.diagnose(frame)[MARKUP].returns
    shown = run(diagnose, "--prices", prices, "--html", html).stdout
    page = Page(html.read_text(encoding="utf-8"))
    for text in (shown, "".join(page.text)):
        assert MARKUP in text and "NOT TESTED, for too short a history: NEW" in text
        assert f"{expected.squared.box_ljung.statistic:.1f}" in text
    tags = [tag for tag, _ in page.tags]
    assert tags.count("svg") == 16 and not {"img", "script"} & set(tags)
    (line,) = run(diagnose, "--prices", prices, "--symbol", MARKUP, "--json").stdout.splitlines()
    assert json.loads(line)["returns"]["kurtosis"] == pytest.approx(expected.kurtosis)
    with pytest.raises(sr.InputError, match="one of the input files"):
        run(diagnose, "--prices", prices, "--html", prices)
