"""Prometheus metrics. They are counted per batch, and no label takes a user's text."""

import time
from functools import partial

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0, 60.0)
# An older time stamp is a replay's event time, or a backlog that the lag shows.
_LONGEST_WAIT = 3600.0


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        counter = partial(Counter, namespace="stream_risk", registry=registry)
        gauge = partial(Gauge, namespace="stream_risk", registry=registry)
        seconds = partial(Histogram, namespace="stream_risk", registry=registry, buckets=_SECONDS)

        self.records = counter("records", "Kafka records read", ["topic"])
        self.lag = gauge("lag_records", "Kafka records not applied yet", ["topic"])
        self.delay = gauge("delay_seconds", "Wait of the oldest record not applied", ["topic"])
        self.write_failures = counter("write_failures", "Writes to Kafka tried again", ["topic"])
        self.truncations = counter("truncations", "Times that Kafka lost a log's tail", ["topic"])
        self.ticks = counter("ticks", "Ticks taken, or ignored as old or repeated", ["outcome"])
        self.conflated = counter("conflated_ticks", "Ticks overtaken before a pass could use them")
        self.positions = counter(
            "positions", "Positions applied, or dropped as repeats", ["outcome"]
        )
        self.rejected = counter("rejected", "Records and items refused", ["topic"])
        self.rejections_dropped = counter("rejections_dropped", "Refusals too many to publish")
        self.results = counter("results", "Book results computed")
        self.published = counter("published", "Values written, by destination", ["destination"])
        self.alerts = counter("alerts", "Alerts raised by this worker", ["kind", "state"])
        self.webhooks = counter("webhook_attempts", "Posts to webhooks", ["outcome"])
        self.books = gauge("books", "Books that this worker owns")
        self.symbols = gauge("symbols", "Symbols known")
        self.flawed = gauge("flawed_symbols", "Symbols with a data problem", ["flaw"])
        self.silence = gauge("silence_seconds", "Time since the market clock last moved")
        self.redis_up = gauge("redis_up", "1 while Redis answers")
        self.redis_refills = counter("redis_refills", "Keys written again after an eviction")
        self.leader = gauge("leader", "1 on the worker that routes positions and checkpoints")
        self.rebalances = counter("rebalances", "Assignments received from the consumer group")
        self.checkpoints = counter("checkpoints", "Checkpoints completed")
        self.checkpoint_age = gauge(
            "checkpoint_age_seconds", "Time since all input was last stored"
        )
        self.ready = gauge("ready", "1 while the worker is publishing")
        self.compiled = gauge("compiled", "1 once the compiled kernels are in use")
        self.alive = gauge("alive", "1 while every duty makes progress")
        self.settings_differ = gauge("settings_differ", "1 if the leader has other risk settings")
        self.limits = gauge("limits", "Limits of this worker's books", ["state"])
        self.limit_use = gauge("limit_use_ratio", "The highest use among those limits", ["measure"])
        self.pass_seconds = seconds("pass_seconds", "Duration of an engine pass")
        self.latency = seconds(
            "latency_seconds",
            "From the time stamp of the oldest record in a pass to the end of that pass",
            ["topic"],
        )

    def waited(self, topic: str, sent: float) -> None:
        if (seconds := time.time() - sent) < _LONGEST_WAIT:
            self.latency.labels(topic).observe(max(seconds, 0.0))
