"""`schema`."""

import json
from typing import Annotated

import typer

from stream_risk.cli import options


@options.flag_groups
def schema(
    kafka: options.Kafka,
    record: Annotated[
        str | None, typer.Argument(help="A topic without its prefix, such as ticks or results.")
    ] = None,
) -> None:
    """Print the AsyncAPI description of the topics, or the JSON Schema of one topic's records.

    It needs no broker.
    """
    from stream_risk.streaming.feeds.description import asyncapi, json_schema

    print(
        json.dumps(json_schema(record) if record else asyncapi(kafka.settings().prefix), indent=2)
    )
