"""A worker is alive while each of its duties reports progress, or that it has nothing to do."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple


class Stall(NamedTuple):
    duty: str
    seconds: float
    """The time since its last progress."""
    cause: str
    """It is empty if none is known."""
    curable: bool
    """Whether a restart, or another worker, might do better."""

    def __str__(self) -> str:
        return f"{self.duty} for {self.seconds:.0f} s" + f" ({self.cause})" * bool(self.cause)


@dataclass(eq=False)
class Wait:
    """A duty that owes progress. Its owner sets `cause` whenever it learns of one."""

    duty: str
    since: float
    cause: str = ""
    curable: bool = True

    def beat(self) -> None:
        self.since, self.cause = time.monotonic(), ""


class Liveness:
    def __init__(self, patience: float) -> None:
        """A duty is stalled after `patience` seconds without progress."""
        self._patience = patience
        self._standing: dict[str, Wait] = {}
        self._runs: list[Wait] = []

    def beat(self, duty: str) -> None:
        """Report progress. Outside `during`, a duty that has reported once must keep doing so."""
        runs = [run for run in self._runs if run.duty == duty]
        for run in runs:
            run.beat()
        if not runs:
            self._standing[duty] = Wait(duty, time.monotonic())

    @contextmanager
    def during(self, duty: str) -> Iterator[Wait]:
        """Expect progress from a duty while it lasts. A second run does not hide a stuck one."""
        self._runs.append(run := Wait(duty, time.monotonic()))
        try:
            yield run
        finally:
            self._runs.remove(run)

    @contextmanager
    def held_up(self, duty: str, cause: str) -> Iterator[Wait]:
        """Wait for another service. It shows in the probes, but the worker does not exit for it.

        Other duties may be queued behind this one, so none counts as curable meanwhile.
        """
        with self.during(duty) as run:
            run.cause, run.curable = cause, False
            yield run

    def hold(self, duty: str, cause: str, curable: bool = True, since: float | None = None) -> None:
        """Report that a duty cannot go on, until `release`.

        Its time runs from `since`, a monotonic time, or else from the first report.
        """
        wait = self._standing.setdefault(duty, Wait(duty, time.monotonic()))
        wait.cause, wait.curable = cause, curable
        wait.since = wait.since if since is None else since

    def release(self, duty: str) -> None:
        self._standing.pop(duty, None)

    def stalls(self, longer_than: float | None = None) -> list[Stall]:
        """Return the duties without progress for so many seconds, by default the patience."""
        now, excused = time.monotonic(), not all(run.curable for run in self._runs)
        since = now - (self._patience if longer_than is None else longer_than)
        waits = sorted([*self._standing.values(), *self._runs], key=lambda wait: -wait.since)
        longest = {wait.duty: wait for wait in waits if wait.since < since}
        return sorted(
            Stall(duty, now - wait.since, wait.cause, wait.curable and not excused)
            for duty, wait in longest.items()
        )

    def stalled(self) -> list[str]:
        return [stall.duty for stall in self.stalls()]
