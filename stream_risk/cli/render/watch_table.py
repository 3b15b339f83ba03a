"""What `watch` shows. Users' text is never markup or a terminal control."""

from collections import defaultdict
from dataclasses import dataclass, field

from pydantic import BaseModel
from rich.console import Group
from rich.table import Table
from rich.text import Text

from stream_risk.cli.render import tables
from stream_risk.cli.render.output import printable
from stream_risk.schema.fields import BookPath, Confidence, Horizon, Model
from stream_risk.schema.limits import AlertStatus, Limit
from stream_risk.schema.outputs.results import LimitState, LimitUse, Measure, Result
from stream_risk.schema.outputs.web import Frame, MarketStatus, Status, use_of
from stream_risk.schema.paths import ancestry, is_within
from stream_risk.schema.people import READER, Caller, Grant

_STYLES: dict[LimitState, str] = {
    "ok": "green",
    "unknown": "magenta",
    "warning": "yellow",
    "breach": "bold red",
}
_ALARM = "bold white on red"
_ALERTS_SHOWN, _NOTES_SHOWN = 5, 3


@dataclass
class Mirror:
    """What the stream has said."""

    status: Status
    results: dict[str, Result] = field(default_factory=dict)
    limits: dict[str, Limit] = field(default_factory=dict)
    alerts: dict[str, AlertStatus] = field(default_factory=dict)
    loss: str = ""
    """Why there is no connection."""
    revision: int = 0
    caller: Caller = READER

    def take(self, frame: Frame) -> None:
        self.status = frame.status
        if frame.caller:
            self.caller = Caller(tuple(Grant(held.role, held.book) for held in frame.caller.roles))
        self.results.update((result.book, result) for result in frame.books)
        self.limits.update((limit.id, limit) for limit in frame.limits)
        self.alerts.update((status.alert.id, status) for status in frame.alerts)
        for limit_id in frame.removed_limits:
            self.limits.pop(limit_id, None)
        for alert_id in frame.removed_alerts:
            self.alerts.pop(alert_id, None)
        self.revision += any((frame.books, frame.limits, frame.alerts, frame.removed_limits))

    @property
    def frozen(self) -> bool:
        return bool(self.loss or self.status.problems.keys() & {"not_ready", "stalled", "behind"})


class Choice(BaseModel):
    book: BookPath | None = None
    depth: int | None = None
    model: Model | None = None
    confidence: Confidence | None = None
    horizon: Horizon | None = None

    def covers(self, book: str) -> bool:
        return self.book is None or is_within(book, self.book)

    def books(self, mirror: Mirror) -> list[str]:
        """Those with a result or a limit, and their ancestors, parents first."""
        named = {*mirror.results, *mirror.status.out_of_date}
        named.update(limit.book for limit in mirror.limits.values())
        nodes = {node for book in named for node in ancestry(book) if self.covers(node)}
        seen = filter(mirror.caller.sees, nodes)
        shown = (b for b in seen if self.depth is None or self.level(mirror, b) < self.depth)
        return sorted(shown, key=lambda book: book.split("/"))

    def level(self, mirror: Mirror, book: str) -> int:
        """How many of the book's ancestors are shown."""
        return sum(self.covers(node) and mirror.caller.sees(node) for node in ancestry(book)) - 1

    def wants(self, m: Measure) -> bool:
        asked = (self.model, m.model), (self.confidence, m.confidence), (self.horizon, m.horizon)
        return all(wanted in (None, own) for wanted, own in asked)


def render(mirror: Mirror, choice: Choice, height: int | None = None) -> Group:
    """With a `height`, the tree is cut to fit, and what is wrong stays in view above it."""
    books, uses = choice.books(mirror), _uses(mirror, choice)
    results = [mirror.results[book] for book in books if book in mirror.results]
    measure = next((m for result in results for m in result.measures if choice.wants(m)), None)
    above = [*_trouble(mirror), *_title(mirror.status, measure, uses)]
    above += _alerts(mirror, choice, _ALERTS_SHOWN if height else None)
    below = tables.notes(results)[: _NOTES_SHOWN if height else None]
    if not books:
        below.append(Text(f"There is no book {choice.book} yet" if choice.book else "No books yet"))
    room = len(books) if height is None else max(height - len(above) - len(below) - 3, 1)
    if len(books) > room:
        below.insert(0, Text(f"+{len(books) - room:,} more books: use --book or --depth", "dim"))
    for line in (*above, *below):
        line.plain, line.no_wrap, line.overflow = printable(line.plain), bool(height), "ellipsis"
    return Group(*above, _tree(mirror, choice, books[:room], measure, uses), *below)


