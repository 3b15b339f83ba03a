"""A backtest's forecast is what `risk` gives as of that day, and knows nothing later."""

import numpy as np
import pandas as pd
import pytest

import stream_risk as sr
from stream_risk.backtest.forecasts import Forecasts
from tests import samples
from tests.backtest import books
from tests.backtest.books import FOREIGN_BOOKS, FOREIGN_TERMS, MODELS, SMALL, backtest, series
from tests.pricing import desk

MEASURES = {"models": MODELS, "confidences": [0.9, 0.99], "horizons": [1, 3]}
DERIVED = {"rates": dict.fromkeys(list(desk.TERMS)[:11], 2), "options": {"S": 3}}
DERIVED["options"] |= dict.fromkeys(list(desk.TERMS)[11:], -5)


def assert_as_of(found, frame, held, days, instruments=(), settings=SMALL):
    checked = 0
    for day in days:
        asked = sr.RiskSettings(**settings.model_dump() | MEASURES)
        results = sr.risk(frame, held, instruments=instruments, settings=asked, as_of=day)
        for (book, *spec), record in found.items():
            if day.date() in record.daily.dates:
                row, expected = record.daily.dates.index(day.date()), results[book].measure(*spec)
                assert record.daily.var[row] == pytest.approx(expected.var, rel=1e-9), (day, spec)
                assert record.daily.es[row] == pytest.approx(expected.es, rel=1e-9), (day, spec)
                checked += 1
    assert checked > len(found) * len(days) / 2


def assert_equal(actual, expected, where=""):
    if isinstance(expected, dict):
        assert actual.keys() == expected.keys(), where
        for key in expected:
            assert_equal(actual[key], expected[key], f"{where} {key}")
    elif np.asarray(expected).dtype == float:
        assert actual == pytest.approx(expected, rel=1e-9, abs=1e-11), where
    else:
        assert actual == expected, where


def dumped(found):
    return {key: record.model_dump() for key, record in found.items()}


@pytest.mark.parametrize("fast", [True, False])
def test_foreign_and_margined_books_match_risk_as_of(fast):
    frame = books.foreign_market(70)
    found = backtest(frame, FOREIGN_BOOKS, instruments=FOREIGN_TERMS, fast=fast, **MEASURES)
    days = frame.index[[10, 19, 20, 29, 30, 31, 44, 60, 61, 66]]
    assert_as_of(found, frame, FOREIGN_BOOKS, days, FOREIGN_TERMS)


def test_every_derived_family_matches_risk_as_of():
    frame = books.desk_market(18)
    frame["BOND"] = np.linspace(95, 96, 18)  # so its spread is calibrated at each close
    found = backtest(frame, DERIVED, instruments=desk.INSTRUMENTS, **MEASURES)
    assert_as_of(found, frame, DERIVED, frame.index[[10, 12, 14]], desk.INSTRUMENTS)


def test_the_default_window_matches_risk_as_of():
    """Long enough for the lagged correlations of `rm2006`, and the two windows of `filtered`."""
    frame, held, settings = samples.prices("AB", 1100), {"A": 10, "B": -4}, sr.RiskSettings()
    found = backtest(frame, held, settings=settings, models=MODELS[:-1], horizons=[3])
    days = frame.index[[250, 511, 512, 513, 1024, 1096]]
    assert_as_of(
        found, frame, held, days, settings=settings.model_copy(update={"monte_carlo_draws": 100})
    )


