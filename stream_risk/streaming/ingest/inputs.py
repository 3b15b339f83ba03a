"""The topics that every worker reads, with one row for each.

To add one, declare its record and its name in `schema`, and add a row to `INPUTS`. The topic is
then created, checked, read and checkpointed. Importing the worker fails if a name has no row, if a
row has no name or lacks a field, or if its `StatePart` cannot both dump and restore.
"""

from typing import NamedTuple

from stream_risk.schema import decoding
from stream_risk.schema.topics import Topics
from stream_risk.streaming.ingest.handlers import Handler, Handlers, each_item
from stream_risk.streaming.ingest.models import store_closes
from stream_risk.streaming.kafka.policies import DEFAULT, FOREVER, JOURNAL, LOG, ORDERED, Policy
from stream_risk.streaming.storage import snapshot
from stream_risk.streaming.storage.ledger_part import LedgerPart


class InputTopic(NamedTuple):
    name: str
    """Its attribute in `Topics`."""
    agent: str
    """The Faust agent that applies its batches."""
    policy: Policy
    part: snapshot.StatePart
    """What stores its effect on the engine. Topics that change the same state share one."""
    handler: Handler


_scenarios = each_item(decoding.SCENARIOS, lambda state: lambda item, _: state.engine.save(item))
_outcomes = each_item(decoding.OUTCOMES, lambda state: lambda o, _: state.engine.add_outcome(o))
_limits = each_item(decoding.LIMIT_RECORDS, lambda state: state.engine.set_limit, stamped=True)
_alerts = each_item(decoding.ALERTS, lambda state: lambda alert, _: state.take_alert(alert))
_acknowledgements = each_item(
    decoding.ACKNOWLEDGEMENT_RECORDS, lambda s: s.acknowledge, stamped=True
)
_ALERT_LOG = snapshot.AlertsPart()

# Batches that were fetched together are applied in this order, and state is restored in it too.
INPUTS = (
    InputTopic("instruments", "model", FOREVER, snapshot.InstrumentsPart(), Handlers.on_terms),
    InputTopic("closes", "model", LOG, snapshot.ClosesPart(), store_closes),
    InputTopic("scenarios", "model", FOREVER, snapshot.ScenariosPart(), _scenarios),
    InputTopic("backtests", "model", FOREVER, snapshot.BacktestsPart(), _outcomes),
    InputTopic("ticks", "tick", DEFAULT, snapshot.TicksPart(), Handlers.on_ticks),
    InputTopic("journal", "book", JOURNAL, LedgerPart(), Handlers.on_journal),
    InputTopic("limits", "limit", ORDERED, snapshot.LimitsPart(), _limits),
    InputTopic("alerts", "limit", LOG, _ALERT_LOG, _alerts),
    InputTopic("acknowledgements", "limit", LOG, _ALERT_LOG, _acknowledgements),
)


def inputs(topics: Topics) -> dict[str, InputTopic]:
    """Return the rows in order, by the full name of each topic."""
    return {topic: row for row in INPUTS for topic in topics.read_as(row.name)}


def sources(topics: Topics) -> dict[snapshot.StatePart, list[str]]:
    """Return what a checkpoint stores, with the topics that each part of it comes from."""
    rows = inputs(topics).items()
    return {row.part: [topic for topic, own in rows if own.part is row.part] for row in INPUTS}
