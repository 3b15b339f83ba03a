"""Print each book's VaR and its P&L in a crash, with no broker. It needs pandas."""

from pathlib import Path

import pandas as pd

import stream_risk as sr

HERE = Path(__file__).parent


def main() -> None:
    prices = pd.read_csv(HERE / "prices.csv", index_col="date", parse_dates=True)
    positions = pd.read_csv(HERE / "positions.csv")
    crash = {"name": "crash", "shocks": {"CHIP": {"percent": -20}, "OIL": {"percent": -10}}}

    stressed = sr.stress(prices, positions, [crash])
    for book, result in sr.risk(prices, positions).items():
        var, pnl = result.measure("ewma").var, stressed[book].stress[0].pnl
        print(f"{book}: VaR {var:,.0f}, crash {pnl:,.0f}, data problems {result.quality or 'none'}")


if __name__ == "__main__":
    main()
