"""The routes for positions and rejected records, on a real worker."""

import asyncio
import csv
import io
from unittest.mock import AsyncMock

import pytest

from stream_risk.schema.settings import Settings
from stream_risk.streaming.feeds.translator import Translators
from stream_risk.streaming.ingest.rejections import Rejections
from stream_risk.streaming.kafka import recent_rejections
from stream_risk.streaming.kafka.recent_rejections import RecentRejections
from stream_risk.streaming.metrics import Metrics
from tests.cluster import Cluster, eventually
from tests.feeds.producers import batch
from tests.web.desk import hold


def test_positions_add_up_to_the_result_and_a_wrong_book_is_refused(api):
    found, result = api.get("/positions", book="firm"), api.get("/books/firm")
    held = {row["symbol"]: row["quantity"] for row in found["positions"]}
    assert held == {"A": 1000, "B": -400, "C": 2000}
    totals = {"value": result["value"], "component_var": result["measures"][0]["var"]}
    for field, total in totals.items():
        assert sum(row[field] for row in found["positions"]) == pytest.approx(total)
    assert api.refusal("GET", "/positions", book="nowhere")[0] == 404
    assert api.refusal("GET", "/positions") == (400, "book: Field required")


def test_a_rejected_trade_is_listed_flags_its_position_and_can_be_acknowledged(api, shared):
    hold(shared, "refused/one", 10)
    trade = {"book": "refused/one", "symbol": "A", "change": "lots"}
    shared.send("positions", [trade | {"trade_id": "T1"}, trade | {"trade_id": "T2"}])

    def flags():
        return api.get("/positions", book="refused")["positions"][0]["quality"].get("rejected")

    eventually(lambda: flags() == ["refused/one: T1", "refused/one: T2"])
    eventually(lambda: len(api.get("/rejected", book="refused")) == 2)
    (newest,) = api.get("/rejected", book="refused", count=1)
    assert (newest["book"], newest["index"]) == ("refused/one", 1)
    assert newest["reason"].startswith("change: ") and '"T2"' in newest["value"]
    assert api.get("/rejected", book="refused", topic=f"{shared.prefix}.ticks") == []

    doubts = ["refused/one: T1", "refused/one: T2"]
    assert api.post("/explain", {"book": "refused"})["quality"]["rejected"] == doubts
    fall = {"name": "fall", "shocks": {"A": {"percent": -5}}}
    stressed = api.post("/stress", {"book": "refused", "scenarios": [fall]})
    assert [report["quality"]["rejected"] for report in stressed] == [doubts, ["T1", "T2"]]

    said = {"book": "refused/one", "names": ["T1"], "by": "Ann"}
    assert api.post("/rejected/acknowledgements", said) == ["T2"]
    assert [{"book": "refused/one", "acknowledge": "T1", "by": "Ann"}] in shared.read("positions")

    shared.send("positions", {"book": "refused", "acknowledge": True, "comment": "Reconciled"})
    eventually(lambda: flags() is None)
    shared.send("acknowledgements", shared.read("acknowledgements")[-1])  # as a new leader may
    trail = csv.DictReader(io.StringIO(api.get("/audit.csv")))
    assert [
        (row["book"], row["by"], row["comment"])
        for row in trail
        if row["event"] == "rejection_acknowledged" and row["book"].startswith("refused")
    ] == [("refused/one", "Ann", "T1"), ("refused", "", "all rejected records: Reconciled")]
    assert api.get("/rejected", topic=f"{shared.prefix}.acknowledgements") == []


def test_a_feeds_rejected_record_has_its_book_unless_it_tells_of_two(shared):
    feed = {"input": "positions", "topics": ["fills"], "fields": {"book": "desk", "change": "qty"}}
    row = {"desk": "a/b", "symbol": "A", "qty": "lots", "trade_id": "T"}
    moved = {"op": "u", "before": row | {"desk": "other"}, "after": row}
    sent = [row, {"payload": row, "schema": None}, moved, [row, row | {"desk": "other"}]]
    with Cluster(shared.broker, shared.settings["redis"]) as cluster:
        cluster.create_topics()
        settings, producer = Settings(**cluster.settings, feeds=[feed]), AsyncMock()
        rejections = Rejections("rejected", Metrics())
        for record in Translators(settings).at_once(batch("fills", *sent)).records():
            rejections.add(record, [(None, "bad")])
        asyncio.run(rejections.flush(producer))
        cluster.send("rejected", *(value for _, value in producer.send.call_args.args[1]))
        found = asyncio.run(RecentRejections(settings).read())
    assert [one.book for one in found[::-1]] == ["a/b", "a/b", None, None]


def test_a_reader_that_starts_late_keeps_the_same_few_records_of_a_flood(shared, monkeypatch):
    monkeypatch.setattr(recent_rejections, "WINDOW", 40)
    monkeypatch.setattr(recent_rejections, "PER_SOURCE", 5)

    def rejection(offset, value, topic="positions"):
        fields = {"topic": topic, "partition": 0, "offset": offset, "index": None, "value": value}
        return fields | {"reason": "bad", "encoding": "utf-8", "truncated": False}

    with Cluster(shared.broker, shared.settings["redis"]) as cluster:
        cluster.create_topics()
        early, late = (RecentRejections(Settings(**cluster.settings)) for _ in range(2))
        cluster.send("rejected", rejection(0, '{"book": "old"}'))
        assert [one.book for one in asyncio.run(early.read())] == ["old"]
        texts = {
            '{"book": "a/é", "change": }': "a/é",
            '{"Book": "b", "notes": "' + "x" * 9000: "b",
            '{"book": "a"}\n{"book": "b"}': None,
            '[{"book": "a"}, {"desk": "b"}': None,
        }
        own = [rejection(offset, text) for offset, text in enumerate(texts, 1)]
        flood = [rejection(offset, "{}", "ticks") for offset in range(34)]
        cluster.send("rejected", *own, own[0], b"not a rejection", *flood)
        found = asyncio.run(early.read())
        assert found == asyncio.run(late.read())
    assert [one.offset for one in found] == [33, 32, 31, 30, 29, 4, 3, 2, 1]
    assert [one.book for one in found[:4:-1]] == list(texts.values())
    assert [(len(one.value), one.offset) for one in found if one.truncated] == [(2000, 2)]
