"""Publishing input records, packed into arrays."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice

from pydantic_core import to_json

from stream_risk.streaming.kafka.producer import Producer

_ITEMS = 5000
_BYTES = 512 << 10


async def publish(
    producer: Producer,
    topic: str,
    items: Iterable[object],
    on_progress: Callable[[int], object] = lambda count: None,
) -> None:
    """Send dicts or models in order, and return when the broker has them all."""
    remaining = iter(items)
    while group := list(islice(remaining, _ITEMS)):
        await producer.send(topic, [(None, value) for value in _packed(group)])
        on_progress(len(group))


def _packed(items: list[object]) -> Iterator[bytes]:
    value = to_json(items, exclude_none=True)
    if len(value) <= _BYTES or len(items) == 1:
        yield value
    else:
        yield from _packed(items[: len(items) // 2])
        yield from _packed(items[len(items) // 2 :])
