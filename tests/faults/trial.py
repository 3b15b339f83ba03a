"""Three workers on a broker and a Redis of their own, and the faults that can be done to them."""

import asyncio
import contextlib
import random
import signal
import sys
import time
from collections import Counter
from pathlib import Path

from aiokafka.admin import AIOKafkaAdminClient, NewTopic

from stream_risk.local import servers
from tests import apache_kafka
from tests.cluster import Cluster, eventually
from tests.faults import stream, verifier

WINDOW, SESSION_SECONDS = 64, 3

_SETTINGS = {
    "window": WINDOW,
    "history": 2 * WINDOW + 2,
    "trade_id_memory": 8192,
    "session_timeout": SESSION_SECONDS,
    "rebalance_timeout": SESSION_SECONDS,
    "checkpoint_interval": 1,
    "data_alert_delay": 0.5,
    "stale_after": 86_400,
    "log_format": "text",
}
_EAGER_CLEANING = {
    "cleanup.policy": "compact",
    "segment.ms": "1000",
    "min.cleanable.dirty.ratio": "0.01",
    "delete.retention.ms": "20000",
}


class Trial:
    def __init__(self, folder, seed, pause=0.1, workers=3):
        self._trap, self._random = Path(folder) / "trap", random.Random(seed)
        self._kafka = apache_kafka.Node(folder, "log.cleaner.backoff.ms=500\n")
        self._redis_port = servers.free_port()
        self._redis_url = f"redis://127.0.0.1:{self._redis_port}/0"
        self._broker, self._redis, self._rest = (contextlib.ExitStack() for _ in range(3))
        self.cluster = Cluster(self._kafka.address, self._redis_url, "risk")
        self.feed = stream.Feed(self._kafka.address, "risk", seed, pause)
        self.versions = verifier.VersionWatch(self._redis_url, "risk")
        self._size, self.workers, self.counts = workers, [], Counter()

    def __enter__(self):
        with contextlib.ExitStack() as stack:
            stack.enter_context(self._broker).enter_context(self._kafka.running())
            stack.enter_context(self._redis).enter_context(servers.redis(self._redis_port))
            stack.enter_context(self.cluster)
            stack.enter_context(self.versions)
            asyncio.run(self._create_topics())
            self.feed.start()
            self._replace_the_dead()
            self._rest = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._rest.close()

    def kill(self):
        """At a random moment, which is often during the rebalance that the last fault began."""
        self.rounds(self._random.randrange(40))
        self._kill(self._random.choice(self.workers))
        self._replace_the_dead()

    def kill_at(self, point):
        self._trap.write_text(point)
        (dead,) = eventually(lambda: [w for w in self.workers if w.process.poll() is not None], 120)
        assert (dead.process.returncode, self._trap.exists()) == (-signal.SIGKILL, False)
        self._kill(dead, f"kills {point}")
        self._replace_the_dead()

    def kill_all(self):
        """They recover from changelogs that the broker has compacted."""
        eventually(self._is_compacted, 120)
        for worker in list(self.workers):
            self._kill(worker)
        self.counts["kills of all workers, with compacted changelogs"] += 1
        self.rounds(10)
        self._replace_the_dead()

    def pause(self):
        """The leader or another, until the rest have taken over its books."""
        self._settled()
        leader = max(self.workers, key=lambda worker: worker.metric("leader"))
        paused = self._random.choice([leader, leader, *self.workers])
        others = [worker for worker in self.workers if worker is not paused]
        rebalances = [worker.metric("rebalances_total") for worker in others]
        paused.process.send_signal(signal.SIGSTOP)
        try:
            for worker, before in zip(others, rebalances, strict=True):
                eventually(lambda w=worker, n=before: w.metric("rebalances_total") > n, 120)
                worker.wait_until_ready()
            self.rounds(10)
        finally:
            paused.process.send_signal(signal.SIGCONT)
        self.counts["pauses past the session"] += 1

    def join_and_leave(self):
        self._settled()
        self._start().wait_until_ready()
        assert self.workers.pop(self._random.randrange(self._size)).stop() == 0
        self.counts["joins and clean exits"] += 1

    def restart_broker(self):
        self._settled()
        self._broker.close()
        self._broker.enter_context(self._kafka.running())
        self.rounds(5)
        self.counts["kills of the broker"] += 1

    def restart_redis(self, seconds=0.0):
        """It comes back empty. The outage is the fault, so this does wait for the clock."""
        self._redis.close()
        until = time.monotonic() + seconds
        while time.monotonic() < until:
            self.rounds(1)
        self._redis.enter_context(servers.redis(self._redis_port))
        self.counts[f"empty restarts of Redis after {seconds:g} s"] += 1

    def verify(self):
        self.rounds(5)
        self.feed.hold()
        truth = verifier.Verifier(self._kafka.address, self._redis_url, "risk", WINDOW)
        alerts, repeats = eventually(truth.check, 120)
        self._settled()
        eventually(truth.check_results_topic)
        assert self.versions.seen and not self.versions.went_back, self.versions.went_back
        assert self.cluster.read("rejected") == []
        self.counts["verifications"] += 1
        return {
            "trades": len(truth.trades),
            "days": self.feed.sent // (stream.ROUNDS_A_DAY + 1),
            "aborted transactions": self.feed.aborted,
            "alerts": alerts,
            "alerts repeated on the topic": repeats,
            "versions seen in Redis": self.versions.seen,
        }

    def rounds(self, count):
        goal = self.feed.sent + count
        eventually(lambda: self.feed.sent >= goal, 180)

    def _settled(self):
        """This fails if a worker has exited by itself."""
        for worker in self.workers:
            worker.wait_until_ready()

    def _start(self):
        launcher = [sys.executable, "-m", "tests.faults.trapped", str(self._trap)]
        self.workers.append(self.cluster.start(launcher, **_SETTINGS))
        return self.workers[-1]

    def _kill(self, worker, kind=None):
        assert kind or worker.process.poll() is None, "a worker exited by itself"
        worker.kill()
        self.workers.remove(worker)
        self.counts.update(["kills", kind] if kind else ["kills"])

    def _replace_the_dead(self):
        for worker in [self._start() for _ in range(self._size - len(self.workers))]:
            eventually(lambda worker=worker: worker.get("/metrics"), 120)

    def _is_compacted(self):
        kept, written = verifier.records(self._kafka.address, "risk.workers-checkpoints-changelog")
        return len(kept) < written

    async def _create_topics(self):
        topics = [
            NewTopic(f"risk.{t}", stream.PARTITIONS, 1) for t in ("ticks", "closes", "positions")
        ]
        topics += [
            NewTopic(f"risk.workers-{table}-changelog", 1, 1, topic_configs=_EAGER_CLEANING)
            for table in ("checkpoints", "models")
        ]
        topics.append(NewTopic("risk.limits", 1, 1))
        admin = AIOKafkaAdminClient(bootstrap_servers=self._kafka.address)
        await admin.start()
        await admin.create_topics(topics)
        await admin.close()
