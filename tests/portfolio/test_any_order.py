"""Trades, revisions, cancels and timed snapshots give one outcome, in any order and repetition."""

import random
from collections import Counter

import pytest

import stream_risk as sr
from stream_risk.portfolio import trades
from tests import samples

MARKS, CLOSE, BOOKS = {"A": 102, "B": 99, "C": 105}, 100, ("f/x", "f/y")


def a_day(rng):
    """Records from yesterday and today. Statements have odd seconds, and trades have even ones."""
    clocks = [f"{hour}:{minute:02}" for hour in (10, 12, 14) for minute in range(0, 60, 5)]
    times = [(day, clock) for day in (samples.LAST_CLOSE, samples.TODAY) for clock in clocks]
    records = []
    for number in range(25):
        named = {"book": rng.choice(BOOKS), "trade_id": f"T{number}"}
        for revision in rng.sample([1, 2, 3], rng.choice([1, 1, 2, 3])):
            day, clock = rng.choice(times)
            terms = {"symbol": rng.choice("ABC"), "price": rng.randrange(9500, 10500) / 100}
            terms |= {"change": rng.randrange(-500, 500), "time": samples.at(clock, day)}
            records.append(named | terms | ({"revision": revision} if revision > 1 else {}))
        if rng.random() < 0.3:
            records.append((records[-1] if rng.random() < 0.5 else named) | {"cancel": True})
    for day, clock in rng.sample(times, rng.randrange(7)):
        book, kind = rng.choice(BOOKS), rng.choice(["whole", "parts", "one"])
        held = {symbol: rng.randrange(-900, 900) for symbol in rng.sample("ABC", rng.randrange(4))}
        # A whole snapshot may also fall at the very time of a trade, which is then part of it.
        said = {"book": book, "time": samples.at(clock + ":01" * (kind == "one"), day)}
        if kind == "one":
            records += [said | {"symbol": s, "quantity": q} for s, q in held.items()]
        elif kind == "whole" or len(held) < 2:
            records.append(said | {"holdings": held})
        else:
            for part, symbol in enumerate(held, 1):
                own = {"holdings": {symbol: held[symbol]}, "part": part, "parts": len(held)}
                records.append(said | own)
    return records


def reference(records, book):
    """Sort what is left after cancels and revisions by time, and add it up."""
    own = [record for record in records if record["book"] == book]
    cancelled = {record["trade_id"] for record in own if record.get("cancel")}
    versions = sorted((r for r in own if "trade_id" in r), key=lambda r: r.get("revision", 1))
    done = list({r["trade_id"]: r for r in versions if r["trade_id"] not in cancelled}.values())
    wholes = {}
    for record in (record for record in own if "holdings" in record):
        wholes.setdefault(record["time"], {}).update(record["holdings"])
    events = [*done, *(r for r in own if "quantity" in r)]
    events += [{"time": time, "holdings": held} for time, held in wholes.items()]
    held = Counter()
    for event in sorted(events, key=lambda event: (event["time"], "change" not in event)):
        if "holdings" in event:
            held = Counter(event["holdings"])
        else:
            symbol = event["symbol"]
            held[symbol] = event.get("quantity", held[symbol] + event.get("change", 0))
    pnl = sum(quantity * (MARKS[symbol] - CLOSE) for symbol, quantity in held.items())
    pnl += sum(t["change"] * (CLOSE - t["price"]) for t in done if t["time"] > samples.TODAY)
    return {symbol: quantity for symbol, quantity in held.items() if quantity}, pnl


@pytest.mark.parametrize("seed", range(40))
def test_any_order_and_repetition_ends_as_a_plain_ledger_does(make_firm, monkeypatch, seed):
    monkeypatch.setattr(trades, "SEGMENT", 16)
    rng, firm = random.Random(seed), make_firm()
    records = a_day(rng)
    sent = records + rng.choices(records, k=30)
    rng.shuffle(sent)
    for start in range(0, len(sent), 25):
        results = firm.send(*sent[start : start + 25])
        firm.restart() if rng.random() < 0.4 else firm.save()
    assert firm.refused == []
    for book in BOOKS:
        held, pnl = reference(records, book)
        assert firm.held(book) == held
        assert results[book]["day_pnl"] == pytest.approx(pnl, abs=1e-6)
        assert results[book]["quality"] == {}


@pytest.mark.parametrize("seed", range(3))
def test_the_python_api_reads_the_same_records(seed):
    records = a_day(random.Random(seed))
    ticks = [samples.tick(symbol, price, "15:00") for symbol, price in MARKS.items()]
    results = sr.risk(samples.prices("ABC"), records[::-1], ticks=ticks)
    for book in BOOKS:
        held, pnl = reference(records, book)
        value = sum(quantity * MARKS[symbol] for symbol, quantity in held.items())
        assert (results[book].value, results[book].day_pnl) == pytest.approx((value, pnl))
