"""Turns records as producers write them into the plain JSON that the decoders take.

In order, a record loses its Schema Registry framing or byte order mark, its Kafka Connect and
Debezium envelopes, and its feed's field names. Then a missing symbol is taken from its key. A
record that needs none of this is passed on untouched.
"""

import codecs
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from uuid import UUID

from pydantic_core import to_json

from stream_risk.schema.decoding import MAX_ITEMS, MAX_RECORD_BYTES, Translated, loose_json
from stream_risk.schema.errors import InputError
from stream_risk.schema.feeds import Feed
from stream_risk.schema.inputs.position_spellings import field_of, meaningful, plain
from stream_risk.schema.settings import Settings
from stream_risk.schema.topics import Topics
from stream_risk.streaming.feeds import connect, trades
from stream_risk.streaming.feeds.description import field_names
from stream_risk.streaming.feeds.registry import Registry, SchemaId, SchemasNeeded
from stream_risk.streaming.kafka.batches import Batch, Raw, stamp_of
from stream_risk.streaming.liveness import Liveness

SKIPPED = b"[]"
"""It stands for a record from before its feed's `since`, and holds no items."""

# UTF-32 comes first, because one of its marks starts with one of UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_ANY_MARK = tuple(_MARKS)
# An item of these inputs may have its symbol in the key, if it has any of these fields.
_KEYED = {
    "ticks": {"time"},
    "closes": {"date"},
    "positions": {"quantity", "change"},
    "instruments": {"type", "currency", "update", "splits", "dividends"},
}
_OTHER_KEYS = {"id", "orderid", "clordid", "account", "accountid", "portfolio", "trader", "desk"}


@dataclass(slots=True)
class _Raw:
    offset: int
    timestamp: int | None
    value: bytes | None


class Translators:
    """A translator for each input topic. They share one registry."""

    def __init__(self, settings: Settings, liveness: Liveness | None = None) -> None:
        self.registry, topics = Registry(settings, liveness), Topics.of(settings.prefix)
        self._by_topic = {getattr(topics, n): Translator(n, None, self.registry) for n in _KEYED}
        self._unkeyed = Translator("", None, self.registry)
        for feed in settings.feeds:
            _check(feed, topics)
            for topic in feed.topics:
                own = topic == getattr(topics, feed.input)
                self._by_topic[topic] = Translator(feed.input, feed, self.registry, own)

    def __getitem__(self, topic: str) -> "Translator":
        return self._by_topic.get(topic, self._unkeyed)

    def at_once(self, batch: Batch) -> Batch:
        """Return the batch in plain JSON. Raises SchemasNeeded if one must first be fetched."""
        return Batch(batch.topic, batch.partition, self[batch.topic](batch.unpacked()))

    async def translate(self, batch: Batch) -> Batch:
        """Return the batch in plain JSON, once the registry has given what that needs."""
        while True:
            try:
                return self.at_once(batch)
            except SchemasNeeded as needed:
                await self.registry.fetch(needed)


