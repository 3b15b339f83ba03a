"""The pre-trade check, against really doing the trade."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

import stream_risk as sr
from stream_risk.analytics.pretrade import pretrade
from stream_risk.cli.main import app
from stream_risk.models import search
from stream_risk.schema.outputs.pretrade import PretradeRequest
from tests import reference, samples
from tests.samples import Desk, tick

FRAME = samples.prices(["A", "B", "C", "EURUSD"], days=150)
FRAME.iloc[:30, 2] = np.nan
FRAME["VOL"] = samples.prices("V", days=150, seed=1)["V"] / 5
TERMS = [
    {"symbol": "B", "currency": "EUR"},
    {"symbol": "EURUSD", "type": "fx", "base": "EUR", "quote": "USD"},
    {"symbol": "PUT", "type": "option", "underlying": "A", "right": "put", "strike": 98}
    | {"expiry": "2024-06-21", "multiplier": 1, "rate": 0.04}
    | {"volatility_symbol": "VOL", "volatility_units": "percent"},
]
HELD = [
    {"book": book, "symbol": symbol, "quantity": quantity}
    for book, symbol, quantity in [("f/x", "A", 100), ("f/x", "C", -30), ("f/y", "B", 1)]
]
DATA = {"instruments": TERMS, "ticks": [tick("A", 99.0), tick("B", 101), tick("C", 100)]}
DATA["ticks"] += [tick("EURUSD", 100.5), tick("VOL", 20)]
DOWN = [{"name": "down", "shocks": {"A": {"percent": -10}}}]
MODELS = ["ewma", "equal", "lm-arch", "rm2006", "historical", "hybrid", "filtered", "monte-carlo"]


def trades(scale=1.0):
    return [
        {"book": "f/x", "symbol": "PUT", "change": -40 * scale},
        {"book": "f/y", "symbol": "B", "change": 0.5 * scale, "price": 103},
    ]


def done(limit, scale):
    """The limited figure, from an ordinary result once the trades are booked."""
    choice = {k: limit[k] for k in ("model", "confidence", "horizon") if k in limit}
    result = sr.risk(FRAME, HELD + trades(scale), scenarios=DOWN, **choice, **DATA)["f"]
    return {
        "var": result.measures[0].var,
        "es": result.measures[0].es,
        "stress": -result.stress[0].pnl,
        "day_loss": -result.day_pnl,
        "gross_exposure": result.gross_exposure,
        "net_exposure": abs(result.net_exposure),
    }[limit["measure"]]


@pytest.mark.parametrize(
    "terms",
    [
        *({"measure": "var", "model": m, "confidence": 0.95, "horizon": 5} for m in MODELS),
        {"measure": "es", "model": "lm-arch"},
        {"measure": "es", "model": "historical"},
        {"measure": "stress", "scenario": "down"},
        *({"measure": measure} for measure in ("day_loss", "gross_exposure", "net_exposure")),
    ],
    ids=lambda terms: f"{terms['measure']}-{terms.get('model')}",
)
def test_before_after_and_the_largest_size_are_those_of_the_real_trades(terms):
    limit = {"id": "L", "book": "f", "limit": done(terms, 0.7)} | terms
    check = sr.pretrade(FRAME, HELD, trades(), limits=[limit], scenarios=DOWN, **DATA)
    (impact,) = check.limits
    assert (impact.before, impact.after) == pytest.approx((done(terms, 0), done(terms, 1)), 1e-9)
    assert (check.verdict, impact.state, check.binding_limit) == ("breaks", "breach", "L")
    assert 0.7 * (1 - 1e-6) < check.max_scale <= 0.7
    assert check.max_changes == pytest.approx([-28, 0.35], 1e-6)


def test_var_is_given_at_each_ancestor_and_any_worker_gives_the_same_and_nothing_changes():
    before, after = (sr.risk(FRAME, HELD + t, **DATA) for t in ([], trades()))
    desk = Desk(FRAME)
    desk.engine.own(lambda book: book == "f/y")
    desk.send(*TERMS, *DATA["ticks"], *HELD[:1])
    request = PretradeRequest(trades=trades())
    pretrade(desk.engine, request)
    desk.send(*HELD[1:])
    check = pretrade(desk.engine, request)
    assert [(b.book, b.var_before, b.var_after) for b in check.books] == [
        (book, *(pytest.approx(r[book].measure("ewma").var, 1e-9) for r in (before, after)))
        for book in ("f", "f/x", "f/y")
    ]
    assert (check.verdict, check.max_scale) == ("fits", None)
    assert pretrade(desk.engine, request) == check
    samples.assert_same(desk.engine.results(np.array([0]))[0], before["f/y"])


def test_a_book_over_its_limit_may_reduce_its_risk_and_not_add_to_it():
    limits = [{"id": "L", "book": "portfolio", "limit": 1}]
    less, more = (sr.pretrade(FRAME, {"A": 100}, {"A": n}, limits=limits) for n in (-10, 10))
    assert (less.verdict, less.limits[0].state) == ("fits", "breach")
    assert less.max_changes == pytest.approx([-200])
    assert (more.verdict, more.max_scale) == ("breaks", 0)


def test_the_best_hedge_is_the_regression_on_the_instrument():
    frame = FRAME[["A", "B"]]
    covariance = reference.covariance(reference.log_returns(frame), "ewma")
    hedge = sr.pretrade(frame, {"A": 100}, {"A": 50}, hedge="B").hedge
    assert hedge.change == pytest.approx(-150 * covariance[0, 1] / covariance[1, 1], 1e-9)
    left = sr.risk(frame, {"A": 150, "B": hedge.change})["portfolio"].measure("ewma").var
    assert hedge.var_after == pytest.approx(left, 1e-9)


def test_no_other_size_hedges_better_under_a_simulation():
    def var(size):
        found = sr.risk(FRAME, {"A": 100, "PUT": size}, model="historical", instruments=TERMS)
        return found["portfolio"].measures[0].var

    hedge = sr.pretrade(FRAME, {"A": 100}, hedge="PUT", model="historical", instruments=TERMS).hedge
    assert hedge.var_after == pytest.approx(var(hedge.change), 1e-9)
    assert hedge.var_after <= min(map(var, np.linspace(0, 600, 13))) < hedge.var_before


def test_what_cannot_be_judged_does_not_fit():
    limits = [{"id": "L", "book": "f", "limit": 1e9}]
    typo = sr.pretrade(FRAME, HELD, {"A": 1}, book="f/z", limits=limits)
    assert (typo.verdict, typo.quality["unknown_book"]) == ("unknown", ["f/z"])
    unpriced = [*HELD, {"book": "f/y", "symbol": "NEW", "quantity": 1}]
    check = sr.pretrade(FRAME, unpriced, {"A": 1}, book="f/x", limits=limits)
    assert (check.verdict, check.limits[0].problems) == ("unknown", {"unpriced": ["NEW"]})
    desk = Desk(FRAME)
    desk.send(*HELD, *limits)
    desk.engine.judge(desk.now, {}, loading=True)
    request = PretradeRequest(trades=[{"book": "f/x", "symbol": "A", "change": 1}])
    assert pretrade(desk.engine, request).verdict == "unknown"
    with pytest.raises(sr.InputError, match=r"trades\.0\.symbol: NEW has no price"):
        sr.pretrade(FRAME, HELD, {"NEW": 1})


@given(
    st.lists(st.tuples(st.integers(-9, 9), st.sampled_from([-3, -1, 2])), min_size=1, max_size=6)
)
def test_the_exact_gross_limit_agrees_with_the_search(pairs):
    start, step = np.array(pairs, dtype=float).T
    cap = np.abs(start).sum() + 2.5
    found = search.first_above(lambda s: np.abs(start + s[:, None] * step).sum(axis=1), cap)
    assert search.absolute_root(start, step, cap) == pytest.approx(found, 1e-6)


def test_the_command_prints_the_verdict_and_exits_with_it(tmp_path):
    FRAME.rename_axis("date").to_csv(tmp_path / "prices")
    (tmp_path / "positions").write_text("book,symbol,quantity\nf/x,A,100\n")
    (tmp_path / "limits").write_text("id,book,measure,limit\nL,f,gross_exposure,15000.5\n")
    files = [f"--{name}={tmp_path / name}" for name in ("prices", "positions", "limits")]

    def run(trade):
        return CliRunner().invoke(app, ["pretrade", *files, "--book=f/x", trade, "--hedge=B"])

    broken = run("--trade=A=+80@100")
    assert (broken.exit_code, run("--trade=A=+40").exit_code) == (3, 0)
    assert "Largest size that fits L: A +50.00" in broken.output
    assert "Best hedge: -" in broken.output


def test_doubts_are_those_of_the_book_after_the_trades_and_of_the_hedge():
    frame, limits = FRAME[["A", "B"]].copy(), [{"id": "L", "book": "portfolio", "limit": 1e9}]
    frame.iloc[:-4, 1] = np.nan
    held = {"A": 100, "B": 3}
    few, all_of_it = (sr.pretrade(frame, held, {"A": n}, limits=limits) for n in (-1, -100))
    assert (few.verdict, all_of_it.verdict) == ("fits", "unknown")
    assert sr.pretrade(frame, {"A": 1}, hedge="B").quality["warming_up"] == ["B"]
