"""Turning a change in a limit's state into an alert."""

from collections import Counter, deque
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from hashlib import blake2b
from typing import Any

from stream_risk.schema.limits import Acknowledged, Alert, AlertStatus
from stream_risk.schema.outputs.results import LimitState

# Besides each limit's newest, this many alerts are at hand. The topic has them all.
RECENT = 1000
# Beyond this many breaches that nobody has signed off, a limit's later ones stand for its earliest.
UNSIGNED = 5000
_LONGEST_GAP = 1 << 32
# The clocks of two machines, and the order of alerts on their topic, are true to within this.
_DISORDER = timedelta(hours=1)
_MAX_EARLY = 200_000


class AlertLog:
    def __init__(self) -> None:
        self.newest: dict[str, Alert] = {}
        """By limit. A deleted limit keeps its entry, so that its id counts on if it returns."""
        self.opening: dict[str, Alert] = {}
        """By limit, the alert that began its present state."""
        self.recent: deque[Alert] = deque(maxlen=RECENT)
        self.acknowledged: dict[str, Acknowledged] = {}
        self.unsigned: dict[str, Alert] = {}
        """By id and oldest first, those that began a breach and have no acknowledgement."""
        self._prune_at, self._thin_at = 4 * RECENT, UNSIGNED
        self.revision = 0
        """Counts the changes."""
        self._changed: set[str] = set()

    def add(self, alert: Alert) -> bool:
        """False for a repeat. Of two alerts with one sequence number, the first counts."""
        last = self.newest.get(alert.limit_id)
        if last is not None and alert.sequence <= last.sequence:
            return False
        if alert.sequence > (last.sequence if last else 0) + _LONGEST_GAP:
            raise ValueError("sequence: too far beyond this limit's last alert")
        self.newest[alert.limit_id] = alert
        if alert.opened_by == alert.id:
            self.opening[alert.limit_id] = alert
        self.recent.append(alert)
        self.await_sign_off(alert)
        self._changed.add(alert.limit_id)
        self.revision += 1
        return True

    def await_sign_off(self, alert: Alert) -> None:
        """Keep the alert until it is acknowledged, if it began a breach."""
        if alert.state == "breach" and alert.opened_by == alert.id:
            if alert.id not in self.acknowledged:
                self.unsigned[alert.id] = alert
            if len(self.unsigned) > max(UNSIGNED, self._thin_at):
                self._thin()

    def _thin(self) -> None:
        """The limit with the most gives up its oldest, so one that flaps pushes out no other's."""
        ((limit_id, count),) = Counter(a.limit_id for a in self.unsigned.values()).most_common(1)
        own = [alert.id for alert in self.unsigned.values() if alert.limit_id == limit_id]
        for alert_id in own[: min(count - 1, 1 + count // 10)]:
            del self.unsigned[alert_id]
        # If each limit has only one, there is nothing to drop until many more have come.
        self._thin_at = UNSIGNED if count > 1 else len(self.unsigned) + RECENT

    def acknowledge(self, alert_id: str, said: Acknowledged) -> None:
        """It may be read before its alert, so it is kept until the alerts have passed its time."""
        self.unsigned.pop(alert_id, None)
        self.acknowledged.pop(alert_id, None)
        self.acknowledged[alert_id] = said
        if len(self.acknowledged) > self._prune_at:
            read = self.recent[-1].time - _DISORDER if self.recent else None
            early = [k for k, v in self.acknowledged.items() if read is None or v.time > read]
            kept = {alert.id for alert in self._at_hand()} | {*early[-_MAX_EARLY:]}
            kept |= {*list(self.acknowledged)[-RECENT:]}
            self.acknowledged = {k: v for k, v in self.acknowledged.items() if k in kept}
            self._prune_at = len(self.acknowledged) + 4 * RECENT
        self.revision += 1

    def find(self, alert_id: str) -> Alert | None:
        return next((alert for alert in self._at_hand() if alert.id == alert_id), None)

    def statuses(self) -> list[AlertStatus]:
        """The recent alerts, and all that are still open or await a sign-off, newest first."""
        still_open = [alert for alert in self.opening.values() if alert.state != "ok"]
        alerts = {
            alert.id: alert for alert in (*still_open, *self.unsigned.values(), *self.recent)
        }.values()
        ordered = sorted(alerts, key=lambda alert: (alert.time, alert.sequence), reverse=True)
        return list(map(self.status, ordered))

    def status(self, alert: Alert) -> AlertStatus:
        return AlertStatus(
            alert=alert,
            current=self.newest[alert.limit_id].opened_by == alert.id,
            acknowledged=self.acknowledged.get(alert.id),
            awaits_sign_off=alert.id in self.unsigned,
        )

    def take_changed(self) -> set[str]:
        """The limits that have had an alert since this was last called."""
        changed, self._changed = self._changed, set()
        return changed

    def _at_hand(self) -> list[Alert]:
        return [
            *self.recent,
            *self.opening.values(),
            *self.newest.values(),
            *self.unsigned.values(),
        ]


class Outbox:
    """The alerts that this engine has raised and that the log does not have yet."""

    def __init__(self, log: AlertLog) -> None:
        self._log = log
        self._unconfirmed: dict[str, list[Alert]] = {}

    def last(self, limit_id: str) -> Alert | None:
        ours = self._unconfirmed.get(limit_id)
        return ours[-1] if ours else self._log.newest.get(limit_id)

    def reconcile(self, limit_id: str) -> bool:
        """Follow the log. True if its newest alert is another engine's, which then prevails."""
        newest, ours = self._log.newest[limit_id], self._unconfirmed.pop(limit_id, [])
        if later := [alert for alert in ours if alert.sequence > newest.sequence]:
            self._unconfirmed[limit_id] = later
            return False
        return not ours or ours[-1].id != newest.id

    def keep(self, owns: Callable[[str], bool]) -> list[Alert]:
        """Drop those of books that have a new owner, and give the rest, to be sent again."""
        for limit_id in self._unconfirmed.keys() & self._log.newest.keys():
            self.reconcile(limit_id)
        self._unconfirmed = {k: v for k, v in self._unconfirmed.items() if owns(v[-1].book)}
        return [alert for alerts in self._unconfirmed.values() for alert in alerts]

    def close(self, last: Alert, now: float) -> Alert:
        """End the state of a limit that was deleted, or now bounds something else."""
        same = last.model_dump(include={"book", "measure", "limit"})
        gone = {"kind": "limit", "cause": "limit", "deleted": True, "value": None, "as_of": None}
        return self.add(last.limit_id, 0.0, "ok", now, **same, **gone)

    def add(
        self, limit_id: str, set_at: float, state: LimitState, now: float, **fields: Any
    ) -> Alert:
        """An id depends on the alert before and on what this one says, not on who raises it when.

        So an alert that is raised again after a crash, or by two workers, has the same id.
        """
        last = self.last(limit_id)
        said = (last.id if last else set_at, limit_id, state, bool(fields.get("problems")))
        alert_id = blake2b(repr(said).encode(), digest_size=12).hexdigest()
        alert = Alert(
            id=alert_id,
            limit_id=limit_id,
            sequence=last.sequence + 1 if last else 1,
            state=state,
            previous=last.state if last else "ok",
            opened_by=last.opened_by if last and last.state == state else alert_id,
            time=datetime.fromtimestamp(now, UTC),
            **fields,
        )
        self._unconfirmed.setdefault(limit_id, []).append(alert)
        return alert
