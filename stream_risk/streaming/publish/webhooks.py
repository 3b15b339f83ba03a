"""Posts alerts to webhooks, at least once and in order.

Each webhook reads the alerts topic for itself, so a slow one holds up nothing else, and its place
in the topic is stored with the checkpoint. Signatures follow the Standard Webhooks scheme.
"""

import asyncio
import base64
import hashlib
import hmac
import logging
import time
from collections.abc import Coroutine
from contextlib import suppress
from itertools import count
from typing import Any

import aiohttp
from pydantic import HttpUrl

from stream_risk.schema.settings import Settings
from stream_risk.schema.topics import Topics
from stream_risk.streaming.kafka.audit import distinct_alerts
from stream_risk.streaming.kafka.reader import Reader
from stream_risk.streaming.metrics import Metrics
from stream_risk.streaming.storage.checkpoints import Manifest
from stream_risk.streaming.storage.state import State

log = logging.getLogger(__name__)

_TIMEOUT_SECONDS, _CUT_SECONDS = 10, 600
_PREFIX = "whsec_"
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 60.0
# These say that one alert is at fault. It is dropped after a few tries, so that it blocks no other.
_REFUSALS, _REFUSED_TRIES = (400, 409, 413, 422), 5


def signature(secret: str, alert_id: str, timestamp: int, body: bytes) -> str:
    """Return the header's value: signatures with spaces between, of which one must match.

    The scheme's `whsec_` secret is a key in base64. Any other is used as its UTF-8 bytes. A
    receiver may also use a `whsec_` one that way, so that signature follows the scheme's.
    """
    keys = [secret.encode()]
    if secret.startswith(_PREFIX):
        with suppress(ValueError):
            text = secret.removeprefix(_PREFIX).rstrip("=")
            keys.insert(0, base64.b64decode(text + "=" * (-len(text) % 4), validate=True))
    signed = f"{alert_id}.{timestamp}.".encode() + body
    digests = (base64.b64encode(hmac.digest(key, signed, "sha256")).decode() for key in keys)
    return " ".join(f"v1,{digest}" for digest in digests)


def deliveries(
    settings: Settings, state: State, manifest: Manifest | None, metrics: Metrics
) -> list[Coroutine[Any, Any, None]]:
    """Return a duty for each webhook. A new one starts at the last checkpoint."""
    stored, start = {}, 0
    if manifest is not None:
        stored = manifest.delivered
        start = manifest.next_offsets().get((Topics.of(settings.prefix).alerts, 0), 0)
    hooks = [_Webhook(url, settings, state, metrics) for url in dict.fromkeys(settings.webhooks)]
    state.delivered = {
        hook.key: max(stored.get(hook.key, start), state.delivered.get(hook.key, 0))
        for hook in hooks
    }
    # New alerts have the offsets of the lost ones. After a while, the checkpoint allows for that.
    cut, state.alerts_cut = state.alerts_cut, None
    if cut is not None and time.monotonic() - cut[1] < _CUT_SECONDS:
        state.delivered = {key: min(offset, cut[0]) for key, offset in state.delivered.items()}
    return [hook.run() for hook in hooks]


class _Webhook:
    def __init__(self, url: HttpUrl, settings: Settings, state: State, metrics: Metrics) -> None:
        self._url, self._settings, self._state, self._metrics = url, settings, state, metrics
        self._secret = settings.webhook_secret.get_secret_value() if settings.webhook_secret else ""
        # A URL often holds a credential, so only its host is logged and only a digest is stored.
        self.key = hashlib.blake2b(str(url).encode(), digest_size=8).hexdigest()

    async def run(self) -> None:
        topic, delivered = Topics.of(self._settings.prefix).alerts, self._state.delivered
        timeout = aiohttp.ClientTimeout(total=_TIMEOUT_SECONDS)
        sequences: dict[str, int] = {}
        async with (
            Reader(self._settings, [topic]) as reader,
            aiohttp.ClientSession(timeout=timeout) as session,
        ):
            await reader.seek({(topic, 0): delivered[self.key]})
            async for batch in reader.batches():
                for record in batch.records() if batch.partition == 0 else ():
                    for alert in distinct_alerts([record], sequences):
                        await self._deliver(session, alert.id, alert.model_dump_json().encode())
                    delivered[self.key] = record.offset + 1

    async def _deliver(self, session: aiohttp.ClientSession, alert_id: str, body: bytes) -> None:
        pause, host = _FIRST_PAUSE, self._url.host
        for tries in count(1):
            answer = await self._post(session, alert_id, body)
            if isinstance(answer, int) and 200 <= answer < 300:
                self._metrics.webhooks.labels("delivered").inc()
                return
            if answer in _REFUSALS and tries >= _REFUSED_TRIES:
                self._metrics.webhooks.labels("dropped").inc()
                log.error("the webhook at %s refused alert %s (%s)", host, alert_id, answer)
                return
            self._metrics.webhooks.labels("failed").inc()
            log.warning("the webhook at %s failed (%s); trying again", host, answer)
            await asyncio.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    async def _post(self, session: aiohttp.ClientSession, alert_id: str, body: bytes) -> int | str:
        """Return the reply's status, or the kind of failure."""
        now = int(time.time())
        headers = {
            "Content-Type": "application/json",
            "webhook-id": alert_id,
            "webhook-timestamp": str(now),
            "webhook-signature": signature(self._secret, alert_id, now, body),
        }
        try:
            async with session.post(
                str(self._url), data=body, headers=headers, allow_redirects=False
            ) as reply:
                return reply.status
        except (aiohttp.ClientError, OSError) as error:
            return type(error).__name__
