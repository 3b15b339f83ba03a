"""Tokens for SASL OAUTHBEARER, from a token endpoint or from a file that something else renews."""

import asyncio
import base64
import json
import logging
import re
import ssl
import threading
import time
from functools import cache
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError, URLError
from urllib.parse import quote_plus, urlencode
from urllib.request import HTTPRedirectHandler, HTTPSHandler, ProxyHandler, Request, build_opener

from aiokafka.abc import AbstractTokenProvider

from stream_risk.schema.errors import InputError
from stream_risk.schema.settings import Settings

log = logging.getLogger(__name__)

_REQUEST_SECONDS, _RETRY_SECONDS, _MAX_BYTES = 10, 1.0, 1 << 16
# A token is renewed after this share of its life. One that states no life is kept for a minute.
_RENEW_AT, _UNSTATED_SECONDS = 0.5, 60.0
_BEARER = re.compile(r"[A-Za-z0-9._~+/-]+=*")  # RFC 6750


class TokenError(OSError):
    """aiokafka takes an OSError as a connection that failed, and tries again."""


class _NoRedirects(HTTPRedirectHandler):
    def redirect_request(self, *_: object, **__: object) -> None:
        """The client's secret must go to no other address."""


class _Endpoint:
    """The client credentials grant (RFC 6749, 4.4). Faust calls this from a thread of its own."""

    def __init__(self, url: str, client: str, secret: str, scope: str, ca: str | None) -> None:
        login = base64.b64encode(f"{quote_plus(client)}:{quote_plus(secret)}".encode()).decode()
        form = {"grant_type": "client_credentials"} | ({"scope": scope} if scope else {})
        headers = {"Authorization": f"Basic {login}", "Accept": "application/json"}
        self._request = Request(url, urlencode(form).encode(), headers)
        try:
            tls = HTTPSHandler(context=ssl.create_default_context(cafile=ca))
        except OSError as error:
            raise InputError(f"kafka_token_ca_file: cannot use {ca} ({error.strerror})") from None
        proxies = ProxyHandler(None if url.startswith("https:") else {})
        self._opener, self._lock = build_opener(tls, proxies, _NoRedirects), threading.Lock()
        self._token, self._failure, self._renew_at, self._expires_at = "", "", 0.0, 0.0

    def token(self) -> str:
        """A token that cannot be renewed is used until it expires."""
        with self._lock:
            if (now := time.monotonic()) >= self._renew_at:
                try:
                    self._token, seconds = self._ask()
                    self._renew_at, self._expires_at = now + _RENEW_AT * seconds, now + seconds
                    self._failure = ""
                except TokenError as error:
                    if self._token and str(error) != self._failure:
                        log.warning("cannot renew the Kafka token: %s", error)
                    self._failure, self._renew_at = str(error), time.monotonic() + _RETRY_SECONDS
            if self._failure and time.monotonic() >= self._expires_at:
                raise TokenError(self._failure)
            return self._token

    def _ask(self) -> tuple[str, float]:
        try:
            with self._opener.open(self._request, timeout=_REQUEST_SECONDS) as reply:
                granted = json.loads(reply.read(_MAX_BYTES))
            seconds = float(granted.get("expires_in") or _UNSTATED_SECONDS)
            return _checked(granted["access_token"], "the token endpoint's answer"), seconds
        except TokenError:
            raise
        except HTTPError as error:
            error.close()
            raise TokenError(f"the token endpoint answered {error.code}") from None
        except (OSError, HTTPException) as error:
            cause = error.reason if isinstance(error, URLError) else error
            raise TokenError(f"the token endpoint gave no answer: {cause}") from None
        except (AttributeError, KeyError, TypeError, ValueError):
            raise TokenError("the token endpoint's answer has no access_token") from None


_endpoint = cache(_Endpoint)  # all the clients of a process share one token


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """It is asked at each new connection. A broker closes one whose token has expired."""

    def __init__(self, settings: Settings) -> None:
        self._file, self._extensions = settings.kafka_token_file, settings.kafka_sasl_extensions
        self._get = self._from_file
        if settings.kafka_token_url and settings.kafka_username and settings.kafka_password:
            self._get = _endpoint(
                str(settings.kafka_token_url),
                settings.kafka_username,
                settings.kafka_password.get_secret_value(),
                settings.kafka_token_scope or "",
                settings.kafka_token_ca_file,
            ).token

    async def token(self) -> str:
        return await asyncio.to_thread(self._get)

    def extensions(self) -> dict[str, str]:
        return dict(pair.split("=", 1) for pair in self._extensions)

    def _from_file(self) -> str:
        try:
            with Path(self._file or "").open(encoding="utf-8-sig", errors="replace") as file:
                text = file.read(_MAX_BYTES)
        except OSError as error:
            raise TokenError(f"cannot read the token in {self._file}: {error.strerror}") from None
        return _checked(text.strip(), str(self._file))


def _checked(token: str, source: str) -> str:
    if not _BEARER.fullmatch(token):
        raise TokenError(f"{source} does not hold a bearer token")
    return token
