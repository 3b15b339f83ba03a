"""Who may ask: tokens, users, and the checks that keep out the pages of other sites.

There are no cookies, so a browser has no credential that another site could make it send.
"""

import hmac
import re
from ipaddress import ip_address
from pathlib import Path
from typing import TYPE_CHECKING

from aiohttp import web
from pydantic import SecretStr

from stream_risk.schema.errors import InputError
from stream_risk.schema.people import NOBODY, READER, WRITER, Caller
from stream_risk.schema.settings import Settings
from stream_risk.web.directory import Directory
from stream_risk.web.routing import Needed, Refusal

if TYPE_CHECKING:
    from stream_risk.web.oidc import Issuer

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'; trusted-types 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    # With `no-referrer`, a browser may send `Origin: null` with the screen's own posts.
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
    "Server": "stream-risk",
}

_CHALLENGE = {"WWW-Authenticate": 'Bearer realm="stream-risk"'}


def is_loopback(host: str | None) -> bool:
    try:
        return (host or "").lower() == "localhost" or ip_address(host or "").is_loopback
    except ValueError:
        return False


class Guard:
    def __init__(self, settings: Settings) -> None:
        self._read = _token("read_token", settings.read_token)
        self._write = _token("write_token", settings.write_token)
        self._has_tokens = bool(self._read or self._write or settings.has_users)
        self._directory = Directory(Path(settings.users_file)) if settings.users_file else None
        self.issuer = _issuer(settings) if settings.oidc_issuer else None
        if not self._has_tokens and not is_loopback(settings.host):
            raise InputError(
                f"host: other machines can reach {settings.host or 'every address'}, so a token is "
                "needed. Set STREAM_RISK_READ_TOKEN, and STREAM_RISK_WRITE_TOKEN to allow "
                "changes. For named users, set users_file or oidc_issuer."
            )

    def users(self) -> list[Caller]:
        """Those of the users file. An issuer's are known only when they come."""
        return self._directory.everyone() if self._directory else []

    def check_origin(self, request: web.Request) -> None:
        """Raises a Refusal."""
        # A site that points its own name at this machine has no token, but is of the same origin.
        if not self._has_tokens and not (is_loopback(request.remote) and _names_loopback(request)):
            raise Refusal(403, "with no token set, only the worker's own machine may ask")
        if _is_cross_site(request) and not (request.path == "/" and _is_link(request)):
            raise Refusal(403, "another site's page may not ask")

    async def admit(self, request: web.Request, role: Needed) -> Caller:
        """Return who is asking, if they have the role on some book. Otherwise raise a Refusal."""
        if role == "anyone":
            return NOBODY
        caller = await self._identify(request.headers.get("Authorization", ""))
        if caller is READER and role == "risk-manager":
            lacking = "" if self._write else ", and this worker has none"
            raise Refusal(403, f"a change needs the write token{lacking}")
        if not caller.has(role):
            raise Refusal(403, f"this needs the role {role}")
        return caller

    async def _identify(self, header: str) -> Caller:
        if not self._has_tokens:
            return WRITER
        scheme, _, text = header.partition(" ")
        token = text.strip().encode(errors="replace")
        if scheme.lower() != "bearer" or not token:
            raise Refusal(401, "send a token, as `Authorization: Bearer TOKEN`", _CHALLENGE)
        reads, writes = (hmac.compare_digest(token, own) for own in (self._read, self._write))
        if reads or writes:
            return WRITER if writes else READER
        if self.issuer and token.count(b".") == 2:
            try:
                return await self.issuer.identify(token.decode())
            except InputError as error:
                raise Refusal(401, f"the token is refused: {error}", _CHALLENGE) from None
        if self._directory and (user := self._directory.find(token.decode())):
            return user
        raise Refusal(401, "the token is not this worker's", _CHALLENGE)


def _issuer(settings: Settings) -> "Issuer":
    try:
        from stream_risk.web.oidc import Issuer

        return Issuer(settings)
    except ImportError:
        raise InputError("oidc_issuer: needs the oidc extra: pip install '.[oidc]'") from None


def _token(name: str, secret: SecretStr | None) -> bytes:
    if secret is None:
        return b""
    if not re.fullmatch(r"[!-~]+", secret.get_secret_value()):
        raise InputError(f"{name}: must be printable ASCII with no spaces or line breaks")
    return secret.get_secret_value().encode()


def _names_loopback(request: web.Request) -> bool:
    found = re.fullmatch(r"(?:\[(.+)\]|([^:]+))(?::\d+)?", request.headers.get("Host", ""))
    return found is not None and is_loopback(found[1] or found[2])


def _is_cross_site(request: web.Request) -> bool:
    """The browser's own word comes first, since a proxy may have rewritten `Host`."""
    if site := request.headers.get("Sec-Fetch-Site"):
        return site not in ("same-origin", "none")
    origin = request.headers.get("Origin")
    return origin is not None and origin.partition("://")[2] != request.headers.get("Host")


def _is_link(request: web.Request) -> bool:
    return request.method == "GET" and request.headers.get("Sec-Fetch-Dest") == "document"
