"""The limits in force, and the changes that wait for a second person.

Requests and decisions are on the limits topic, in one order with the changes that could overtake
them. So every worker and the audit trail reach the same verdict on each, whatever their settings.
"""

from collections import defaultdict, deque
from datetime import UTC, datetime
from typing import NamedTuple

from stream_risk.measures.plans import MeasureKey
from stream_risk.models.var import VarSpec
from stream_risk.schema.limits import (
    MAX_LIMITS,
    MAX_LIMITS_PER_BOOK,
    ChangeRequest,
    Decision,
    Limit,
    LimitRecord,
    PendingChange,
)


class Waiting(NamedTuple):
    request: ChangeRequest
    sent: float

    def published(self) -> PendingChange:
        said = {name: getattr(self.request, name) for name in ("proposed", "replaces", "loosens")}
        return PendingChange(
            id=self.request.request, time=datetime.fromtimestamp(self.sent, UTC), **said
        )


class Limits:
    def __init__(self) -> None:
        self.by_id: dict[str, Limit] = {}
        self.by_book: defaultdict[str, dict[str, Limit]] = defaultdict(dict)
        self.set_at: dict[str, float] = {}
        """When each was last changed."""
        self.waiting: dict[str, Waiting] = {}
        """By limit, oldest first. A later request, or any change of terms, overtakes one."""
        self.decided: deque[Decision] = deque(maxlen=1000)
        """The last decisions that took effect, by which a sender can tell whether its own did."""
        self.revision = 0
        self._changed: set[str] = set()

    def check(self, limit: Limit) -> None:
        """Raises ValueError if there is no room for it."""
        if limit.delete or limit.id in self.by_book.get(limit.book, ()):
            return
        if len(self.by_book.get(limit.book, ())) >= MAX_LIMITS_PER_BOOK:
            raise ValueError(f"book: {limit.book} has {MAX_LIMITS_PER_BOOK} limits already")
        if limit.id not in self.by_id and len(self.by_id) >= MAX_LIMITS:
            raise ValueError(f"id: there are {MAX_LIMITS:,} limits already")

    def take(self, record: LimitRecord, sent: float) -> Limit | None:
        """Apply a record of the limits topic, and return the limit that it sets or deletes, if any.

        Raises ValueError, and changes nothing, if the record no longer holds.
        """
        if isinstance(record, Decision):
            return self._decide(record, sent)
        if isinstance(record, ChangeRequest):
            limit = record.proposed
            if not _same_terms(self.by_id.get(limit.id), record.replaces):
                raise ValueError(f"replaces: {limit.id} was changed before this request was read")
            if record.loosens:
                self.waiting.pop(limit.id, None)
                self.waiting[limit.id] = Waiting(record, sent)
                self.revision += 1
                return None
            record = limit
        self.put(record, sent)
        return record

    def pending(self) -> dict[str, PendingChange]:
        """By the id of the request, oldest first."""
        return {each.request.request: each.published() for each in self.waiting.values()}

    def _decide(self, said: Decision, sent: float) -> Limit | None:
        request = waiting.request if (waiting := self.waiting.get(said.limit_id)) else None
        if request is None or request.request != said.request:
            raise ValueError(f"request: {said.request} was decided or overtaken before this")
        if approves := said.decision == "approve":
            if request.is_from(said):
                raise ValueError("by: a second person must approve the change")
            self.put(request.proposed, sent)
        self.waiting.pop(said.limit_id, None)
        self.decided.append(said)
        self.revision += 1
        return request.proposed if approves else None

    def put(self, limit: Limit, sent: float) -> None:
        """Add, replace or delete a limit."""
        self.check(limit)
        old = self.by_id.get(limit.id)
        if old == limit or (old is None and limit.delete):
            return
        if limit.id in self.waiting and not _same_terms(old, limit):
            del self.waiting[limit.id]
        if old is not None:
            del self.by_id[old.id], self.set_at[old.id], self.by_book[old.book][old.id]
            if not self.by_book[old.book]:
                del self.by_book[old.book]
        if not limit.delete:
            self.by_id[limit.id] = self.by_book[limit.book][limit.id] = limit
            self.set_at[limit.id] = sent
        self._changed.add(limit.id)
        self.revision += 1

    def specs_by_book(self, models: tuple[str, ...]) -> dict[str, tuple[VarSpec, ...]]:
        """The measures under these models that are limited."""
        found: dict[str, tuple[VarSpec, ...]] = {}
        for limit in self.by_id.values():
            if limit.model in models and (spec := MeasureKey.of(limit).spec):
                found[limit.book] = (*found.get(limit.book, ()), spec)
        return found

    def take_changed(self) -> list[str]:
        changed, self._changed = self._changed, set()
        return sorted(changed)


def _same_terms(one: Limit | None, other: Limit | None) -> bool:
    return (one and one.terms()) == (other and other.terms())
