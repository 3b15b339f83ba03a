"""Each statistic against a plain reference."""

from itertools import pairwise, product
from math import log

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.stattools import acf

from stream_risk import RiskSettings
from stream_risk.backtest.distributions import of_parametric, of_scenarios
from stream_risk.models.statistics import exceedances, scores, tail_events
from stream_risk.models.statistics.shortfall import acerbi_szekely
from stream_risk.models.var import VarSpec
from tests import samples
from tests.backtest import books


def likelihood(outcomes, rate=None):
    rate = sum(outcomes) / max(len(outcomes), 1) if rate is None else rate
    return sum(log(rate if hit else 1 - rate) for hit in outcomes)


def plain_ratios(hits, rate):
    after = [[new for old, new in pairwise(hits) if old == state] for state in (0, 1)]
    coverage = 2 * (likelihood(hits) - likelihood(hits, rate))
    markov = 2 * (likelihood(after[0]) + likelihood(after[1]) - likelihood(hits[1:]))
    return coverage, markov, coverage + markov


def test_statistics_and_p_values_match_a_list_of_every_sequence():
    rate, sequences = 0.2, list(product((0, 1), repeat=11))
    ratios, counts = np.array([plain_ratios(s, rate) for s in sequences]), np.sum(sequences, axis=1)
    chances = rate**counts * (1 - rate) ** (11 - counts)
    for row in [0, *range(3, 2048, 29), 2047]:
        hits = np.array(sequences[row], bool)
        found = [
            exceedances.kupiec(hits, rate),
            exceedances.independence(hits),
            exceedances.conditional_coverage(hits, rate),
        ]
        for test, evidence in enumerate(found):
            if test == 1 and not 2 <= counts[row] <= 9:
                assert evidence is None
                continue
            weights = chances * (counts == counts[row]) if test == 1 else chances
            beyond = (1 + np.sign(np.round(ratios[:, test] - ratios[row, test], 9))) / 2
            expected = ratios[row, test], weights @ beyond / weights.sum()
            assert evidence == pytest.approx(expected, abs=1e-9), (row, test)


def test_many_exceedances_give_the_chi_square_limits():
    hits = np.random.default_rng(5).random(3000) < 0.21
    for degrees, (statistic, p_value) in [
        (1, exceedances.kupiec(hits, 0.2)),
        (1, exceedances.independence(hits)),
        (2, exceedances.conditional_coverage(hits, 0.2)),
        (5, tail_events.autocorrelation_test(hits)),
    ]:
        assert p_value == pytest.approx(stats.chi2.sf(statistic, degrees), abs=0.025)


@pytest.mark.parametrize("seed", range(5))
def test_tail_events_match_statsmodels_and_pandas(seed):
    hits = np.random.default_rng(seed).random(140) < 0.05 + 0.2 * seed
    assert tail_events.autocorrelations(hits) == pytest.approx(acf(hits, nlags=5)[1:])
    box_pierce = acorr_ljungbox(hits.astype(float), [5], boxpierce=True).bp_stat.item()
    assert tail_events.autocorrelation_test(hits).statistic == pytest.approx(box_pierce)
    rolling = pd.Series(hits).rolling(100).mean()
    assert tail_events.rolling_error(hits, 0.05) == pytest.approx((rolling - 0.05).abs().mean())
    assert tail_events.rolling_error(hits[:99], 0.05) is None


def test_the_es_test_has_the_published_threshold():
    """Acerbi and Szekely (2014) give -0.70 at the 5% level, for 250 normal days at 97.5%."""
    var, es = np.full(250, 1.959964), np.full(250, 2.337803)
    sigma = np.full(250, stats.truncnorm.std(1.959964, np.inf))

    def evidence(loss):
        return acerbi_szekely(np.where(np.arange(250) < 8, -loss, 0.0), var, es, sigma, 0.025)

    loss = optimize.brentq(lambda loss: evidence(loss).p_value - 0.05, 2.0, 9.0)
    assert evidence(loss).statistic == pytest.approx(-0.70, abs=0.01)
    assert evidence(loss).statistic == pytest.approx(1 - 8 * loss / 2.337803 / 6.25)


