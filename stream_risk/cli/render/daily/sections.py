"""The tables of the daily report, after Mina and Xiao (2001), chapter 7."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple

from stream_risk.cli.render.daily.layout import Kind, Section, Value, measure_name
from stream_risk.history.day import Day, Tested
from stream_risk.models.statistics.coverage import traffic_light

UNSIGNED = "not signed off"
_CHARTS = 4


class Sections(NamedTuple):
    """In the order of the report."""

    risk: Section
    limits: Section
    breaches: Section
    changes: Section
    contributors: Section
    stress: Section
    backtest: Section
    problems: Section
    data_alerts: Section
    latest: Section
    latest_limits: Section
    latest_stress: Section


def sections(day: Day) -> Sections:
    return Sections(
        _risk(day),
        _limits(day),
        _breaches(day),
        _changes(day),
        _contributors(day),
        _stress(day),
        _backtest(day),
        _problems(day),
        _data_alerts(day),
        *_latest(day),
    )


def coverage(day: Day) -> str:
    """A recorder that has stopped knows of no later breach, sign-off or correction."""
    if day.recorded_until is None:
        return "The recorder has not caught up yet, so breaches and corrections may be missing."
    return f"It has what was recorded up to {day.recorded_until:%Y-%m-%d %H:%M} UTC."


def _risk(day: Day) -> Section:
    closes, flags = {row.book: row for row in day.closes}, defaultdict(list)
    for problem in day.problems:
        flags[problem.book].append(problem.kind)
    rows: list[list[Value]] = []
    for m in day.measures:
        close, was = closes[m.book], day.reported.get((m.book, m.model, m.confidence, m.horizon))
        before = m.var_before if was is None else was
        restated = None if m.var_before is None else _difference(m.var_before, before)
        rows.append(
            [
                *(m.book, measure_name(m), close.value, close.day_pnl, m.var, m.es, before),
                *(None if before is None else m.var - before, m.trades, m.market, restated),
                ", ".join(sorted(flags[m.book])),
            ]
        )
    columns: dict[str, Kind] = {"Book": "tree", "Measure": "text", "Value": "amount"}
    columns |= {"Day P&L": "change", "VaR": "amount", "ES": "amount", "VaR before": "amount"}
    columns |= dict.fromkeys(("Change", "Trades", "Market", "Restated"), "change")
    lead = "There is no earlier close to compare with."
    if day.previous:
        lead = (
            f"The change in VaR is since the close of {day.previous}. Trades is the effect of the "
            "new holdings in that day's market, and Market that of the new prices and forecasts."
        )
    if any(row[-2] for row in rows):
        lead += " Restated is the effect of corrections on the VaR that was reported then."
    else:
        del columns["Restated"]
        rows = [[*row[:-2], row[-1]] for row in rows]
    return Section("VaR and ES", lead, columns | {"Data problems": "text"}, rows)


def _difference(figure: float, other: float) -> float:
    """Zero if they differ only as two sums in different orders do."""
    return 0.0 if math.isclose(figure, other, rel_tol=1e-7, abs_tol=1e-9) else figure - other


def _latest(day: Day) -> tuple[Section, Section, Section]:
    """Each is empty unless it differs from the close."""
    var = {(m.book, measure_name(m)): m.var for m in day.measures}
    values = {row.book: row.value for row in day.closes}
    amounts = {row.limit_id: (row.amount, row.state, row.measure) for row in day.limits}
    flagged = {(row.book, row.kind) for row in day.problems}
    risk: list[list[Value]] = []
    moved = relimited = False
    for r in day.latest:
        moved |= r.book not in values or bool(_difference(r.value, values[r.book]))
        moved |= any((r.book, kind) not in flagged for kind in r.quality.keys() - {"pending"})
        for m in r.measures:
            closed = var.get((r.book, measure_name(m)))
            change = None if closed is None else _difference(m.var, closed)
            moved |= bool(change)
            figures = r.value, r.day_pnl, m.var, m.es, change
            risk.append([r.book, measure_name(m), *figures, ", ".join(sorted(r.quality))])
        for use in r.limits:
            amount, state, measure = amounts.get(use.id, (None, None, None))
            relimited |= amount != use.limit or (state != use.state and measure != "day_loss")
    limits: list[list[Value]] = [
        [u.id, r.book, u.measure, u.value, u.limit, u.use, u.state, _listed(u.problems)]
        for r in day.latest
        for u in r.limits
    ]
    stress: list[list[Value]] = [
        [r.book, s.scenario, s.pnl, s.covered_pnl, ", ".join(s.missing)]
        for r in day.latest
        for s in r.stress
    ]
    newest = max(filter(None, (r.as_of for r in day.latest)), default=day.ends)
    lead = f"These are the latest holdings, at the prices of {newest:%Y-%m-%d %H:%M} UTC."
    columns: dict[str, Kind] = {"Book": "tree", "Measure": "text", "Value": "amount"}
    columns |= {"Day P&L": "change", "VaR": "amount", "ES": "amount", "Since the close": "change"}
    return (
        Section("Latest figures", lead, columns | {"Data problems": "text"}, risk * moved),
        Section("Latest limit use", lead, _LIMIT | _STATE, _by_use(limits) * (moved or relimited)),
        Section("Latest stress results", lead, _STRESS, stress * moved),
    )


_LIMIT: dict[str, Kind] = {"Limit": "text", "Book": "text", "Measure": "text", "Figure": "amount"}
_LIMIT |= {"Amount": "amount", "Use": "use"}
_STATE: dict[str, Kind] = {"State": "state", "In doubt": "text"}
_STRESS: dict[str, Kind] = {"Book": "text", "Scenario": "text", "P&L": "change"}
_STRESS |= {"Covered P&L": "change", "No move known for": "text"}


def _limits(day: Day) -> Section:
    rows: list[list[Value]] = []
    for row in day.limits:
        detail = measure_name(row) if row.model else row.scenario or ""
        uses = [use for use in (row.used, day.peaks.get(row.limit_id)) if use is not None]
        rows.append(
            [
                *(row.limit_id, row.book, f"{row.measure} {detail}".strip(), row.value, row.amount),
                *(row.used, max(uses, default=None), row.state, _listed(json.loads(row.problems))),
            ]
        )
    lead = "At the close, with the highest use that was seen during the day."
    columns: dict[str, Kind] = {**_LIMIT, "Day's peak": "use", **_STATE}
    return Section("Limit use", lead, columns, _by_use(rows), "No book has a limit.")


def _by_use(rows: list[Any]) -> list[list[Value]]:
    """Those that are not `ok` come first."""
    return sorted(rows, key=lambda row: (row[-2] == "ok", -(row[5] or 0.0), row[0]))


def _breaches(day: Day) -> Section:
    rows: list[list[Value]] = []
    for alert, began, cleared, signatures in day.breaches:
        rows.append(
            [
                *(alert.limit_id, alert.book, alert.measure, alert.value, alert.amount),
                *(alert.cause, began, cleared, "signed off" if signatures else UNSIGNED),
                ", ".join(dict.fromkeys(one.person for one in signatures)),
                signatures[0].sent_at if signatures else None,
                "\n".join(dict.fromkeys(one.comment for one in signatures if one.comment)),
            ]
        )
    columns = {name: kind for name, kind in _LIMIT.items() if name != "Use"}
    columns |= {"Cause": "text", "Began": "time", "Cleared": "time", "Sign-off": "state"}
    columns |= {"By": "text", "Signed at": "time", "Comment": "text"}
    lead = "The day's breaches, and any earlier one that had not both cleared and been signed off."
    return Section("Breaches", lead, columns, rows, "There were none.")


def _changes(day: Day) -> Section:
    columns: dict[str, Kind] = {"Time": "time", "Event": "text", "Limit": "text", "Book": "text"}
    columns |= {"Amount": "amount", "By": "text", "Asked for by": "text", "Approved by": "text"}
    columns |= {"Comment": "text"}
    rows = []
    for c in day.changes:
        detail, event = json.loads(c.detail or "{}"), c.event.replace("_", " ")
        people = c.person, detail.get("requested_by"), detail.get("approved_by")
        rows.append((c.sent_at, event, c.limit_id, c.book, c.amount, *people, c.comment))
    return Section("Changes to limits and terms", "", columns, rows, "There were none.")


def _contributors(day: Day) -> Section:
    first = {m.book: m for m in day.measures if m.place == 0}
    rows = [
        (s.book, measure_name(m), s.dimension, s.name, s.var, s.var / m.var)
        for s in sorted(day.shares, key=lambda s: (s.book.split("/"), s.dimension, -s.var))
        for m in [first[s.book]]
    ]
    columns: dict[str, Kind] = {"Book": "text", "Measure": "text", "By": "text", "Part": "text"}
    columns |= {"Component VaR": "change", "Share of VaR": "use"}
    lead = (
        "Each part's additive share of VaR, for the ten largest positions. A hedge's is negative."
    )
    return Section("Top contributors", lead, columns, rows, "No book has any risk.")


def _stress(day: Day) -> Section:
    rows = [
        (s.book, s.scenario, s.pnl, s.covered_pnl, ", ".join(json.loads(s.missing)))
        for s in sorted(day.stress, key=lambda s: (s.book.split("/"), s.covered_pnl))
    ]
    lead = "P&L under each saved scenario. Where a move is not known, only a part is covered."
    return Section("Stress results", lead, _STRESS, rows, "No scenario is saved.")


def _backtest(day: Day) -> Section:
    rows = []
    for (book, model, confidence), days in day.backtests.items():
        count, name = sum(-d.pnl > d.var for d in days), _tested_name(model, confidence)
        light = traffic_light(count, len(days), confidence)
        rows.append(
            (book, name, len(days), count, light, days[-1].date, days[-1].var, days[-1].pnl)
        )
    columns: dict[str, Kind] = {"Book": "text", "Measure": "text", "Days": "count"}
    columns |= {"Exceedances": "count", "Light": "state", "Last tested": "time"}
    columns |= {"VaR then": "amount", "P&L then": "change"}
    lead = (
        "Each day's VaR against the next day's P&L of the same holdings, over the last 250 tested "
        "days, with the Basel traffic light. In a few days, one exceedance is yellow or red."
    )
    rows.sort(key=lambda row: (row[0].split("/"), row[1]))
    return Section("Backtest", lead, columns, rows, "No day has been tested yet.")


def charted(day: Day) -> list[tuple[str, str, list[Tested]]]:
    """The book, the measure and the days of the few backtests that are highest in the tree."""
    keys = sorted(day.backtests, key=lambda key: (key[0].count("/"), key))[:_CHARTS]
    return [(key[0], _tested_name(*key[1:]), day.backtests[key]) for key in keys]


def _tested_name(model: str, confidence: float) -> str:
    return measure_name(SimpleNamespace(model=model, confidence=confidence, horizon=1))


def _problems(day: Day) -> Section:
    rows = [(row.book, row.kind, ", ".join(json.loads(row.names))) for row in day.problems]
    columns: dict[str, Kind] = {"Book": "text", "Problem": "text", "Names": "text"}
    lead = "At the close. With unpriced or no_history, the figures leave something out."
    return Section("Data problems", lead, columns, rows, "There were none at the close.")


def _data_alerts(day: Day) -> Section:
    def rows() -> Iterator[tuple[Value, ...]]:
        for alert in day.data_alerts:
            yield alert.as_of, alert.limit_id, alert.book, _listed(json.loads(alert.problems))

    columns: dict[str, Kind] = {"Time": "time", "Limit": "text", "Book": "text", "In doubt": "text"}
    lead = "The times in the day at which a limit's figure could no longer be trusted."
    return Section("Data alerts", lead, columns, list(rows()))


def _listed(problems: Mapping[str, list[str]]) -> str:
    return "; ".join(
        f"{kind}: {', '.join(names)}" if names else kind for kind, names in problems.items()
    )
