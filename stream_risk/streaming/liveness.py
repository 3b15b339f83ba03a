"""A worker is alive while each of its duties reports progress, or that it has nothing to do."""

import time
from collections.abc import Iterator
from contextlib import contextmanager


class Liveness:
    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._beats: dict[str, float] = {}
        self._begun: dict[object, tuple[str, float]] = {}

    def beat(self, duty: str) -> None:
        """Report progress. Outside `during`, a duty that has reported once must keep doing so."""
        runs = [run for run, (name, _) in self._begun.items() if name == duty]
        for run in runs:
            self._begun[run] = duty, time.monotonic()
        if not runs:
            self._beats[duty] = time.monotonic()

    @contextmanager
    def during(self, duty: str) -> Iterator[None]:
        """Expect progress from a duty while it lasts. A second run does not hide a stuck one."""
        run = object()
        self._begun[run] = duty, time.monotonic()
        try:
            yield
        finally:
            del self._begun[run]

    def stalled(self) -> list[str]:
        since = time.monotonic() - self._patience
        beats = [*self._beats.items(), *self._begun.values()]
        return sorted({duty for duty, beat in beats if beat < since})
