"""Questions to a running worker."""

import json
import os
import re
import urllib.error
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.client import HTTPException, HTTPResponse
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, TypeAdapter

from stream_risk.cli.options import Paths, Source
from stream_risk.cli.render.output import printable
from stream_risk.schema.errors import InputError, ServiceError

T = TypeVar("T")

TOKEN_VARIABLES = ("STREAM_RISK_TOKEN", "STREAM_RISK_READ_TOKEN", "STREAM_RISK_WRITE_TOKEN")
TOKEN_FILE = "STREAM_RISK_TOKEN_FILE"


class TokenError(ServiceError):
    """The worker wants a token, or another one."""


def ask(source: Source, route: str, question: BaseModel, answer: type[T], *files: Paths) -> T:
    """The worker's answer. `files` are any that the command takes besides those of `source`."""
    others = [value for flag, value in vars(source).items() if flag not in ("worker", "config")]
    if any([*others, *files]):
        raise InputError("--worker uses the worker's own data and settings, so give no others")
    with opened(source.worker or "", route, question.model_dump_json().encode(), 300) as reply:
        body = reply.read()
    return TypeAdapter(answer).validate_json(body)


@contextmanager
def opened(worker: str, route: str, body: bytes | None, seconds: float) -> Iterator[HTTPResponse]:
    """A worker's reply to a GET, or to a POST of `body`. `seconds` bounds each silence."""
    if "@" in worker:
        raise InputError(f"--worker: write HOST:PORT, and put a token in {TOKEN_VARIABLES[0]}")
    base = worker if worker.startswith(("http://", "https://")) else f"http://{worker}"
    direct, token = urllib.request.build_opener(urllib.request.ProxyHandler({})), _token()
    try:
        request = urllib.request.Request(
            base.rstrip("/") + route, body, {"Content-Type": "application/json"} if body else {}
        )
        if token:
            request.add_unredirected_header("Authorization", f"Bearer {token}")
        with direct.open(request, None, seconds) as reply:
            yield reply
    except urllib.error.HTTPError as error:
        said = f"{worker}: {printable(_reason(error))}"
        if error.code == 401:
            advice = f"Set {TOKEN_VARIABLES[1]}, or {TOKEN_VARIABLES[0]} to a token of your own."
            raise TokenError(f"{said}. {advice}") from None
        if error.code == 403:
            raise TokenError(said) from None
        raise (InputError if error.code in (400, 413) else ServiceError)(said) from None
    except (OSError, ValueError, HTTPException) as error:
        raise ServiceError(f"cannot reach a worker at {worker} ({printable(str(error))})") from None


def _token() -> str | None:
    """The file is read for each connection, so that whatever renews a JWT can keep it there."""
    tokens = {variable: os.environ.get(variable) for variable in TOKEN_VARIABLES}
    if path := os.environ.get(TOKEN_FILE):
        try:
            tokens = {TOKEN_FILE: Path(path).read_text(errors="replace").strip()}
        except OSError as error:
            raise InputError(f"{TOKEN_FILE}: cannot read {path} ({error.strerror})") from None
    for variable, token in tokens.items():
        if token:
            # The HTTP client's own complaint would quote it.
            if not re.fullmatch(r"[!-~]+", token):
                raise InputError(f"{variable}: must be printable ASCII with no spaces")
            return token
    return None


def _reason(error: urllib.error.HTTPError) -> str:
    with suppress(OSError, ValueError, LookupError, TypeError):
        return str(json.load(error)["error"])
    return error.reason
