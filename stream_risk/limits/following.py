"""The changes by which limits follow books that have moved or been deleted.

Limits and positions are on different topics, which have no order between them. So the leader sends
these changes to the limits topic, where every worker and the audit trail read them alike.
"""

import re
from collections import defaultdict

from stream_risk.limits.limits import Limits
from stream_risk.portfolio.books import Relocation
from stream_risk.schema.limits import Limit
from stream_risk.schema.paths import ancestry

_BY = re.compile(r"book change (\d+)")


def following(limits: Limits, relocations: list[Relocation]) -> list[Limit]:
    """Return the changes that are still to be made. Once they are made, there are none.

    A limit follows each relocation that was sent after it was set. One that has followed some says
    in `by` which was the last, so that a new leader neither repeats nor misses any.
    """
    by_book: defaultdict[str, list[Relocation]] = defaultdict(list)
    for relocation in relocations:
        by_book[relocation.book].append(relocation)
    changes = []
    for limit in limits.by_id.values():
        done = _BY.fullmatch(limit.by or "")
        book, last = limit.book, int(done[1]) if done else 0
        since = 0.0 if done else limits.set_at[limit.id]
        while book and (
            due := [
                one
                for node in ancestry(book)
                for one in by_book.get(node, ())
                if one.number > last and one.sent >= since
            ]
        ):
            first = min(due, key=lambda one: one.number)
            book, last, since = first.path_of(book) or "", first.number, 0.0
        if book != limit.book:
            # Those who see the new book may have no right to know of the old one.
            what = f"its book moved to {book}" if book else f"{limit.book} was deleted"
            said = {"by": f"book change {last}", "comment": what}
            changes.append(
                limit.model_copy(update=said | ({"book": book} if book else {"delete": True}))
            )
    return changes
