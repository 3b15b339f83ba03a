"""For every family, on a history in which each input and the instrument's own price move.

The market's prices come from a hidden world, where a symbol that the product never sees drives each
spread and volatility, and a random walk each basis. The product gets only inputs and own prices.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stream_risk as sr
from stream_risk.pricing.catalogue import TYPES
from stream_risk.pricing.family import FAMILIES
from tests import samples
from tests.pricing.desk import CURVES, FURTHER, LEVELS, MARKET, TENORS, TERMS
from tests.samples import Desk, tick

DAYS, WARM_UP, CONFIDENCE = 200, 50, 0.9
SETTINGS = {"min_history": WARM_UP, "window": 120}
KNOWN = {
    symbol: {k: v for k, v in terms.items() if not k.startswith(("volatility", "spread"))}
    for symbol, terms in TERMS.items()
}
HIDDEN = {"symbol": "CREDIT", "type": "spread-curve", "units": "fraction", "nodes": {"5Y": "CDS"}}
BASIS = {"FRA": 20.0, "SWAP": 1000.0, "FORWARD": 2000.0, "FUTURE": 0.3}
"""The daily standard deviation of what these prices have over their models'."""


def declared(terms):
    return MARKET + [{"symbol": symbol} | own for symbol, own in terms.items()]


def shared(symbol):
    """The terms with a spread curve, or a volatility symbol."""
    terms, kind = KNOWN[symbol], TYPES[KNOWN[symbol]["type"]]
    if kind.FACTOR == "volatility":
        return terms | {"volatility_symbol": f"V-{symbol}", "volatility_units": "fraction"}
    credit = {"spread_curve": "CREDIT" + "-EUR" * (terms["curve"] == "EUR")}
    return terms | credit if kind.FACTOR == "spread" else terms


SHARED = [HIDDEN, HIDDEN | {"symbol": "CREDIT-EUR", "currency": "EUR"}]
SHARED += declared({symbol: shared(symbol) for symbol in KNOWN})


@pytest.fixture(scope="module")
def world():
    """All closes, the hidden ones included, and each instrument's market price and accrual."""
    rng, days = np.random.default_rng(12), pd.bdate_range(end=samples.LAST_CLOSE, periods=DAYS)

    def walk(sigma):
        steps = rng.normal(0, sigma, DAYS).cumsum()
        return steps - steps[-1]

    frame = pd.DataFrame(index=days)
    for curve in CURVES:
        level = walk(0.02)
        for node in (curve + tenor for tenor in TENORS):
            frame[node] = LEVELS[node] + level + walk(0.005)
    for symbol, sigma in {"S": 0.01, "EURUSD": 0.004, "F": 0.01}.items():
        frame[symbol] = LEVELS[symbol] * np.exp(walk(sigma))
    frame["CDS"] = 0.02 + walk(0.0008)
    for symbol, terms in TERMS.items():
        if TYPES[terms["type"]].FACTOR == "volatility":
            frame[f"V-{symbol}"] = (terms["volatility"] or 0.24) * np.exp(walk(0.03))

    desk, rows = Desk(window=2), []
    desk.feed(*SHARED)
    numbers = [desk.engine.market.universe.numbers[symbol] for symbol in KNOWN]
    for day in days:
        desk.feed(*samples.closes(frame.loc[[day]]), {"end_of_day": day.date().isoformat()})
        derived = desk.engine.pricer().derived
        derived.reprice(np.array(numbers))
        rows.append([derived.price[numbers] - derived.accrued[numbers], derived.accrued[numbers]])
    clean, accrued = (pd.DataFrame([row[n] for row in rows], days, list(KNOWN)) for n in (0, 1))
    for symbol, sigma in BASIS.items():
        clean[symbol] += walk(sigma)
    return frame, clean, accrued


def seen(world):
    frame, clean, _ = world
    return frame[[name for name in frame if name in LEVELS]].join(clean)


