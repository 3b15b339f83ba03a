"""For any mix of ticks, trades, and shuffled or repeated closes, streamed equals batch."""

import contextlib
import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import stream_risk as sr
from stream_risk.analytics.pretrade import pretrade
from stream_risk.schema.outputs.pretrade import PretradeRequest
from stream_risk.schema.outputs.structs import encode
from tests import samples
from tests.samples import Desk, assert_same
from tests.scenarios import SCENARIOS, SETTINGS, offline, scenario


def interleaved(streams, rng):
    order = rng.permutation([n for n, stream in enumerate(streams) for _ in stream])
    if rng.random() < 0.5:
        order = sorted(order, key=lambda n: n > 1)  # history first, so that ticks find it
    remaining = [iter(stream) for stream in streams]
    return [next(remaining[n]) for n in order]


@settings(max_examples=15, phases=[Phase.generate])
@given(seed=st.integers(0, 1 << 32), batch=st.sampled_from([2, 5, 20]))
def test_streamed_equals_batch(loops, seed, batch):
    rng = np.random.default_rng(seed)
    streams, frame = scenario(rng)
    records = interleaved(streams, rng)
    models = rng.permutation(SETTINGS["models"])[:4].tolist()  # all at once would take minutes
    desk = Desk(**SETTINGS | {"models": models})
    desk.send(*SCENARIOS)
    for start in range(0, len(records), batch):
        desk.send(*records[start : start + batch])

    expected = offline(streams, frame, models=models)
    assert desk.published.keys() == expected.keys()
    for book, result in expected.items():
        assert_same(desk.published[book], result)
    books = np.arange(len(desk.engine.books))
    quickly = [json.loads(encode(record)) for record in desk.engine.records(books, 0, None)]
    assert quickly == [result.model_dump(mode="json") for result in desk.engine.results(books)]


def test_thousands_of_ticks_do_not_drift(loops):
    rng = np.random.default_rng(7)
    frame = samples.prices("ABCDEF")
    held = {"b": dict(zip("ABCDEF", [1e6, -1e6, 3, 5, -7, 1], strict=True))}
    desk = Desk(frame)
    desk.hold(**held["b"])
    times = pd.date_range(samples.at("10:00"), periods=1000, freq="ms")
    ticks = [
        {"symbol": str(rng.choice(list("ABC"))), "price": rng.normal(100, 1), "time": time}
        for time in times
    ]
    for tick in ticks:
        desk.feed(tick)
        desk.engine.step()
    assert_same(desk.engine.results(np.array([0]))[0], sr.risk(frame, held, ticks=ticks)["b"])


def test_a_firm_of_many_books_matches_full_repricing_after_small_and_large_passes(loops):
    """Big enough for the paths that work on arrays of marks and that sum parents from children."""
    rng, symbols = np.random.default_rng(8), [f"S{n}" for n in range(60)]
    frame = samples.prices([*symbols, "EURUSD"], days=120)
    terms = [{"symbol": "EURUSD", "type": "fx", "base": "EUR", "quote": "USD"}]
    terms += [{"symbol": symbol, "currency": "EUR"} for symbol in symbols[:9]]
    books = ["f/d0", *(f"f/d{n % 3}/b{n}" for n in range(20))]
    held = [{"book": b, "symbol": "S0", "change": n} for b, n in (("g/x", 1e9), ("g/y", -1e9))]
    held += [{"book": "g/y", "symbol": "S20", "change": 1}]
    desk, ticks = Desk(frame, models=["ewma", "historical"]), []
    desk.send(*terms, *held)
    for step, size in enumerate([60, 60, 2, 60, 1, 5, 61, 3]):
        moved = rng.permutation(frame.columns)[:size].tolist()
        prices = rng.normal(100, 0.5, size) * rng.choice([1, 3], size, p=[0.95, 0.05])
        new = [samples.tick(s, p, f"10:00:0{step}") for s, p in zip(moved, prices, strict=True)]
        trades = [
            {"book": str(rng.choice(books)), "symbol": str(rng.choice(symbols)), "change": change}
            for change in rng.normal(0, 100, 40)
        ]
        desk.send(*new, *trades)
        ticks, held = ticks + new, held + trades

    one_by_one = Desk(frame)
    one_by_one.send(*terms)
    for tick in ticks:
        one_by_one.feed(tick)
        one_by_one.engine.market.refresh()
    np.testing.assert_array_equal(
        desk.engine.market.marks.price, one_by_one.engine.market.marks.price
    )
    for book in ("f", "f/d0", "f/d1", "f/d1/b1", "g"):
        for measure in desk.published[book].measures:
            lens = sr.explain(
                frame, held, instruments=terms, ticks=ticks, book=book, model=measure.model
            )
            assert (measure.var, measure.es) == pytest.approx(
                (lens.measure.var, lens.measure.es), 1e-9
            )


@settings(max_examples=5, phases=[Phase.generate])
@given(seed=st.integers(0, 1 << 32))
def test_limits_and_questions_asked_along_the_way_leave_nothing_stale(seed):
    """One engine judges and is questioned after every pass. A new one is given all at once."""
    rng = np.random.default_rng(seed)
    terms = [{"model": m, "confidence": 0.6} for m in ("lm-arch", "rm2006", "filtered")]
    terms += [{"measure": m} for m in ("day_loss", "gross_exposure", "net_exposure")]
    terms.append({"measure": "stress", "scenario": "shocks"})
    limits = [
        {"id": f"{book}{n}", "book": book, "limit": 1e3} | own
        for book in ("f", "f/x")
        for n, own in enumerate(terms)
    ]
    request = PretradeRequest(trades=[{"book": "f/x", "symbol": "B", "change": 3}])

    def answers(desk):
        uses = [use for book in ("f", "f/x") for use in desk.uses(book)]
        found = [(use["value"], use["problems"]) for use in uses]
        with contextlib.suppress(sr.InputError):
            found += [(i.after, i.problems) for i in pretrade(desk.engine, request).limits]
        return found

    records = interleaved(scenario(rng)[0], rng)
    chosen = SETTINGS | {"models": ["ewma"], "warm_up_days": 3}
    desk = Desk(**chosen)
    desk.engine.own(lambda book: book != "f/x" or seed % 2)
    desk.send(*SCENARIOS, *limits)
    for start in range(0, len(records), 4):
        desk.send(*records[start : start + 4])
        kept = answers(desk)
        if rng.random() < 0.2 or start + 4 >= len(records):
            fresh = Desk(**chosen)
            fresh.engine.own(lambda book: book != "f/x" or seed % 2)
            fresh.send(*SCENARIOS, *limits, *records[: start + 4])
            near = partial(pytest.approx, rel=1e-9, abs=1e-4)
            assert kept == [(v if v is None else near(v), p) for v, p in answers(fresh)]
