"""The state of a worker is its engine, and how far into each topic that engine has read."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime

from stream_risk.engine.engine import Engine
from stream_risk.schema.limits import Acknowledged, AcknowledgementRecord, Alert, DoubtEnded
from stream_risk.streaming.kafka.reader import Epochs, Offsets
from stream_risk.streaming.storage.journal import Cursor


@dataclass
class State:
    """An agent changes the engine and the offsets together, with no `await` between them."""

    engine: Engine
    offsets: Offsets = field(default_factory=dict)
    cursors: dict[int, Cursor] = field(default_factory=dict)
    """The next position to apply, for each partition of the positions topic."""
    rewinds: dict[int, int] = field(default_factory=dict)
    """How often each cursor has gone back, because Kafka had lost the tail of its partition."""
    epochs: Epochs = field(default_factory=dict)
    """The leader epoch that goes with each offset, and with each cursor."""
    journal_gap: bool = False
    """Whether entries are being passed over, because one before them is missing."""
    lost_input: dict[str, float] = field(default_factory=dict)
    """The monotonic time at which each input topic was last found to have lost records."""
    alerts_cut: tuple[int, float] | None = None
    """The offset from which the alerts topic was lost, and the monotonic time of finding that."""
    clock_seen: tuple[float, float] | None = None
    """The market clock, and the wall time at which it first read so."""
    version: int = 0
    """The highest version known to have been published."""
    delivered: dict[str, int] = field(default_factory=dict)
    """The next offset of the alerts topic to send to each webhook."""
    loading_until: float = 0.0
    """The monotonic time until which more of a backlog of positions is expected."""
    waiting_since: dict[str, float] = field(default_factory=dict)
    """The time stamp of each topic's first record that no pass has taken in yet."""
    ticks_waiting: int = 0
    """The number of ticks taken since the last pass."""
    changed: asyncio.Event = field(default_factory=asyncio.Event)
    on_result: list[Callable[[str, int, bytes], None]] = field(default_factory=list)
    """Each is called with the book, the version and the JSON of each result of this worker."""
    on_alert: list[Callable[[Alert], None]] = field(default_factory=list)
    """Each is called with every new alert of any worker, once it is on the topic."""

    def next_version(self) -> int:
        self.version += 1
        return self.version

    def take_alert(self, alert: Alert) -> None:
        if self.engine.alerts.add(alert):
            for listener in self.on_alert:
                listener(alert)

    def acknowledge(self, said: AcknowledgementRecord, sent: float) -> None:
        if isinstance(said, DoubtEnded):  # the ledger has it from the journal
            return
        time = datetime.fromtimestamp(sent, UTC)
        noted = Acknowledged(by=said.by, comment=said.comment, time=time)
        self.engine.alerts.acknowledge(said.alert_id, noted)
