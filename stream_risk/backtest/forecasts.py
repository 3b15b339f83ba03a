"""The forecast of every book on every day that is judged, by whichever path can make it."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from stream_risk.backtest.distributions import Forecast, of_parametric, of_scenarios
from stream_risk.backtest.linear_forecasts import LinearForecasts
from stream_risk.backtest.outcomes import Outcomes
from stream_risk.backtest.replay import Replay
from stream_risk.backtest.subject import Subject
from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.measures.plans import VarSpec, plan
from stream_risk.schema.fields import SIMULATED, Model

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
            figures = {} if SIMULATED.issuperset(models) else replay.figures()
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
        scenarios: Callable[[Model, int], Floats],
    ) -> None:
        made: dict[tuple[Model, int], Floats] = {}
        for spec in (spec for spec in self.specs if spec.model in models):
            pnl = self._outcomes[spec.horizon].pnl[:, days].ravel()
            if spec.model in SIMULATED:
                if spec.source not in made:
                    made[spec.source] = scenarios(*spec.source)
                found = of_scenarios(spec, made[spec.source], pnl, self._subject.settings)
            else:
                found = of_parametric(spec, figures(spec), pnl)
            self._tables[spec][:, :, days] = np.reshape(found, (len(found), -1, len(days)))
