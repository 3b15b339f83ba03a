"""Backtests of the simulations' heavy tails on real prices, as Markdown tables.

`python -m benchmarks.heavy_tails [--data FOLDER] [pareto] [draws]`
"""

import argparse
import os
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import stream_risk as sr
from benchmarks.scorecard import RATE_SHIFT, read_series

CONFIDENCES = [0.99, 0.999]
# Draws are replayed through the engine one day at a time, so they get a shorter test.
DRAWN_DAYS = 1500


def scores(records, name):
    """A row for each record, which `name` puts in a line of the table."""
    for r in records:
        var, es, pnl = (np.array(days) for days in (r.daily.var, r.daily.es, r.daily.pnl))
        hits, failed = -pnl > var, r.quality.get("fit_failed", ["x on 0"])[0].split()[2]
        yield {
            "name": name(r),
            "confidence": r.confidence,
            "days": r.days,
            "hits": r.exceedances,
            "kupiec": r.kupiec.p_value >= 0.05,
            "beyond": (-pnl[hits] / es[hits]).tolist(),
            "failed": int(failed.replace(",", "")),
        }


def pareto(folder):
    """Every fifth series of the scorecard, long and short."""
    for kind, closes in read_series(folder)[::5]:
        terms = {"symbol": "X", "type": "future", "multiplier": 1}
        terms |= {"mapping": "shifted-log", "shift": RATE_SHIFT} if kind == "Rates" else {}
        for tail in ("scenarios", "pareto"):
            records = sr.run_backtest(
                closes.dropna().to_frame("X"),
                {"long": {"X": 1}, "short": {"X": -1}},
                instruments=[terms],
                model=["historical", "hybrid", "filtered"],
                confidence=CONFIDENCES,
                daily=True,
                settings=sr.RiskSettings(simulation_tail=tail),
            )
            yield from scores(records, lambda r, tail=tail: f"`{r.model}`, `{tail}`")


def draws(folder):
    """Five indices on their common days: each alone, all together and two spreads, both ways."""
    path = Path(folder) / "daily" / "world_indices_yahoo.csv"
    frame = pd.read_csv(path, index_col=0, parse_dates=True).dropna()
    frame /= frame.iloc[-DRAWN_DAYS // 2]
    books = {name: {name: 1} for name in frame} | {"all": dict.fromkeys(frame, 1)}
    books |= {f"{a}-{b}": {a: 1, b: -1} for a, b in (("GDAXI", "FCHI"), ("FTSE", "DJI"))}
    books |= {f"-{book}": {s: -q for s, q in held.items()} for book, held in books.items()}
    for kind in ("normal", "student", "mixture", "copula"):
        records = sr.run_backtest(
            frame,
            books,
            model="monte-carlo",
            confidence=CONFIDENCES,
            start=frame.index[-DRAWN_DAYS - 1].date(),
            daily=True,
            settings=sr.RiskSettings(monte_carlo_distribution=kind),
        )
        yield from scores(records, lambda _, kind=kind: f"`{kind}`")


def table(rows):
    columns = {
        "exceeded": lambda of: f"{of.hits.sum() / of.days.sum():.2%}",
        "pass Kupiec": lambda of: f"{of.kupiec.mean():.0%}",
        "loss over ES": lambda of: f"{np.mean(np.concatenate(of.beyond.tolist())):.2f}",
    }
    headings = [f"{c:.1%} {name}".replace(".0%", "%") for c in CONFIDENCES for name in columns]
    lines = [["Setting", *headings, "Failed fits"], ["---"] + ["--:"] * (len(headings) + 1)]
    for name, own in pd.DataFrame(rows).groupby("name", sort=False):
        parts = [part for _, part in own.groupby("confidence")]
        failed = f"{parts[-1].failed.sum() / parts[-1].days.sum():.2%}"
        lines.append([name, *(cell(part) for part in parts for cell in columns.values()), failed])
    text = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return f"{text}\n\n{len(parts[-1])} books and {parts[-1].days.sum():,} forecasts"


def main():
    runs = {"pareto": pareto, "draws": draws}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", default=os.environ.get("STREAM_RISK_TEST_DATA") or None)
    parser.add_argument("runs", nargs="*", help="pareto or draws; both by default")
    flags = parser.parse_args()
    if not flags.data or not runs.keys() >= set(flags.runs):
        parser.error("give --data, and name only pareto or draws")
    threadpool_limits(1)
    for name in flags.runs or runs:
        print(table(runs[name](flags.data)), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
