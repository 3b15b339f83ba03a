"""One instrument of each family, on two curves, a stock, a currency pair and a future."""

import pandas as pd

DAY = "2024-03-05"
TENORS = ["1M", "6M", "1Y", "2Y", "5Y", "10Y", "30Y"]
CURVES = {
    "USD": [5.3, 5.2, 4.9, 4.5, 4.1, 4.2, 4.4],
    "EUR": [-0.6, -0.5, -0.45, -0.3, 0.1, 0.5, 0.9],
}
CURVES["SOFR"] = [rate + 0.3 for rate in CURVES["USD"]]
LEVELS = {
    f"{c}{t}": rate for c, rates in CURVES.items() for t, rate in zip(TENORS, rates, strict=True)
}
LEVELS |= {"S": 101.0, "EURUSD": 1.09, "F": 78.0, "VOL": 24.0}
PRICES = pd.DataFrame(LEVELS, index=[DAY])

MARKET = [
    {
        "symbol": name,
        "type": "curve",
        "currency": "EUR" if name == "EUR" else "USD",
        "units": "percent",
    }
    | {"compounding": "continuous", "nodes": {tenor: name + tenor for tenor in TENORS}}
    for name in CURVES
]
MARKET += [{"symbol": "EURUSD", "type": "fx", "base": "EUR", "quote": "USD"}]
MARKET += [{"symbol": "F", "type": "future", "multiplier": 1000}]

_BOND = {
    "type": "bond",
    "curve": "USD",
    "issue": "2021-06-10",
    "maturity": "2033-08-31",
    "coupon": 0.0375,
}
_LEG = {"curve": "USD", "reference_curve": "SOFR", "notional": 1e6, "roll": "modified-following"}
_RUNNING = _LEG | {
    "start": "2023-12-15",
    "maturity": "2029-09-15",
    "fixings": {"2023-12-15": 0.055},
}
_OPTION = {
    "type": "option",
    "curve": "USD",
    "expiry": "2025-01-17",
    "multiplier": 1,
    "volatility": 0.3,
}
_FX = {"underlying": "EURUSD", "curve": "USD", "foreign_curve": "EUR", "strike": 1.12}
TERMS = {
    "BOND": _BOND | {"roll": "following"},
    "BOND30": _BOND | {"day_count": "30/360", "spread": 0.012, "frequency": 4},
    "BUND": _BOND | {"curve": "EUR", "day_count": "30E/360", "frequency": 1},
    "ZERO": _BOND | {"coupon": 0},
    "NOTE": {"type": "floating-note", "curve": "USD", "reference_curve": "SOFR", "margin": 0.004}
    | {
        "issue": "2023-12-15",
        "maturity": "2028-12-15",
        "frequency": 4,
        "fixings": {"2023-12-15": 0.055},
    },
    "FRA": _LEG
    | {"type": "fra", "start": "2024-09-16", "maturity": "2024-12-16", "fixed_rate": 0.045},
    "SWAP": _RUNNING | {"type": "swap", "fixed_rate": 0.04, "margin": 0.001},
    "CAP": _RUNNING | {"type": "cap", "strike": 0.045, "volatility": 0.3},
    "FLOOR": {"type": "floor", "curve": "EUR", "notional": 1e6, "strike": -0.002, "shift": 0.02}
    | {"start": "2024-06-17", "maturity": "2028-06-17", "volatility": 0.2},
    "SWAPTION": _LEG
    | {"type": "swaption", "right": "receiver", "fixed_rate": 0.042, "volatility": 0.25}
    | {"expiry": "2025-03-13", "start": "2025-03-17", "maturity": "2032-03-17"},
    "BONDPUT": {"type": "bond-option", "underlying": "ZERO", "curve": "USD", "right": "put"}
    | {"strike": 70, "expiry": "2025-01-17", "volatility": 0.08},
    "CALL": _OPTION | {"underlying": "S", "right": "call", "strike": 105, "dividend_yield": 0.015},
    "PUT": _OPTION
    | {"underlying": "S", "right": "put", "strike": 90, "volatility": None}
    | {"volatility_symbol": "VOL", "volatility_units": "percent"},
    "FXCALL": _OPTION | _FX | {"right": "call"},
    "FPUT": _OPTION | {"underlying": "F", "right": "put", "strike": 80},
    "FORWARD": _FX | {"type": "fx-forward", "notional": 1e6, "expiry": "2025-01-17"},
    "FUTURE": {"type": "equity-future", "underlying": "S", "curve": "USD", "dividend_yield": 0.015}
    | {"expiry": "2025-01-17", "multiplier": 50},
}
_QUOTED = {"volatility_symbol": "VOL", "volatility_units": "percent"}
_AHEAD = _LEG | _QUOTED | {"start": "2024-06-17", "maturity": "2027-06-17"}
FURTHER = {
    "AMERICAN": _OPTION
    | {"underlying": "S", "right": "put", "strike": 100, "exercise": "american"},
    "AVERAGE": _OPTION
    | {"type": "average-option", "underlying": "F", "right": "call", "strike": 78}
    | {"average_start": "2024-02-26", "expiry": "2024-05-31"},
    "CALLABLE": _BOND
    | _QUOTED
    | {"type": "callable-bond", "maturity": "2026-08-31", "coupon": 0.05}
    | {"calls": [{"date": "2025-02-28", "price": 100}]},
    "ARREARS": _AHEAD | {"type": "arrears-swap", "fixed_rate": 0.04},
    "CMT": _AHEAD | {"type": "cmt-swap", "cmt_curve": "USD", "cmt_years": 5},
}
"""These take longer to price, so `test_further_families` tries them on a short history."""
INSTRUMENTS = MARKET + [{"symbol": symbol} | terms for symbol, terms in TERMS.items()]
