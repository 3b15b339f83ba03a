"""A worker goes on from the topics that release 0.1.0 wrote."""

import json

import stream_risk as sr
from tests.cluster import eventually
from tests.formats import released
from tests.samples import assert_same


def expected(*positions):
    return sr.risk(
        released.FRAME,
        [*released.CHECKPOINTED, *released.JOURNALLED, *positions],
        instruments=released.INSTRUMENTS,
        ticks=released.TICKS,
        scenarios=[{"name": "A falls", "shocks": {"A": {"percent": -10}}}],
        settings=sr.RiskSettings(**released.SETTINGS),
    )


def test_the_releases_topics_open_whole_and_then_take_corrections(cluster):
    cluster.prefix = cluster.settings["prefix"] = released.PREFIX  # its offsets name their topics
    for book, shown in released.replay(cluster).items():
        assert_same(shown, expected()[book])
    assert {r.value[:2] for r in cluster.records("workers-checkpoints-changelog") if r.value} == {
        b"1\n"
    }
    alerts = cluster.read("alerts")
    worker = cluster.start(**released.SETTINGS)
    cluster.settles_on(expected(*released.UNREAD))
    status = eventually(lambda: json.loads(worker.get("/limits/L")))
    assert (status["use"]["state"], status["acknowledged"]["by"]) == ("breach", "Risk")
    assert cluster.read("alerts") == alerts

    # T1 is known only by its digest. T2 was still in the journal, so all of it is known.
    cancels = [{"book": "f/x", "trade_id": name, "cancel": True} for name in ("T1", "T2")]
    cluster.send("positions", released.CHECKPOINTED[-1], *cancels)
    eventually(lambda: cluster.result("f/x")["quality"].get("rejected") == ["T1"])
    (rejection,) = eventually(lambda: cluster.read("rejected"))
    assert "T1 is too old to be remembered" in rejection["reason"]

    assert worker.stop() == 0
    manifests = [r for r in cluster.records("workers-checkpoints-changelog") if r.value]
    assert manifests[-1].value.startswith(b"2\n")
    cluster.send("positions", released.CHECKPOINTED[-1], {"book": "f/x", "acknowledge": "T1"})
    cluster.start(**released.SETTINGS)
    cluster.settles_on(expected(*released.UNREAD, cancels[1]))
