"""What each book then made, and which days are a fair test of a forecast."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stream_risk.backtest.subject import Subject
from stream_risk.backtest.valuation import NOTED, ValuationHistory
from stream_risk.kernels.arrays import Flags, Floats, Numbers
from stream_risk.market.quality import flaw_names
from stream_risk.measures.quality import MAX_NAMES, Quality, cut
from stream_risk.models.holidays import LONGEST_HOLIDAY


class Outcomes:
    """For one horizon. Arrays have a row per book and a column per day of the forecast."""

    pnl: Floats
    counted: Flags
    skipped: dict[str, Flags]
    """By reason. A day has only the first that applies."""
    judged: Flags
    """The days that need a forecast: those counted, and those skipped only as stale."""

    def __init__(
        self, subject: Subject, valued: ValuationHistory, horizon: int, first: int, warm_up: int
    ) -> None:
        self._subject = subject
        gains = valued.gains(subject.pricer.margined[subject.held], subject.dividends(subject.held))
        daily, moves = subject.quantities @ np.nan_to_num(gains), subject.holders(valued.moved)
        self.pnl = _ahead(daily, horizon).sum(axis=2)
        counted = _over_own_days(self.pnl, daily, moves, horizon)
        short = valued.returns < min(warm_up, subject.settings.window)
        self._culprits = {
            "unpriced": _any_ahead(np.isnan(gains), horizon),
            "no_history": valued.returns == 0,
            "short_history": short,
            "stale": valued.stale | _later(valued.stale, horizon),
        }
        reasons = {name: subject.holders(marked) for name, marked in self._culprits.items()}
        reasons["no_close"] = ~_later(moves, 1)

        days = np.arange(len(subject.calendar))
        self.counted = counted & (days >= first) & (days + horizon < len(days))
        self.skipped = {}
        for name, applies in reasons.items():
            self.skipped[name], self.counted = self.counted & applies, self.counted & ~applies
        self.judged = self.counted | self.skipped["stale"]
        self._flaws = valued.flaws | _later(valued.flaws, horizon)

    def quality(self, book: int) -> Quality:
        """The holdings for which days were skipped, and the problems of the counted days."""
        places = self._subject.of_book(book)[0]
        marked = {
            name: culprits[places][:, self.skipped[name][book]].any(axis=1)
            for name, culprits in self._culprits.items()
        }
        flaws = np.bitwise_or.reduce(self._flaws[places][:, self.counted[book]], axis=1)
        marked |= {flaw_names(int(flaw))[0]: flaws & int(flaw) != 0 for flaw in NOTED}
        symbols, numbers = self._subject.market.universe.symbols, self._subject.held[places]
        return {
            name: cut(sorted(symbols[n] for n in numbers[rows])[:MAX_NAMES], int(rows.sum()))
            for name, rows in marked.items()
            if rows.any()
        }


def _over_own_days(pnl: Floats, daily: Floats, moves: Flags, horizon: int) -> Flags:
    """Stretch each horizon in `pnl` over a book's holidays. False where the closes then run out.

    One that a long silence follows, as after an expiry, is left as it is.
    """
    days, enough = np.arange(pnl.shape[1]), np.ones(pnl.shape, np.bool_)
    for book in np.flatnonzero(~moves.all(axis=1)).tolist() if horizon > 1 else ():
        own = np.flatnonzero(moves[book])
        ends = np.append(own, np.full(horizon, len(days)))
        ends = ends[np.searchsorted(own, days, side="right") + horizon - 1]
        stretched = (ends > days + horizon) & (ends <= days + 2 * horizon + LONGEST_HOLIDAY)
        enough[book] = ~stretched | (ends < len(days))
        totals = np.concatenate([[0.0], np.cumsum(daily[book])])
        pnl[book, stretched] = (totals[ends] - totals[:-1])[stretched]
    return enough


def _ahead(values: Numbers, days: int) -> Numbers:
    """Each day's value and the `days - 1` after it, along a third axis."""
    return sliding_window_view(np.pad(values, ((0, 0), (0, days - 1))), days, axis=1)


def _any_ahead(marked: Flags, days: int) -> Flags:
    return np.asarray(_ahead(marked, days).any(axis=2))


def _later(values: Numbers, days: int) -> Numbers:
    return np.pad(values, ((0, 0), (0, days)))[:, days:]
