"""The EWMA decay that suits the closes in a market."""

import numpy as np

from stream_risk.backtest.series import series_of, with_returns
from stream_risk.backtest.subject import adjusted_closes, warm_up_days
from stream_risk.kernels.arrays import Floats
from stream_risk.market.market import Market
from stream_risk.measures.quality import MAX_NAMES, Quality, cut
from stream_risk.models.volatility.decay import CANDIDATES, accuracy_weights, forecast_errors
from stream_risk.schema.errors import InputError
from stream_risk.schema.outputs.backtests import DecayChoice, DecayRequest, SymbolDecay

# The least error among fewer forecasts than this is luck.
_FEWEST_FORECASTS = 50

# Symbols are taken in blocks, which keeps the arrays in the processor's cache.
_BLOCK = 256


def choose_decay(market: Market, request: DecayRequest) -> DecayChoice:
    settings = market.settings
    warm_up = warm_up_days(request.warm_up, settings)
    needed = warm_up + request.horizon - 1 + _FEWEST_FORECASTS
    series, quality = _returns(market, needed)
    if not series:
        raise InputError(
            f"prices: no symbol moves and has {needed} returns, of which {warm_up} are to warm up. "
            "Give more history, or lower the warm-up (--warm-up, or warm_up=)"
        )
    names, rows, blocks = list(series), list(series.values()), []
    decays = np.append(CANDIDATES, settings.decay)
    for start in range(0, len(rows), _BLOCK):
        block = rows[start : start + _BLOCK]
        longest = max(map(len, block))
        padded = np.array([np.pad(r, (0, longest - len(r)), constant_values=np.nan) for r in block])
        blocks.append(forecast_errors(padded, decays, settings.window, warm_up, request.horizon))
    errors = np.concatenate(blocks)
    best, least = CANDIDATES[errors[:, :-1].argmin(axis=1)], errors[:, :-1].min(axis=1)
    weights = accuracy_weights(np.maximum(least, 1e-300))
    quality["at_bound"] = [names[n] for n in np.flatnonzero(np.isin(best, CANDIDATES[[0, -1]]))]
    quality["dominant"] = [names[n] for n in np.flatnonzero(weights > 0.5) if len(names) > 2]
    return DecayChoice(
        decay=float(weights @ best),
        current_decay=settings.decay,
        horizon=request.horizon,
        symbols=[
            SymbolDecay(
                symbol=name,
                returns=len(rows[n]),
                decay=best[n],
                rmse=least[n],
                weight=weights[n],
                current_rmse=errors[n, -1],
            )
            for n, name in enumerate(names)
        ],
        quality={why: cut(held[:MAX_NAMES], len(held)) for why, held in quality.items() if held},
    )


def _returns(market: Market, needed: int) -> tuple[dict[str, Floats], Quality]:
    numbers, found = with_returns(market), {}
    quality: Quality = {"short_history": [], "flat": [], "jump": [], "remapped": []}
    for series in series_of(market, numbers, adjusted_closes(market, numbers)):
        if len(series.returns) < needed:
            quality["short_history"].append(series.symbol)
        elif not series.returns[-_FEWEST_FORECASTS:].any():
            quality["flat"].append(series.symbol)
        else:
            found[series.symbol] = series.returns
            if series.remapped:
                quality["remapped"].append(series.symbol)
            if series.jumps.any():
                quality["jump"].append(series.symbol)
    return found, quality
