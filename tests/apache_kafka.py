"""Apache Kafka 4 on loopback, for tests and benchmarks."""

import os
import re
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from stream_risk.local import servers
from tests.ports import lasting_port

POM = Path(__file__).parent / "kafka" / "pom.xml"
CLASSPATH = Path(__file__).parent.parent / "build" / "kafka.classpath"

PROPERTIES = """
process.roles=broker,controller
node.id=1
controller.quorum.voters=1@127.0.0.1:{controller}
controller.listener.names=CONTROLLER
listeners=PLAINTEXT://127.0.0.1:{port},CONTROLLER://127.0.0.1:{controller}
advertised.listeners=PLAINTEXT://127.0.0.1:{port}
log.dirs={folder}/data
auto.create.topics.enable=false
offsets.topic.replication.factor=1
offsets.topic.num.partitions=1
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
transaction.state.log.num.partitions=1
group.initial.rebalance.delay.ms=0
group.min.session.timeout.ms=1000
log.cleaner.dedupe.buffer.size=8388608
"""
CLUSTER_ID = "c3RyZWFtLXJpc2stdGVzdA"
# For a light load: a small heap, and no optimising compiler, which halves the cost of a start.
SMALL = ("-Xmx256m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1")
# A test's broker does too little for the optimising compiler to repay its processor time.
BRIEF, FAST = ("-Xmx1g", *SMALL[1:]), ("-Xmx1g",)


@cache
def why_unavailable():
    """None if Apache Kafka can run here."""
    if not shutil.which("java") or not shutil.which("mvn"):
        return "Java and Maven are not both installed"
    said = subprocess.run(["java", "-version"], capture_output=True, text=True).stderr
    version = re.search(r'version "(\d+)', said)
    return None if version and int(version[1]) >= 17 else "Kafka 4 needs Java 17 or later"


def classpath():
    current = CLASSPATH.exists() and CLASSPATH.stat().st_mtime >= POM.stat().st_mtime
    if not current or not all(Path(jar).exists() for jar in CLASSPATH.read_text().split(":")):
        CLASSPATH.unlink(missing_ok=True)
        goal = ["dependency:build-classpath", f"-Dmdep.outputFile={CLASSPATH}"]
        subprocess.run(["mvn", "-q", "-B", "-f", POM, *goal], check=True)
    return CLASSPATH.read_text()


class Node:
    """A formatted broker that can be started more than once, and keeps its data.

    `properties` override the usual ones, and may use `{port}` and `{controller}`.
    """

    def __init__(self, folder, properties="", format_arguments=(), java=BRIEF):
        self._java = [shutil.which("java"), *java, "-cp", classpath()]
        self._data = Path(folder) / "data"
        self.port, self._config = lasting_port(), Path(folder) / "server.properties"
        self.address = f"127.0.0.1:{self.port}"
        ports = {"port": self.port, "controller": lasting_port()}
        self._config.write_text((PROPERTIES + properties).format(folder=folder, **ports))
        self._format(format_arguments)

    def _format(self, format_arguments):
        storage = ["kafka.tools.StorageTool", "format", "-t", CLUSTER_ID]
        command = [*self._java, *storage, "-c", self._config, *format_arguments]
        subprocess.run(command, check=True, capture_output=True)

    def running(self):
        """A context that gives the process."""
        command = [*self._java, "kafka.Kafka", self._config]
        return servers.server("Apache Kafka", command, self.port, patience=240)

    def cut(self, topic, batches, partition=0):
        """Drop the last batches of a log, as a power cut would. The broker must be down."""
        segment = max((self._data / f"{topic}-{partition}").glob("*.log"))
        data, starts = segment.read_bytes(), [0]
        while starts[-1] < len(data):  # a batch starts with its offset and its length
            starts.append(starts[-1] + 12 + int.from_bytes(data[starts[-1] + 8 : starts[-1] + 12]))
        os.truncate(segment, starts[max(len(starts) - 1 - batches, 0)])


@contextmanager
def running(properties="", java=BRIEF):
    """Gives the broker's address."""
    with tempfile.TemporaryDirectory() as folder:
        node = Node(folder, properties, java=java)
        with node.running():
            yield node.address
