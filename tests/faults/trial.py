"""Three workers on three brokers and a replicated Redis, and the faults done to them."""

import contextlib
import random
import signal
import time
from collections import Counter
from functools import partial
from pathlib import Path

import redis
from aiokafka.admin import NewTopic

from tests.cluster import Cluster, eventually
from tests.faults import stream, verifier
from tests.faults.brokers import IDS, Brokers
from tests.faults.sentinel import Sentinel
from tests.faults.trapped import Forked

JOURNAL, CHECKPOINTS = "risk.workers-journal", "risk.workers-checkpoints-changelog"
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
    "fetch_wait": 0.5,
}
_EAGER_CLEANING = {
    "cleanup.policy": "compact",
    "segment.ms": "1000",
    "min.cleanable.dirty.ratio": "0.01",
    "delete.retention.ms": "20000",
}
_SAFE = {"min.insync.replicas": "2", "retention.ms": "-1"}
_NOT_CURRENT = {"not_ready", "stalled", "behind"}
_PATIENCE = 300


class Trial:
    """Each fault counts itself once in `faults`. Input flows through all of them."""

    def __init__(self, folder, seed, pause=0.2, workers=3):
        self._trap, self._random = Path(folder) / "trap", random.Random(seed)
        self.kafka, self._redis = Brokers(folder, workers + 1), Sentinel(folder)
        self.cluster = Cluster(self.kafka.address, self._redis.urls[0], "risk")
        self.feed = stream.Feed(self.kafka.address, "risk", seed, pause)
        self._watches = [verifier.VersionWatch(url, "risk") for url in self._redis.urls]
        self._size, self.workers, self.faults = workers, [], Counter()
        self._networks = {}

    def __enter__(self):
        with contextlib.ExitStack() as stack:
            for part in (self.kafka, self._redis, self.cluster, *self._watches):
                stack.enter_context(part)
            self._create_topics()
            self.feed.start()
            self._replace_the_dead()
            self._settled()
            self._rest = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._rest.close()

    # Workers

    def kill(self):
        """At a random moment, which is often during the rebalance that the last fault began."""
        self.rounds(self._random.randrange(20))
        self._kill(self._random.choice(self.workers))
        self._replace_the_dead()
        self.faults["kills of a worker at a random moment"] += 1

    def kill_at(self, point):
        def sprung():
            return [worker for worker in self.workers if worker.process.poll() is not None]

        self._trap.write_text(point)
        (dead,) = eventually(sprung, _PATIENCE)
        assert (dead.process.returncode, self._trap.exists()) == (-signal.SIGKILL, False)
        self.workers.remove(dead)
        self._replace_the_dead()
        self.faults[f"kills of a worker {point}"] += 1

    def kill_all(self):
        """They recover from changelogs that the broker has compacted."""
        eventually(self._is_compacted, _PATIENCE)
        for worker in list(self.workers):
            self._kill(worker)
        self.rounds(5)
        self._replace_the_dead()
        self.faults["kills of all workers, with compacted changelogs"] += 1

    def pause(self):
        """The leader or another, until the rest have taken over its books."""
        paused = self._victim()
        with self._until_replaced(paused):
            paused.process.send_signal(signal.SIGSTOP)
        paused.process.send_signal(signal.SIGCONT)
        self.faults["pauses of a worker past its session"] += 1

    def join_and_leave(self):
        self._settled()
        self._start().wait_until_ready()
        assert self.workers.pop(self._random.randrange(self._size)).stop() == 0
        self.faults["joins and clean exits"] += 1

    # The network

    def split(self):
        """One worker reaches Redis but no broker, until the rest have taken over its books."""
        worker = self._victim()
        with contextlib.ExitStack() as split, self._until_replaced(worker):
            split.enter_context(self._networks[worker].split())
            eventually(lambda: worker.metric("ready") == 0, _PATIENCE)
        self.faults["network splits past a worker's session"] += 1

    def lose_answers(self):
        """What is under way between one worker and the brokers is lost with its connections."""
        # One that cannot connect at its start exits, and leaves the rest to its supervisor.
        started = eventually(
            lambda: [w for w in self.workers if w.metric("rebalances_total")], _PATIENCE
        )
        network = self._networks[self._random.choice(started)]
        with network.split():
            self.rounds(self._random.randrange(4))
            network.reset()
        self.rounds(3)
        self.faults["short network splits that break a worker's connections"] += 1

    # Brokers

    def kill_leader(self):
        topic = self._random.choice([JOURNAL, CHECKPOINTS, "risk.positions", "risk.alerts"])
        with self._without(self.kafka.leader(topic)):
            self.rounds(10)
        self.faults["kills of a partition's leader"] += 1

    def kill_coordinator(self):
        with self._without(self.kafka.coordinator("risk.workers")):
            self.rounds(10)
        self.faults["kills of the group's coordinator"] += 1

    def lose_tail(self):
        """One broker loses the end of several logs, which the other replicas still have."""
        broker = self.kafka.leader("risk.positions")
        with self._without(broker):
            for topic in (JOURNAL, "risk.positions", "risk.closes", "risk.limits", "risk.alerts"):
                self.kafka.nodes[broker].cut(topic, self._random.randint(1, 5))
        self.faults["lost tails on one of three replicas"] += 1

    def lose_only_tail(self, topic=JOURNAL):
        """The topic has one replica for the while, so what it loses is gone."""
        with self._on_one_broker(topic) as broker, self._without(broker):
            self.kafka.nodes[broker].cut(topic, self._random.randint(2, 8))
        self.faults[f"lost tails on the only replica of {topic}"] += 1

    def leave_leaderless(self, seconds, topic=JOURNAL, lost_batches=0):
        """The outage is the fault, so this does wait for the clock."""
        with self._on_one_broker(topic) as broker, self._without(broker):
            if lost_batches:
                self.kafka.nodes[broker].cut(topic, lost_batches)
            time.sleep(seconds)
            if topic in (JOURNAL, "risk.positions"):  # no worker may pass for current
                for worker in self.workers:
                    eventually(lambda w=worker: _NOT_CURRENT & w.problems().keys())
        self.faults[f"times {seconds} s with no leader for {topic}"] += 1

    # Redis

    def kill_redis_primary(self):
        self._redis.kill_primary()
        self.rounds(3)
        self.faults["Redis failovers after a kill"] += 1

    def switch_redis(self):
        self._redis.switch()
        self.rounds(3)
        self.faults["planned Redis failovers"] += 1

    def restart_redis(self):
        with self._redis.down():
            self.rounds(self._random.randrange(10))
        self.faults["empty restarts of both Redis servers"] += 1

    def evict(self):
        """Redis drops some keys, and keeps the marker."""
        with redis.Redis.from_url(self._redis.url) as client:
            keys = sorted(key for key in client.keys("risk:*") if b":worker:" not in key)
            for key in self._random.sample(keys, len(keys) // 2):
                client.delete(key)
        self.rounds(3)
        self.faults["evictions of half the keys in Redis"] += 1

    def verify(self):
        self.rounds(5)
        self.feed.hold()
        self.kafka.in_sync()
        alerts, repeats = eventually(lambda: self.truth().check(), _PATIENCE)
        self._settled()
        truth = self.truth()
        eventually(truth.check_results_topic)
        for watch in self._watches:
            assert not watch.went_back, watch.went_back
        seen = max(watch.seen for watch in self._watches)
        assert seen
        assert self.cluster.read("rejected") == []
        for worker in self.workers:
            eventually(lambda worker=worker: worker.problems() == {})
        return {
            "trades": len(truth.trades),
            "days": self.feed.sent // (stream.ROUNDS_A_DAY + 1),
            "aborted transactions": self.feed.aborted,
            "alerts": alerts,
            "alerts repeated on the topic": repeats,
            "versions seen in Redis": seen,
        }

    def truth(self):
        return verifier.Verifier(self.kafka.address, self._redis.url, "risk", WINDOW)

    def rounds(self, count):
        goal = self.feed.sent + count
        eventually(lambda: self.feed.sent >= goal, _PATIENCE)

    def _settled(self):
        """This fails if a worker has exited by itself."""
        for worker in self.workers:
            eventually(lambda worker=worker: worker.get("/ready"), _PATIENCE)

    def _victim(self):
        self._settled()
        leader = max(self.workers, key=lambda worker: worker.metric("leader"))
        return self._random.choice([leader, leader, *self.workers])

    @contextlib.contextmanager
    def _until_replaced(self, absent):
        others = [worker for worker in self.workers if worker is not absent]
        yield
        books = {"firm", *stream.LIMITED, *stream.BOOKS}

        def replaced():
            shares = [(worker.metric("ready"), worker.metric("books")) for worker in others]
            return all(ready for ready, _ in shares) and sum(n for _, n in shares) >= len(books)

        eventually(replaced, _PATIENCE)
        self.rounds(5)

    @contextlib.contextmanager
    def _without(self, broker):
        self.kafka.kill(broker)
        yield
        self.kafka.start(broker)

    @contextlib.contextmanager
    def _on_one_broker(self, topic):
        self._settled()
        self.kafka.assign(topic, [broker := self._random.choice(IDS)])
        self.rounds(5)
        yield broker
        self.kafka.assign(topic, IDS)

    def _start(self):
        taken = [self._networks[worker] for worker in self.workers]
        network = next(network for network in self.kafka.networks if network not in taken)
        own = {"broker": ",".join(f"127.0.0.1:{port}" for port in network.routes)}
        worker = self.cluster.start(
            popen=partial(Forked, self._trap), **_SETTINGS, **self._redis.settings, **own
        )
        self.workers.append(worker)
        self._networks[worker] = network
        return worker

    def _kill(self, worker):
        assert worker.process.poll() is None, "a worker exited by itself"
        worker.kill()
        self.workers.remove(worker)

    def _replace_the_dead(self):
        for worker in [self._start() for _ in range(self._size - len(self.workers))]:
            eventually(lambda worker=worker: worker.get("/metrics"), _PATIENCE)

    def _is_compacted(self):
        kept, written = verifier.records(self.kafka.address, CHECKPOINTS)
        return len(kept) < written

    def _create_topics(self):
        """The workers create the rest, with their default replication."""
        shapes = dict.fromkeys(("ticks", "closes", "positions"), (stream.PARTITIONS, {}))
        for table in ("checkpoints", "models"):
            shapes[f"workers-{table}-changelog"] = 1, _EAGER_CLEANING
        topics = [
            NewTopic(f"risk.{name}", partitions, 3, topic_configs=config | _SAFE)
            for name, (partitions, config) in (shapes | {"limits": (1, {})}).items()
        ]
        self.kafka.administer(lambda admin: admin.create_topics(topics))
        eventually(lambda: len(self.kafka.in_sync()) >= len(topics))
