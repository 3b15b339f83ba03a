"""The record on the scenarios topic."""

from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from stream_risk.schema.fields import Amount, Day, Name, VarianceModel

MAX_SCENARIOS = 24


class Shock(BaseModel):
    """A move of one symbol, or of every node of a curve. `change` and `level` are as quoted.

    With `implied`, it moves a derived instrument's spread or volatility in place of its price.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    percent: Annotated[float, Field(ge=-100, le=1e6)] | None = None
    change: Amount | None = None
    level: Amount | None = None
    implied: bool = Field(False, exclude_if=lambda implied: not implied)

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if [self.percent, self.change, self.level].count(None) != 2:
            raise ValueError("give one of percent, change and level")
        return self


class Scenario(BaseModel):
    """The moves from the close of `start` to that of `end`, or the given `shocks`.

    With `predictive`, every other symbol moves by its expectation given the shocks, under the
    covariances of `model`.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    name: Name
    start: Day | None = None
    end: Day | None = None
    shocks: Annotated[dict[Name, Shock], Field(max_length=1000)] = {}
    predictive: bool = False
    model: VarianceModel = "ewma"
    delete: bool = False

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if [bool(self.start or self.end), bool(self.shocks), self.delete].count(True) != 1:
            raise ValueError("give either start and end, or shocks, or delete")
        if (self.start or self.end) and not (self.start and self.end and self.start < self.end):
            raise ValueError("end: a period needs a start and a later end")
        if self.predictive and not self.shocks:
            raise ValueError("predictive: needs shocks")
        return self