def in_dollars(symbol, world):
    """What a price of 1 is worth on each day."""
    size = TERMS[symbol].get("multiplier", 1)
    return size * (world[0]["EURUSD"] if TERMS[symbol]["curve"] == "EUR" else 1)


BOOKS = {f"{side}/{s}": {s: sign} for s in KNOWN for side, sign in (("long", 1), ("short", -1))}


def test_every_family_is_tried():
    assert {TYPES[terms["type"]] for terms in (KNOWN | FURTHER).values()} == set(FAMILIES)


def test_value_and_day_pnl_follow_the_market(world):
    frame, (_, clean, accrued) = seen(world), world
    ticks = [
        tick(symbol, price, day=samples.LAST_CLOSE) for symbol, price in frame.iloc[-1].items()
    ]
    settings = sr.RiskSettings(**SETTINGS)
    results = sr.risk(
        frame[:-1], BOOKS, instruments=declared(KNOWN), ticks=ticks, settings=settings
    )
    for symbol in KNOWN:
        before, now = ((clean + accrued)[symbol] * in_dollars(symbol, world)).iloc[-2:]
        result = results[f"long/{symbol}"]
        assert result.day_pnl == pytest.approx(now - before, rel=1e-7), symbol
        assert result.value == pytest.approx(now * (symbol != "FUTURE"), rel=1e-9), symbol


def test_var_is_exceeded_about_as_often_as_it_should_be_and_the_backtest_sees_market_pnl(world):
    _, clean, accrued = world
    records = sr.run_backtest(
        seen(world),
        BOOKS,
        instruments=declared(KNOWN),
        model=["ewma", "historical"],
        confidence=CONFIDENCE,
        daily=True,
        settings=sr.RiskSettings(**SETTINGS),
    )
    own = [record for record in records if "/" in record.book]
    assert len(own) == 2 * len(BOOKS)
    for record in own:
        side, symbol = record.book.split("/")
        assert record.days == DAYS - WARM_UP - 1, record.book
        fewest, most = stats.binom.interval(1 - 1e-3, record.days, 1 - CONFIDENCE)
        assert fewest <= record.exceedances <= most, (record.book, record.model)
        if side == "long":
            moves = ((clean + accrued)[symbol] * in_dollars(symbol, world)).diff()[WARM_UP + 1 :]
            # The two differ only by what was paid, which is on a few days.
            same = np.isclose(record.daily.pnl, moves, rtol=1e-6, atol=1e-9)
            assert (~same).sum() <= 4 * (TERMS[symbol]["type"] in ("bond", "floating-note")), symbol


@pytest.mark.parametrize("fed_by", ["own prices", "shared factors"])
def test_a_well_fed_book_has_no_flag(world, fed_by):
    frame, terms = (seen(world), declared(KNOWN)) if fed_by == "own prices" else (world[0], SHARED)
    settings = sr.RiskSettings(**SETTINGS)
    results = sr.risk(frame, BOOKS, instruments=terms, model="historical", settings=settings)
    assert {book: result.quality for book, result in results.items() if result.quality} == {}


def test_a_spread_or_a_volatility_that_nothing_moves_is_flagged(world):
    fixed = {
        s: t | ({"volatility": 0.2} if "volatility" in TERMS[s] else {}) for s, t in KNOWN.items()
    }
    options = {symbol for symbol in fixed if "volatility" in fixed[symbol]}
    fixed["BOND"] = fixed["BOND"] | {"spread": 0.01}
    fixed["NOTE"] = fixed["NOTE"] | {"spread": 0.004}
    choice = {"model": "historical", "settings": sr.RiskSettings(**SETTINGS)}
    result = sr.risk(world[0], BOOKS, instruments=declared(fixed), **choice)["long"]
    expected = {"unmodelled_volatility": sorted(options), "unmodelled_spread": ["BOND", "NOTE"]}
    assert result.quality == expected
