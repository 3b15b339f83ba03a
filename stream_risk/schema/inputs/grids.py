"""Spread curves and volatility surfaces, which many instruments share as risk factors."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from stream_risk.schema.fields import Name
from stream_risk.schema.inputs.instruments import Curve, Grid, tenor_days


class SpreadCurve(Curve):
    """Credit spreads by tenor, which a bond adds to the zero rates of its `curve`."""

    RISK_TYPE = "credit-spread"

    type: Literal["spread-curve"]  # type: ignore[assignment]
    compounding: Literal["continuous", "simple", "annual", "semiannual", "quarterly"] = "continuous"
    quotes: Literal["zero"] = "zero"


class VolatilitySurface(Grid):
    """Implied volatilities by time to expiry and by moneyness."""

    RISK_TYPE = "volatility"

    type: Literal["volatility-surface"]
    nodes: Annotated[dict[str, Name], Field(min_length=1, max_length=120)]
    """By tenor and moneyness, such as "3M/0.9". A tenor alone has one for all strikes."""
    moneyness: Literal["ratio", "difference"] = "ratio"
    """The strike over the forward, or the strike less the forward."""

    @property
    def shift(self) -> float:
        return 0.0

    @field_validator("nodes")
    @classmethod
    def _in_order(cls, nodes: dict[str, str]) -> dict[str, str]:
        places = {name: (tenor_days(point(name)[0]), point(name)[1] or 0.0) for name in nodes}
        tenors = [point(name)[0] for name in nodes]
        if len(set(places.values())) < len(nodes):
            raise ValueError("two nodes have the same tenor and moneyness")
        if flat := [name for name in nodes if tenors.count(name) > 1]:
            raise ValueError(f"{flat[0]} has other nodes, so it needs a moneyness")
        return {name: nodes[name] for name in sorted(nodes, key=places.__getitem__)}

    @model_validator(mode="after")
    def _plausible_ratios(self) -> Self:
        for name in self.nodes if self.moneyness == "ratio" else ():
            if (ratio := point(name)[1]) is not None and not 0 < ratio <= 10:
                raise ValueError(f"nodes: {name}: write the strike over the forward, such as 0.9")
        return self


def point(name: str) -> tuple[str, float | None]:
    """The tenor and the moneyness, if there is one, of a surface's node."""
    tenor, slash, moneyness = name.partition("/")
    try:
        value = float(moneyness) if slash else None
    except ValueError:
        value = float("nan")
    if value is not None and not abs(value) < 1e12:
        raise ValueError(f"{name[:20]!r} is not a tenor and a moneyness, such as 3M/0.9")
    return tenor, value
