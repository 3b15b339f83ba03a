"""One limit's state machine."""

import math
from dataclasses import dataclass, field

from stream_risk.measures.plans import MeasureKey
from stream_risk.measures.quality import Quality
from stream_risk.schema.limits import Limit
from stream_risk.schema.outputs.results import LimitState
from stream_risk.schema.outputs.structs import LimitUseStruct

LEVELS: tuple[LimitState, ...] = ("ok", "warning", "breach")
NOT_CALM = math.inf, -math.inf


def level_of(state: LimitState) -> int:
    return 0 if state == "unknown" else LEVELS.index(state)


def state_of(level: int, problems: Quality) -> LimitState:
    return "unknown" if problems and not level else LEVELS[level]


def thresholds_passed(limit: Limit, amount: float, value: float, slack: float = 0.0) -> int:
    """0, 1 or 2, with the thresholds lowered by the share `slack`. At the limit is not over it."""
    amount *= 1 - slack
    return 2 if value > amount else int(value >= limit.warning * amount)


@dataclass(slots=True, eq=False)
class LimitTracker:
    limit: Limit
    figure: MeasureKey
    amount: float
    """The limit in force."""
    level: int = 0
    value: float | None = None
    shown: tuple[int, float | None] = 0, None
    """The version and value of its newest result. `value` lags while bounds show it calm."""
    problems: Quality = field(default_factory=dict)
    data_problems: Quality | None = None
    """Those of `problems` that come from the holdings and the market; None until known."""
    omitted: Quality = field(default_factory=dict)
    """Those that name a risk which the figure leaves out, and which could break the limit."""
    fit_failed: bool = False
    """Whether `value` rests on a fit that failed."""
    problems_since: float = math.inf
    over_since: tuple[float, float] = (math.inf, math.inf)
    """Since when the figure has been over the warning threshold, and over the limit."""
    trades_from: int = 0
    """The ledger's serial when the figure was last seen within its level."""
    redefined: bool = False
    """Whether the limit has changed since then."""
    calm: tuple[float, float] = NOT_CALM
    """While its figure lies strictly between these, there is nothing to do but note it."""
    outside: bool = True
    """Whether it was last seen outside its level, so that `trades_from` must stay as it is."""

    def has_the_terms_of(self, limit: Limit) -> bool:
        """Whether a new record changes no more than who set the limit and why."""
        remarks = {"by", "comment"}
        return limit.model_dump(exclude=remarks) == self.limit.model_dump(exclude=remarks)

    def update(self, now: float, patient: bool) -> None:
        """Move `level` to suit `value`. It never falls while there are problems."""
        self.problems_since = min(self.problems_since, now) if self.problems else math.inf
        if self.value is None:
            self.over_since = math.inf, math.inf
            return
        limit = self.limit
        reached = thresholds_passed(limit, self.amount, self.value)
        warning, breach = self.over_since
        self.over_since = warning, breach = (
            min(warning, now) if reached >= 1 else math.inf,
            min(breach, now) if reached == 2 else math.inf,
        )
        if reached > self.level:
            due = now - limit.delay * patient
            self.level = max(self.level, (warning <= due) + (breach <= due))
        elif reached < self.level and not self.problems:
            # A new limit is no wobble, so it clears what it covers at once.
            slack = 0.0 if self.redefined else limit.hysteresis
            self.level = min(self.level, thresholds_passed(limit, self.amount, self.value, slack))

    def held_up(self) -> bool:
        """Whether the figure is under its level's threshold, and problems keep the level there."""
        if not self.problems or self.value is None:
            return False
        return thresholds_passed(self.limit, self.amount, self.value) < self.level

    def band(self) -> tuple[float, float]:
        """The figures between which nothing about the level changes."""
        edges = -math.inf, self.limit.warning * self.amount, self.amount, math.inf
        if self.held_up():
            return -math.inf, edges[self.level]
        low = edges[self.level] * (1 if self.problems else 1 - self.limit.hysteresis)
        return low * (1 + 1e-12), edges[self.level + 1]

    def doubted_above(self, value: float | None) -> float:
        """A figure and its allowances may reach this. Once doubted, they must fall further."""
        if value is None or value > self.amount:
            return math.inf
        return self.amount * (1 - self.limit.hysteresis * bool(self.omitted))

    def problems_with(self, omitted: Quality) -> Quality:
        """What `problems` would be if these took the place of its `omitted`."""
        rest = {kind: names for kind, names in self.problems.items() if kind not in self.omitted}
        return (self.data_problems or {}) | omitted | rest

    def rises_at(self) -> float:
        """When the delay ends, if the figure is over a threshold above its level."""
        return min(self.over_since[self.level :], default=math.inf) + self.limit.delay

    def use(self) -> LimitUseStruct:
        limit, value, state = self.limit, self.value, state_of(self.level, self.problems)
        use = None if value is None else value / self.amount
        return LimitUseStruct(
            limit.id, limit.measure, value, self.amount, use, state, self.problems
        )