def awkward_market():
    frame = books.foreign_market(130, seed=3)
    frame["NEW"], frame["YOUNG"] = frame["IBM"] * frame["DAX"], frame["DAX"] * frame["RATE"]
    frame["EURGBP"], frame["GBPUSD"] = frame["RATE"] / 120, frame["DAX"] / 80
    frame.loc[: frame.index[3], ["YOUNG", "EURUSD"]] = np.nan  # a proxy, and another route at first
    frame.loc[: frame.index[22], "NEW"] = np.nan
    frame.loc[frame.index[68], "IBM"] = -3.0  # remapped for one window
    frame.loc[frame.index[104:109], "SONY"] = np.nan  # stale
    frame.loc[frame.index[112] :, "SAP"] /= 3  # an undeclared split
    monday = next(day for day in frame.index[118:] if day.weekday() == 0)
    frame.loc[monday, "DAX"], frame.loc[monday - pd.Timedelta(days=1), "DAX"] = np.nan, 104.0
    terms = [*FOREIGN_TERMS, {"symbol": "YOUNG", "proxy": "IBM"}]
    terms += [
        {"symbol": pair, "type": "fx", "base": pair[:3], "quote": pair[3:]}
        for pair in ("EURGBP", "GBPUSD")
    ]
    return frame.sort_index(), FOREIGN_BOOKS | {"new": {"NEW": 1, "YOUNG": -2}}, terms, monday


def test_the_fast_path_gives_way_where_it_must():
    frame, held, terms, monday = awkward_market()
    measures = {"models": MODELS[:-1], "confidences": [0.9], "horizons": [3]}
    fast, plain = (
        backtest(frame, held, instruments=terms, fast=f, **measures) for f in (True, False)
    )
    assert_equal(dumped(fast), dumped(plain))
    assert set(fast["firm", "ewma", 0.9, 3].quality) >= {"stale", "jump", "remapped"}
    assert_as_of(fast, frame, held, [*frame.index[[35, 64, 68, 98, 99, 100]], monday], terms)


@pytest.mark.parametrize("seed", range(4))
def test_both_paths_agree_on_random_holes_and_settings(seed):
    random = np.random.default_rng(seed)
    frame = books.foreign_market(75, seed)
    frame = frame.mask(random.random(frame.shape) < 0.12)
    frame.iloc[: random.integers(25), random.integers(8)] = np.nan
    changes = {"window": int(random.integers(8, 40)), "ewma_start": ["window", "first"][seed % 2]}
    asked = {"instruments": FOREIGN_TERMS, "settings": SMALL.model_copy(update=changes)}
    asked |= {"models": MODELS[:-1], "confidences": [0.8], "horizons": [int(random.integers(1, 6))]}
    fast, plain = (backtest(frame, FOREIGN_BOOKS, fast=f, **asked) for f in (True, False))
    assert min(record.days for record in plain.values()) > 20
    assert_equal(dumped(fast), dumped(plain))


def test_ordinary_days_never_reach_the_engine(monkeypatch):
    replayed = []
    monkeypatch.setattr(
        Forecasts, "by_engine", lambda _, m, days, __: replayed.append(len(m) * len(days))
    )
    settings = SMALL.model_copy(update={"min_history": 22})
    backtest(
        books.foreign_market(),
        FOREIGN_BOOKS,
        instruments=FOREIGN_TERMS,
        settings=settings,
        models=MODELS[:-1],
    )
    assert replayed == [0, 0]


@pytest.mark.parametrize("case", ["fast", "engine", "derived"])
def test_changing_later_prices_changes_no_forecast(case):
    frame, held, terms, last = books.foreign_market(48), FOREIGN_BOOKS, FOREIGN_TERMS, 40
    if case == "derived":
        frame, held, terms, last = books.desk_market(17), DERIVED, desk.INSTRUMENTS, 13
    changed = frame.copy()
    changed.iloc[last + 1 :] *= np.random.default_rng(0).uniform(
        0.5, 1.5, changed[last + 1 :].shape
    )
    changed.iloc[-1, 0] = -1.0  # which changes the mapping, from then on only
    before, after = (
        backtest(prices, held, instruments=terms, fast=case == "fast", models=MODELS)
        for prices in (frame, changed)
    )
    assert {key[1] for key in before} == set(MODELS)
    for key, record in before.items():
        for field in ("var", "es"):
            old, new = series(record, field), series(after[key], field)
            known = old.index <= frame.index[last]
            assert known.sum() >= 4
            assert new[known].tolist() == pytest.approx(old[known].tolist(), rel=1e-13), key
            assert (new[~known] != old[~known]).all(), key
