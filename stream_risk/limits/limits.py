"""The limits in force."""

from collections import defaultdict

from stream_risk.measures.plans import MeasureKey
from stream_risk.models.var import VarSpec
from stream_risk.schema.limits import MAX_LIMITS, MAX_LIMITS_PER_BOOK, Limit


class Limits:
    def __init__(self) -> None:
        self.by_id: dict[str, Limit] = {}
        self.by_book: defaultdict[str, dict[str, Limit]] = defaultdict(dict)
        self.set_at: dict[str, float] = {}
        """When each was last changed."""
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

    def put(self, limit: Limit, sent: float) -> None:
        """Add, replace or delete a limit."""
        self.check(limit)
        old = self.by_id.get(limit.id)
        if old == limit or (old is None and limit.delete):
            return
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
