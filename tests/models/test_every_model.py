"""Every model in the catalogue, in every place that takes one."""

from functools import cache

import numpy as np
import pytest

import stream_risk as sr
from stream_risk.analytics.distribution import profile
from stream_risk.analytics.explain import explain
from stream_risk.analytics.pretrade import pretrade
from stream_risk.models.var import MODELS, VarSpec
from stream_risk.schema.outputs.pretrade import PretradeRequest
from stream_risk.schema.outputs.reports import ExplainRequest
from tests import samples
from tests.cluster import eventually
from tests.samples import Desk, assert_same, tick

FRAME = samples.prices(["A", "B", "YOUNG", "EURUSD", "VOL", "STATE"], 170)
FRAME["VOL"] /= 5
FRAME.iloc[:50, 2] = FRAME.iloc[5:-3:17, 1] = FRAME.iloc[3:-3:23, 5] = np.nan
TERMS = [
    {"symbol": "A", "volatility_symbol": "VOL", "volatility_units": "percent"},
    {"symbol": "B", "currency": "EUR", "half_life": 8, "long_run_level": 101},
    {"symbol": "EURUSD", "type": "fx", "base": "EUR", "quote": "USD"},
    {"symbol": "PUT", "type": "option", "underlying": "B", "right": "put", "strike": 99}
    | {"expiry": "2024-09-20", "multiplier": 1, "volatility": 0.2, "rate": 0.03},
]
BOOKS = {"f/x": {"A": 100, "YOUNG": -30}, "f/y": {"B": 1, "PUT": -0.2}}
HELD = [{"book": b, "symbol": s, "quantity": q} for b, own in BOOKS.items() for s, q in own.items()]
SETTINGS = {"window": 128, "min_history": 100, "monte_carlo_draws": 500, "mde_states": ("STATE",)}
SETTINGS |= {"models": tuple(MODELS), "horizons": (5,), "stale_after": 1e6}
# The last two move nothing that is held, and come within the same minute as the others.
TICKS = [tick("A", 98.0), tick("B", 101.0), tick("VOL", 20.8), tick("STATE", 102.0)]
TRADE = {"book": "f/x", "symbol": "PUT", "change": -0.5, "price": 5}


def batch(held=HELD, frame=FRAME, **more):
    settings = sr.RiskSettings(**SETTINGS)
    return sr.risk(frame, held, instruments=TERMS, ticks=TICKS, settings=settings, **more)


@cache
def expected(traded=False):
    return batch(HELD + [TRADE] * traded)


def var(model, book="f", traded=False):
    return expected(traded)[book].measure(model, horizon=5).var


def limits():
    """For each model, one on a book that is over it and one on a book that is far within it."""
    return [
        {"id": f"{model} {book}", "book": book, "model": model, "horizon": 5}
        | {"limit": room * var(model, book)}
        for model in MODELS
        for book, room in (("f", 0.99), ("f/x", 3.0))
    ]


@cache
def streamed():
    desk = Desk(**SETTINGS)
    desk.send(
        *TERMS, *samples.closes(FRAME[:-1]), *HELD, *limits(), tick("A", 97, day="2024-03-05")
    )
    desk.send(*samples.closes(FRAME[-1:]))
    for record in (TRADE, TICKS[0], TRADE | {"change": 0.5}, *TICKS[1:]):
        desk.send(record)
    return desk


def test_streamed_equals_batch_and_no_ordinary_book_is_flagged():
    for book, result in expected().items():
        assert_same(streamed().published[book], result)
    assert expected()["f/x"].quality == {"short_history": ["YOUNG"]}
    assert len({round(var(model), 6) for model in MODELS}) == len(MODELS)


def test_loading_another_symbol_changes_no_figure():
    frame = FRAME.drop(FRAME.index[[90, 140]])
    held = [one for one in HELD if one["symbol"] != "YOUNG"]
    alone, among = (batch(held, one) for one in (frame, frame.reindex(FRAME.index).assign(X=1.5)))
    for book in alone:
        ours, theirs = ([m.var for m in found[book].measures] for found in (alone, among))
        assert ours == pytest.approx(theirs, rel=1e-9)


