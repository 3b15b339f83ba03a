"""The EWMA decay that suits the closes in a market."""

import numpy as np

from stream_risk.backtest.subject import adjusted_closes, dividends, warm_up_days
from stream_risk.kernels.arrays import Floats
from stream_risk.market.market import Market
from stream_risk.measures.quality import MAX_NAMES, Quality, cut
from stream_risk.models import mapping
from stream_risk.models.decay import CANDIDATES, accuracy_weights, forecast_errors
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
    """Between each symbol's own closes, so that holidays and a delisting add no zeros."""
    universe, series = market.universe, {}
    quality: Quality = {"short_history": [], "flat": [], "jump": [], "remapped": []}
    names = sorted(name for n, name in enumerate(universe.symbols) if universe.has_returns(n))
    numbers = np.array([universe.numbers[name] for name in names], dtype=np.int64)
    for name, number, row in zip(names, numbers, adjusted_closes(market, numbers), strict=True):
        closes, shift = row[~np.isnan(row)], np.array(universe.shift(number))
        if remapped := mapping.outside(closes, shift).any():
            shift = np.array(mapping.DIFFERENCE)
        paid = dividends(market, np.array([number]), row[None])[0, ~np.isnan(row)]
        returns = mapping.returns((closes + paid)[1:], closes[:-1], shift)
        if len(returns) < needed:
            quality["short_history"].append(name)
        elif not returns[-_FEWEST_FORECASTS:].any():
            quality["flat"].append(name)
        else:
            series[name], logged = returns, shift == 0 and universe.kind(number) != "factor"
            if remapped:
                quality["remapped"].append(name)
            if logged and np.abs(returns).max() > market.settings.jump_size:
                quality["jump"].append(name)
    return series, quality