class Translator:
    def __init__(self, name: str, feed: Feed | None, registry: Registry, own: bool = True) -> None:
        """`name` is the input's. Its `own` topic also has records with our names, from `load`."""
        self._keyed, self._registry = _KEYED.get(name, set()), registry
        self._is_positions, self._own = name == "positions", own
        self._since = feed.since.timestamp() if feed and feed.since else 0.0
        self._feed = feed if feed and (feed.fields or feed.defaults or feed.ignore) else None
        if feed:
            self._dropped = {*feed.ignore, *(() if own else feed.fields)}
            for theirs in feed.fields.values():
                self._dropped |= {theirs, theirs.partition(".")[0]}
        self.changes_plain = bool(self._feed or self._since)
        """Whether even a record that looks like one of ours must be translated."""

    def __call__(self, records: Sequence[Raw]) -> Sequence[Raw]:
        """Return the records in plain JSON, or the very same sequence if they all were."""
        translated: list[Raw] | None = None
        needed: dict[SchemaId, float] = {}
        for place, record in enumerate(records):
            try:
                value = self._value(record)
            except SchemasNeeded as more:
                needed |= more.newest
                continue
            if value is not record.value:
                translated = translated or list(records)
                translated[place] = _Raw(record.offset, record.timestamp, value)
        if needed:
            raise SchemasNeeded(needed)
        return translated or records

    def _value(self, record: Raw) -> bytes | None:
        sent = record.value
        if self._since and 0 < stamp_of(record) < self._since:
            return SKIPPED
        if sent is None and trades.is_table_of_holdings(self._feed):
            return self._deletion(record)
        if not sent or len(sent) > MAX_RECORD_BYTES:
            return sent
        # A record that was made in memory has neither.
        key, headers = getattr(record, "key", None), getattr(record, "headers", None)
        named = headers and _header(headers, "__value_schema_id")
        if not (named or self._feed) and _looks_plain(sent, bool(key and self._keyed)):
            return sent
        is_one_position = False
        try:
            many = connect.payload(self._parse(sent, named, record))
            if self._is_positions and connect.operation(many) in ("u", "t"):
                items: Any = self._change(many, record)
            elif not isinstance(many, list):
                is_one_position = self._is_positions
                items = self._item(many, record)
            elif len(many) <= MAX_ITEMS:
                items = self._items(many, record)
            else:
                items = many
        except ValueError as error:
            value = Translated.refusal(sent, str(error), getattr(error, "meant", ()))
        else:
            value = Translated.of(sent, to_json(items))
        value.is_one_position = is_one_position
        return value

    def _items(self, many: list[Any], record: Raw) -> list[Any]:
        """One unfit item refuses the array, which then puts the books of all its items in doubt."""
        items, faults = [], []
        for place, item in enumerate(many):
            try:
                items.append(self._item(item, record))
            except trades.Unfit as unfit:
                items += unfit.meant
                faults.append(f"item {place}: {unfit}")
        if faults:
            raise trades.Unfit(faults[0], *items)
        return items

    def _change(self, event: dict[str, Any], record: Raw) -> Any:
        """A row of positions that is changed or removed undoes what it said before."""
        if event["op"] == "t":
            defaults = dict(self._feed.defaults) if self._feed else {}
            raise trades.Unfit("op: a table was emptied; send each book's holdings", defaults)
        before = event.get("before")
        old = self._item(before, record) if isinstance(before, dict) else None
        items = trades.updated(old, self._item(event, record))
        return items[0] if len(items) == 1 else items

    def _deletion(self, record: Raw) -> bytes | None:
        """Return a holding of nothing, if a tombstone's key names a book and a symbol."""
        named = _header(getattr(record, "headers", ()), "__key_schema_id")
        with suppress(ValueError):
            key = connect.payload(self._parse(getattr(record, "key", None) or b"", named, record))
            item = self._item(key, record)
            if isinstance(item, dict) and item.get("book") and isinstance(item.get("symbol"), str):
                return Translated.of(b"", to_json(item | {"quantity": 0}))
        return None

    def _parse(self, data: bytes, named: bytes | None, record: Raw) -> Any:
        """Return the value of a key or a record. `named` is the header that names its schema."""
        if data.startswith(_ANY_MARK) and not named:
            encoding = next(name for mark, name in _MARKS.items() if data.startswith(mark))
            data = data.decode(encoding, errors="replace").encode()
        schema_id, data = (_framed(named)[0], data) if named else _framed(data)
        if schema_id is None:
            try:
                return loose_json(data)
            except ValueError as error:
                raise ValueError(f"Invalid JSON: {error}") from None
        # Avro is never also a JSON object, so a JSON Schema record needs no registry.
        if data.lstrip()[:2] in (b"[{", b"[\n", b"[ ") or data.lstrip()[:1] == b"{":
            with suppress(ValueError):
                return loose_json(data)
        return self._registry.read(schema_id, data, stamp_of(record))

    def _item(self, item: Any, record: Raw) -> Any:
        if not isinstance(item := connect.row(item), dict):
            return item
        if feed := self._feed:
            renamed = {ours: _find(item, theirs) for ours, theirs in feed.fields.items()}
            beside = trades.beside_amount(item, feed) if self._is_positions else {}
            item = {name: value for name, value in item.items() if name not in self._dropped}
            item |= {"fill": beside} if beside else {}
            item |= {name: value for name, value in renamed.items() if value is not None}
            item |= {name: v for name, v in feed.defaults.items() if item.get(name) is None}
        if item.get("symbol") is None and self._keyed:
            own = {field_of(name) for name, value in item.items() if value is not None}
            symbol = "symbol" not in own and own & self._keyed and self._symbol_in_key(record)
            # Positions are often keyed by their book or by some id instead.
            if symbol and symbol not in [str(v) for k, v in item.items() if _identifies(k)]:
                item["symbol"] = symbol
        if feed and self._is_positions and not self._own:
            trades.check_side(item, feed)
        return item

    def _symbol_in_key(self, record: Raw) -> Any:
        if not (key := getattr(record, "key", None)):
            return None
        named = _header(getattr(record, "headers", ()), "__key_schema_id")
        try:
            if not named and key[0] not in b'\0\1{"':
                return key.decode(errors="replace")
            if not named and key[0] == 0 and key[5:6] == key[-1:] == b'"':
                with suppress(ValueError):
                    return loose_json(key[5:])
            found = connect.payload(self._parse(key, named, record))
        except ValueError as error:
            raise ValueError(f"symbol: is missing, and the key cannot be read: {error}") from None
        if isinstance(found, dict):
            return _find(
                found, self._feed.fields.get("symbol", "symbol") if self._feed else "symbol"
            )
        return found if isinstance(found, str) else None


