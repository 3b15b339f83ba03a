"""Explanations and stress tests, against `risk` on the books that they speak of."""

from typing import get_args

import numpy as np
import pandas as pd
import pytest

import stream_risk as sr
from stream_risk.schema.fields import Model
from tests import reference, samples
from tests.pricing.desk import INSTRUMENTS, LEVELS

FRAME = samples.prices(LEVELS, days=150) * pd.Series(LEVELS) / 100
BOOKS = {"f/rates/gov": {"BOND": 900, "BUND": -300}, "f/rates/swaps": {"SWAP": 0.2}}
BOOKS |= {"f/stocks": {"S": 400, "PUT": -500, "FPUT": 300}, "index": {"S": 1, "BOND": 1}}
TERMS = [*INSTRUMENTS, {"symbol": "S", "labels": {"sector": "tech"}}]
DATA = {"instruments": TERMS, "ticks": [samples.tick("S", 103.0, "12:00")]}
DATA["settings"] = sr.RiskSettings(monte_carlo_draws=1500)
BY = ["position", "book", "currency", "risk-type", "bucket", "label:sector", "book+risk-type"]


@pytest.mark.parametrize("model", get_args(Model))
def test_components_add_up_and_parts_match_the_books_they_describe(model):
    spec = {"model": model, "confidence": 0.975, "horizon": 10}
    found = sr.explain(FRAME, BOOKS, book="f", by=BY, **spec, **DATA)
    risks = {book: r.measures[0] for book, r in sr.risk(FRAME, BOOKS, **spec, **DATA).items()}
    total = risks["f"].var, risks["f"].es
    assert (found.measure.var, found.measure.es) == pytest.approx(total, rel=1e-9)
    for drilldown in found.drilldowns.values():
        sums = np.sum([(p.component_var, p.component_es) for p in drilldown.parts], axis=0)
        assert sums == pytest.approx(total, rel=1e-9)

    books = found.drilldowns["book"]
    rates, stocks = risks["f/rates"].var, risks["f/stocks"].var
    assert books.part("f/rates").standalone_var == pytest.approx(rates, rel=1e-9)
    assert books.part("f/rates").removal_var == pytest.approx(stocks - total[0], rel=1e-9)
    assert books.diversification == pytest.approx(rates + stocks - total[0], rel=1e-9)
    rest = {"(interaction)", "(time decay)"}
    names = {by: {p.name for p in found.drilldowns[by].parts} - rest for by in BY}
    assert names["risk-type"] == {"equity", "fx", "interest-rate", "volatility", "other"}
    assert (names["currency"], names["label:sector"]) == ({"USD", "EUR"}, {"tech", "(none)"})
    assert {"USD 10Y", "EUR 5Y"} < names["bucket"]


@pytest.mark.parametrize("model", ["lm-arch", "hybrid"])
def test_a_component_is_the_slope_of_var_in_the_position(model):
    def var(scale):
        books = BOOKS | {"f/stocks": BOOKS["f/stocks"] | {"PUT": -500 * scale}}
        return sr.risk(FRAME, books, model=model, **DATA)["f"].measures[0].var

    part = (
        sr.explain(FRAME, BOOKS, book="f", model=model, **DATA).drilldowns["position"].part("PUT")
    )
    assert part.component_var == pytest.approx((var(1 + 1e-6) - var(1 - 1e-6)) / 2e-6, rel=1e-6)


STOCKS = samples.prices("ABC", days=300)


def covariance(frame=STOCKS):
    return reference.covariance(reference.log_returns(frame), "ewma")


def test_relative_var_tracking_error_and_correlations():
    books = {"fund": {"A": 60, "B": 20}, "index": {"A": 1, "B": 2, "C": 1}}
    found = sr.explain(
        STOCKS, books, book="fund", benchmark="index", horizon=4, correlate=["C", "A"]
    )
    active = 100 * np.array([60 - 20, 20 - 40, -20])
    variance = active @ covariance() @ active
    expected = 20, *reference.var_and_es(variance, "ewma", horizon=4), 2 * variance**0.5
    relative = found.relative
    assert (relative.scale, relative.var, relative.es, relative.tracking_error) == pytest.approx(
        expected
    )
    sigma = np.sqrt(np.diag(covariance()))
    assert found.correlations.volatilities == pytest.approx(2 * sigma[[2, 0]])
    assert found.correlations.matrix[0] == pytest.approx(
        [1, covariance()[0, 2] / sigma[0] / sigma[2]]
    )


def test_a_change_in_var_splits_into_trades_prices_and_volatility():
    since, old, new = "2024-02-15", np.array([10, 5, 0]), np.array([10, -3, 7])
    then = STOCKS.loc[:since]

    def var(quantities, prices, history):
        deltas = quantities * prices.iloc[-1].to_numpy()
        return reference.var_and_es(deltas @ covariance(history) @ deltas, "ewma")[0]

    steps = [
        var(old, then, then),
        var(new, then, then),
        var(new, STOCKS, then),
        var(new, STOCKS, STOCKS),
    ]
    records = [{"book": "b", "symbol": s, "quantity": q} for s, q in zip("ABC", old, strict=True)]
    records += [
        {"book": "b", "symbol": "B", "change": -8, "time": samples.at("10:00", "2024-02-16")}
    ]
    records += [{"book": "b", "symbol": "C", "change": 7}]
    for positions, before in ((new, old), (records, None)):
        change = sr.explain(STOCKS, positions, since=since, positions_before=before).change
        found = change.var_before, change.trades, change.prices, change.volatility
        assert found == pytest.approx([steps[0], *np.diff(steps)], rel=1e-9)