def _uses(mirror: Mirror, choice: Choice) -> dict[str, list[LimitUse]]:
    found: defaultdict[str, list[LimitUse]] = defaultdict(list)
    late, now = set(mirror.status.out_of_date), mirror.status.time.timestamp()
    for limit in mirror.limits.values():
        if choice.covers(limit.book):
            result, old = mirror.results.get(limit.book), mirror.frozen or limit.book in late
            found[limit.book].append(use_of(limit, result.limits if result else None, not old, now))
    return found


def _trouble(mirror: Mirror) -> list[Text]:
    if mirror.loss:
        frozen = f"Figures are frozen at {mirror.status.time.astimezone():%H:%M:%S %Z}"
        return [Text(f"CONNECTION LOST. {frozen}. Reconnecting: {mirror.loss}", _ALARM)]
    heading = "NOT LIVE" if mirror.frozen else "OUT OF DATE"
    return [Text(f"{heading}: {problem}", _ALARM) for problem in mirror.status.problems.values()]


def _title(status: Status, m: Measure | None, uses: dict[str, list[LimitUse]]) -> list[Text]:
    model = f", {m.model} {tables.level(m.confidence)} {m.horizon}d" if m else ""
    moment = f", as of {status.as_of.astimezone():%Y-%m-%d %H:%M:%S %Z}" if status.as_of else ""
    lines = [Text(f"In {status.currency}{model}{moment}", "bold")]
    for word, is_open in (("Open", True), ("Shut", False)):
        if markets := [_market(one) for one in status.markets if one.open == is_open]:
            lines.append(Text(f"{word}: {', '.join(markets)}", "green" if is_open else "dim"))
    if states := [use.state for own in uses.values() for use in own]:
        counts = (f"{states.count(s)} {s}" for s in reversed(_STYLES) if s in states)
        lines.append(Text(f"Limits: {', '.join(counts)}"))
    return lines + [Text(status.notice, "yellow")] * bool(status.notice)


def _market(one: MarketStatus) -> str:
    return f"{one.market} until {one.until.astimezone():%a %H:%M}" if one.until else one.market


def _alerts(mirror: Mirror, choice: Choice, most: int | None) -> list[Text]:
    still_open = sorted(
        (
            status
            for status in mirror.alerts.values()
            if (status.is_open() or status.awaits_sign_off) and choice.covers(status.alert.book)
        ),
        key=lambda s: (list(_STYLES).index(s.alert.state), s.alert.time),
        reverse=True,
    )
    lines = []
    for status in still_open[:most]:
        alert, said = status.alert, status.acknowledged
        text = f"{alert.time.astimezone():%H:%M:%S} {alert.state.upper()}"
        text += f" {alert.limit_id} on {alert.book}"
        text += f" ({alert.cause or ', '.join(alert.problems)})"
        text += "" if status.current else ", cleared"
        text += f", acknowledged by {said.by}" if said else ", not acknowledged"
        lines.append(Text(text, _STYLES[alert.state]))
    if len(still_open) > len(lines):
        lines.append(Text(f"+{len(still_open) - len(lines):,} more open alerts"))
    return lines


def _tree(
    mirror: Mirror,
    choice: Choice,
    books: list[str],
    chosen: Measure | None,
    uses: dict[str, list[LimitUse]],
) -> Table:
    table = tables.table("Book", "VaR", "ES", "Day P&L", "Limit use")
    table.add_column("State", no_wrap=True)
    table.columns[0].no_wrap = False  # in a narrow terminal the names give way, not the numbers
    exact = Choice(**chosen.model_dump()) if chosen else choice
    digits, late = 2 if chosen and chosen.var < 1000 else 0, set(mirror.status.out_of_date)
    for book in books:
        result, level = mirror.results.get(book), choice.level(mirror, book)
        m = next(filter(exact.wants, result.measures), None) if result else None
        name = tables.book(result, book.count("/")).plain if result else book.rpartition("/")[2]
        if not (level or choice.book):  # the top of a user's subtree
            name = "".join(book.rpartition("/")[:2]) + name
        figures = (m.var if m else None, m.es if m else None, result.day_pnl if result else None)
        worst = max(uses.get(book, ()), key=_severity, default=None)
        state = Text(worst.state, _STYLES[worst.state]) if worst else Text()
        if book in late:
            state.append(" OLD", _ALARM)
        table.add_row(
            Text("  " * level + printable(name), no_wrap=True, overflow="ellipsis"),
            *(tables.amount(f, digits) for f in figures),
            "" if worst is None else "-" if worst.use is None else f"{worst.use:z,.1%}",
            state,
            style="dim strike" if mirror.frozen or book in late else "",
        )
    return table


def _severity(use: LimitUse) -> tuple[int, float]:
    return list(_STYLES).index(use.state), use.use or 0.0
