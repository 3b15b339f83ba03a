"""What a webhook's answers lead to, against a server on loopback."""

import asyncio
import base64
import json
import random
import time
from datetime import UTC, datetime

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer
from standardwebhooks import Webhook, WebhookVerificationError

from stream_risk.engine.engine import Engine
from stream_risk.schema.settings import Settings
from stream_risk.streaming.metrics import Metrics
from stream_risk.streaming.publish import webhooks
from stream_risk.streaming.storage.state import State

ALERT = {"limit_id": "L", "kind": "limit", "book": "b", "measure": "var", "state": "breach"}
ALERT |= {"previous": "ok", "opened_by": "a1", "value": 2, "limit": 1, "as_of": None}
ALERT |= {"time": "2026-01-02T14:30:00Z"}


@pytest.mark.parametrize(
    ("answers", "outcomes"),
    [
        ([422] * 5, {"failed": 4, "dropped": 1, "delivered": 1}),
        ([503] * 7 + [200], {"failed": 7, "dropped": None, "delivered": 2}),
        ([307, 200], {"failed": 1, "dropped": None, "delivered": 2}),
        (["silence", 200], {"failed": 1, "dropped": None, "delivered": 2}),
    ],
)
def test_the_next_alert_follows_once_the_first_is_settled(cluster, monkeypatch, answers, outcomes):
    monkeypatch.setattr(webhooks, "_FIRST_PAUSE", 0.001)
    monkeypatch.setattr(webhooks, "_TIMEOUT_SECONDS", 3)
    cluster.create_topics()
    cluster.send(
        "alerts", *(json.dumps(ALERT | {"id": f"a{n}", "sequence": n}).encode() for n in (1, 2))
    )
    posts, metrics = [], Metrics()

    async def answer(request):
        posts.append((request.path, request.headers["webhook-id"]))
        status = answers[len(posts) - 1] if len(posts) <= len(answers) else 200
        if status == "silence":
            await asyncio.Event().wait()
        return web.Response(status=status, headers={"Location": "/elsewhere"})

    async def deliver():
        app = web.Application()
        app.router.add_post("/{any}", answer)
        async with TestServer(app, host="127.0.0.1") as server, asyncio.timeout(60):
            hook = {"webhooks": [str(server.make_url("/hook"))], "webhook_secret": "s" * 16}
            settings = Settings(**cluster.settings, **hook)
            state = State(Engine(settings))
            duty = asyncio.create_task(*webhooks.deliveries(settings, state, None, metrics))
            while list(state.delivered.values()) != [2] and not duty.done():
                await asyncio.sleep(0.01)
            duty.cancel()
            await asyncio.wait([duty])

    asyncio.run(deliver())
    assert posts == [("/hook", "a1")] * len(answers) + [("/hook", "a2")]
    count = metrics.registry.get_sample_value
    assert {
        o: count("stream_risk_webhook_attempts_total", {"outcome": o}) for o in outcomes
    } == outcomes


@pytest.mark.parametrize("size", [24, 32, 64])
@pytest.mark.parametrize("padded", [True, False])
def test_a_whsec_secret_verifies_with_the_standard_library_and_by_its_bytes(size, padded):
    key = base64.b64encode(random.Random(size).randbytes(size)).decode()
    secret, now, body = "whsec_" + (key if padded else key.rstrip("=")), int(time.time()), b"[1]"
    headers = {"webhook-id": "a1", "webhook-timestamp": str(now)}
    headers["webhook-signature"] = webhooks.signature(secret, "a1", now, body)
    assert Webhook("whsec_" + key).verify(body, headers) == [1]
    assert Webhook(secret.encode()).verify(body, headers) == [1]
    with pytest.raises(WebhookVerificationError):
        Webhook("whsec_" + key).verify(b"[2]", headers)


@pytest.mark.parametrize(
    "secret", ["c2l4dGVlbiBieXRlcyBvaw==", "whsec_this is not base64", "ключ" * 4]
)
def test_any_other_secret_has_one_signature_keyed_with_its_bytes(secret):
    sent = datetime(2026, 1, 2, tzinfo=UTC)
    expected = Webhook(secret.encode()).sign("a1", sent, "{}")
    assert webhooks.signature(secret, "a1", int(sent.timestamp()), b"{}") == expected
