"""Each symbol's recursive EWMA and LM-ARCH state, in a Faust table keyed by symbol."""

import math
from datetime import date
from functools import partial
from hashlib import blake2b

from pydantic import BaseModel

from stream_risk.market.market import Market
from stream_risk.streaming.storage.checkpoints import Table, Write
from stream_risk.streaming.storage.formats import seal, unseal

# Sums that agree this closely differ only by rounding, far below the 1e-9 that results promise.
_agree = partial(math.isclose, rel_tol=1e-11)


class ModelState(BaseModel):
    """The sums `S` of `models.recursion`."""

    close_date: date | None
    returns: int
    ewma: float
    lm_arch: list[float]
    digest: str
    """It changes with the date, returns or decays, but also from one processor to another."""


class ModelTable:
    def __init__(self, table: Table, write: Write, market: Market) -> None:
        self._table, self._write, self._market = table, write, market
        self._stored: dict[int, str] = {}
        self._revision = -1

    def restore(self) -> int:
        """Resume the stored recursions, and count them.

        A symbol's state is recognised if it has the same close date and agrees with the sums of the
        window. The digest is of no use here, because the last digits of a logarithm depend on the
        processor. State that belongs to other closes or other settings is passed over.
        """
        market = self._market
        market.refresh()
        for key, value in self._table.items():
            number = market.universe.numbers.get(key.decode())
            stored = ModelState.model_validate_json(unseal(value, "the models table"))
            if number is None or stored.close_date != market.close_date:
                continue
            sums, own = [stored.ewma, *stored.lm_arch], market.history.sums[number]
            agree = len(sums) == len(own) and all(map(_agree, sums, own.tolist()))
            if agree and stored.returns == market.history.counts[number]:
                own[:], self._stored[number] = sums, self._digest(number)
        return len(self._stored)

    async def save(self) -> None:
        """Write the symbols whose state has changed: all at a close, a few at a correction."""
        market, history = self._market, self._market.history
        market.refresh()
        revision = market.revision
        if revision == self._revision:
            return
        digests = {n: self._digest(n) for n in history.counts.nonzero()[0].tolist()}
        changed = {n: digest for n, digest in digests.items() if self._stored.get(n) != digest}
        await self._write([self._encode(number, digest) for number, digest in changed.items()])
        self._stored.update(changed)
        self._revision = revision

    def _encode(self, number: int, digest: str) -> tuple[bytes, bytes]:
        market = self._market
        ewma, *lm_arch = market.history.sums[number].tolist()
        state = ModelState(
            close_date=market.close_date,
            returns=int(market.history.counts[number]),
            ewma=ewma,
            lm_arch=lm_arch,
            digest=digest,
        )
        return market.universe.symbols[number].encode(), seal(state.model_dump_json().encode())

    def _digest(self, number: int) -> str:
        history = self._market.history
        content = history.decays.tobytes() + history.returns[number].tobytes()
        return blake2b(b"%d" % history.day + content, digest_size=8).hexdigest()
