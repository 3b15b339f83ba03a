"""A small firm, and a client that checks every answer against the worker's OpenAPI description."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from typing import Any, NamedTuple
from urllib.parse import urlencode

import pytest
from jsonschema import Draft202012Validator

import stream_risk as sr
from tests import samples
from tests.cluster import Cluster, eventually

FRAME = samples.prices("ABC", days=300)
HELD = {"firm/tech": {"A": 1000, "B": -400}, "firm/energy": {"C": 2000}}
READ, WRITE = "read-0123456789abcdef", "write-0123456789abcdef"
TOKENS = {"read_token": READ, "write_token": WRITE}


class BrowsedCluster(Cluster):
    """Playwright keeps an event loop running in the test's thread, so Kafka calls use another."""

    def send(self, topic, *values):
        return in_thread(super().send, topic, *values)

    def records(self, topic):
        return in_thread(super().records, topic)


def in_thread(call, *arguments):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(call, *arguments).result()


def row(page, book):
    return page.locator(f'#tree [data-book="{book}"]')


def hold(cluster, book, quantity):
    cluster.send("positions", {"book": book, "symbol": "A", "quantity": quantity})


def positions(held):
    return [{"book": b, "symbol": s, "quantity": q} for b in held for s, q in held[b].items()]


def open_firm(cluster, *apis):
    cluster.send("closes", samples.closes(FRAME))
    cluster.send("scenarios", {"name": "A falls", "shocks": {"A": {"percent": -10}}})
    cluster.send("positions", positions(HELD))
    expected = sr.risk(FRAME, HELD)["firm"].measures[0].var
    for api in apis:
        eventually(lambda api=api: api.var("firm") == pytest.approx(expected))
        eventually(lambda api=api: all(book["stress"] for book in api.get("/books")))


class Reply(NamedTuple):
    status: int
    headers: Any
    body: Any


class Api:
    def __init__(self, worker, token=None):
        self.port, self.token = worker.port, token
        self.url = f"http://127.0.0.1:{worker.port}"
        self.document = json.loads(worker.get("/openapi.json"))

    def call(self, method, path, body=None, headers=None, **query):
        with self._sent(method, path, body, headers, query) as response:
            content, kind = response.read(), response.headers.get_content_type()
        found = json.loads(content) if kind == "application/json" else content.decode()
        if operation := self.operation(method, path):
            self.check(found, operation["responses"][str(response.status)]["content"][kind])
            if response.status == 200 and isinstance(body, dict | list):
                self.check(body, operation["requestBody"]["content"]["application/json"])
        return Reply(response.status, response.headers, found)

    def get(self, path, **query):
        return self._ok(self.call("GET", path, **query))

    def post(self, path, body):
        return self._ok(self.call("POST", path, body))

    def refusal(self, *arguments, **options):
        reply = self.call(*arguments, **options)
        return reply.status, reply.body["error"]

    def var(self, book):
        return self.get(f"/books/{book}")["measures"][0]["var"]

    @contextmanager
    def stream(self):
        """An iterator of the name and the frame of each event."""
        described = self.operation("GET", "/stream")["responses"]["200"]["content"]

        def events(response):
            while name := response.readline().removeprefix(b"event: ").strip():
                frame = json.loads(response.readline().removeprefix(b"data: "))
                assert response.readline() == b"\n"
                self.check(frame, described[response.headers.get_content_type()])
                yield name.decode(), frame

        with self._sent("GET", "/stream", None, None, {}) as response:
            assert response.status == 200
            yield events(response)

    def operation(self, method, path):
        for template, operations in self.document["paths"].items():
            if template == path or ("{" in template and path.startswith(template.split("{")[0])):
                return operations.get(method.lower())
        return None

    def check(self, value, content):
        schema = content["schema"] | {"components": self.document["components"]}
        Draft202012Validator(schema).validate(value)

    @contextmanager
    def _sent(self, method, path, body, headers, query):
        sent = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        if body is not None:
            sent["Content-Type"] = "application/json"
        content = json.dumps(body) if isinstance(body, dict | list) else body
        target = f"{path}?{urlencode(query, doseq=True)}" if query else path
        with closing(HTTPConnection("127.0.0.1", self.port, timeout=60)) as connection:
            connection.request(method, target, content, sent | (headers or {}))
            with connection.getresponse() as response:
                yield response

    def _ok(self, reply):
        assert reply.status == 200, reply.body
        return reply.body