def pnl(frame, held, **scenario):
    return sr.stress(frame, held, [{"name": "s", **scenario}])["portfolio"].stress[0]


def test_a_symbol_with_no_data_in_the_period_is_named():
    frame = STOCKS.assign(B=STOCKS["B"].tail(10))
    frame.loc["2023-06-01":"2023-12-01", "C"] = np.nan
    found = pnl(frame, [1, 1, 1], start="2023-09-01", end="2023-10-02")
    assert (found.pnl, found.missing) == (None, ["B", "C"])
    move = frame.loc["2023-10-02", "A"] / frame.loc["2023-09-01", "A"]
    assert found.covered_pnl == pytest.approx(100 * (move - 1))


def test_collinear_shocks_predict_as_one():
    twins = STOCKS.assign(B=STOCKS["A"] * (1 + 1e-9 * np.sin(np.arange(300))))
    beta = covariance()[0, 2] / covariance()[0, 0]
    shocks = {"A": {"percent": -10}, "B": {"percent": -20}}
    found = pnl(twins, {"C": 1}, shocks=shocks, predictive=True)
    assert found.pnl == pytest.approx(100 * np.expm1(beta * np.log(0.9 * 0.8) / 2), rel=1e-5)


def test_saved_scenarios_follow_ticks_and_a_mistyped_one_is_no_zero():
    desk = samples.Desk(STOCKS)
    desk.hold(A=1, B=1)
    desk.send(
        {"name": "floor", "shocks": {"A": {"level": 90}}},
        {"name": "typo", "shocks": {"AA": {"change": -1}}},
    )
    result = desk.send(samples.tick("A", 102.0))
    assert [(s.pnl, s.missing) for s in result.stress] == [(-12, []), (None, ["AA"])]
    assert [s.scenario for s in desk.send({"name": "typo", "delete": True}).stress] == ["floor"]


@pytest.mark.parametrize("model", ["rm2006", "filtered", "monte-carlo"])
def test_a_flat_or_unpriced_book_is_explained_as_no_risk(model):
    for held in ({"A": 0}, {"Z": 1}):
        found = sr.explain(STOCKS, held, model=model, by=["position", "factor"], horizon=2)
        assert (found.measure.var, found.quality) == (0, {"unpriced": ["Z"]} if "Z" in held else {})


def test_a_halt_at_the_end_of_a_period_or_a_period_that_is_not_over_is_missing():
    frame = STOCKS.copy()
    frame.loc["2024-01-10":"2024-01-15", "B"] = np.nan
    frame.loc["2024-01-15", "C"] = np.nan  # one holiday
    assert pnl(frame, [1, 1, 1], start="2024-01-08", end="2024-01-15").missing == ["B"]
    assert pnl(frame, {"A": 1}, start="2024-03-01", end=samples.TODAY).missing == ["A"]


@pytest.mark.parametrize(("frame", "percent"), [(STOCKS, -100), (STOCKS.assign(A=7.8), -30)])
def test_a_shock_that_can_predict_nothing_is_refused(frame, percent):
    with pytest.raises(sr.InputError, match="A has no price, or cannot predict"):
        pnl(frame, {"B": 1}, shocks={"A": {"percent": percent}}, predictive=True)


def test_a_change_in_var_looks_through_a_split_and_names_what_it_could_not_price():
    option = {
        "type": "option",
        "underlying": "A",
        "right": "call",
        "expiry": "2024-06-21",
        "rate": 0,
    }
    option |= {"symbol": "X", "strike": 100, "multiplier": 100, "volatility": 0.2}
    plain = sr.explain(STOCKS, {"X": 1}, instruments=[option], since="2024-02-01").change
    split = STOCKS.assign(B=STOCKS["B"].tail(5))
    split.loc["2024-02-15":, "A"] /= 4
    terms = [
        option | {"strike": 25, "multiplier": 400},
        {"symbol": "A", "splits": [{"date": "2024-02-15", "ratio": 4}]},
    ]
    found = sr.explain(split, {"X": 1, "B": 1}, instruments=terms, since="2024-02-01").change
    assert (found.var_before, found.missing) == (pytest.approx(plain.var_before), ["B"])


def test_a_refusal_names_what_was_asked_for():
    with pytest.raises(sr.InputError, match=r"^benchmark: there is no book zz"):
        sr.explain(STOCKS, {"fund": {"A": 1}}, book="fund", benchmark="zz")
    with pytest.raises(sr.InputError, match="ZZ has no price, or cannot be moved"):
        pnl(STOCKS, {"B": 1}, shocks={"ZZ": {"percent": 5}})
