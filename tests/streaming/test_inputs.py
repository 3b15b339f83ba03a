"""An input topic is added with a name and a row, and one that is half added is refused."""

import asyncio
import contextlib
import dataclasses
import runpy
from unittest.mock import Mock

import pytest

from stream_risk.engine.engine import Engine
from stream_risk.schema import topics
from stream_risk.schema.decoding import NAMES
from stream_risk.schema.errors import ServiceError
from stream_risk.schema.settings import Settings
from stream_risk.streaming.ingest import inputs
from stream_risk.streaming.ingest.agents import Agents
from stream_risk.streaming.ingest.handlers import each_item
from stream_risk.streaming.kafka.batches import Batch
from stream_risk.streaming.kafka.policies import LOG
from stream_risk.streaming.runtime import admin
from stream_risk.streaming.storage import checkpoints
from stream_risk.streaming.storage.snapshot import StatePart
from stream_risk.streaming.storage.state import State
from tests import intake, samples


@dataclasses.dataclass(frozen=True)
class MoreTopics(topics.Topics):
    notes: str


class NotesPart(StatePart):
    def dump(self, engine, offsets):
        yield "notes", offsets, lambda: engine.note.encode

    def restore(self, engine, stored):
        engine.note = stored["notes"].decode()


def keep_note(state):
    return lambda note, _: setattr(state.engine, "note", note)


NOTES = inputs.InputTopic("notes", "model", LOG, NotesPart(), each_item(NAMES, keep_note))


def imported(monkeypatch, names, *rows):
    """What the worker's table of topics becomes when it is imported with these additions."""
    monkeypatch.setattr(topics, "Topics", names)
    monkeypatch.setattr(inputs, "INPUTS", (*inputs.INPUTS, *rows))
    return runpy.run_path(admin.__file__)


def test_a_name_and_a_row_get_a_topic_created_read_and_checkpointed(monkeypatch):
    names, table = MoreTopics.of("risk"), {}
    assert imported(monkeypatch, MoreTopics, NOTES)["policies"](names)["risk.notes"] == LOG
    monkeypatch.setattr(intake, "TOPICS", names)
    worker = intake.Intake()
    worker.send("notes", b'"hello"', b"5")
    assert len(worker.refused) == 1

    async def write(items):
        table.update(items)

    saver = checkpoints.Checkpoints(table, write, worker.state, inputs.sources(names), 1)
    asyncio.run(saver.save(lambda: asyncio.sleep(0)))
    checkpoints.restore(table, restored := State(Engine(Settings())), inputs.sources(names))
    assert (restored.engine.note, restored.offsets) == ("hello", {("risk.notes", 0): 2})


@pytest.mark.parametrize(
    ("names", "rows"),
    [(MoreTopics, []), (topics.Topics, [NOTES]), (MoreTopics, [NOTES, NOTES])],
    ids=["no row", "no name", "two rows"],
)
def test_a_half_added_topic_fails_at_import(monkeypatch, names, rows):
    with pytest.raises(TypeError, match=r"\['notes'\] needs a name .* and exactly one row"):
        imported(monkeypatch, names, *rows)


def test_a_row_needs_a_handler_and_a_part_that_can_be_restored():
    class Unrestorable(StatePart):
        dump = NotesPart.dump

    with pytest.raises(TypeError, match="handler"):
        inputs.InputTopic("notes", "model", LOG, NotesPart())
    with pytest.raises(TypeError, match="restore"):
        inputs.InputTopic("notes", "model", LOG, Unrestorable(), NOTES.handler)


def test_a_topic_without_a_row_is_not_read_as_another():
    async def deliver():
        await Agents(Mock(), inputs.inputs(intake.TOPICS), Mock()).deliver(
            Batch("risk.notes", 0, [])
        )

    with pytest.raises(KeyError, match=r"risk\.notes"):
        asyncio.run(deliver())


@pytest.mark.parametrize("row", inputs.INPUTS, ids=lambda row: row.name)
def test_only_the_closes_topic_takes_a_close(row):
    worker, close = intake.Intake(), {"symbol": "A", "date": samples.LAST_CLOSE, "price": 1}
    with contextlib.suppress(ServiceError):  # the journal holds only what a worker wrote
        worker.send(row.name, close)
    assert bool(worker.state.engine.market.closes.latest) == (row.name == "closes")


def test_refused_terms_reach_the_next_checkpoint_with_no_new_close():
    worker, table = intake.Intake(), {}

    async def write(items):
        table.update(items)

    saver = checkpoints.Checkpoints(table, write, worker.state, intake.SOURCES, 1)
    for terms in ({"symbol": "A"}, {"symbol": "A", "multiplier": "many"}):
        worker.send("instruments", terms)
        asyncio.run(saver.save(lambda: asyncio.sleep(0)))
    checkpoints.restore(table, restored := State(Engine(Settings())), intake.SOURCES)
    assert restored.engine.market.universe.refused == {0}
