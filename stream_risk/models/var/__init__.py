"""The catalogue of VaR models, with one class for each.

`parametric` has the models that put a distribution on a weighted variance of the book's P&L.
`adaptive` has those among them whose weights or scales follow the book or the market.
`simulation` has those that reprice the book on scenarios and read off a quantile. To add a model,
write its class in one of them, and add its name to `schema.fields`. Importing this package fails
if only one of the two was done. `draws` and `pareto` have the simulations' heavy tails.
"""

from typing import NamedTuple

from stream_risk.models.var import adaptive  # noqa: F401, for the catalogue to find its models
from stream_risk.models.var.parametric import ParametricModel
from stream_risk.models.var.simulation import SimulationModel
from stream_risk.schema.fields import Model, ParametricName, SimulationName, catalogue

PARAMETRIC = {name: kind() for name, kind in catalogue(ParametricModel, ParametricName).items()}
SIMULATION = {name: kind() for name, kind in catalogue(SimulationModel, SimulationName).items()}
MODELS: dict[str, ParametricModel | SimulationModel] = {**PARAMETRIC, **SIMULATION}


class VarSpec(NamedTuple):
    """One VaR figure: a model, a confidence as a fraction, and a horizon in days."""

    model: Model
    confidence: float
    horizon: int
