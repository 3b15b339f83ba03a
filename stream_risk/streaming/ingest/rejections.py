"""Queues the records that were refused, on their way to the rejected topic."""

import asyncio
import base64
from collections import deque
from contextlib import suppress

from pydantic import TypeAdapter
from pydantic_core import to_json

from stream_risk.schema.decoding import Translated, loose_json
from stream_risk.schema.fields import BookPath
from stream_risk.schema.outputs.results import Rejection
from stream_risk.streaming.kafka.batches import Record
from stream_risk.streaming.kafka.producer import Producer
from stream_risk.streaming.kafka.reader import Offsets
from stream_risk.streaming.metrics import Metrics

MAX_VALUE_BYTES = 64 << 10
_MAX_QUEUED_BYTES = 64 << 20
_PATH = TypeAdapter[str](BookPath)


class Rejections:
    """Every worker queues what it refuses, so none is lost when another becomes the leader."""

    def __init__(self, topic: str, metrics: Metrics) -> None:
        self._topic, self._metrics = topic, metrics
        self._queue: deque[tuple[tuple[str, int], int, bytes]] = deque()
        self._bytes = 0
        self._waiting, self._sending = asyncio.Event(), asyncio.Lock()

    def add(self, record: Record, faults: list[tuple[int | None, str]]) -> None:
        """Refuse a record, or the items at the given places in its array."""
        items = loose_json(record.value or b"") if faults[0][0] is not None else []
        for index, reason in faults:
            item = record if index is None else record._replace(value=to_json(items[index]))
            self.add_item(record, item, index, reason)

    def add_item(self, read: Record, origin: Record, index: int | None, reason: str) -> None:
        """Refuse an item that came to light in `read`. `origin` has its source and its bytes."""
        self._metrics.rejected.labels(origin.topic).inc()
        if self._bytes > _MAX_QUEUED_BYTES:
            self._metrics.rejections_dropped.inc()
            return
        encoded = _rejection(origin, index, reason).model_dump_json().encode()
        self._queue.append(((read.topic, read.partition), read.offset, encoded))
        self._bytes += len(encoded)
        self._waiting.set()

    def forget(self, checkpointed: Offsets) -> None:
        """Drop those that the leader published before it wrote its checkpoint."""
        self._queue = deque(r for r in self._queue if r[1] >= checkpointed.get(r[0], 0))
        self._bytes = sum(len(r[2]) for r in self._queue)

    async def flush(self, producer: Producer) -> None:
        """Return once all that is queued now is on the topic."""
        async with self._sending:
            remaining = len(self._queue)
            while remaining:
                count = min(remaining, 1000)
                records = [(None, self._queue[n][2]) for n in range(count)]
                await producer.send(self._topic, records, split=_shortened)
                self._bytes -= sum(len(self._queue.popleft()[2]) for _ in range(count))
                remaining -= count

    async def run(self, producer: Producer) -> None:
        while True:
            self._waiting.clear()
            await self.flush(producer)
            await self._waiting.wait()


def _shortened(encoded: bytes) -> list[bytes]:
    """Keep half of the value, for a topic that takes only small records. Base64 stays whole."""
    whole = Rejection.model_validate_json(encoded)
    half = {"value": whole.value[: len(whole.value) // 8 * 4], "truncated": True}
    return [whole.model_copy(update=half).model_dump_json().encode()]


def _rejection(origin: Record, index: int | None, reason: str) -> Rejection:
    sent = origin.value.sent if isinstance(origin.value, Translated) else origin.value or b""
    kept = sent[:MAX_VALUE_BYTES]
    try:
        text, is_text = kept.decode(), True
    except UnicodeDecodeError:
        text, is_text = base64.b64encode(kept).decode(), False
    return Rejection(
        topic=origin.topic,
        partition=origin.partition,
        offset=origin.offset,
        index=index,
        reason=reason,
        value=text,
        encoding="utf-8" if is_text else "base64",
        truncated=len(kept) < len(sent),
        book=_translated_book(origin.value),
    )


def _translated_book(value: bytes | None) -> str | None:
    """The book decides who may read a rejection, so a record that names two has none."""
    if isinstance(value, Translated) and value.is_one_position:
        with suppress(ValueError):
            (item,) = value.meant or [loose_json(value)]
            if isinstance(item, dict) and item.get("move_to") is None:
                return _PATH.validate_python(item.get("book"))
    return None