@pytest.mark.parametrize("model", ["ewma", "rm2006"])
def test_var_and_es_give_back_the_whole_distribution(model):
    law = stats.norm(0.3, 2) if model == "ewma" else stats.t(5, 0.3, 2)
    cut = law.ppf(0.025)
    mean, square = (
        integrate.quad(lambda x, n=n: x**n * law.pdf(x), -np.inf, cut)[0] / 0.025 for n in (1, 2)
    )
    pnl = np.array([-7.0, 0.0, 2.5])
    found = of_parametric(VarSpec(model, 0.975, 10), np.tile([-cut, -mean], (3, 1)), pnl)
    assert found.probtile == pytest.approx(law.cdf(pnl))
    assert found.residual == pytest.approx((pnl - 0.3) / law.std())
    assert found.tail_sigma == pytest.approx(np.sqrt(square - mean**2))


def test_scenarios_give_their_own_distribution():
    scenarios = np.random.default_rng(0).normal(size=(1, 200))
    ordered, pnl = np.sort(scenarios[0]), np.array([-0.5])
    found = of_scenarios(VarSpec("historical", 0.95, 1), scenarios, pnl, RiskSettings())
    tail, residual = ordered[:10], (-0.5 - ordered.mean()) / ordered.std()
    expected = [-tail[-1], -tail.mean(), tail.std(), residual, (ordered < -0.5).mean(), 0]
    assert np.ravel(found) == pytest.approx(expected)
    aged = of_scenarios(VarSpec("hybrid", 0.95, 1), scenarios, pnl, RiskSettings())
    weights = 0.99 ** np.arange(200)
    assert aged.probtile == pytest.approx(np.average(scenarios[0] < -0.5, weights=weights))


def test_the_true_quantile_has_the_least_loss():
    pnl = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    losses = [scores.quantile_loss(pnl, np.full(20_000, var), 0.05) for var in (1.5, 1.6449, 1.8)]
    assert np.argmin(losses) == 1
    assert losses[1] == pytest.approx(stats.norm.pdf(1.6449), rel=1e-3)


def test_the_probtile_curve_of_a_known_error():
    probtiles = np.sqrt((np.arange(50_000) + 0.5) / 50_000)  # so δ(z) = z² - z
    levels = scores.PROBTILE_LEVELS
    curve = scores.relative_exceedances(probtiles, levels)
    assert curve == pytest.approx(levels**2 - levels, abs=1e-4)
    assert scores.probtile_error(probtiles, 0) == pytest.approx(1 / 6, rel=1e-3)
    assert scores.probtile_error(probtiles, 32) == pytest.approx(1 / 70, rel=1e-3)


def test_a_record_follows_from_its_own_days():
    asked = {"models": "ewma", "confidences": 0.9, "horizons": 2}
    (record,) = books.backtest(samples.prices("A", 700), {"A": 1}, **asked).values()
    pnl, var, es = (books.series(record, field) for field in ("pnl", "var", "es"))
    hits = (-pnl > var).astype(int)
    apart, sigma = hits[::2], var / stats.norm.ppf(0.9)
    assert (record.rate, record.independent_exceedances) == (hits.mean(), apart.sum())
    assert record.residual_variance == pytest.approx(((pnl / sigma) ** 2).mean())
    assert record.daily.probtiles == pytest.approx(stats.norm.cdf(pnl / sigma))
    assert record.quantile_loss == pytest.approx(((0.1 - hits) * (pnl + var)).mean())
    tests = record.kupiec, record.independence, record.conditional_coverage
    assert [t.statistic for t in tests] == pytest.approx(plain_ratios(apart.tolist(), 0.1))
    z2 = 1 + (pnl * hits / es)[::2].mean() / 0.1
    assert record.acerbi_szekely.statistic == pytest.approx(z2)
    assert record.tail_autocorrelation == pytest.approx(acf(apart)[1])
    light, chances = record.traffic_light, stats.binom.cdf(apart.rolling(250).sum()[249:], 250, 0.1)
    assert (light.days, light.exceedances) == (250, apart[-250:].sum())
    assert light.yellow_share + light.red_share == pytest.approx((chances >= 0.95).mean())
