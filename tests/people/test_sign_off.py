"""A breach stays listed until someone signs it off."""

from datetime import UTC, datetime, timedelta

import pytest

from stream_risk.engine.engine import Engine
from stream_risk.limits.alerts import RECENT, UNSIGNED, AlertLog, Outbox
from stream_risk.schema.limits import Acknowledged
from stream_risk.schema.settings import RiskSettings
from stream_risk.streaming.storage.snapshot import AlertsPart
from tests import samples
from tests.cluster import eventually
from tests.people.firm import OWN, gross
from tests.web.desk import Api

START = datetime(2026, 1, 5, tzinfo=UTC)
SIGNED = Acknowledged(by="Ann", comment="", time=START + timedelta(minutes=1))


def flaps(limit_id, times, state="breach"):
    outbox = Outbox(AlertLog())
    terms = {"kind": "limit", "book": "f", "measure": "var", "value": 2, "limit": 1, "as_of": None}
    return [outbox.add(limit_id, 0, s, START.timestamp(), **terms) for s in [state, "ok"] * times]


def awaited(log):
    return [status.alert for status in log.statuses() if status.awaits_sign_off]


def restored(engine, *without):
    stored = {name: capture()() for name, _, capture in AlertsPart().dump(engine, None)}
    fresh = Engine(RiskSettings())
    AlertsPart().restore(fresh, {name: v for name, v in stored.items() if name not in without})
    return fresh.alerts


def test_a_cleared_breach_outlasts_the_recent_alerts_and_a_checkpoint():
    engine, (breach, cleared) = Engine(RiskSettings()), flaps("rare", 1)
    for alert in (breach, cleared):
        engine.alerts.add(alert)
    assert awaited(restored(engine, "unsigned")) == [breach]  # as format 1 stored it
    for alert in flaps("noisy", RECENT, "warning"):
        engine.alerts.add(alert)
    log = restored(engine)
    assert (awaited(log), log.find(breach.id)) == ([breach], breach)
    log.acknowledge(breach.id, SIGNED)
    assert breach not in [status.alert for status in log.statuses()]


def test_a_limit_that_flaps_unattended_is_bounded_and_hides_no_other():
    log, rare, noisy = AlertLog(), flaps("rare", 3), flaps("noisy", UNSIGNED + 1000)
    for alert in rare + noisy:
        log.add(alert)
    listed = {alert.id for alert in awaited(log)}
    assert len(listed) <= UNSIGNED
    assert listed >= {alert.id for alert in (*rare[::2], *noisy[-4000::2])}


def test_sign_offs_that_are_read_long_before_their_alerts_still_count():
    log, alerts = AlertLog(), flaps("replayed", 5 * RECENT)
    for alert in alerts[2::2]:
        log.acknowledge(alert.id, SIGNED)
    for alert in alerts:
        log.add(alert)
    assert awaited(log) == alerts[:1]


def test_a_breach_at_the_close_and_a_request_reach_a_new_worker_and_outlive_the_old(
    firm, needs_apache_kafka
):
    cluster, ann = firm.cluster, firm["Ann"]
    cluster.send("positions", {"book": "firm/a/close", "symbol": "A", "quantity": 10})
    eventually(lambda: ann.get("/books/firm/a/close"))
    ann.post("/limits", {"id": "loss", "book": "firm/a/close", "measure": "day_loss", "limit": 50})
    ann.post("/limits", gross("lasting", OWN, 1e6))
    change = firm.ask("Ann", "lasting", limit=2e6)
    cluster.send("closes", [{"symbol": s, "date": samples.TODAY, "price": 90} for s in "AZ"])

    def outstanding(api):
        found = api.get("/alerts", book="firm/a/close", outstanding="true")
        return [(s["alert"]["state"], s["alert"]["value"], s["current"]) for s in found]

    listed = [("breach", pytest.approx(100), False)]
    eventually(lambda: outstanding(ann) == listed)
    old, pending = cluster.workers[-1], ann.get("/approvals")

    def checkpoints():
        lines = firm["chief"].get("/metrics").splitlines()
        return next(x for x in lines if x.startswith("stream_risk_checkpoints_total"))

    for _ in range(2):  # the second began after all of this was read
        before = checkpoints()
        cluster.send("ticks", {"symbol": "A", "price": 90, "time": f"{samples.TODAY}T23:00:00Z"})
        eventually(lambda before=before: checkpoints() != before)
    new = Api(cluster.start(**firm.settings).wait_until_ready(), firm.tokens["Bob"])
    for api in (ann, new):
        eventually(lambda api=api: (api.get("/approvals"), outstanding(api)) == (pending, listed))
    old.stop()
    firm.use(cluster.workers[-1])
    eventually(lambda: new.get("/books"))
    eventually(lambda: new.post("/approvals", {"id": change, "decision": "approve"}))
    assert new.get("/limits/lasting")["definition"]["limit"] == 2e6
    new.post("/acknowledgements", {"alert_id": firm.breach("loss")})
    assert outstanding(new) == []
