"""A worker with a fitted tail and a copula, on a real broker and a real Redis."""

import stream_risk as sr
from tests import samples
from tests.cluster import eventually
from tests.measures.test_heavy_tails import FRAME

SETTINGS = {"simulation_tail": "pareto", "monte_carlo_distribution": "copula"}
SETTINGS |= {"models": ("historical", "monte-carlo"), "confidences": 0.999}


def test_results_are_the_offline_ones_and_a_failed_fit_makes_a_limit_unknown(cluster):
    cluster.start(slow_interval=0.1, **SETTINGS).wait_until_ready()
    held = {"f/tame": {"A": 30, "B": -12}, "f/wild": {"WILD": 1e4}}
    ticks = [samples.tick("A", 101, "09:35"), samples.tick("B", 99, "09:35")]
    limit = {"measure": "var", "model": "historical", "confidence": 0.999, "limit": 1e9}
    cluster.send("closes", samples.closes(FRAME))
    cluster.send("ticks", ticks)
    cluster.send("limits", [limit | {"id": book, "book": book} for book in held])
    cluster.send(
        "positions",
        [{"book": b, "symbol": s, "quantity": q} for b in held for s, q in held[b].items()],
    )
    expected = sr.risk(FRAME, held, ticks=ticks, settings=sr.RiskSettings(**SETTINGS))
    assert "historical" in expected["f/wild"].quality["fit_failed"]
    cluster.settles_on(expected)

    def states():
        return [use["state"] for book in held for use in cluster.result(book)["limits"]]

    eventually(lambda: states() == ["ok", "unknown"])
