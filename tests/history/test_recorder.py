"""A worker, `record` and the screen, on a real broker."""

import asyncio
import json
import os
import subprocess
from contextlib import contextmanager

import openpyxl
import pytest
from aiokafka import AIOKafkaProducer
from playwright.sync_api import expect

import stream_risk as sr
from stream_risk.history.database import Database
from stream_risk.local import servers
from stream_risk.schema.errors import ServiceError
from stream_risk.schema.settings import Settings
from tests import samples
from tests.cluster import COMMAND, Cluster, eventually, run_command
from tests.history.firm import DATES, FRAME, contents, holding, trade
from tests.web.conftest import browser, page  # noqa: F401
from tests.web.desk import BrowsedCluster, in_thread

pytestmark = pytest.mark.server

RECORDED = "reports", "results", "backtests", "alerts", "acknowledgements", "limits"


@contextmanager
def recording(cluster, where):
    settings = cluster.settings | where
    variables = {f"STREAM_RISK_{name.upper()}": value for name, value in settings.items()}
    process = subprocess.Popen([*COMMAND, "record"], env=os.environ | variables)
    database = Database(Settings(**where))

    def rows(*without):
        if process.poll() is not None:
            raise RuntimeError(f"the recorder exited with status {process.returncode}")
        try:
            return contents(database, *without)
        except ServiceError as error:
            raise AssertionError(str(error)) from None

    try:
        yield rows
    finally:
        process.kill()
        process.wait()
        database.close()


def refill(cluster, topic, records):
    async def produce():
        async with AIOKafkaProducer(bootstrap_servers=cluster.broker) as producer:
            for r in records:
                await producer.send(f"{cluster.prefix}.{topic}", r.value, r.key, 0, r.timestamp)

    in_thread(lambda: asyncio.run(produce()))


def test_from_closes_to_the_chart_and_the_report(broker, postgres, page, tmp_path):  # noqa: F811
    where, port = postgres.new_database(), servers.free_port()
    with servers.redis(port), BrowsedCluster(broker, f"redis://127.0.0.1:{port}/0") as cluster:
        worker = cluster.start(min_history=0, stale_after=86_400, **where)
        with recording(cluster, where) as rows:
            worker.wait_until_ready()
            cluster.send("closes", samples.closes(FRAME.iloc[:60]))
            cluster.send("positions", [holding("f/x", "A", 100), holding("f/old", "B", 0)])
            cluster.send("limits", {"id": "L", "book": "f/x", "limit": 1, "by": "ann"})
            eventually(lambda: rows()["close_limits"])
            [breach] = eventually(lambda: [a for a in rows()["alerts"] if a.state == "breach"])

            # What comes while the database is away is recorded when it is back.
            postgres.stop()
            cluster.send("acknowledgements", {"alert_id": breach.alert_id, "by": "bob"})
            cluster.send(
                "positions", trade("f/x", "B", 50, 99, 60), {"book": "f/old", "delete": True}
            )
            cluster.send("closes", samples.closes(FRAME.iloc[[60]]))
            eventually(lambda: str(DATES[60]) in json.dumps(cluster.read("reports")))
            with pytest.raises(OSError, match="503"):
                worker.get("/history?book=f&days=7")
            postgres.start()
            eventually(lambda: len(rows()["days"]) == 2)

            cluster.send("closes", {"symbol": "A", "date": str(DATES[60]), "price": 90})
            frame = FRAME.iloc[:61].copy()
            frame.iloc[60, 0] = 90
            var = [
                sr.risk(frame.iloc[:days], held)["portfolio"].measures[0].var
                for days, held in [(60, {"A": 100}), (61, {"A": 100, "B": 50})]
            ]

            def year():
                measures = json.loads(worker.get("/history?book=f&days=366"))["measures"]
                assert measures[0]["var"] == pytest.approx(var, rel=1e-9)
                found = rows()
                assert [row.book for row in found["latest"]] == ["f", "f/x"]
                assert {row.exceeded for row in found["backtests"]} == {True}
                assert json.loads(found["latest"][0].result)["backtest"][0]["exceedances"] == 1

            eventually(year)
            assert json.loads(worker.get("/history?book=f"))["recorded"]
            eventually(lambda: rows()["recorder"])

            page.goto(f"http://127.0.0.1:{worker.port}/")
            page.get_by_label("Range of the chart").select_option("Year")
            expect(page.locator("#chart")).to_contain_text(str(DATES[59]))
            worker.kill()
            logs = {topic: cluster.records(topic) for topic in RECORDED}
            ends = {f"{cluster.prefix}.{topic}": logs[topic][-1].offset for topic in RECORDED[:3]}
            eventually(lambda: {b.topic: b.last_offset for b in rows()["bookmarks"]} == ends)
            first = rows("bookmarks", "recorder")

    variables = os.environ | {"STREAM_RISK_DATABASE_PASSWORD": where["database_password"]}
    flags = "--database", where["database"], "--xlsx", tmp_path / "r.xlsx"
    assert run_command("report", *flags, env=variables).returncode == 0
    assert {"signed off", "bob"} <= {*[*openpyxl.load_workbook(flags[-1])["Breaches"].values][1]}

    # On another broker the stored offsets would skip a backtest, and lie beyond the last result.
    port = servers.free_port()
    with servers.broker(port), Cluster(f"127.0.0.1:{port}", "redis://", cluster.prefix) as other:
        in_thread(other.create_topics)
        new = json.loads(logs["backtests"][-1].value)[0] | {"book": "new"}
        in_thread(other.send, "backtests", new)
        for topic, records in logs.items():
            refill(other, topic, records[-1:] if topic == "results" else records)
        with recording(other, where) as rows:
            eventually(lambda: "new" in {row.book for row in rows()["backtests"]})
            eventually(lambda: min(b.last_offset for b in rows()["bookmarks"]) == 0)
            after = rows("bookmarks", "recorder")
    after["backtests"] = [row for row in after["backtests"] if row.book != "new"]
    assert after == first
