"""Figures from J.P. Morgan and Reuters (1996), Zumbach (2006) and the `arch` package."""

import arch.data.sp500
import numpy as np
import pytest
from arch.univariate import EWMAVariance, RiskMetrics2006, ZeroMean

import stream_risk as sr
from stream_risk.models.volatility.weights import Ewma, LmArch

# 1996, Table 5.5: daily returns in percent.
USD_DEM = [0.634, 0.115, -0.460, 0.094, 0.176, -0.088, -0.142, 0.324, -0.943, -0.528]
USD_DEM += [-0.107, -0.160, -0.445, 0.053, 0.152, -0.318, 0.424, -0.708, -0.105, -0.257]
SP500 = [0.005, -0.532, 1.267, 0.234, 0.095, -0.003, -0.144, -1.643, -0.319, -1.362]
SP500 += [-0.367, 0.872, 0.904, 0.390, -0.527, 0.311, 0.227, 0.436, 0.568, -0.217]


def test_1996_table_5_5():
    matrix = sr.ewma_covariance(np.column_stack([USD_DEM, SP500]), start="first")
    assert matrix == pytest.approx(np.array([[0.224, -0.032], [-0.032, 0.302]]), abs=5e-4)
    # The printed returns are rounded to three decimals, and give -0.1233.
    assert matrix[0, 1] / np.sqrt(matrix[0, 0] * matrix[1, 1]) == pytest.approx(-0.124, abs=1e-3)


def test_1996_table_5_5_through_the_engine():
    walk = np.exp(np.cumsum([[0, 0], *zip(USD_DEM, SP500, strict=True)], axis=0) / 100)
    settings = sr.RiskSettings(models="ewma", ewma_start="first")
    forecasts = sr.volatility(walk, settings=settings)
    variances = [(100 * forecasts[name].forecasts[0].close) ** 2 for name in "01"]
    assert variances == pytest.approx([0.224, 0.302], abs=5e-4)
    var = sr.risk(walk, 100 / walk[-1], settings=settings)["portfolio"].measure("ewma").var
    assert ((var / 2.326348) ** 2 - sum(variances)) / 2 == pytest.approx(-0.032, abs=5e-4)


@pytest.mark.parametrize(
    ("decay", "tolerance", "days"), [(0.94, 1e-3, 112), (0.97, 1e-2, 151), (0.99, 1e-5, 1146)]
)
def test_1996_table_5_7(decay, tolerance, days):
    beyond = 1 - np.cumsum(Ewma(decay).weights(np.array([5000]), 5000)[0])
    assert 1 + np.argmin(np.abs(beyond - tolerance)) == days


@pytest.mark.parametrize(("horizon", "mean_lag"), [(1, 47.1), (21, 64.8), (260, 106.6)])
def test_lm_arch_mean_lags(horizon, mean_lag):
    weights = LmArch(horizon).weights(np.array([512]), 512)[0]
    assert weights @ np.arange(512) == pytest.approx(mean_lag, abs=0.05)


@pytest.mark.parametrize(
    ("model", "process", "window", "tolerance"),
    [
        ("lm-arch", RiskMetrics2006(kmax=15), 5000, 1e-5),
        ("lm-arch", RiskMetrics2006(kmax=15), 512, 6e-4),
        ("ewma", EWMAVariance(0.94), 512, 1e-9),
    ],
)
def test_one_day_volatility_agrees_with_arch(model, process, window, tolerance):
    index = arch.data.sp500.load()["Adj Close"].rename("SPX")
    peer = ZeroMean(np.log(index).diff().dropna(), volatility=process, rescale=False)
    expected = np.sqrt(peer.fix([]).forecast(horizon=1).variance.iloc[-1, 0])
    ours = sr.volatility(index, model=model, settings=sr.RiskSettings(window=window))
    assert ours["SPX"].forecasts[0].close == pytest.approx(expected, rel=tolerance)
