"""The setting that has an input read from topics that a firm already has."""

import json
from collections import Counter
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from stream_risk.schema.fields import Name, Time

TopicName = Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,249}$")]


class Feed(BaseModel):
    """Topics that are read as one of the inputs, besides that input's own topic."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    input: Literal["ticks", "closes", "positions", "instruments", "scenarios"]
    """Limits are not among them, since all workers must read those in one order."""
    topics: Annotated[tuple[TopicName, ...], Field(min_length=1, max_length=64)]
    fields: Annotated[dict[Name, Name], Field(max_length=64)] = {}
    """For each of our fields, the feed's name for it. Dots lead into nested objects."""
    defaults: Annotated[dict[Name, str | bool | int | float], Field(max_length=64)] = {}
    """Values of our fields for the records that lack them."""
    ignore: Annotated[tuple[Name, ...], Field(max_length=256)] = ()
    """Fields of the feed that are dropped."""
    since: Time | None = None
    """Records with an earlier Kafka time stamp are skipped."""


def _from_json(value: Any) -> Any:
    try:
        return json.loads(value) if isinstance(value, str) else value
    except ValueError:
        raise ValueError("write a JSON array of objects, each with input and topics") from None


def _each_topic_once(feeds: tuple[Feed, ...]) -> tuple[Feed, ...]:
    for topic, count in Counter(topic for feed in feeds for topic in feed.topics).items():
        if count > 1:
            raise ValueError(f"{topic} is named twice")
    return feeds


Feeds = Annotated[
    tuple[Feed, ...],
    Field(max_length=64),
    AfterValidator(_each_topic_once),
    BeforeValidator(_from_json),
]
