"""Routes that say who is who."""

from stream_risk.schema.outputs.web import Identity, Person, RoleHeld
from stream_risk.schema.paths import is_within
from stream_risk.schema.people import ALL_BOOKS, Caller, Grant
from stream_risk.schema.settings import Settings
from stream_risk.web.access import Guard
from stream_risk.web.routing import Routes


def declare(routes: Routes, guard: Guard, settings: Settings) -> None:
    @routes.add("GET", "/me", role="viewer", books="filtered")
    async def get_identity(caller: Caller) -> Identity:
        """The caller's name and roles."""
        return Identity.of(caller, settings.limit_approval)

    @routes.add("GET", "/users", role="administrator", books="filtered")
    async def list_users(caller: Caller) -> list[Person]:
        """The users of the users file who have a role on the books that the caller administers.

        A role on a higher book is shown as one on the caller's.
        """
        tops, found = caller.subtrees("administrator"), []
        for user in sorted(guard.users(), key=lambda user: user.name or ""):
            shared = {part for g in user.grants for top in tops if (part := _within(g, top))}
            if roles := [RoleHeld(**grant._asdict()) for grant in sorted(shared)]:
                found.append(Person(name=user.name, roles=roles))
        return found


def _within(grant: Grant, top: str) -> Grant | None:
    if top == ALL_BOOKS or is_within(grant.book, top):
        return grant
    return Grant(grant.role, top) if grant.covers(top) else None
