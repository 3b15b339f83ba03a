"""A measurement with its baseline and target, and the table of them all."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Target(NamedTuple):
    of: Literal["ours", "ratio"]
    relation: Literal["at least", "at most", "under"]
    bound: float


@dataclass(frozen=True)
class Row:
    measure: str
    ours: float
    """Infinite for a time that outlasted its wait."""
    unit: str
    baseline: float | None = None
    target: Target | None = None
    note: str = ""
    speed_up: bool = False
    """The ratio is the baseline over ours, and not ours over the baseline."""

    @property
    def ratio(self) -> float | None:
        if self.baseline is None:
            return None
        top, bottom = (self.baseline, self.ours) if self.speed_up else (self.ours, self.baseline)
        return top / bottom if 0 < bottom < math.inf else math.nan

    @property
    def verdict(self) -> str:
        if self.target is None:
            return "missed" if self.ours == math.inf else ""
        of, relation, bound = self.target
        value = getattr(self, of)
        met = {"at least": value >= bound, "at most": value <= bound, "under": value < bound}
        return "met" if met[relation] else "missed"

    def record(self) -> dict[str, object]:
        """For JSON, which has no infinity."""
        fields = asdict(self) | {"ratio": self.ratio, "target": _target(self)}
        finite = {k: v for k, v in fields.items() if not isinstance(v, float) or math.isfinite(v)}
        return dict.fromkeys(fields) | finite | {"verdict": self.verdict}


def median_row(rows: Sequence[Row]) -> Row:
    """Of several runs, the one whose judged figure is in the middle, or the worse of two."""
    if len(rows) == 1:
        return rows[0]
    target = rows[0].target
    of, sign = target.of if target else "ours", -1 if target and "least" in target.relation else 1
    judged = [getattr(row, of) for row in rows]
    order = np.argsort(np.nan_to_num(sign * np.array(judged), nan=math.inf), kind="stable")
    middle, each = rows[order[len(rows) // 2]], ", ".join(map(figure, judged))
    return replace(middle, note=f"The runs gave {each}. {middle.note}".strip())


def percentile(samples: ArrayLike, rank: float) -> float:
    """Always one of the samples, so an infinite one counts like any other."""
    return float(np.percentile(samples, rank, method="higher"))


def figure(value: float | None, unit: str = "") -> str:
    if value is None or math.isnan(value):
        return ""
    if math.isinf(value):
        return "unbounded"
    return f"{value:,.0f} {unit}".strip() if abs(value) >= 100 else f"{value:.3g} {unit}".strip()


def table(rows: Sequence[Row]) -> str:
    """Notes follow the table, by number."""
    lines, notes = [("Measure", "Ours", "Baseline", "Ratio", "Target", "")], []
    for row in rows:
        if row.note:
            notes.append(f"[{len(notes) + 1}] {row.note}")
        name = f"{row.measure} [{len(notes)}]" if row.note else row.measure
        figures = figure(row.ours, row.unit), figure(row.baseline, row.unit), figure(row.ratio)
        lines.append((name, *figures, _target(row), row.verdict))
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    text = [
        "  ".join(f"{c:{side}{w}}" for c, side, w in zip(line, "<>>><<", widths, strict=True))
        for line in lines
    ]
    return "\n".join([*map(str.rstrip, text), "", *notes])


def _target(row: Row) -> str:
    if row.target is None:
        return ""
    of, relation, bound = row.target
    return f"{relation} {bound:g}{'×' if of == 'ratio' else ' ' + row.unit}"
