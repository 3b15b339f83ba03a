"""Closing figures, against `risk` on the same data and plain arithmetic for the P&L."""

import math

import numpy as np
import pytest

import stream_risk as sr
from stream_risk.analytics.editions import Editions
from tests import samples
from tests.history.firm import DATES, FRAME, Firm, holding, trade

OPENING = holding("f/x", "A", 100), holding("f/y", "B", -40)
CRASH = {"name": "Crash", "shocks": {"A": {"percent": -10}}}


def near(value):
    return pytest.approx(value, rel=1e-9, abs=1e-8)


def offline(row, held, scenarios=(), **settings):
    rows = [holding(book, symbol, quantity) for (book, symbol), quantity in held.items()]
    return sr.risk(
        FRAME.iloc[: row + 1],
        rows,
        scenarios=scenarios,
        settings=sr.RiskSettings(min_history=0, **settings),
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_figures_and_the_split_equal_offline_runs_whatever_has_happened_since(seed):
    rng, models = np.random.default_rng(seed), ("ewma", "historical", "monte-carlo")
    settings = {"models": models, "horizons": (1, 10), "monte_carlo_draws": 200}
    firm, before = Firm(*OPENING, CRASH, **settings), {("f/x", "A"): 100, ("f/y", "B"): -40}
    after, pnl = dict(before), 100 * FRAME["A"].diff().iloc[60] - 40 * FRAME["B"].diff().iloc[60]
    for _ in range(6):
        book, symbol = str(rng.choice(["f/x", "f/y"])), str(rng.choice(list("ABC")))
        change, price = float(rng.integers(-90, 90)), float(rng.uniform(95, 105))
        firm.send(trade(book, symbol, change, price, 60))
        after[book, symbol] = after.get((book, symbol), 0) + change
        pnl += change * (FRAME[symbol].iloc[60] - price)
    later = trade("f/x", "C", 999, 90, 61), trade("f/new", "A", 5, 90, 61)
    firm.send(*samples.closes(FRAME.iloc[[60]]), samples.tick("A", 97, day=DATES[61]), *later)
    closes = firm.lead()

    now = offline(60, after, scenarios=[CRASH], **settings)
    then, traded = offline(59, before, **settings), offline(59, after, **settings)
    assert closes.keys() == now.keys() == {"f", "f/x", "f/y"}
    assert closes["f"].day_pnl == near(pnl)
    for book, close in closes.items():
        assert (close.date, close.quality) == (DATES[60], now[book].quality)
        assert (close.value, close.stress[0].pnl) == near(
            (now[book].value, now[book].stress[0].pnl)
        )
        runs = (run[book].measures for run in (now, then, traded))
        for ours, end, start, middle in zip(close.measures, *runs, strict=True):
            assert (ours.var, ours.es, ours.var_before) == near((end.var, end.es, start.var))
            assert (ours.trades, ours.market) == near(
                (middle.var - start.var, end.var - middle.var)
            )
    rows = [holding(*key, quantity) for key, quantity in after.items()]
    explained = sr.explain(FRAME.iloc[:61], rows, by=["position", "risk-type", "currency"])
    assert {(s.by, s.name): s.var for s in closes["f"].shares} == {
        (by, part.name): near(part.component_var)
        for by, drilldown in explained.drilldowns.items()
        for part in drilldown.parts
    }


def test_day_pnl_has_exchange_rates_dividends_and_options():
    frame = FRAME.rename(columns={"C": "EURUSD"}).assign(EURUSD=lambda f: f["EURUSD"] / 90)
    call = {"symbol": "CALL", "type": "option", "underlying": "A", "right": "call", "strike": 95}
    terms = [
        {"symbol": "EURUSD", "type": "fx", "base": "EUR", "quote": "USD"},
        {"symbol": "B", "currency": "EUR", "dividends": [{"date": DATES[60], "amount": 2}]},
        call | {"expiry": "2024-12-20", "volatility": 0.3, "multiplier": 100, "rate": 0.03},
    ]
    firm = Firm(*terms, holding("s", "B", 100), holding("o", "CALL", 10), frame=frame)
    firm.send(trade("s", "B", 50, 97, 60, fx_rate=1.1))
    closes = firm.close(60)
    (old, new), (old_rate, rate) = (frame[name].iloc[59:61] for name in ("B", "EURUSD"))
    held, bought = 100 * ((new + 2) * rate - old * old_rate), 50 * (new * rate - 97 * 1.1)
    assert closes["s"].day_pnl == near(held + bought)
    start, end = (
        sr.risk(frame.iloc[:days], {"CALL": 10}, instruments=terms)["portfolio"].value
        for days in (60, 61)
    )
    assert closes["o"].day_pnl == near(end - start)


def test_only_what_changes_a_close_gives_a_new_edition_and_only_of_the_books_that_it_changes():
    firm = Firm(*OPENING)
    firm.close(60)
    ledger, day = firm.engine.ledger, DATES[60].toordinal()
    ledger.earliest_close = math.inf
    assert not firm.lead(trade("f/x", "A", 7, 99, 61), samples.tick("NEW", 5, day=DATES[61]))
    assert ledger.earliest_close > day

    late = firm.lead(trade("f/x", "A", 10, 99, 60, trade_id="T"))
    assert ledger.earliest_close <= day
    assert {book: close.value for book, close in late.items()} == {
        "f": near(110 * FRAME["A"].iloc[60] - 40 * FRAME["B"].iloc[60]),
        "f/x": near(110 * FRAME["A"].iloc[60]),
    }
    cancelled = firm.lead({"book": "f/x", "trade_id": "T", "cancel": True})
    assert cancelled["f/x"].value == near(100 * FRAME["A"].iloc[60])
    corrected = firm.lead({"symbol": "B", "date": DATES[60], "price": 101})
    assert (corrected.keys(), corrected["f/y"].value) == ({"f", "f/y"}, near(-4040))
    assert corrected["f"].edition > cancelled["f"].edition > late["f"].edition


def test_a_new_leader_finishes_an_edition_repeats_nothing_and_makes_up_missed_days():
    firm = Firm(*OPENING)
    whole = list(firm.topic)
    for read, missing in [(whole, 0), (whole[:1], 2)]:
        firm.editions = Editions()
        for item in read:
            firm.editions.add(item)
        assert len(firm.lead()) == missing
    firm.send(trade("f/x", "A", 50, 99, 61))
    firm.close(60, 61)
    values = {c.date: c.value for c in firm.topic if getattr(c, "book", "") == "f/x"}
    sizes = {59: 100, 60: 100, 61: 150}
    assert values == {DATES[row]: near(size * FRAME["A"].iloc[row]) for row, size in sizes.items()}


def test_a_limit_that_is_raised_after_a_close_is_still_exceeded_at_it():
    limit = {"id": "var", "book": "f/x", "limit": 1}
    firm = Firm(*OPENING, limit, {"id": "loss", "book": "f/x", "measure": "day_loss", "limit": 50})
    fall = {"symbol": "A", "date": DATES[60], "price": FRAME["A"].iloc[59] - 1}
    first = firm.lead(*samples.closes(FRAME.iloc[[60]]), fall)["f/x"]
    uses = [(one.use.id, one.use.value, one.use.state) for one in first.limits]
    assert uses == [("loss", near(100), "breach"), ("var", near(first.measures[0].var), "breach")]
    again = firm.lead(limit | {"limit": 1e6}, trade("f/x", "A", 1, 99, 60))["f/x"]
    assert (again.limits[1].use.limit, again.limits[1].use.state) == (1, "breach")
    assert firm.close(61)["f/x"].limits[1].use.state == "ok"


def test_a_symbol_with_no_past_is_named_since_its_risk_is_not_under_trades():
    firm = Firm(*OPENING)
    firm.send(trade("f/x", "IPO", 10, 20, 60), {"symbol": "IPO", "date": DATES[60], "price": 21})
    assert firm.close(60)["f"].quality == {"no_history": ["IPO"]}
    firm.send({"symbol": "IPO", "date": DATES[61], "price": 22})
    assert firm.close(61)["f"].quality["newly_counted"] == ["IPO"]
