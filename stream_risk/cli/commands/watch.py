"""`watch`."""

import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Annotated

import typer
from pydantic import ValidationError
from rich.console import Console
from rich.live import Live

from stream_risk.cli import options
from stream_risk.cli.client import TokenError, opened
from stream_risk.cli.render import tables
from stream_risk.cli.render.watch_table import Choice, Mirror, render
from stream_risk.schema.errors import InputError, ServiceError, validated
from stream_risk.schema.outputs.web import Frame
from stream_risk.schema.people import READER

# The worker sends a frame every second.
_SILENCE_SECONDS, _RETRY_SECONDS = 5.0, 1.0
# Where the table cannot be redrawn, a new one is printed at most this often.
_PRINT_SECONDS = 2.0


def watch(
    worker: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Any worker: each has every book.")
    ] = "127.0.0.1:8642",
    book: options.Book = None,
    depth: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Show this many levels of the tree.")
    ] = None,
    model: Annotated[
        str | None, typer.Option(metavar="NAME", help="By default, the first that is published.")
    ] = None,
    confidence: Annotated[float | None, typer.Option(metavar="LEVEL", help="Likewise.")] = None,
    horizon: Annotated[int | None, typer.Option(metavar="DAYS", help="Likewise.")] = None,
    once: Annotated[
        bool, typer.Option("--once", help="Print one table. Exits with 1 if it is not current.")
    ] = False,
) -> None:
    """Show live VaR, limit use and open alerts in the terminal, until Ctrl-C.

    It reconnects by itself. If the worker needs a token, set STREAM_RISK_TOKEN.
    """
    measure = {"model": model, "confidence": confidence, "horizon": horizon}
    choice, console = validated(Choice, book=book, depth=depth, **measure), Console(highlight=False)
    with suppress(KeyboardInterrupt):
        mirrors = _follow(worker)
        mirror = next(mirrors)
        _check(mirror, choice, once)
        if once:
            tables.show(render(mirror, choice))
            if mirror.status.problems:
                raise ServiceError("; ".join(mirror.status.problems.values()))
        elif console.is_terminal and not console.is_dumb_terminal:
            with Live(console=console, auto_refresh=False, screen=True) as live:
                while True:
                    live.update(render(mirror, choice, console.height), refresh=True)
                    mirror = next(mirrors)
        else:
            _keep_printing(mirror, mirrors, choice)


def _check(mirror: Mirror, choice: Choice, once: bool) -> None:
    """A live table waits for a book that may yet come, and says so."""
    books = choice.books(mirror)
    if once and choice.book and not books and not mirror.status.problems:
        raise InputError(f"--book: there is no book {choice.book}")
    published = [m for b in books if b in mirror.results for m in mirror.results[b].measures]
    if published and not any(map(choice.wants, published)):
        names = dict.fromkeys(f"{m.model} {m.confidence} {m.horizon}" for m in published)
        raise InputError(f"--model, --confidence, --horizon: the worker has {', '.join(names)}")


def _keep_printing(mirror: Mirror, mirrors: Iterator[Mirror], choice: Choice) -> None:
    printed, printed_at = None, float("-inf")
    while True:
        state = mirror.revision, mirror.loss, mirror.status.problems, mirror.status.markets
        if state != printed and time.monotonic() - printed_at >= _PRINT_SECONDS:
            printed, printed_at = state, time.monotonic()
            tables.show(render(mirror, choice))
            print(flush=True)
        mirror = next(mirrors)


def _follow(worker: str) -> Iterator[Mirror]:
    """The worker's state after each frame or failure. Only the first connection must succeed."""
    mirror = None
    while True:
        try:
            for whole, frame in _frames(worker):
                if whole or mirror is None:
                    mirror = Mirror(frame.status, caller=mirror.caller if mirror else READER)
                mirror.take(frame)
                yield mirror
        except ServiceError as error:
            if mirror is None or isinstance(error, TokenError):
                raise
            mirror.loss = str(error)
            yield mirror
        time.sleep(_RETRY_SECONDS)


def _frames(worker: str) -> Iterator[tuple[bool, Frame]]:
    with opened(worker, "/stream", None, _SILENCE_SECONDS) as reply:
        whole = False
        for line in reply:
            if line.startswith(b"event: "):
                whole = line.strip() == b"event: snapshot"
            elif line.startswith(b"data: ") and line.endswith(b"\n"):
                try:
                    frame = Frame.model_validate_json(line[6:])
                except ValidationError:
                    raise ServiceError(f"{worker} sent what this version cannot read") from None
                yield whole, frame
    raise ServiceError(f"{worker} closed the stream")
