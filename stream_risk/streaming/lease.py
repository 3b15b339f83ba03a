"""The time for which a worker can be sure that its shards are still its own."""

import asyncio
import math
import time

_POLL_SECONDS = 0.02


class Lease:
    """The group evicts no member sooner than `seconds` after a heartbeat that it accepted.

    A worker that was paused or cut off finds the lease run out, and writes nothing until the
    group has either confirmed its shards or taken them away.
    """

    def __init__(self, seconds: float) -> None:
        self._seconds, self._renewed = seconds, -math.inf
        self.granted = False
        """Whether an assignment is running. A duty that is slow to stop must not write later."""

    def renew(self, sent: float) -> None:
        """Faust's consumer thread calls this with the monotonic time that a heartbeat was sent."""
        self._renewed = sent

    @property
    def valid(self) -> bool:
        return self.granted and time.monotonic() - self._renewed < self._seconds

    async def held(self) -> None:
        while not self.valid:
            await asyncio.sleep(_POLL_SECONDS)
