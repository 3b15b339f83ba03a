"""Limits and alerts on a real broker and a real Redis."""

import base64
import csv
import hashlib
import hmac
import io
import json
import re
import subprocess
import sys
import threading
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from tests import samples
from tests.cluster import eventually, run_command
from tests.samples import tick

FRAME = samples.prices("AB", days=300)
LIMIT = {"id": "L1", "book": "firm", "measure": "gross_exposure", "limit": 1000}
SECRET = "a secret of some length"


def hold(cluster, quantity):
    cluster.send("positions", {"book": "firm/tech", "symbol": "A", "quantity": quantity})


def open_book(cluster, **settings):
    worker = cluster.start(**settings).wait_until_ready()
    cluster.send("closes", samples.closes(FRAME))
    hold(cluster, 1)
    eventually(lambda: cluster.result("firm")["value"] == 100)
    cluster.send("limits", LIMIT | {"by": "=cmd|'/c calc'!A1", "comment": "a;=1+1"})
    eventually(lambda: cluster.result("firm")["limits"][:1])
    return worker


def reaches(cluster, *states):
    eventually(lambda: [alert["state"] for alert in cluster.read("alerts")] == list(states))
    return cluster.read("alerts")[-1]


@pytest.fixture
def webhook():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body, status = self.rfile.read(int(self.headers["Content-Length"])), server.status
            server.posts.append((status, self.headers, body))
            self.send_response(status)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.status, server.posts = 200, []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def test_alerts_outlive_kills_and_redis_and_reach_a_webhook_that_was_down(cluster, webhook):
    url = f"http://127.0.0.1:{webhook.server_port}/hook"
    settings = {"webhooks": url, "webhook_secret": SECRET, "checkpoint_interval": 0.3}
    webhook.status = 503
    worker = open_book(cluster, **settings)
    hold(cluster, 9)
    reaches(cluster, "warning")
    cluster.send("ticks", tick("A", 104), tick("A", 108, "10:01"), tick("A", 112, "10:02"))
    breach = reaches(cluster, "warning", "breach")
    assert (breach["cause"], breach["contributors"][0]["symbol"]) == ("market", "A")
    cluster.send("acknowledgements", {"alert_id": breach["id"], "by": "Risk", "comment": "@seen"})
    eventually(lambda: len(webhook.posts) > 1)

    worker.kill()
    cluster.redis.flushall()
    hold(cluster, 1)
    webhook.status = 200
    cluster.start(**settings).wait_until_ready()
    cleared = reaches(cluster, "warning", "breach", "ok")
    assert (cleared["cause"], cleared["sequence"]) == ("trade", 3)
    key = f"{cluster.prefix}:alert:L1"
    eventually(lambda: json.loads(cluster.redis.get(key) or "{}") == cleared)

    def delivered():
        return [json.loads(body) for status, _, body in webhook.posts if status == 200]

    eventually(lambda: delivered() == cluster.read("alerts"))
    for _, headers, body in webhook.posts:
        signed = f"{json.loads(body)['id']}.{headers['webhook-timestamp']}.".encode() + body
        digest = hmac.new(SECRET.encode(), signed, hashlib.sha256).digest()
        assert headers["webhook-signature"] == "v1," + base64.b64encode(digest).decode()

    cluster.send("limits", {"id": "L1", "limit": "much"}, {"id": "L1", "delete": True})
    eventually(lambda: cluster.result("firm")["limits"] == [])
    printed = run_command("audit", "--broker", cluster.broker, "--prefix", cluster.prefix).stdout
    rows = list(csv.DictReader(io.StringIO(printed.removeprefix("\ufeff"))))
    assert [(row["event"], row["state"], row["by"], row["comment"]) for row in rows] == [
        ("limit_set", "", "'=cmd|'/c calc'!A1", "a;'=1+1"),
        ("alert", "warning", "", ""),
        ("alert", "breach", "", ""),
        ("acknowledged", "breach", "Risk", "'@seen"),
        ("alert", "ok", "", ""),
        ("limit_deleted", "", "", ""),
    ]
    assert cluster.read("rejected")[0]["topic"] == f"{cluster.prefix}.limits"


def test_the_consumer_in_the_docs_hears_a_breach_and_a_silent_feed(cluster):
    page = (Path(__file__).parents[2] / "docs/how-to/receive-alerts.md").read_text()
    code = "\0".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    code = code.replace("redis://127.0.0.1:6379/0", cluster.settings["redis"])
    examples = re.sub(r'"risk([.:])', rf'"{cluster.prefix}\1', code).split("\0")
    open_book(cluster, stale_after=1, data_alert_delay=0, slow_interval=0.1)
    consumers = [
        subprocess.Popen([sys.executable, "-uc", example], stdout=subprocess.PIPE, text=True)
        for example in examples
    ]
    try:
        eventually(lambda: cluster.redis.pubsub_numsub(f"{cluster.prefix}:alerts")[0][1] == 1)
        hold(cluster, 20)
        assert [consumer.stdout.readline() for consumer in consumers] == ["L1 breach\n"]
    finally:
        for consumer in consumers:
            consumer.kill()
            consumer.communicate()

    slow = {"id": "slow", "book": "firm", "model": "monte-carlo", "limit": 1}
    cluster.send("limits", slow)
    assert reaches(cluster, "breach", "breach")["limit_id"] == "slow"
    cluster.send("ticks", tick("A", 100, "09:59:59"), tick("B", 100, "10:00:59"))
    eventually(lambda: cluster.read("alerts")[-1]["problems"] == {"stale": ["A"]})
    assert cluster.read("alerts")[-1]["kind"] == "data"


def test_a_book_that_is_half_loaded_gives_no_all_clear(cluster):
    cluster.start(data_alert_delay=0).wait_until_ready()
    cluster.send("closes", samples.closes(FRAME))
    cluster.send("limits", LIMIT)
    reaches(cluster, "unknown")
    filler = {"book": "other", "symbol": "B", "quantity": 1, "note": "x" * 100}
    first, last = ({"book": "firm", "symbol": "A", "quantity": n} for n in (1, 20))
    cluster.workers[0].kill()
    cluster.send("positions", first, *[[filler] * 1000] * 10, last)
    cluster.start(data_alert_delay=0)
    eventually(lambda: cluster.read("alerts")[-1]["state"] == "breach")
    eventually(lambda: cluster.result("firm")["limits"][0]["problems"] == {})
    assert "ok" not in [alert["state"] for alert in cluster.read("alerts")]


def test_a_loaded_increase_expires_and_a_delay_ends_with_no_other_input(cluster, tmp_path):
    open_book(cluster)
    hold(cluster, 20)
    reaches(cluster, "breach")
    (tmp_path / "limits").write_text("id,book,measure,limit\nL1,firm,gross_exposure,5000\n")
    assert cluster.load("--limits", tmp_path / "limits").returncode == 0
    reaches(cluster, "breach", "ok")
    expires = datetime.now(UTC) + timedelta(seconds=1)
    raised = {"temporary_limit": 5000, "expires": expires.isoformat(), "delay": 1}
    cluster.send("limits", LIMIT | raised)
    alert = reaches(cluster, "breach", "ok", "breach")
    assert (alert["cause"], alert["limit"]) == ("limit", 1000)
    assert datetime.fromisoformat(alert["time"]) >= expires + timedelta(seconds=0.999)
