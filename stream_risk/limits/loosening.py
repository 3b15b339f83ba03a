"""Which changes to a limit need a second person."""

from stream_risk.schema.limits import Limit

_AMOUNTS = ("limit", "temporary_limit", "expires")
# With each of these, the sign of the change that brings an alert sooner or keeps it longer.
_STRICTER = {"warning": -1, "delay": -1, "hysteresis": 1}


def loosened(old: Limit | None, new: Limit, now: float) -> list[str]:
    """Name the fields by which `new` could let through what `old` would not, from `now` on.

    Two figures cannot be ranked, so any change to what is measured counts, and so does a change
    to any field that is not known to be harmless. A limit that is new loosens nothing.
    """
    if old is None:
        return []
    if new.delete:
        return ["delete"]
    before, after = old.terms(), new.terms()
    changed = [name for name in after if before[name] != after[name]]
    # Each amount only steps down, so the new one is furthest above now or when the old one falls.
    times = now, max(now, old.expires.timestamp() if old.expires else now)
    raised = new.limit > old.limit or any(new.in_force(t) > old.in_force(t) for t in times)

    def loosens(name: str) -> bool:
        if name in _STRICTER:
            return bool((after[name] - before[name]) * _STRICTER[name] < 0)
        return raised or name not in _AMOUNTS

    return list(filter(loosens, changed))
