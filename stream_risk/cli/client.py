"""Questions to a running worker."""

import json
import os
import re
import urllib.error
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.client import HTTPException, HTTPResponse
from typing import TypeVar

from pydantic import BaseModel, TypeAdapter

from stream_risk.cli.options import Paths, Source
from stream_risk.cli.render.output import printable
from stream_risk.schema.errors import InputError, ServiceError

T = TypeVar("T")

TOKEN_VARIABLES = ("STREAM_RISK_READ_TOKEN", "STREAM_RISK_WRITE_TOKEN")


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
            raise TokenError(f"{said}. Set {TOKEN_VARIABLES[0]}.") from None
        raise (InputError if error.code in (400, 413) else ServiceError)(said) from None
    except (OSError, ValueError, HTTPException) as error:
        raise ServiceError(f"cannot reach a worker at {worker} ({printable(str(error))})") from None


def _token() -> str | None:
    for variable in TOKEN_VARIABLES:
        if token := os.environ.get(variable):
            # The HTTP client's own complaint would quote it.
            if not re.fullmatch(r"[!-~]+", token):
                raise InputError(f"{variable}: must be printable ASCII with no spaces")
            return token
    return None


def _reason(error: urllib.error.HTTPError) -> str:
    with suppress(OSError, ValueError, LookupError, TypeError):
        return str(json.load(error)["error"])
    return error.reason
