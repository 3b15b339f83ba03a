"""The demo's invented firm."""

VOLATILITY = "SP500-VOL-SIMULATED"
CURVE = {tenor: f"USD-{tenor}-SIMULATED" for tenor in ("3M", "2Y", "5Y", "10Y")}
_SIMULATED = {"source": "simulated"}

PAIRS = "EURUSD", "USDJPY", "GBPUSD", "AUDJPY"
TOKYO = "TOKYO-SIMULATED"
_NEW_YORK = {"currency": "USD", "market": "XNYS"}

INSTRUMENTS: list[object] = [
    {"symbol": "SP500"} | _NEW_YORK,
    {"symbol": "NASDAQ"} | _NEW_YORK,
    {"symbol": "SP500-FUT", "type": "future", "multiplier": 50} | _NEW_YORK,
    {"symbol": "WTI", "type": "commodity"} | _NEW_YORK,
    {"symbol": "WTI-FUT", "type": "future", "multiplier": 1000} | _NEW_YORK,
    {"symbol": TOKYO, "currency": "JPY", "market": "XTKS", "labels": _SIMULATED},
    *(
        {"symbol": pair, "type": "fx", "base": pair[:3], "quote": pair[3:], "market": "24/5"}
        for pair in PAIRS
    ),
    *({"symbol": code, "type": "cash", "currency": code} for code in ("USD", "EUR", "GBP", "JPY")),
    # The packages have no yields or implied volatilities, so these two are simulated.
    {"symbol": VOLATILITY, "type": "factor", "mapping": "log", "market": "XNYS"}
    | {"labels": _SIMULATED},
    {
        "symbol": "USD-SIMULATED",
        "type": "curve",
        "currency": "USD",
        "market": "XNYS",
        "nodes": CURVE,
        "labels": _SIMULATED,
    }
    | {"units": "percent", "quotes": "par", "compounding": "semiannual"},
    *(
        {
            "symbol": f"SP500-{right.upper()}",
            "type": "option",
            "right": right,
            "underlying": "SP500",
        }
        | {"strike": 1275, "expiry": "2009-03-20", "multiplier": 100, "curve": "USD-SIMULATED"}
        | {"dividend_yield": 0.02, "volatility_symbol": VOLATILITY, "volatility_units": "percent"}
        for right in ("call", "put")
    ),
    {"symbol": "BOND-2018", "type": "bond", "curve": "USD-SIMULATED", "coupon": 0.04}
    | {"issue": "2008-08-15", "maturity": "2018-08-15"},
    {"symbol": "SWAP-2014", "type": "swap", "curve": "USD-SIMULATED", "notional": 1e6}
    | {"fixed_rate": 0.034, "start": "2009-01-15", "maturity": "2014-01-15"},
]

SCENARIOS: list[object] = [
    {"name": "stocks -10%", "shocks": {"SP500": {"percent": -10}}, "predictive": True},
    {"name": "rates +1%", "shocks": {"USD-SIMULATED": {"change": 1}}},
]

# Roomy in the calm of early September. The crisis breaks several by itself.
LIMITS: list[object] = [
    *(
        {"id": f"{book.rpartition('/')[2]}-var", "book": book, "model": "lm-arch-t7"}
        | {"limit": limit}
        for book, limit in [
            ("firm", 2_750_000),
            ("firm/equities", 1_000_000),
            ("firm/energy", 825_000),
            ("firm/fx", 825_000),
            ("firm/rates", 1_375_000),
            ("firm/treasury", 460_000),
        ]
    ),
    {"id": "options-es", "book": "firm/options", "measure": "es", "model": "filtered"}
    | {"confidence": 0.975, "limit": 1_500_000},
    {"id": "firm-stress", "book": "firm", "measure": "stress", "scenario": "stocks -10%"}
    | {"limit": 7_500_000},
    {"id": "firm-day-loss", "book": "firm", "measure": "day_loss", "limit": 3_000_000},
    {"id": "energy-gross", "book": "firm/energy", "measure": "gross_exposure", "limit": 40_000_000},
]

# The packages have no futures prices, so each future trades at its underlying's spot price.
FUTURES = {"SP500": "SP500-FUT", "WTI": "WTI-FUT"}

BOOKS: dict[str, dict[str, float]] = {
    "firm/equities/index": {"SP500": 15_000},
    "firm/equities/tech-hedged": {"NASDAQ": 10_000, "SP500-FUT": -370},
    "firm/equities/tokyo": {TOKYO: 20_000},
    "firm/energy/storage": {"WTI": 60_000},
    "firm/energy/futures": {"WTI-FUT": -140},
    "firm/fx/carry": {"AUDJPY": 12_000_000, "USDJPY": 5_000_000},
    "firm/fx/majors": {"EURUSD": -8_000_000, "GBPUSD": 3_000_000},
    "firm/options": {"SP500-CALL": -300, "SP500-PUT": -300, "SP500-FUT": 55},
    "firm/rates/bonds": {"BOND-2018": 400_000},
    "firm/rates/swaps": {"SWAP-2014": 50},
    "firm/treasury": {"USD": 25_000_000, "EUR": 6_000_000, "GBP": 2_000_000, "JPY": -700_000_000},
}
