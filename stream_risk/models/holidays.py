"""A book's own days, taken from a calendar that it shares with other books.

A book's days are those on which one of its risk factors closed. A day on which another of them was
shut is merged with the days after it, up to the first on which all closed. Each of those `k` days
then counts as their total P&L over `√k`. So a hedge across two calendars stays whole, and no move
is left out. This extends the papers, which assume one calendar.
"""

from typing import NamedTuple

import numpy as np

from stream_risk import kernels
from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.models.volatility.weights import LM_ARCH_DECAYS, Ewma

LONGEST_HOLIDAY = 10
"""A symbol that has no close on more weekdays in a row is missing data, and merges no days."""

# Merging more than this share of the days would leave too few independent ones, so none are merged.
_MOST_MERGED = 0.5
# An unfinished move counts for at most this multiple of the largest finished one.
_UNFINISHED_CAP = 2.0
# With fewer finished days than this, the largest says too little.
_ENOUGH_DAYS = 20
# A return beyond this many of its factor's long-run deviations is a crash in that factor.
_ORDINARY = 3.0

STEADY = Ewma(float(LM_ARCH_DECAYS[-1]))
"""The weights of that long-run deviation, which one crash hardly moves."""


class Days(NamedTuple):
    """Some books' days. Arrays have a row per book, and a column per day with the newest first."""

    lags: Ints
    """Each day's lag on the common calendar; -1 for one that has no P&L."""
    joined: Flags
    """Some factor was shut, so the day is merged with the one after it, if that has come."""
    counts: Ints
    """How many days each book has. The columns beyond are padding."""

    @classmethod
    def of(cls, closed: Flags, shut: Flags, width: int) -> "Days":
        """Find books' days.

        Args:
            closed: Whether any factor closed, of shape (books, lags + 1), by lag. The extra column
                tells whether the oldest day is merged with one before the window.
            shut: Whether any factor had a holiday, of the same shape.
            width: The most days that a book may have, no more than `lags`.
        """
        order = np.argsort(~closed, axis=1, kind="stable")[:, : width + 1]
        own = np.take_along_axis(closed, order, axis=1)
        own[:, :width] &= order[:, :width] < closed.shape[1] - 1
        joined = np.take_along_axis(shut, order, axis=1) & own
        counts = own[:, :width].sum(axis=1)
        joined &= (joined.sum(axis=1) <= _MOST_MERGED * counts)[:, None]
        # A merged run that the window cuts would be a broken hedge, so it has no P&L.
        cut = np.logical_and.accumulate(joined[:, :0:-1], axis=1)[:, ::-1]
        return cls(np.where(own[:, :width] & ~cut, order[:, :width], -1), joined[:, :width], counts)

    def take(self, rows: Ints | slice, width: int | None = None) -> "Days":
        """The days of the books in `rows`, with the first `width` columns."""
        return Days(self.lags[rows, :width], self.joined[rows, :width], self.counts[rows])

    def measured(self, pnl: Floats, centred: bool = False) -> Floats:
        """Move daily P&L from the common calendar to the books' days.

        Args:
            pnl: Shape (books, lags). If there is one row of days, it serves all books.
            centred: Merge only the departures from each book's mean. Repriced P&L needs this,
                since its time decay is the same in every scenario.

        Returns:
            Shape (books, days): `Σ pnl / √k` on each of `k` merged days.
        """
        rows = np.arange(len(pnl))
        chosen = rows if len(self.lags) > 1 else np.zeros_like(rows)
        return kernels.active.on_days(pnl, rows, chosen, self.lags, self.joined, centred)

    def lengths(self) -> Ints:
        """For each day, the number `k` of days that are merged with it, itself included."""
        starts = np.flatnonzero(self._starts())
        lengths = np.diff(starts, append=self.joined.size)
        return np.repeat(lengths, lengths).reshape(self.joined.shape)

    def totals(self) -> Floats:
        """Factors that turn `measured` P&L into each run's total on its last day, and 0 before."""
        return np.asarray(np.sqrt(self.lengths()) * self._starts())

    def unfinished(self) -> Ints:
        """How many of each book's newest days are still waiting for a factor to close."""
        waiting = np.logical_and.accumulate(self.joined[:, : 4 * LONGEST_HOLIDAY], axis=1)
        return np.asarray(waiting.sum(axis=1))

    def waiting_since(self) -> Ints:
        """The lag of each book's oldest unfinished day on the common calendar; 0 if it has none."""
        places = np.maximum(self.unfinished() - 1, 0)[:, None]
        padded = np.pad(self.lags[:, : 4 * LONGEST_HOLIDAY], ((0, 0), (0, 1)))
        return np.asarray(np.maximum(np.take_along_axis(padded, places, axis=1)[:, 0], 0))

    def _starts(self) -> Flags:
        starts = ~self.joined
        starts[:, :1] = True
        return starts


