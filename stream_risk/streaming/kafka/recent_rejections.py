"""Reads the newest rejections back from their topic.

What is kept depends only on what the topic holds, so every worker gives the same, and a restart
loses nothing. Nothing is read until someone asks.
"""

import asyncio
import re
from collections import defaultdict, deque
from contextlib import suppress
from datetime import UTC, datetime

from aiokafka.errors import KafkaError
from pydantic import TypeAdapter
from pydantic_core import from_json

from stream_risk.schema.errors import ServiceError
from stream_risk.schema.fields import BookPath
from stream_risk.schema.outputs.positions import RecentRejection
from stream_risk.schema.settings import Settings
from stream_risk.schema.topics import Topics
from stream_risk.streaming.kafka.batches import Record, stamp_of
from stream_risk.streaming.kafka.reader import Offsets, Reader

WINDOW = 50_000
"""Only this many of a partition's newest records are looked at."""
PER_SOURCE = 100
"""Of those, this many are kept for each topic and book, so that one flood hides no other fault."""
MAX_CHARACTERS = 2000

_READ_SECONDS, _PARSED_AT_ONCE = 15, 200
_PATH = TypeAdapter[str](BookPath)

# A flood is sorted by source without being parsed. The rejected text is a string within the JSON.
_TOPIC = re.compile(rb'"topic":\s*"([^"]*)"')
_OWN_BOOK = re.compile(rb'"book":\s*"([^"]*)"')
_QUOTED_BOOK = re.compile(rb'\\"book\\"\s*:\s*\\"([^"]{1,256})"', re.IGNORECASE)
_BOOK_KEY = re.compile(r'"(?:book|move_to)"\s*:', re.IGNORECASE)
_BOOK = re.compile(r'"book"\s*:\s*("(?:[^"\\]|\\.){1,1536}")', re.IGNORECASE)


class _Entry:
    """A record of the topic, which is parsed only if it is still kept when it is asked for."""

    def __init__(self, record: Record) -> None:
        self.partition, self.offset = record.partition, record.offset
        self._record: Record | None = record
        self._parsed: RecentRejection | None = None
        if len(record.value or b"") > 2 * MAX_CHARACTERS:
            self.parsed()  # which lets go of the rest

    def parsed(self) -> RecentRejection | None:
        if self._record is not None:
            self._parsed, self._record = _parsed(self._record), None
        return self._parsed


class RecentRejections:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._topic = settings, Topics.of(settings.prefix).rejected
        self._sources: defaultdict[tuple[object, ...], deque[_Entry]] = defaultdict(
            lambda: deque(maxlen=PER_SOURCE)
        )
        self._next: Offsets = {}

    async def read(self) -> list[RecentRejection]:
        """Return them, newest first. One call must end before the next begins."""
        try:
            async with asyncio.timeout(_READ_SECONDS):
                await self._catch_up()
        except (KafkaError, OSError) as error:
            raise ServiceError(
                f"cannot yet read all of {self._topic} from Kafka ({type(error).__name__})"
            ) from None
        # A worker that takes over as the leader may publish a rejection again.
        distinct: dict[tuple[object, ...], RecentRejection] = {}
        entries = [entry for own in self._sources.values() for entry in own]
        entries.sort(key=lambda entry: (entry.offset, entry.partition))
        for count, entry in enumerate(entries, 1):
            if one := entry.parsed():
                origin = one.topic, one.partition, one.offset, one.index, one.reason, one.value
                distinct.setdefault(origin, one)
            if count % _PARSED_AT_ONCE == 0:
                await asyncio.sleep(0)
        return sorted(distinct.values(), key=lambda one: one.time)[::-1]

    async def _catch_up(self) -> None:
        async with Reader(self._settings, [self._topic]) as reader:
            partitions, logs = await reader.partitions([self._topic]), reader.logs
            firsts = await logs.of_all(logs.firsts, partitions)
            ends = await logs.of_all(logs.ends, partitions)
            starts = {
                tp: max(firsts[tp], ends[tp] - WINDOW, self._next.get(tp, 0)) for tp in partitions
            }
            if await reader.seek(starts):  # the topic was recreated
                self._sources.clear()
                self._next.clear()
            await reader.read_to_end(self._keep)
        oldest = {
            tp.partition: max(firsts[tp], self._next.get(tp, 0) - WINDOW) for tp in partitions
        }
        for source, entries in list(self._sources.items()):
            while entries and entries[0].offset < oldest.get(entries[0].partition, 0):
                entries.popleft()
            if not entries:
                del self._sources[source]

    def _keep(self, record: Record) -> None:
        text = record.value or b""
        found = _TOPIC.search(text), _OWN_BOOK.search(text) or _QUOTED_BOOK.search(text)
        source = record.partition, *(match and match[1] for match in found)
        self._sources[source].append(_Entry(record))
        self._next[record.topic, record.partition] = record.offset + 1


def _parsed(record: Record) -> RecentRejection | None:
    """None for a record that no worker wrote."""
    with suppress(ValueError, TypeError, KeyError):
        fields = from_json(record.value or b"")
        text = fields["value"]
        return RecentRejection.model_validate(
            fields
            | {
                "value": text[:MAX_CHARACTERS],
                "truncated": fields["truncated"] or len(text) > MAX_CHARACTERS,
                "time": datetime.fromtimestamp(stamp_of(record), UTC),
                "book": fields.get("book") or _only_book(text),
            }
        )
    return None


def _only_book(text: str) -> str | None:
    """The book decides who may read a record, so text that may be of several books has none.

    The text need not be valid JSON, since that is a common reason to reject it.
    """
    is_single = text.lstrip().startswith("{") and len(_BOOK_KEY.findall(text)) == 1
    if is_single and (found := _BOOK.search(text)):
        with suppress(ValueError):
            return _PATH.validate_json(found[1])
    return None
