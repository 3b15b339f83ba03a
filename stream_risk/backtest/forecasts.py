"""The forecast of every book on every day that is judged, by whichever path can make it."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from stream_risk.backtest.distributions import Forecast, of_parametric, of_scenarios
from stream_risk.backtest.linear_forecasts import LinearForecasts
from stream_risk.backtest.outcomes import Outcomes
from stream_risk.backtest.replay import Replay
from stream_risk.backtest.subject import Subject
from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.measures.plans import plan
from stream_risk.measures.simulation import by_source
from stream_risk.models.var import PARAMETRIC, VarSpec
from stream_risk.schema.fields import Model

Progress = Callable[[int], None]
"""Told how many more days are done."""


class Forecasts:
    def __init__(self, subject: Subject, outcomes: Mapping[int, Outcomes]) -> None:
        self._subject, self._outcomes = subject, outcomes
        self.specs = plan("", subject.settings.model_copy(update={"books": {}}))
        shape = len(Forecast._fields), len(subject.books), len(subject.calendar)
        self._tables = {spec: np.full(shape, np.nan) for spec in self.specs}

    def of(self, spec: VarSpec, book: int) -> Forecast:
        """An entry per day, which means something only if the day is judged."""
        return Forecast(*self._tables[spec][:, book])

    def by_engine(self, models: Sequence[Model], days: Ints, progress: Progress) -> None:
        if not models or not len(days):
            return
        replay = Replay(self._subject, models)
        for day in days.tolist():
            replay.close(day)
            figures = {} if PARAMETRIC.keys().isdisjoint(models) else replay.figures()
            self._keep(models, np.array([day]), figures.__getitem__, replay.scenarios)
            progress(1)

    def by_arrays(
        self, source: LinearForecasts, models: Sequence[Model], days: Ints, progress: Progress
    ) -> None:
        for run in source.runs(days):
            self._keep(models, run.days, run.figures, run.scenarios)
            progress(len(run.days))

    def _keep(
        self,
        models: Sequence[Model],
        days: Ints,
        figures: Callable[[VarSpec], Floats],
        scenarios: Callable[[VarSpec], Iterable[tuple[Ints | slice, Floats]]],
    ) -> None:
        specs = [spec for spec in self.specs if spec.model in models]
        pnl = {horizon: own.pnl[:, days].ravel() for horizon, own in self._outcomes.items()}
        found = {
            s: np.array(of_parametric(s, figures(s), pnl[s.horizon]))
            for s in specs
            if s.model in PARAMETRIC
        }
        for group in by_source(spec for spec in specs if spec not in found):
            outcomes, settings = pnl[group[0].horizon], self._subject.settings
            found |= {spec: np.empty((len(Forecast._fields), len(outcomes))) for spec in group}
            for rows, made in scenarios(group[0]):
                for spec in group:
                    found[spec][:, rows] = of_scenarios(spec, made, outcomes[rows], settings)
        for spec, forecast in found.items():
            self._tables[spec][:, :, days] = np.reshape(forecast, (len(forecast), -1, len(days)))
