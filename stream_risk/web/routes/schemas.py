"""Routes that describe the Kafka topics."""

from functools import cache

from pydantic_core import to_json

from stream_risk.schema.fields import Name
from stream_risk.schema.outputs.web import Query
from stream_risk.streaming.feeds.description import CHANNELS, Json, asyncapi, json_schema
from stream_risk.web.routing import Refusal, Routes


class RecordQuery(Query):
    record: Name
    """A topic without its prefix, such as `ticks` or `results`."""


def declare(routes: Routes, prefix: str) -> None:
    document = cache(lambda: to_json(asyncapi(prefix)))
    schema = cache(lambda record: to_json(json_schema(record)))

    @routes.add("GET", "/asyncapi.json", role="viewer", books="none", gives=Json)
    async def get_asyncapi(_: Query) -> bytes:
        """The AsyncAPI description of the Kafka topics."""
        return document()

    @routes.add(
        "GET",
        "/schemas/{record}",
        role="viewer",
        books="none",
        gives=Json,
        statuses={404: "No such record."},
    )
    async def get_schema(query: RecordQuery) -> bytes:
        """The JSON Schema of one topic's records."""
        if query.record not in CHANNELS:
            raise Refusal(404, f"there is no such record; choose from {', '.join(CHANNELS)}")
        return schema(query.record)
