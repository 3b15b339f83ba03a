"""The broker's process: `python -m stream_risk.local.disk.server FOLDER PORT GROUPS_PORT`.

It prints `ready` once it listens, and otherwise only the cause of its stop. Each line of its input
is a JSON list of `Needed`, by which it cleans the logs. It exits when its input ends, so it does
not outlive `up`. It has nothing to save on the way out.
"""

import asyncio
import logging
import os
import struct
import sys
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import NoReturn

import msgspec
import uvloop
from aiokafka.errors import UnsupportedVersionError
from aiokafka.protocol.admin import ApiVersionRequest
from aiokafka.protocol.api import RequestHeader_v1

from stream_risk.local.disk import wire
from stream_risk.local.disk.requests import APIS, Requests
from stream_risk.local.disk.store import Needed, Store
from stream_risk.local.servers import LOOPBACK, log_from_child
from stream_risk.schema.errors import ServiceError
from stream_risk.streaming.kafka.workarounds import versions_of

log = logging.getLogger(__name__)

_MAX_REQUEST_BYTES = 32 << 20
_START = struct.Struct(">hh4s")  # of a request: its key, its version and its number
_GREETINGS = versions_of(ApiVersionRequest)
# The newest version of what is passed to Tansu: join, heartbeat, leave, sync, describe and list.
_OF_GROUPS = {11: 5, 12: 3, 13: 2, 14: 3, 15: 4, 16: 2}
_OFFERED = [
    {"api_key": key, "min_version": min(versions), "max_version": max(versions)}
    for key, versions in [
        (ApiVersionRequest.API_KEY, list(_GREETINGS)),
        *((key, list(api.versions)) for key, api in APIS.items()),
        *((key, [0, newest]) for key, newest in _OF_GROUPS.items()),
    ]
]


class _Connection:
    """It answers one client's requests, in their order."""

    def __init__(self, requests: Requests, groups_port: int) -> None:
        self._requests, self._groups_port = requests, groups_port
        self._groups: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            while True:
                if (answer := await self._answer(await _receive(reader))) is not None:
                    await _send(writer, answer)
        except (EOFError, ConnectionError):
            pass
        except (ServiceError, OSError) as error:
            _stop(error)
        except (ValueError, LookupError, TypeError, struct.error) as error:
            log.warning("the broker dropped a client whose request it cannot use (%r)", error)
        finally:
            writer.close()
            if self._groups:
                self._groups[1].close()

    async def _answer(self, request: bytes) -> bytes | None:
        key, version, number = _START.unpack_from(request)
        if key in _OF_GROUPS:
            self._groups = self._groups or await asyncio.open_connection(
                LOOPBACK, self._groups_port
            )
            await _send(self._groups[1], request)
            return await _receive(self._groups[0])
        if key == ApiVersionRequest.API_KEY:  # a client that is too new is told so in version 0
            code = 0 if version in _GREETINGS else UnsupportedVersionError.errno
            schema = _GREETINGS[0 if code else version].RESPONSE_TYPE.SCHEMA
            return bytes(
                number + wire.encode(schema, {"error_code": code, "api_versions": _OFFERED})
            )
        if key not in APIS or version not in APIS[key].versions:
            raise ValueError(f"version {version} of the request with key {key} is not offered")
        kind, data = APIS[key].versions[version], BytesIO(request)
        RequestHeader_v1.SCHEMA.decode(data)
        answer = await APIS[key].answer(self._requests, wire.decode(kind.SCHEMA, data))
        return None if answer is None else number + wire.encode(kind.RESPONSE_TYPE.SCHEMA, answer)


async def _receive(reader: asyncio.StreamReader) -> bytes:
    try:
        if (size := int.from_bytes(await reader.readexactly(4))) > _MAX_REQUEST_BYTES:
            raise ValueError(f"{size:,} bytes are too many, or this is not Kafka's plain protocol")
        return await reader.readexactly(size)
    except OSError:  # which must not be taken for a failure of the disk
        raise ConnectionError from None


async def _send(writer: asyncio.StreamWriter, frame: bytes) -> None:
    try:
        writer.writelines([len(frame).to_bytes(4), frame])
        await writer.drain()
    except (OSError, RuntimeError):  # uvloop raises the second if the client has gone
        raise ConnectionError from None


async def _serve(path: Path, port: int, groups_port: int) -> None:
    store = Store(path)
    store.begin_epoch()
    requests, orders = Requests(store, LOOPBACK, port), asyncio.StreamReader(1 << 20)
    try:
        await asyncio.start_server(
            lambda *ends: _Connection(requests, groups_port).serve(*ends),
            LOOPBACK,
            port,
            limit=1 << 20,
        )
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise ServiceError(f"cannot start the broker on port {port}: {cause}") from None
    protocol = asyncio.StreamReaderProtocol(orders)
    await asyncio.get_running_loop().connect_read_pipe(lambda: protocol, sys.stdin)
    print("ready", flush=True)
    async for line in orders:
        await store.clean(*msgspec.json.decode(line, type=list[Needed]))
    os._exit(0)


def _stop(error: Exception) -> NoReturn:
    """To go on after a failed write would be to confirm records behind one that may be lost."""
    with suppress(OSError):
        print(error, flush=True)
    os._exit(1)


async def _main(path: str, port: str, groups_port: str) -> None:
    try:
        await _serve(Path(path), int(port), int(groups_port))
    except (ServiceError, OSError) as error:
        _stop(error)


if __name__ == "__main__":
    log_from_child()
    uvloop.run(_main(*sys.argv[1:]))