@pytest.mark.parametrize("model", MODELS)
def test_limits(model):
    for book, state in (("f", "breach"), ("f/x", "ok")):
        (use,) = [u for u in streamed().published[book].limits if u.id == f"{model} {book}"]
        assert (use.value, use.state) == (pytest.approx(var(model, book)), state)


@cache
def checked():
    return pretrade(streamed().engine, PretradeRequest(trades=[TRADE]))


@pytest.mark.parametrize("model", MODELS)
def test_pretrade(model):
    (impact,) = [one for one in checked().limits if one.id == f"{model} f/x"]
    after = var(model, "f/x", traded=True)
    assert (impact.before, impact.after) == pytest.approx((var(model, "f/x"), after))


@pytest.mark.parametrize("model", MODELS)
def test_explain(model):
    request = ExplainRequest(book="f", model=model, horizon=5, by=["book", "factor"])
    found = explain(streamed().engine, request)
    for drilldown in found.drilldowns.values():
        assert sum(part.component_var for part in drilldown.parts) == pytest.approx(var(model))
    alone = {part.name: part.standalone_var for part in found.drilldowns["book"].parts}
    assert alone == pytest.approx({book: var(model, book) for book in BOOKS})


@pytest.mark.parametrize("model", MODELS)
def test_the_screens_profile(model):
    asked = streamed().engine, "f", VarSpec(model, 0.99, 5)
    if model == "monte-carlo":
        with pytest.raises(sr.InputError, match="monte-carlo is too slow for a profile"):
            profile(*asked)
    else:
        assert sum(one.amount for one in profile(*asked).contributors) == pytest.approx(var(model))


@pytest.mark.parametrize("held", [{"A": 3, "B": -0.02}, BOOKS["f/y"]], ids=["arrays", "engine"])
def test_a_backtest_forecasts_what_risk_gave_that_day(held):
    settings = sr.RiskSettings(**SETTINGS)
    asked = {"instruments": TERMS, "settings": settings}
    records = sr.run_backtest(FRAME, held, start=FRAME.index[157].date(), daily=True, **asked)
    assert [(r.model, "fit_failed" in r.quality) for r in records] == [(m, False) for m in MODELS]
    for row in (0, 1, -1):
        then = sr.risk(FRAME, held, as_of=records[0].daily.dates[row], **asked)["portfolio"]
        found = [r.daily.var[row] for r in records]
        assert found == pytest.approx([m.var for m in then.measures], rel=1e-9)


@pytest.mark.parametrize("days", [0, 1, 2])
def test_books_with_next_to_no_data_have_figures(days):
    desk = Desk(**SETTINGS)
    odd = {"cash": "USD", "unknown": "Z", "option": "PUT", "stock": "A"}
    desk.send(*TERMS, {"symbol": "USD", "type": "cash"}, *samples.closes(FRAME[170 - days :]))
    desk.send(*({"book": book, "symbol": symbol, "quantity": 1} for book, symbol in odd.items()))
    desk.send({"book": "flat", "symbol": "A", "quantity": 0}, *TICKS)
    for book in ("cash", "unknown", "flat"):
        assert [measure.var for measure in desk.published[book].measures] == [0] * len(MODELS)
    assert desk.published["stock"].quality.keys() & {"no_history", "short_history"}


def test_a_worker_publishes_and_limits_every_model(cluster):
    settings = {name: value for name, value in SETTINGS.items() if name != "horizons"}
    cluster.start(**settings, horizons=("5",), slow_interval=0.1).wait_until_ready()
    cluster.send("instruments", TERMS)
    cluster.send("closes", samples.closes(FRAME))
    cluster.send("positions", HELD)
    cluster.send("ticks", TICKS[:2])
    eventually(lambda: cluster.result("f/x")["day_pnl"] == pytest.approx(-200))
    cluster.send("ticks", TICKS[2:])
    cluster.settles_on(expected())
    cluster.send("limits", limits())

    def breached():
        found = {
            alert["limit_id"] for alert in cluster.read("alerts") if alert["state"] == "breach"
        }
        assert found == {f"{model} f" for model in MODELS}

    eventually(breached)
