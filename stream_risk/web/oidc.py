"""Users who bring a JWT from an OpenID Connect issuer. PyJWT does the verifying."""

import asyncio
import json
import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import aiohttp
import jwt
from pydantic import TypeAdapter, ValidationError

from stream_risk.schema.access import AccessSettings, is_private
from stream_risk.schema.errors import InputError, ServiceError
from stream_risk.schema.people import Caller, Grant, UserName
from stream_risk.streaming.kafka.connections import tls_context

log = logging.getLogger(__name__)

REFRESH_SECONDS = 300
"""A key that the issuer has withdrawn is trusted for about this long."""
RETRY_SECONDS = 5
"""However many unknown keys are named, the issuer is asked at most this often."""
KEEP_SECONDS = 24 * 3600
"""While the issuer does not answer, its last keys serve for this long."""

_SKEW_SECONDS, _FETCH_SECONDS, _MAX_BYTES = 30, 4, 1 << 20
_KEY_TYPES = {"RS": "RSA", "PS": "RSA", "ES": "EC", "Ed": "OKP"}
_NAME: TypeAdapter[str] = TypeAdapter(UserName)

_Key = tuple[dict[str, Any], jwt.PyJWK]


class Issuer:
    def __init__(
        self, settings: AccessSettings, clock: Callable[[], float] = time.monotonic
    ) -> None:
        if not jwt.algorithms.has_crypto:
            raise ImportError("cryptography")
        self._settings, self._clock, self._url = settings, clock, settings.oidc_issuer or ""
        self._tls = tls_context("oidc", settings.oidc_ca_file, None, None)
        self._keys: list[_Key] = []
        self._fetched_at = self._tried_at = -math.inf
        self._fetching: asyncio.Task[None] | None = None

    async def identify(self, token: str) -> Caller:
        """Raises InputError for a token that is refused, and ServiceError if it cannot be told."""
        try:
            header = jwt.get_unverified_header(token)
            if (algorithm := header.get("alg")) not in self._settings.oidc_algorithms:
                raise InputError("its algorithm is not among oidc_algorithms")
            for key in await self._keys_for(header.get("kid"), str(algorithm)):
                with suppress(jwt.InvalidSignatureError, jwt.InvalidKeyError):
                    return self._caller(self._claims(token, key))
        except (jwt.PyJWTError, RecursionError) as error:
            raise InputError(str(error)[:200]) from None
        raise InputError("it is not signed by any of the issuer's keys")

    async def keep_keys(self) -> None:
        """Fetch ahead of need, so that a wrong setting shows in the log at once."""
        while True:
            await self._refresh()
            current = self._clock() - self._fetched_at < REFRESH_SECONDS
            await asyncio.sleep(REFRESH_SECONDS if current else 6 * RETRY_SECONDS)

    def _claims(self, token: str, key: jwt.PyJWK) -> dict[str, Any]:
        return jwt.decode(
            token,
            key.key,
            algorithms=self._settings.oidc_algorithms,
            audience=self._settings.oidc_audience,
            issuer=[self._url],
            leeway=_SKEW_SECONDS,
            options={"require": ["exp", "iss", "aud", "sub"], "enforce_minimum_key_length": True},
        )

    def _caller(self, claims: dict[str, Any]) -> Caller:
        settings = self._settings
        try:
            name = _NAME.validate_python(_claim(claims, settings.oidc_name_claim) or claims["sub"])
        except ValidationError:
            raise InputError(f"its {settings.oidc_name_claim} cannot be a user's name") from None
        grants = set(self._grants(_claim(claims, settings.oidc_roles_claim)))
        return Caller(tuple(sorted(grants)), name, claims["sub"])

    def _grants(self, claim: object) -> Iterator[Grant]:
        """A value that is not a role here may be one of another application's, and is left out."""
        mapping = self._settings.oidc_roles
        values = [claim, *claim.split()] if isinstance(claim, str) and mapping else claim
        for value in values if isinstance(values, list) else [values]:
            if isinstance(value, str):
                for text in mapping.get(value, ()) if mapping else [value]:
                    with suppress(ValueError):
                        yield Grant.of(text)

    async def _keys_for(self, name: str | None, algorithm: str) -> list[jwt.PyJWK]:
        def matching() -> list[jwt.PyJWK]:
            return [
                key
                for said, key in self._keys
                if name in (None, said.get("kid")) and said["kty"] == _KEY_TYPES[algorithm[:2]]
                if said.get("alg", algorithm) == algorithm
            ]

        if not matching() or self._clock() - self._fetched_at > KEEP_SECONDS:
            await self._refresh()
        failed = self._fetched_at < self._tried_at
        if self._clock() - self._fetched_at > KEEP_SECONDS or (failed and not matching()):
            raise ServiceError("the worker cannot get the issuer's keys; its log has the cause")
        return matching()

    async def _refresh(self) -> None:
        """Those who ask together share one fetch, which goes on if one of them is cancelled."""
        idle = self._fetching is None or self._fetching.done()
        if idle and self._clock() - self._tried_at >= RETRY_SECONDS:
            self._tried_at, self._fetching = self._clock(), asyncio.create_task(self._fetch())
        if self._fetching is not None and not self._fetching.done():
            await asyncio.shield(self._fetching)

    async def _fetch(self) -> None:
        url = f"{self._url.rstrip('/')}/.well-known/openid-configuration"
        try:
            async with asyncio.timeout(_FETCH_SECONDS), aiohttp.ClientSession() as session:
                described = await self._get(session, url)
                if described.get("issuer") != self._url:
                    raise ValueError(f"it names the issuer {described.get('issuer')!r}")
                url = str(described.get("jwks_uri"))
                if not is_private(url) or (self._url[:6] == "https:" and url[:6] != "https:"):
                    raise ValueError("jwks_uri must use https")
                listed = (await self._get(session, url)).get("keys")
            if not isinstance(listed, list):
                raise ValueError("it lists no keys")
        except (aiohttp.ClientError, OSError, ValueError, RecursionError) as error:
            log.error("oidc_issuer: cannot use %s (%s)", url, str(error) or "no answer in time")
        else:
            self._keys, self._fetched_at = list(_signing_keys(listed)), self._clock()

    async def _get(self, session: aiohttp.ClientSession, url: str) -> dict[str, Any]:
        async with session.get(url, ssl=self._tls, allow_redirects=False) as response:
            if response.status != 200:
                raise ValueError(f"status {response.status}")
            content = b""
            async for chunk in response.content.iter_any():
                if len(content := content + chunk) > _MAX_BYTES:
                    raise ValueError(f"the answer is over {_MAX_BYTES:,} bytes")
        if not isinstance(found := json.loads(content), dict):
            raise ValueError("the answer is not a JSON object")
        return found


def _signing_keys(listed: list[Any]) -> Iterator[_Key]:
    """An issuer also lists keys for encryption, and may list kinds that PyJWT does not know."""
    for said in listed:
        if isinstance(said, dict) and said.get("use", "sig") == "sig":
            with suppress(jwt.PyJWTError, LookupError, TypeError, ValueError):
                yield said, jwt.PyJWK(said)


def _claim(claims: dict[str, Any], name: str) -> object:
    """Dots lead into nested objects, unless a claim has that whole name, as a URL may."""
    found: object = claims
    for part in [name] if name in claims else name.split("."):
        found = found.get(part) if isinstance(found, dict) else None
    return found