def holidays(missed: Flags, weekdays: Ints) -> Flags:
    """Tell holidays from missing data.

    Args:
        missed: Where a symbol has no close, of shape (symbols, days), newest first.
        weekdays: For each day, how many weekdays it lies before the newest, of shape (days,).

    Returns:
        `missed`, without the gaps that last more than `LONGEST_HOLIDAY` weekdays.
    """
    newer = np.maximum.accumulate(np.where(missed, -1, weekdays), axis=1)
    beyond = weekdays[-1:] + 1
    older = np.minimum.accumulate(np.where(missed, beyond, weekdays)[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(missed & (older - newer - 1 <= LONGEST_HOLIDAY))


def ordinary(returns: Floats, deviations: Floats) -> Floats:
    """Clip `returns` at three of their factors' long-run `deviations`, which broadcast with them.

    A book's P&L on these tells a broken hedge from a crash: only the first is still far beyond the
    book's usual moves.
    """
    return np.asarray(np.clip(returns, -_ORDINARY * deviations, _ORDINARY * deviations))


def finished_share(moves: Floats, daily: Floats, unfinished: Ints, counts: Ints) -> Floats:
    """How much to count of a move that only some of a book's factors have made so far.

    Until the others close, the move may be that of a hedge with one leg missing. It counts in full
    up to twice the book's largest finished one, which leaves a perfect hedge with no risk.

    Args:
        moves: Each book's unfinished P&L, of shape (books,). On `ordinary` returns, a crash stays
            whole however large it is.
        daily: P&L on the books' days, of shape (books, days).
        unfinished, counts: Each book's number of unfinished days, and of all days.

    Returns:
        A factor from 0 to 1 for each of `moves`.
    """
    shares, sizes = np.ones(len(moves)), np.abs(moves) / _UNFINISHED_CAP
    rows = np.flatnonzero((sizes > 0) & (counts - unfinished >= _ENOUGH_DAYS))
    for width in (_ENOUGH_DAYS, daily.shape[1]):  # the first few days settle most books
        part = np.abs(daily[rows, :width])
        finished = np.arange(part.shape[1]) >= np.broadcast_to(unfinished, len(moves))[rows, None]
        largest = (part * finished).max(axis=1, initial=0.0)
        over = sizes[rows] > largest
        rows, largest = rows[over], largest[over]
    shares[rows] = largest / sizes[rows]
    return shares


def finished(daily: Floats, unfinished: Ints, counts: Ints) -> Floats:
    """A copy of `daily` with `finishing` applied, for its `unfinished` days among `counts`."""
    shares, found = finishing(daily, unfinished, counts), daily.copy()
    found[:, : shares.shape[1]] *= shares
    return found


def finishing(
    daily: Floats, unfinished: Ints, counts: Ints, totals: Floats | None = None
) -> Floats:
    """`finished_share` for the newest days, as factors on the first columns of `daily`.

    Args:
        daily, unfinished, counts: As in `finished_share`.
        totals: Each book's P&L on `ordinary` returns, summed over its unfinished days. Without it,
            the P&L in `daily` is judged.

    Returns:
        Shape (books, the largest of `unfinished`), with 1 on a day that is finished.
    """
    most = int(unfinished.max(initial=0))
    if not most:
        return np.ones((len(daily), 0))
    moves = daily[:, 0] if totals is None else totals / np.sqrt(np.maximum(unfinished, 1))
    shares = finished_share(moves * (unfinished > 0), daily, unfinished, counts)
    return np.where(np.arange(most) < unfinished[:, None], shares[:, None], 1.0)
