"""Records as other systems write them, and schema registries on loopback."""

import asyncio
import json
import shutil
import subprocess
import tarfile
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from aiokafka import AIOKafkaProducer
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from stream_risk.local import servers
from stream_risk.streaming.kafka.batches import Batch, Packed

APICURIO = "apicurio-registry-app-2.3.1.Final"
BUILD = Path(__file__).parents[2] / "build"


def encoded(value):
    return value if isinstance(value, bytes | None) else json.dumps(value).encode()


def batch(topic, *values, key=None, headers=(), stamp=None):
    """A batch in Kafka's own bytes."""
    builder = DefaultRecordBatchBuilder(2, 0, 0, -1, -1, -1, 8 << 20)
    stamp = round(1000 * (stamp or time.time() - 5))
    for offset, value in enumerate(values):
        builder.append(offset, stamp, key, encoded(value), list(headers))
    return Batch(
        topic, 0, (), Packed([memoryview(builder.build())], len(values), len(values), stamp)
    )


def produce(cluster, topic, value, key=None, partition=0):
    async def run():
        async with AIOKafkaProducer(bootstrap_servers=cluster.broker) as producer:
            await producer.send_and_wait(topic, value, key, partition)

    asyncio.run(run())


def avro_record(name, **fields):
    listed = [{"name": field, "type": kind} for field, kind in fields.items()]
    return json.dumps({"type": "record", "name": name, "fields": listed})


@contextmanager
def apicurio():
    """A real registry, from Maven Central. Gives the URL of its Confluent API."""
    jar = BUILD / "apicurio" / f"{APICURIO}-runner.jar"
    if not jar.exists():
        artifact = "io.apicurio:apicurio-registry-app:2.3.1.Final:tar.gz:all"
        goal = ["dependency:copy", f"-Dartifact={artifact}", f"-DoutputDirectory={BUILD}"]
        subprocess.run(["mvn", "-q", "-B", *goal], check=True)
        with tarfile.open(archive := BUILD / f"{APICURIO}-all.tar.gz") as packed:
            packed.extraction_filter = getattr(tarfile, "data_filter", None)
            packed.extractall(BUILD / "apicurio-partial")
        (BUILD / "apicurio-partial").rename(jar.parent)
        archive.unlink()
    port = servers.free_port()
    java = [shutil.which("java"), "-Xmx300m", "-XX:TieredStopAtLevel=1"]
    listen = ["-Dquarkus.http.host=127.0.0.1", f"-Dquarkus.http.port={port}"]
    with servers.server("Apicurio", [*java, *listen, "-jar", jar], port, patience=120):
        yield f"http://127.0.0.1:{port}/apis/ccompat/v6"


class StandIn(ThreadingHTTPServer):
    """A registry whose answers a test chooses. `failure` is a status and a body for every route."""

    def __init__(self, tls=None):
        super().__init__(("127.0.0.1", 0), _Answer)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"http{'s' * bool(tls)}://127.0.0.1:{self.server_port}"
        self.routes, self.failure, self.asked = {}, None, []
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Answer(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append((self.path, self.headers["Authorization"]))
        found = self.server.routes.get(self.path)
        unknown = 404, {"error_code": 40403, "message": "Schema not found"}
        status, body = self.server.failure or ((200, found) if found else unknown)
        self.send_response(status)
        self.end_headers()
        self.wfile.write(encoded(body))

    def log_message(self, *_):
        pass
