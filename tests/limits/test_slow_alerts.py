"""The alert of a slow model waits for its reasons, which are worked out between passes."""

from types import SimpleNamespace

import numpy as np
import pytest

from stream_risk.measures.plans import SlowMeasures
from stream_risk.measures.var import SimulatedVar
from tests.limits.test_limits import Watched

LIMIT = {"id": "L", "book": "f/b", "measure": "var", "model": "monte-carlo", "limit": 100}


class Slow(Watched):
    def __init__(self):
        super().__init__(monte_carlo_draws=1000)
        self.slow = SimpleNamespace(measures={}, follow=lambda _: np.arange(2))
        self.feed(LIMIT)
        assert self.hold_and_measure(1) == []

    def run(self, *records):
        self.feed(*records)
        return self.engine.run_pass(self.now, self.slow)[1]

    def hold_and_measure(self, quantity):
        self.feed({"book": "f/b", "symbol": "A", "quantity": quantity})
        self.engine.step()
        found = self.engine.slow_job(np.arange(2))()()
        self.slow.measures = {node: SlowMeasures(own, True) for node, own in found.items()}
        return self.run()

    def answer(self):
        self.engine.monitor.take_answers(self.engine.reasons())
        return self.run()


def test_no_pass_runs_the_model_and_the_alert_has_its_cause_and_contributors(monkeypatch):
    desk = Slow()
    with monkeypatch.context() as patch:
        patch.setattr(SimulatedVar, "vector", None)
        assert desk.hold_and_measure(1000) == desk.run() == []
    (result,) = desk.engine.records(np.array([1]), 1, desk.slow.measures)
    assert result.limits[0].state == "breach"
    (alert,) = desk.answer()
    assert (alert.state, alert.cause, alert.value) == ("breach", "trade", result.limits[0].value)
    assert [(one.symbol, one.amount) for one in alert.contributors] == [
        ("A", pytest.approx(alert.value))
    ]
    assert not desk.engine.monitor.holds_alerts


def test_a_breach_that_ends_while_its_alert_waits_is_still_told():
    desk = Slow()
    assert desk.hold_and_measure(1000) == desk.hold_and_measure(1) == []
    assert desk.run() == []
    alerts = desk.answer() + desk.answer()
    assert [alert.state for alert in alerts] == ["breach", "ok"]
    assert alerts[1].cause == "trade"


def test_a_limit_that_is_raised_meanwhile_does_not_hide_its_breach():
    desk = Slow()
    desk.hold_and_measure(1000)
    late = desk.engine.reasons()
    (breach,) = desk.run(LIMIT | {"limit": 1e9})
    desk.engine.monitor.take_answers(late)
    assert desk.run() == []
    (cleared,) = desk.answer()
    assert (breach.state, breach.limit) == ("breach", 100)
    assert (cleared.state, cleared.cause, cleared.sequence) == ("ok", "limit", breach.sequence + 1)