def _check(feed: Feed, topics: Topics) -> None:
    ours, own = field_names(feed.input), getattr(topics, feed.input)
    unknown = tuple({*feed.fields, *feed.defaults} - ours)
    for name in sorted({*unknown} - {*(meaningful(unknown) if feed.input == "positions" else ())}):
        raise InputError(
            f"feeds: {name} is not a field of {feed.input}. Write our name first, and then the "
            'feed\'s, as in symbol = "ticker".'
        )
    taken = {getattr(topics, name) for name in Topics.names()} - {own}
    for topic in feed.topics:
        if topic in taken or topic.startswith(topics.group):
            raise InputError(f"feeds: {topic} has another use, and cannot carry {feed.input}")
    renamed = {theirs for name, theirs in feed.fields.items() if theirs != name}
    if own in feed.topics and (both := ours & {*renamed, *feed.ignore}):
        raise InputError(
            f"feeds: {own} also has records with our field names, and workers would misread "
            f"their {min(both)}. Give this feed a topic of its own."
        )


def _identifies(name: str) -> bool:
    return field_of(name) in ("book", "trade_id") or plain(name) in _OTHER_KEYS


def _looks_plain(value: bytes, keyed: bool) -> bool:
    """Whether the decoders can take it as it is. This may say no to one that they could."""
    if value[0] < 2 or value[0] > 0xEE:  # a registry's framing, or a byte order mark
        return False
    if value[0] == 0x5B:  # an array, which may be long
        return not keyed or b'"symbol"' in value
    text = value.decode("latin-1")  # a search of text takes a fifth of the time
    if '"payload"' in text or '"op"' in text:
        return False
    return not keyed or ('"symbol"' in text and "null" not in text)


def _framed(data: bytes) -> tuple[SchemaId | None, bytes]:
    """Split off Confluent's prefix: a zero byte and an id, or a one and a GUID."""
    if data[:1] == b"\0" and len(data) >= 5:
        return int.from_bytes(data[1:5]), data[5:]
    if data[:1] == b"\1" and len(data) >= 17:
        return UUID(bytes=data[1:17]), data[17:]
    return None, data


def _header(headers: Sequence[tuple[str, bytes | None]], wanted: str) -> bytes | None:
    return next((value for name, value in headers if name == wanted), None)


def _find(item: Any, path: str) -> Any:
    if path in item:
        return item[path]
    for name in path.split("."):
        item = item.get(name) if isinstance(item, dict) else None
    return item
