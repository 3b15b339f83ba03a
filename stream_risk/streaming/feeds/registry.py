"""Fetches schemas from a registry that has Confluent's REST API, and keeps them."""

import asyncio
import logging
import math
import ssl
import time
from base64 import b64encode
from collections.abc import Callable
from contextlib import ExitStack
from importlib import import_module
from typing import Any, Protocol
from urllib.parse import quote
from uuid import UUID

import aiohttp
from pydantic import BaseModel, Field, ValidationError
from pydantic_core import from_json

from stream_risk.schema.errors import InputError
from stream_risk.schema.settings import Settings
from stream_risk.streaming.feeds.layouts import Layout
from stream_risk.streaming.kafka.connections import tls_context
from stream_risk.streaming.liveness import Liveness

log = logging.getLogger(__name__)

SchemaId = int | UUID

_REQUEST_SECONDS, _FIRST_PAUSE, _LONGEST_PAUSE = 5.0, 0.1, 2.0
_MAX_ANSWER_BYTES, _MAX_REFERENCES, _MAX_DENIALS = 8 << 20, 100, 100_000
# A new schema may not have reached every node of the registry, so a denial is believed only once
# the record is this old. It is then kept for a while, so that each record need not ask again.
_SETTLE_SECONDS, _DENIAL_SECONDS = 2.0, 10.0
# The registry's codes for an unknown subject, version and schema. Any other 404 is a wrong URL.
_NOT_FOUND = (40401, 40402, 40403)


class Schema(Protocol):
    layout: Layout | None

    def read(self, data: bytes) -> Any: ...


class SchemasNeeded(Exception):
    """Records name schemas that have not been fetched."""

    def __init__(self, newest: dict[SchemaId, float]) -> None:
        self.newest = newest
        """For each schema, the time stamp in seconds of the last record that names it."""


class _Unavailable(Exception):
    """The registry gave no answer about the schema. This says nothing about the record."""


class _Reference(BaseModel):
    subject: str
    version: int


class _Registered(BaseModel):
    text: str = Field(alias="schema")
    kind: str | None = Field(None, alias="schemaType")
    references: list[_Reference] | None = None


class _JsonSchema:
    """Our own decoders check the value, so a JSON Schema adds nothing."""

    layout: Layout | None = None

    def read(self, data: bytes) -> Any:
        try:
            return from_json(data)
        except ValueError as error:
            raise ValueError(f"Invalid JSON: {error}") from None


