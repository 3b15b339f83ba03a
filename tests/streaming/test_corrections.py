"""Corrections, moves and deletions through a broker, a worker and Redis."""

import json

import stream_risk as sr
from tests import samples
from tests.cluster import eventually
from tests.web.desk import Api

FRAME = samples.prices("AB")
T1 = {"book": "f/a/x", "symbol": "A", "change": 500, "price": 99, "trade_id": "T1"}


def test_a_book_is_corrected_moved_and_deleted_across_a_crash(cluster):
    api = Api(cluster.start().wait_until_ready())
    cluster.send("closes", samples.closes(FRAME))
    cluster.send("positions", T1, {"book": "f/z", "holdings": {}})
    limits = [{"id": book, "book": book, "limit": 1e9} for book in ("f/a/x", "f/z")]
    api.post("/limits", limits)

    def state(book):
        return [use["state"] for use in cluster.result(book)["limits"]]

    cluster.send("positions", T1 | {"change": 50})
    eventually(lambda: state("f/a/x") == ["unknown"])
    assert cluster.result("f/a/x")["quality"]["rejected"] == ["T1"]
    changes = [T1 | {"change": 50, "revision": 2}, {"book": "f/a", "move_to": "f/b"}]
    with api.stream() as events:
        next(events)
        cluster.send("positions", *changes, {"book": "f/z", "delete": True})
        frame = next(frame for name, frame in events if name == "snapshot")
        assert not {"f/a", "f/a/x"} & {result["book"] for result in frame["books"]}
    eventually(lambda: state("f/b/x") == ["ok"])
    eventually(lambda: [s["definition"]["book"] for s in api.get("/limits")] == ["f/b/x"])

    def books_in_redis():
        return sorted(k.decode().split(":")[-1] for k in cluster.redis.keys("*:book:*"))

    eventually(lambda: books_in_redis() == ["f", "f/b", "f/b/x"])
    assert [result["book"] for result in api.get("/books")] == books_in_redis()
    newest = {record.key: record.value for record in cluster.records("results")}
    assert {book for book, value in newest.items() if value is None} == {b"f/a", b"f/a/x", b"f/z"}

    sizes = [{"symbol": "B", "multiplier": size} for size in (0.01, 0.01, 1)]
    cluster.send("instruments", *sizes)
    assert api.get("/audit.csv").count("terms_changed") == 1
    assert "B: multiplier from 0.01 to 1.0" in api.get("/audit.csv")

    cluster.workers[0].kill()
    cluster.redis.set(f"{cluster.prefix}:book:f/z", "{}")
    cluster.send("positions", T1 | {"book": "f/b/x"}, {"book": "f/b", "symbol": "B", "change": 1})
    cluster.start()
    held = [T1 | {"book": "f/b/x", "change": 50}, {"book": "f/b", "symbol": "B", "change": 1}]
    cluster.settles_on(sr.risk(FRAME, held))
    eventually(lambda: books_in_redis() == ["f", "f/b", "f/b/x"])
    sent = [limit for record in cluster.records("limits") for limit in json.loads(record.value)]
    assert len(sent) == 4
