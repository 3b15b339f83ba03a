"""Random mixes of instruments, closes, ticks and positions, with all the awkward cases in."""

from typing import get_args

import numpy as np
import pandas as pd

import stream_risk as sr
from stream_risk.schema.fields import Model
from tests import samples

SETTINGS = {
    "window": 6,
    "history": 10,
    "min_history": 4,
    "models": get_args(Model),
    "monte_carlo_draws": 200,
    "horizons": ("1", "3"),
}
SYMBOLS = ["A", "B", "NEW", "OIL", "FX", "FUT", "R1", "R5"]
INSTRUMENTS = [
    {"symbol": "A", "splits": [{"date": "2024-03-01", "ratio": 2}]},
    {"symbol": "B", "currency": "EUR"},
    {"symbol": "NEW", "proxy": "A"},
    {"symbol": "OIL", "type": "commodity"},
    {"symbol": "FX", "type": "fx", "base": "USD", "quote": "EUR"},
    {
        "symbol": "FUT",
        "type": "future",
        "currency": "EUR",
        "multiplier": 5,
        "mapping": "difference",
    },
    {"symbol": "EUR", "type": "cash", "currency": "EUR"},
    {"symbol": "CRV", "type": "curve", "currency": "EUR", "nodes": {"1Y": "R1", "5Y": "R5"}}
    | {"units": "percent", "quotes": "par", "compounding": "annual"},
    {
        "symbol": "BOND",
        "type": "bond",
        "curve": "CRV",
        "coupon": 0.04,
        "issue": "2020-03-06",
        "maturity": "2027-03-06",
    },
    {
        "symbol": "PUT",
        "type": "option",
        "underlying": "B",
        "curve": "CRV",
        "right": "put",
        "strike": 100,
    }
    | {"expiry": "2024-04-19", "multiplier": 10},
]
SCENARIOS = [
    {"name": "period", "start": "2024-02-27", "end": "2024-03-04"},
    {"name": "shocks", "shocks": {"A": {"level": 90}, "CRV": {"change": 1}}, "predictive": True},
]


def scenario(rng):
    """Four streams, each in the order of its topic, and the closes that stand at the end."""
    frame = samples.prices(SYMBOLS, days=int(rng.integers(2, 22)), seed=rng.integers(1 << 30))
    frame[["R1", "R5"]] -= 97
    frame.loc[frame.index[-2], ["PUT", "BOND"]] = 3.0, 101.0
    frame = frame.mask(rng.random(frame.shape) < rng.choice([0, 0.1, 0.6]))
    frame.iloc[: rng.integers(len(frame)), 2] = np.nan
    frame.iloc[rng.integers(len(frame)), 3] = rng.choice([100, -20])
    final = samples.closes(frame)
    wrong = [close | {"price": 55.0} for close in final if rng.random() < 0.1]
    repeats = [close for close in final if rng.random() < 0.2]
    closes = [*rng.permutation(wrong), *rng.permutation(final + repeats)]
    if rng.random() < 0.5:
        closes.sort(key=lambda close: close["date"])  # stable, so corrections still come last
    closes.insert(rng.integers(len(closes)), {"end_of_day": final[-1]["date"]})

    def moment(progress):
        start = pd.Timestamp(samples.at("15:00", samples.LAST_CLOSE))
        return (start + pd.Timedelta(seconds=int(progress * 90_000))).isoformat()

    ticks = [
        {
            "symbol": str(rng.choice(SYMBOLS)),
            "price": rng.normal(100, 2) * rng.choice([1, 0.5, 10], p=[0.7, 0.2, 0.1]),
            "time": moment(round(progress + rng.normal(0, 0.03), 2)),
        }
        for progress in np.linspace(0, 1, rng.integers(70))
    ]
    for tick in ticks:
        tick["price"] /= 33 if tick["symbol"] in ("R1", "R5") else 1
    # The option's and the bond's own ticks must meet their inputs as they were, in any order.
    for symbol, level in rng.permutation([("PUT", 3.0), ("BOND", 101.0)] * int(rng.integers(3))):
        own = {"symbol": str(symbol), "price": rng.normal(float(level), 0.5)}
        ticks.insert(rng.integers(len(ticks) + 1), own | {"time": moment(rng.uniform(0, 1))})
    positions = [
        {
            "book": str(rng.choice(["f", "f/x", "f/x/1", "f/y", "g"])),
            "symbol": str(rng.choice([*SYMBOLS[:6], "EUR", "UNKNOWN", "BOND", "PUT"])),
            "time": moment(rng.uniform(-5, 1)),
        }
        | (
            {"quantity": float(rng.choice([0, 7, -40, 1e9]))}
            if rng.random() < 0.4
            else {"change": rng.normal(0, 50), "price": 1.0, "fx_rate": 0.01, "trade_id": number}
        )
        for number in range(rng.integers(1, 25))
    ]
    positions.sort(key=lambda position: position["time"])
    for trade in positions:
        if "price" in trade and trade["symbol"] != "EUR":
            trade["price"] = rng.normal(100, 1)
    positions += [trade for trade in positions if "trade_id" in trade and rng.random() < 0.3]
    return [list(INSTRUMENTS), closes, ticks, positions], frame


def offline(streams, frame, **changes):
    """The batch results, from all the history and not only the days that a worker keeps."""
    instruments, _, ticks, positions = streams
    settings = sr.RiskSettings(**SETTINGS | {"history": 100} | changes)
    return sr.risk(
        frame,
        positions,
        instruments=instruments,
        scenarios=SCENARIOS,
        ticks=ticks,
        settings=settings,
    )