class Registry:
    def __init__(self, settings: Settings, liveness: Liveness | None = None) -> None:
        """Raises InputError if the settings name a registry that could never be used."""
        self._urls = [str(url).rstrip("/") for url in settings.schema_registry]
        self._schemas: dict[SchemaId, Schema | str] = {}
        """Each schema, or why it cannot be used."""
        self._denied: dict[SchemaId, float] = {}
        """For each unknown schema, the time stamp up to which its records are refused."""
        self.layouts: dict[int, Layout] = {}
        """Those of the schemas that the tick scanner can follow."""
        self._liveness = liveness or Liveness(math.inf)
        if self._urls:
            _check(settings)
            self._avro = _avro_reader()
            self._tls, self._headers = _tls(settings), _credentials(settings)

    def read(self, schema_id: SchemaId, data: bytes, sent: float) -> Any:
        """Return the value that `data` holds. Raises SchemasNeeded, or ValueError to refuse it."""
        if not self._urls:
            raise ValueError(
                f"this is not JSON, and is marked as schema {schema_id} of a Schema Registry; "
                "set schema_registry to read Avro"
            )
        if (schema := self._schemas.get(schema_id)) is None:
            until = self._denied.get(schema_id)
            if until is None or until < sent <= time.time():
                raise SchemasNeeded({schema_id: sent})
            schema = "the Schema Registry does not have it"
        try:
            if isinstance(schema, str):
                raise ValueError(schema)
            return schema.read(data)
        except ValueError as error:
            raise ValueError(f"schema {schema_id}: {error}") from None

    async def fetch(self, needed: SchemasNeeded) -> None:
        """Return once the registry has given or denied each schema, however long that takes."""
        if len(self._denied) > _MAX_DENIALS:
            self._denied.clear()
        started = time.time()
        for schema_id, sent in needed.newest.items():
            while not await self._answer(schema_id):
                if time.time() >= min(sent, started) + _SETTLE_SECONDS:
                    self._denied[schema_id] = time.time() + _DENIAL_SECONDS
                    break
                await asyncio.sleep(_SETTLE_SECONDS / 8)

    async def _answer(self, schema_id: SchemaId) -> bool:
        """Return whether the registry knows the schema. Until it says, the worker is held up."""
        wait, pause = None, _FIRST_PAUSE
        with ExitStack() as stack:
            while True:
                try:
                    return await self._ask_each(schema_id)
                except _Unavailable as error:
                    cause = f"the Schema Registry does not give schema {schema_id}: {error}"
                if wait is None or wait.cause != cause:
                    log.error("input is held up, because %s", cause)
                wait = wait or stack.enter_context(self._liveness.held_up("decoding", cause))
                wait.cause = cause
                await asyncio.sleep(pause)
                pause = min(2 * pause, _LONGEST_PAUSE)

    async def _ask_each(self, schema_id: SchemaId) -> bool:
        """Ask the first of the URLs that answers, and return whether it knows the schema."""
        failures = []
        timeout = aiohttp.ClientTimeout(total=_REQUEST_SECONDS)
        async with aiohttp.ClientSession(headers=self._headers, timeout=timeout) as session:
            for url in self._urls:
                try:
                    self._schemas[schema_id] = schema = await self._schema(session, url, schema_id)
                    if isinstance(schema_id, int) and schema.layout is not None:
                        self.layouts[schema_id] = schema.layout
                except _Unavailable as error:
                    failures.append(f"{url} {error}")
                    continue
                except LookupError:
                    return False
                except ValueError as error:
                    self._schemas[schema_id] = str(error)
                return True
        raise _Unavailable("; ".join(failures))

    async def _schema(self, session: aiohttp.ClientSession, url: str, key: SchemaId) -> Schema:
        kind = "guids" if isinstance(key, UUID) else "ids"
        root = await self._get(session, f"{url}/schemas/{kind}/{key}")
        if root.kind == "JSON":
            return _JsonSchema()
        if root.kind not in (None, "AVRO"):
            raise ValueError(f"it is {root.kind}, and only Avro and JSON Schema can be read")
        texts: list[str] = []
        seen: set[str] = set()

        async def collect(schema: _Registered) -> None:
            for other in schema.references or ():
                route = f"subjects/{quote(other.subject, safe='')}/versions/{other.version}"
                if route not in seen:
                    seen.add(route)
                    if len(seen) > _MAX_REFERENCES:
                        raise ValueError(f"it refers to over {_MAX_REFERENCES} other schemas")
                    await collect(await self._get(session, f"{url}/{route}?deleted=true"))
            texts.append(schema.text)

        await collect(root)
        return self._avro(texts)

    async def _get(self, session: aiohttp.ClientSession, url: str) -> _Registered:
        """Raises LookupError if the registry says that there is no such schema."""
        body = b""
        try:
            async with session.get(url, ssl=self._tls, allow_redirects=False) as response:
                async for chunk in response.content.iter_any():
                    if len(body := body + chunk) > _MAX_ANSWER_BYTES:
                        raise ValueError(f"it is over {_MAX_ANSWER_BYTES:,} bytes")
        except TimeoutError:
            raise _Unavailable(f"gave no answer in {_REQUEST_SECONDS:g} s") from None
        except aiohttp.ClientConnectorCertificateError:
            raise _Unavailable("is not trusted (check schema_registry_ca_file)") from None
        except (aiohttp.ClientError, OSError) as error:
            raise _Unavailable(f"cannot be reached ({error})") from None
        if response.status == 404 and _error_code(body) in _NOT_FOUND:
            raise LookupError(url)
        if response.status in (401, 403):
            raise _Unavailable(f"answered {response.status} (check schema_registry_password)")
        if response.status != 200:
            raise _Unavailable(f"answered {response.status}")
        try:
            return _Registered.model_validate_json(body)
        except ValidationError:
            raise _Unavailable("does not answer like a registry (check schema_registry)") from None


def _error_code(body: bytes) -> object:
    try:
        return from_json(body)["error_code"]
    except (LookupError, TypeError, ValueError):
        return None


def _check(settings: Settings) -> None:
    urls = settings.schema_registry
    if any(url.username or url.password or url.query or url.fragment for url in urls):
        raise InputError(
            "schema_registry: write a plain URL, and put a password in schema_registry_password"
        )
    if settings.schema_registry_username and not settings.schema_registry_password:
        raise InputError("schema_registry_username: needs schema_registry_password")
    files = settings.schema_registry_ca_file or settings.schema_registry_cert_file
    if files and any(url.scheme != "https" for url in urls):
        raise InputError("schema_registry: must start with https:// to use the certificate files")


def _avro_reader() -> Callable[[list[str]], Schema]:
    try:
        return import_module("stream_risk.streaming.feeds.avro").AvroSchema  # type: ignore[no-any-return]
    except ImportError:
        raise InputError(
            "schema_registry: needs the avro extra. In a checkout: pip install '.[avro]'"
        ) from None


def _credentials(settings: Settings) -> dict[str, str]:
    """A password with no user name is a bearer token."""
    if settings.schema_registry_password is None:
        return {}
    user, secret = settings.schema_registry_username, settings.schema_registry_password
    if user is None:
        return {"Authorization": f"Bearer {secret.get_secret_value().strip()}"}
    pair = f"{user}:{secret.get_secret_value()}".encode()
    return {"Authorization": f"Basic {b64encode(pair).decode()}"}


def _tls(settings: Settings) -> ssl.SSLContext:
    return tls_context(
        "schema_registry",
        settings.schema_registry_ca_file,
        settings.schema_registry_cert_file,
        settings.schema_registry_key_file,
    )
