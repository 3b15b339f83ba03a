"""Limits and alerts, on an engine driven as a worker drives it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stream_risk as sr
from stream_risk.schema.decoding import LIMITS
from stream_risk.schema.outputs.results import LimitUse
from tests import samples
from tests.samples import Desk, tick

FRAME = samples.prices("ABC", days=120)


class Watched(Desk):
    """Judges at its own wall time, and reads its alerts back as from the topic."""

    def __init__(self, frame=FRAME, **settings):
        self.log, self.reads_back = [], True
        super().__init__(frame, **{"data_alert_delay": 0, "tick_band_floor": 1} | settings)

    def send(self, *records, after=0.0, loading=False):
        """The alerts of one pass."""
        self.now += after
        self.feed(*records)
        self.engine.step()
        alerts = self.engine.judge(self.now, {}, loading).alerts
        for alert in alerts if self.reads_back else ():
            self.engine.alerts.add(alert)
        self.log += alerts
        return alerts

    def set(self, quantity, symbol="A", book="f/b", **more):
        return self.send({"book": book, "symbol": symbol, "quantity": quantity}, **more)

    def use(self, book="f/b"):
        (use,) = self.uses(book)
        return LimitUse(**use)


def gross(limit=1000, **terms):
    return {"id": "L", "book": "f/b", "measure": "gross_exposure", "limit": limit} | terms


def states(alerts):
    return [alert.state for alert in alerts]


def started(quantity=1, **terms):
    desk = Watched()
    desk.set(quantity)
    desk.send(gross(**terms))
    return desk


def test_a_figure_that_wobbles_at_the_line_raises_one_alert():
    desk = started()
    assert desk.log == []
    path = [7.9, 8.1, 7.9, 8.1, 7.7, 10.1, 9.9, 10.1, 9.6, 9.4, 7.7, 7.5]
    raised = {n: states(desk.set(quantity)) for n, quantity in enumerate(path)}
    assert {n: s for n, s in raised.items() if s} == {
        1: ["warning"],
        5: ["breach"],
        9: ["warning"],
        11: ["ok"],
    }
    assert [(a.sequence, a.previous) for a in desk.log] == list(
        enumerate(["ok", "warning", "breach", "warning"], 1)
    )
    assert (desk.log[1].value, desk.log[1].limit) == (pytest.approx(1010), 1000)


@given(st.lists(st.floats(0, 14), max_size=30))
def test_states_follow_a_plain_reference(path):
    desk, state = started(), "ok"
    for quantity in path:
        desk.set(quantity)
        value = desk.use().value
        if value > 1000 or (state == "breach" and value > 950):
            state = "breach"
        else:
            state = "warning" if value >= (800 if state == "ok" else 760) else "ok"
        assert desk.use().state == state == (desk.log[-1].state if desk.log else "ok")
    assert all(alert.state != alert.previous for alert in desk.log)


def test_a_delay_ignores_a_spike_and_not_a_lasting_breach():
    desk = started(delay=5)
    assert desk.set(20) == desk.set(1, after=4) == desk.send(after=60) == []
    assert desk.set(20) == desk.send(after=4.9) == []
    assert desk.engine.monitor.wakes_at == pytest.approx(desk.now + 0.1, abs=1e-4)
    (alert,) = desk.send(after=0.2)
    assert (alert.state, alert.cause) == ("breach", "trade")


def test_a_temporary_increase_expires_with_no_other_input():
    desk = started(12)
    raised = gross(temporary_limit=2000, expires="2026-01-01T00:10:00Z")
    assert [(a.state, a.cause, a.limit) for a in desk.send(raised)] == [("ok", "limit", 2000)]
    assert desk.send(after=599) == []
    assert [(a.state, a.cause, a.limit) for a in desk.send(after=2)] == [("breach", "limit", 1000)]


@pytest.mark.parametrize(
    ("price", "change", "cause"),
    [(150, 0, "market"), (100, 4, "trade"), (150, 0.1, "market"), (101, 4, "trade")],
)
def test_a_breach_names_its_cause_when_a_tick_and_a_trade_come_together(price, change, cause):
    desk = started(7)
    (alert,) = desk.send(tick("A", price), {"book": "f/b/sub", "symbol": "A", "change": change})
    assert (alert.state, alert.cause) == ("breach", cause)


def test_a_trade_at_a_bad_price_is_the_cause_of_a_day_loss():
    desk = started(measure="day_loss", limit=50)
    (alert,) = desk.send({"book": "f/b", "symbol": "B", "change": 10, "price": 106})
    assert (alert.value, alert.cause) == (pytest.approx(60), "trade")
    assert [(c.symbol, c.amount) for c in alert.contributors] == [("B", pytest.approx(60))]


@pytest.mark.parametrize("measure", ["var", "es"])
@pytest.mark.parametrize(
    "model",
    ["ewma", "equal", "lm-arch", "rm2006", "historical", "hybrid", "filtered", "monte-carlo"],
)
def test_any_model_gives_the_offline_figure_and_components(model, measure):
    frame = FRAME.copy()
    frame.iloc[:40, 2] = np.nan
    held, ticks = {"A": 500, "B": 300, "C": 200}, [tick("A", 102), tick("B", 99), tick("C", 100)]
    desk = Watched(frame, slow_models=())
    desk.send(*ticks, *({"book": "f/b", "symbol": s, "quantity": q} for s, q in held.items()))
    terms = {"model": model, "confidence": 0.95, "horizon": 10}
    (alert,) = desk.send({"id": "L", "book": "f", "measure": measure, "limit": 1} | terms)
    expected = sr.explain(frame, held, ticks=ticks, **terms)
    assert alert.value == pytest.approx(getattr(expected.measure, measure), rel=1e-9)
    parts = {
        p.name: getattr(p, f"component_{measure}") for p in expected.drilldowns["position"].parts
    }
    assert {c.symbol: c.amount for c in alert.contributors} == pytest.approx(
        {name: part for name, part in parts.items() if part > 0}, rel=1e-9
    )


def test_stress_and_net_limits():
    desk = Watched()
    desk.set(-30)
    desk.set(10, "B")
    (alert,) = desk.send(gross(measure="net_exposure"))
    assert (alert.value, alert.contributors[0].symbol) == (pytest.approx(2000), "A")
    stressed = {"id": "S", "book": "f", "measure": "stress", "scenario": "up", "limit": 200}
    (alert,) = desk.send(stressed)
    assert (alert.state, alert.problems) == ("unknown", {"unknown_scenario": ["up"]})
    (alert,) = desk.send({"name": "up", "shocks": {"A": {"percent": 10}}})
    assert (alert.state, alert.value, alert.problems) == ("breach", pytest.approx(300), {})


def test_a_mistyped_book_is_never_green():
    desk = Watched(data_alert_delay=2)
    desk.set(1)
    assert desk.send(gross(book="f/typo")) == []
    assert desk.use("f/typo").state == "unknown"
    (alert,) = desk.send(after=2)
    assert (alert.kind, alert.state, alert.value) == ("data", "unknown", None)
    assert alert.problems == {"unknown_book": ["f/typo"]}
    assert [(a.kind, a.state) for a in desk.send(gross())] == [("data", "ok")]


def test_an_unpriced_holding_lets_a_breach_through_and_holds_back_the_all_clear():
    desk = started()
    (alert,) = desk.set(5, "NEW")
    assert (alert.kind, alert.state, alert.problems) == ("data", "unknown", {"unpriced": ["NEW"]})
    assert [(a.kind, a.state) for a in desk.set(20)] == [("limit", "breach")]
    assert desk.set(1) == []
    assert states(desk.set(0, "NEW")) == ["ok"]


def test_stale_prices_count_when_they_are_a_material_share():
    desk = Watched()
    desk.set(100)
    desk.set(1, "B")
    desk.send(gross(1e6), tick("A", 100, "09:31"), tick("B", 100, "09:31"))
    assert desk.send(tick("A", 100, "11:00")) == []
    (alert,) = desk.send(tick("C", 100, "12:00"))
    assert (alert.state, alert.problems) == ("unknown", {"stale": ["A", "B"]})
    assert states(desk.send(tick("A", 100, "12:00"))) == ["ok"]


def test_a_book_that_is_warming_up_gives_no_all_clear():
    desk = Watched(FRAME[-5:])
    desk.set(1)
    (alert,) = desk.send(gross(measure="var"))
    assert (alert.state, alert.problems) == ("unknown", {"warming_up": ["A"]})
    assert desk.send(*samples.closes(FRAME), loading=True) == []
    assert states(desk.send()) == ["ok"]


def test_a_slow_model_that_has_not_run_is_not_green():
    desk = started(measure="var", model="monte-carlo")
    assert (desk.use().state, desk.use().problems) == ("unknown", {"pending": ["monte-carlo"]})
    assert desk.log == []
    assert states(desk.send(after=61)) == ["unknown"]


def test_deleting_a_limit_closes_its_breach_and_its_id_counts_on():
    desk = started(20)
    (alert,) = desk.send({"id": "L", "delete": True})
    assert (alert.state, alert.deleted, desk.uses("f/b")) == ("ok", True, [])
    assert [(a.state, a.sequence) for a in desk.send(gross())] == [("breach", 3)]
    assert len({alert.id for alert in desk.log}) == 3


def test_an_alert_that_is_raised_again_has_the_same_id():
    first, second = started(), started()
    assert first.set(20)[0].id == second.set(21, after=30)[0].id


def test_a_new_term_resends_what_was_not_read_back_and_repeats_nothing_that_was():
    desk = started(9)
    desk.reads_back = False
    lost = desk.set(20) + desk.set(1)
    assert desk.engine.own() == lost
    assert desk.send() == []
    assert desk.engine.own(lambda book: book != "f/b") == []


def test_a_false_all_clear_from_a_replaced_worker_is_corrected():
    desk, replaced = started(20), started(20)
    desk.engine.alerts.add(replaced.set(1)[0])
    assert [(a.state, a.sequence) for a in desk.send()] == [("breach", 3)]


@pytest.mark.parametrize(
    ("terms", "reason"),
    [
        ({"limit": 0}, "limit: "),
        ({"horizont": 10}, "horizont: unknown field"),
        ({"measure": "stress"}, "scenario: give one"),
        ({"temporary_limit": 2000}, "give both or neither"),
        ({"confidence": 99}, "confidence: write a confidence as a fraction"),
    ],
)
def test_a_bad_limit_is_refused_with_its_field(terms, reason):
    with pytest.raises(sr.InputError, match=reason):
        LIMITS.parse(gross() | terms, "here")


def test_offline_a_limit_is_judged_at_once_and_a_mistyped_book_is_an_error():
    held = {"f/b": {"A": 20}}
    (use,) = sr.risk(FRAME, held, limits=[gross(delay=60)])["f/b"].limits
    assert (use.state, use.use) == ("breach", pytest.approx(2))
    with pytest.raises(sr.InputError, match="limits, item 0: book: there is no book f/typo"):
        sr.risk(FRAME, held, limits=[gross(book="f/typo")])


def test_a_day_loss_that_comes_with_the_closes_is_not_missed():
    desk = started(100, measure="day_loss", limit=500)
    desk.send(tick("A", 99))
    closes = [{"symbol": s, "date": samples.TODAY, "price": 80} for s in "ABC"]
    breach, cleared = desk.send(*closes)
    assert (breach.state, breach.value, cleared.state) == ("breach", pytest.approx(2000), "ok")
    assert [(c.symbol, c.amount) for c in breach.contributors] == [("A", pytest.approx(2000))]


def test_doubt_does_not_let_one_days_loss_hide_the_next():
    desk = started(100, measure="day_loss", limit=500)
    desk.set(1, symbol="UNPRICED")
    for day, price, loss in [("2024-03-06", 80, 2000), ("2024-03-07", 70, 1000)]:
        breach, cleared = desk.send(*({"symbol": s, "date": day, "price": price} for s in "ABC"))
        assert (breach.state, breach.value) == ("breach", pytest.approx(loss))
        assert (cleared.state, desk.use().state) == ("unknown", "unknown")


def test_a_hole_in_recent_history_is_not_green():
    frame = samples.prices("AB", days=400)
    frame.iloc[-40:-1, 0] = np.nan
    desk = Watched(frame)
    desk.set(1)
    (alert,) = desk.send(gross(measure="var"))
    assert (alert.state, alert.problems) == ("unknown", {"gaps": ["A"]})


def test_a_limit_that_moves_to_another_book_starts_again_there():
    desk = started(20)
    desk.set(50, book="f/c")
    moved = desk.send(gross(book="f/c"))
    assert [(a.book, a.state, a.deleted) for a in moved] == [
        ("f/b", "ok", True),
        ("f/c", "breach", False),
    ]


def test_a_change_that_doubt_held_back_keeps_its_cause():
    desk = started(12)
    assert states(desk.set(1, loading=True)) == ["breach"]
    assert [(a.state, a.cause) for a in desk.send(after=1)] == [("ok", "trade")]
    desk.set(12)
    desk.send(gross(1230), loading=True)
    assert [(a.state, a.cause) for a in desk.send(after=1)] == [("warning", "limit")]


def test_a_held_print_is_not_green_and_raises_no_alarm_unless_it_lasts():
    desk = Watched(tick_band_floor=0.05)
    desk.set(1)
    desk.send(gross(measure="day_loss", limit=5), tick("A", 100))
    assert (desk.send(tick("A", 55, "10:01")), desk.use().state) == ([], "unknown")
    assert [alert.problems for alert in desk.send(after=61)] == [{"suspect": ["A"]}]


def test_a_predictive_stress_needs_a_history_too():
    frame = FRAME.copy()
    frame.iloc[:-2, 1] = np.nan
    desk = Watched(frame)
    desk.set(1, "B")
    desk.send({"name": "s", "shocks": {"A": {"percent": -10}}, "predictive": True})
    (alert,) = desk.send(gross(measure="stress", scenario="s"))
    assert alert.problems == {"warming_up": ["B"]}


def test_a_new_comment_neither_restarts_the_delay_nor_takes_the_blame():
    desk = started(delay=60)
    desk.set(20)
    desk.send(gross(delay=60, comment="reviewed"), after=50)
    assert [(a.state, a.cause) for a in desk.send(after=11)] == [("breach", "trade")]
