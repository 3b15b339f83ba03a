"""Portfolio VaR by the RiskMetrics methodology. These names are the whole public Python API."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from stream_risk.api.backtests import best_decay, diagnose, run_backtest
    from stream_risk.api.functions import (
        ewma_covariance,
        explain,
        pretrade,
        price,
        risk,
        stress,
        volatility,
    )
    from stream_risk.schema.errors import InputError
    from stream_risk.schema.outputs.backtests import Backtest, DecayChoice
    from stream_risk.schema.outputs.diagnoses import Diagnosis
    from stream_risk.schema.outputs.pretrade import PretradeCheck
    from stream_risk.schema.outputs.reports import Explanation, Price, StressReport
    from stream_risk.schema.outputs.results import Measure, Result, Volatility
    from stream_risk.schema.settings import RiskSettings

__all__ = [
    "Backtest",
    "DecayChoice",
    "Diagnosis",
    "Explanation",
    "InputError",
    "Measure",
    "PretradeCheck",
    "Price",
    "Result",
    "RiskSettings",
    "StressReport",
    "Volatility",
    "best_decay",
    "diagnose",
    "ewma_covariance",
    "explain",
    "pretrade",
    "price",
    "risk",
    "run_backtest",
    "stress",
    "volatility",
]

_HOMES = {
    "api.backtests": "best_decay diagnose run_backtest",
    "api.functions": "ewma_covariance explain pretrade price risk stress volatility",
    "schema.outputs.backtests": "Backtest DecayChoice",
    "schema.outputs.diagnoses": "Diagnosis",
    "schema.errors": "InputError",
    "schema.outputs.pretrade": "PretradeCheck",
    "schema.outputs.reports": "Explanation Price StressReport",
    "schema.outputs.results": "Measure Result Volatility",
    "schema.settings": "RiskSettings",
}


def __getattr__(name: str) -> object:
    # Loaded on first use, so that `stream-risk --help` does not wait for SciPy.
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module 'stream_risk' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
