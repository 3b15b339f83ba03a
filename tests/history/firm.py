"""A small firm with no servers: an engine, the leader's work on it, and a recorder's rows."""

from itertools import count

from stream_risk.analytics.editions import Editions
from stream_risk.engine.live_backtest import next_test
from stream_risk.history.changes import Changes
from stream_risk.history.tables import METADATA
from stream_risk.schema.outputs.closings import BookClose
from stream_risk.schema.outputs.outcomes import Outcome
from tests import samples

FRAME = samples.prices("ABC", days=66, seed=3)
DATES = list(FRAME.index.date)
_VERSIONS = count(1)


def trade(book, symbol, change, price, row, clock="11:00", **more):
    time = samples.at(clock, DATES[row])
    return {"book": book, "symbol": symbol, "change": change, "price": price, "time": time} | more


def holding(book, symbol, quantity):
    return {"book": book, "symbol": symbol, "quantity": quantity}


class Firm(samples.Desk):
    """It starts with 60 closes. `topic` and `outcomes` have all that its leader has published."""

    def __init__(self, *records, frame=FRAME, **settings):
        super().__init__(frame.iloc[:60], min_history=0, **settings)
        self.frame, self.editions, self.topic, self.outcomes = frame, Editions(), [], []
        self.lead(*records)

    def lead(self, *records):
        """Send records, do the leader's work, and give the closes that it published, by book."""
        self.send(*records)
        while job := next_test(self.engine):
            for item in job():
                self.engine.add_outcome(item)
                self.outcomes += [item] * isinstance(item, Outcome)
        start = len(self.topic)
        for day in self.editions.due(self.engine):
            for item in self.editions.next(self.engine, day, self.now)():
                self.editions.add(item)
                self.topic.append(item)
        return {item.book: item for item in self.topic[start:] if isinstance(item, BookClose)}

    def close(self, *rows):
        return self.lead(*samples.closes(self.frame.iloc[list(rows)]))

    def changes(self):
        """All that a recorder would gather, with the results as they are now."""
        changes = Changes(900)
        for item in self.topic:
            changes.add_close(item)
        for outcome in self.outcomes:
            changes.add_outcome(outcome)
        for book in self.published.keys() - self.engine.ledger.tree.departed.keys():
            result = self.published[book].model_copy(update={"version": next(_VERSIONS)})
            changes.add_result(result, result.model_dump_json().encode())
        return changes


def write(database, changes):
    with database.writing() as connection:
        changes.write(connection)


def contents(database, *without):
    """The rows of each table."""
    with database.reading() as connection:
        return {
            name: connection.execute(table.select().order_by(*table.primary_key)).all()
            for name, table in METADATA.tables.items()
            if name not in without
        }
