"""Sending records on a fixed schedule, with next to no processor time.

Kafka's Produce requests are encoded beforehand and written to a plain socket. A client library
would take most of a core at 100,000 records a second, and an event loop's timers are 1 ms coarse.
"""

import contextlib
import socket
import struct
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.util import calc_crc32c

from benchmarks.processes import stolen_seconds

LINGER = 0.005
"""Seconds of records that share a batch, as with the Java producer's default `linger.ms`."""

_PATIENCE = 30
# Places in a record batch, whose checksum covers all that follows it.
_CHECKSUM, _CHECKED, _TIMESTAMPS = 17, 21, 27


class Request(NamedTuple):
    due: float
    """Seconds from the start."""
    head: bytes
    batch: bytearray


class Sent(NamedTuple):
    started: float
    """On the monotonic clock, which all processes share."""
    seconds: float
    """Until the broker had acknowledged everything."""
    lateness: np.ndarray
    """Of each request, in seconds."""
    core_share: float
    stolen_share: float


def schedule(
    topic: str, keys: Sequence[bytes], values: Sequence[bytes], due: np.ndarray, size: int = 1
) -> Iterator[Request]:
    """A request for every `size` records. It is due when its last record is."""
    name = topic.encode()
    # Produce version 3 with no client or transaction, acks=1, and one topic and partition.
    route = struct.pack(
        f">hhihhhiih{len(name)}sii", 0, 3, 0, -1, -1, 1, 30_000, 1, len(name), name, 1, 0
    )
    for first in range(0, len(values), size):
        last = min(first + size, len(values))
        builder = DefaultRecordBatchBuilder(2, 0, 0, -1, -1, -1, 1 << 20)
        for offset in range(last - first):
            builder.append(offset, 0, keys[first + offset], values[first + offset], [])
        batch = bytearray(builder.build())
        head = (
            struct.pack(">i", len(route) + 4 + len(batch)) + route + struct.pack(">i", len(batch))
        )
        yield Request(float(due[last - 1]), head, batch)


def send(broker: str, requests: list[Request]) -> Sent:
    """A request that is late goes at once, so the schedule never slips."""
    requests = sorted(requests, key=lambda request: request.due)
    host, port = broker.rsplit(":", 1)
    with socket.create_connection((host, int(port))) as link:
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # Python's own time-out would make a read wait in spite of MSG_DONTWAIT.
        for option in (socket.SO_SNDTIMEO, socket.SO_RCVTIMEO):
            link.setsockopt(socket.SOL_SOCKET, option, struct.pack("ll", _PATIENCE, 0))
        answers, lateness, unanswered = bytearray(), [], len(requests)
        stolen = stolen_seconds()
        used, started = time.thread_time(), time.monotonic() + 0.05
        for due, head, batch in requests:
            stamp = int((time.time() + started + due - time.monotonic()) * 1000)
            struct.pack_into(">qq", batch, _TIMESTAMPS, stamp, stamp)
            struct.pack_into(">I", batch, _CHECKSUM, calc_crc32c(bytes(batch[_CHECKED:])))
            request = head + batch
            with contextlib.suppress(BlockingIOError):
                answers += link.recv(1 << 16, socket.MSG_DONTWAIT)
            time.sleep(max(started + due - time.monotonic(), 0))
            lateness.append(time.monotonic() - started - due)
            link.sendall(request)
        used = time.thread_time() - used
        while unanswered := unanswered - _take_answers(answers):
            if not (more := link.recv(1 << 16)):
                raise ConnectionError("the broker closed the sender's connection")
            answers += more
    seconds = time.monotonic() - started
    return Sent(
        started, seconds, np.array(lateness), used / seconds, (stolen_seconds() - stolen) / seconds
    )


def _take_answers(answers: bytearray) -> int:
    """Remove and count the whole ones."""
    count = 0
    while len(answers) >= 4 and len(answers) >= (end := 4 + int.from_bytes(answers[:4])):
        (name_length,) = struct.unpack_from(">h", answers, 12)
        if error := struct.unpack_from(">h", answers, 22 + name_length)[0]:
            raise ConnectionError(f"the broker refused a batch with error {error}")
        del answers[:end]
        count += 1
    return count
