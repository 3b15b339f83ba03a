import asyncio

import pytest

from stream_risk.streaming.storage import checkpoints
from tests import samples
from tests.intake import SOURCES, Intake


class Firm:
    """A worker with no broker. A, B and C closed at 100, and are now at 102, 99 and 105."""

    MARKS = {"A": 102, "B": 99, "C": 105}  # noqa: RUF012

    def __init__(self, **settings):
        self._settings = {"min_history": 0, "warm_up_days": 0, "stale_after": 86_400} | settings
        self.intake = Intake(**self._settings)
        self.intake.send("closes", samples.closes(samples.prices("ABC", days=12)))
        self.intake.send("ticks", [samples.tick(s, p, "15:00") for s, p in self.MARKS.items()])

    @property
    def refused(self):
        return self.intake.refused

    @property
    def ledger(self):
        return self.intake.state.engine.ledger

    def send(self, *records, topic="positions"):
        """Records are for the book `f/x` unless they say otherwise. Gives every result."""
        own = {"book": "f/x"} if topic == "positions" else {}
        return self.intake.send(topic, *(own | r if isinstance(r, dict) else r for r in records))

    def held(self, book="f/x"):
        symbols, found = self.ledger.universe.symbols, {}
        for number, holders in self.ledger.holdings.items():
            if book in holders and (size := holders[book].quantity(self.ledger.factor(number))):
                found[symbols[number]] = size
        return found

    def restart(self):
        """Go on from a checkpoint. The table persists, so unchanged parts are not written again."""
        self.save()
        before, self.intake = self.intake, Intake(**self._settings)
        checkpoints.restore(self._table, self.intake.state, SOURCES)
        self.intake.state.engine.own()
        self.intake.refused += before.refused
        self._saver = None

    _saver = None

    def save(self):
        async def write(items):
            self._table.update(items)

        if self._saver is None:
            self._table = {}
            self._saver = checkpoints.Checkpoints(self._table, write, self.intake.state, SOURCES, 1)
        asyncio.run(self._saver.save(lambda: asyncio.sleep(0)))


@pytest.fixture
def firm():
    return Firm()


@pytest.fixture
def make_firm():
    return Firm
