"""Which measures each book publishes."""

from collections.abc import Callable, Iterable
from datetime import datetime
from itertools import product, repeat
from typing import NamedTuple

from stream_risk.kernels.arrays import Floats
from stream_risk.models.var import VarSpec
from stream_risk.models.var.simulation import failed_fits
from stream_risk.schema.limits import Limit, Limited
from stream_risk.schema.outputs.structs import MeasureStruct, from_columns
from stream_risk.schema.paths import is_within
from stream_risk.schema.settings import RiskSettings


class MeasureKey(NamedTuple):
    """What a limit bounds, whatever the book."""

    measure: Limited
    spec: VarSpec | None = None
    scenario: str | None = None

    @property
    def column(self) -> int:
        """Of a table of VaR and ES."""
        return int(self.measure == "es")

    @classmethod
    def of(cls, limit: Limit) -> "MeasureKey":
        spec = VarSpec(limit.model, limit.confidence, limit.horizon)
        return cls(limit.measure, spec if limit.measure in ("var", "es") else None, limit.scenario)


SlowJob = Callable[[], dict[int, dict[VarSpec, MeasureStruct]]]


class SlowMeasures(NamedTuple):
    """What the slow models last gave for one book."""

    measures: dict[VarSpec, MeasureStruct]
    current: bool
    """False if a position, a close or new terms have come since."""


def plan(book: str, settings: RiskSettings) -> tuple[VarSpec, ...]:
    """Each choice comes from the nearest of the book and its ancestors that makes it."""
    models, confidences, horizons = settings.models, settings.confidences, settings.horizons
    for path in sorted(settings.books, key=len):
        if is_within(book, path):
            own = settings.books[path]
            models, confidences = own.models or models, own.confidences or confidences
            horizons = own.horizons or horizons
    return tuple(VarSpec(*choice) for choice in product(models, confidences, horizons))


def measure_records(
    spec: VarSpec, table: Floats, times: Iterable[datetime | None]
) -> list[MeasureStruct]:
    """A record for each row of VaR, ES and any bounds on VaR."""
    var, es, *bounds = table.T[: table.shape[1] // 2 * 2].tolist()
    return from_columns(
        MeasureStruct,
        **{name: repeat(value) for name, value in spec._asdict().items()},
        var=var,
        es=es,
        interval=zip(*bounds, strict=True) if bounds else repeat(None),
        as_of=times,
        fit_failed=(failed or None for failed in failed_fits(table).tolist()),
    )
