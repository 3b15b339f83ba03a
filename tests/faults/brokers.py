"""Three Apache Kafka brokers and their controller, with small heaps, on loopback.

Each worker reaches them through a listener and a relay of its own, so that it can be cut off alone.
"""

import contextlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.protocol.admin import AlterPartitionReassignmentsRequest

from tests import apache_kafka
from tests.cluster import administer, eventually
from tests.faults.relay import Relay
from tests.ports import lasting_port

IDS = (1, 2, 3)
_SET_ON_TOPIC = 1  # the protocol's code for a config's source

_SHARED = """
controller.quorum.voters=9@127.0.0.1:{controller}
broker.session.timeout.ms=4000
broker.heartbeat.interval.ms=500
num.network.threads=1
num.io.threads=2
background.threads=2
"""
_CONTROLLER = """
process.roles=controller
node.id=9
listeners=CONTROLLER://127.0.0.1:{port}
advertised.listeners=CONTROLLER://127.0.0.1:{port}
"""
_BROKER = """
process.roles=broker
node.id={id}
listeners={listeners}
advertised.listeners={advertised}
listener.security.protocol.map={protocols}
default.replication.factor=3
offsets.topic.replication.factor=3
transaction.state.log.replication.factor=3
transaction.state.log.min.isr=2
replica.lag.time.max.ms=10000
replica.fetch.backoff.ms=100
log.cleaner.backoff.ms=500
"""


class _Broker(apache_kafka.Node):
    def _format(self, format_arguments):
        """This is all that Kafka's tool writes for a broker, and it spares three starts of Java."""
        self._data.mkdir()
        identity = f"version=1\ncluster.id={apache_kafka.CLUSTER_ID}\nnode.id={format_arguments}\n"
        (self._data / "meta.properties").write_text(identity)


class Brokers:
    def __init__(self, folder, networks):
        def own(name):
            (path := Path(folder) / name).mkdir()
            return path

        small = apache_kafka.SMALL
        properties = _SHARED.format(controller="{port}") + _CONTROLLER
        self._controller = apache_kafka.Node(own("controller"), properties, java=small)
        self.networks = [Relay({}) for _ in range(networks)]
        self.nodes, self._running = {}, {id: contextlib.ExitStack() for id in IDS}
        for id in IDS:
            inner, outer = {"PLAINTEXT": "{port}"}, {"PLAINTEXT": "{port}"}
            for number, network in enumerate(self.networks):
                near, far = lasting_port(), lasting_port()
                network.routes[near], outer[f"N{number}"], inner[f"N{number}"] = far, near, far
            properties = _SHARED.format(controller=self._controller.port) + _BROKER.format(
                id=id,
                listeners=_listeners(inner),
                advertised=_listeners(outer),
                protocols=",".join(f"{name}:PLAINTEXT" for name in ["CONTROLLER", *inner]),
            )
            self.nodes[id] = _Broker(own(f"broker{id}"), properties, id, small)
        self.address = ",".join(node.address for node in self.nodes.values())

    def __enter__(self):
        with contextlib.ExitStack() as stack:
            for network in self.networks:
                stack.enter_context(network)
            # A server dies with the thread that started it, so these threads must last.
            self._threads = stack.enter_context(ThreadPoolExecutor(len(IDS)))
            for running in self._running.values():
                stack.enter_context(running)
            starts = [self._threads.submit(self.start, id) for id in IDS]
            stack.enter_context(self._controller.running())
            for start in starts:
                start.result()
            self._until(lambda cluster: len(cluster.brokers()) == len(IDS))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def start(self, id):
        self._running[id].enter_context(self.nodes[id].running())

    def kill(self, id):
        """Return once the controller has noticed."""
        self._running[id].close()
        self._until(lambda cluster: cluster.broker_metadata(id) is None)

    def leader(self, topic):
        """Of partition 0, once every replica of every partition is in sync."""
        return self.in_sync()[topic][0].leader

    def coordinator(self, group):
        self.in_sync()
        return self.administer(lambda admin: admin.find_coordinator(group))

    def in_sync(self):
        """Wait until it is safe to kill a broker, and give each topic's partitions."""

        def whole(cluster):
            partitions = [p for own in cluster._partitions.values() for p in own.values()]
            in_sync = all(p.leader > 0 and len(p.isr) == len(p.replicas) for p in partitions)
            return in_sync and len(cluster.brokers()) == len(IDS)

        return self._until(whole)._partitions

    def assign(self, topic, replicas):
        """Keep partition 0 on exactly these brokers.

        Kafka trusts no replica that was killed, so a sole one leads again only by unclean election.
        """
        asked = [ConfigResource(ConfigResourceType.TOPIC, topic)]
        [described] = self.administer(lambda admin: admin.describe_configs(asked))
        config = {row[0]: row[1] for row in described.resources[0][4] if row[3] == _SET_ON_TOPIC}
        config["unclean.leader.election.enable"] = str(len(replicas) == 1).lower()
        changed = [ConfigResource(ConfigResourceType.TOPIC, topic, config)]
        self.administer(lambda admin: admin.alter_configs(changed))
        moves = [(topic, [(0, list(replicas), {})], {})]
        request = AlterPartitionReassignmentsRequest(30_000, moves, {})
        self.in_sync()

        def moved():
            self.administer(lambda admin: admin._send_request(request))
            return sorted(self.in_sync()[topic][0].isr) == sorted(replicas)

        eventually(moved, 180)

    def administer(self, act):
        return administer(self.address, act)

    def _until(self, holds):
        def check():
            cluster = self.administer(lambda admin: admin._client.fetch_all_metadata())
            return holds(cluster) and cluster

        return eventually(check, 240)


def _listeners(ports):
    return ",".join(f"{name}://127.0.0.1:{port}" for name, port in ports.items())
