"""What each book then made, and which days are a fair test of a forecast."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stream_risk.backtest.subject import Subject
from stream_risk.backtest.valuation import NOTED, ValuationHistory
from stream_risk.kernels.arrays import Flags, Floats, Numbers
from stream_risk.market.quality import flaw_names
from stream_risk.measures.quality import MAX_NAMES, Quality, cut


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
        gains = valued.gains(subject.pricer.margined[subject.held])
        self.pnl = _ahead(subject.quantities @ np.nan_to_num(gains), horizon).sum(axis=2)
        short = valued.returns < min(warm_up, subject.settings.window)
        self._culprits = {
            "unpriced": _any_ahead(np.isnan(gains), horizon),
            "no_history": valued.returns == 0,
            "short_history": short,
            "stale": valued.stale | _later(valued.stale, horizon),
        }
        reasons = {name: subject.holders(marked) for name, marked in self._culprits.items()}
        reasons["no_close"] = ~_any_ahead(_later(subject.holders(valued.moved), 1), horizon)

        days = np.arange(len(subject.calendar))
        self.counted = np.tile((days >= first) & (days + horizon < len(days)), (len(self.pnl), 1))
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


def _ahead(values: Numbers, days: int) -> Numbers:
    """Each day's value and the `days - 1` after it, along a third axis."""
    return sliding_window_view(np.pad(values, ((0, 0), (0, days - 1))), days, axis=1)


def _any_ahead(marked: Flags, days: int) -> Flags:
    return np.asarray(_ahead(marked, days).any(axis=2))


def _later(values: Numbers, days: int) -> Numbers:
    return np.pad(values, ((0, 0), (0, days)))[:, days:]
