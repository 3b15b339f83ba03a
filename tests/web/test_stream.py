"""The push stream, and what bounds its cost and that of the history."""

import asyncio
import json
import socket
from contextlib import ExitStack, closing
from http.client import HTTPConnection

import pytest

from stream_risk.schema.limits import Limit
from stream_risk.schema.settings import Settings
from stream_risk.streaming.runtime.worker import Worker
from stream_risk.web.board import Board
from stream_risk.web.feed import FRAMES_KEPT, Feed
from stream_risk.web.history import SPAN_SECONDS, Samples
from stream_risk.web.routes.stream import MAX_CLIENTS
from stream_risk.web.routing import Refusal, Throttle
from stream_risk.web.server import serving
from tests.cluster import eventually


def test_a_snapshot_is_followed_by_what_changes(api, shared):
    with api.stream() as events:
        name, frame = next(events)
        assert name == "snapshot"
        assert api.get("/books/firm")["measures"] in [b["measures"] for b in frame["books"]]

        shared.send("positions", {"book": "streamed", "symbol": "A", "quantity": 5})
        name, frame = next(event for event in events if event[1]["books"])
        assert (name, [(b["book"], b["value"]) for b in frame["books"]]) == (
            "update",
            [("streamed", 500)],
        )
        api.post("/limits", {"id": "streamed", "book": "streamed", "limit": 1})
        assert next(f for _, f in events if f["alerts"])["alerts"][0]["alert"]["state"] == "breach"
        api.call("DELETE", "/limits/streamed")
        assert next(f for _, f in events if f["removed_limits"])["removed_limits"] == ["streamed"]


def test_streams_are_capped_and_a_closed_one_frees_its_place(api):
    def status(stack):
        connection = stack.enter_context(closing(HTTPConnection("127.0.0.1", api.port)))
        connection.request("GET", "/stream")
        return stack.enter_context(connection.getresponse()).status

    with ExitStack() as stack:
        statuses = [status(stack) for _ in range(MAX_CLIENTS + 1)]
        # The place of an earlier test's stream may come free at any moment.
        assert set(statuses) == {200, 429}
        assert MAX_CLIENTS // 2 < statuses.count(200) <= MAX_CLIENTS
        assert api.get("/ready")
    with ExitStack() as stack:
        eventually(lambda: status(stack) == 200)


def result(book, version, padding=0):
    body = {"book": book, "version": version, "as_of": None, "measures": [], "limits": []}
    return book, version, json.dumps(body | {"padding": " " * padding}).encode()


def parsed(event):
    name, data = event.decode().strip().split("\n")
    return name.removeprefix("event: "), json.loads(data.removeprefix("data: "))


def test_a_client_that_reads_nothing_holds_up_nobody_and_then_gets_the_newest():
    async def connect(url):
        own = socket.socket()
        own.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        own.connect(("127.0.0.1", int(url.rpartition(":")[2])))
        reader, writer = await asyncio.open_connection(sock=own, limit=1 << 24)
        writer.write(b"GET /stream HTTP/1.0\r\nHost: localhost\r\n\r\n")
        return reader, writer

    async def versions_until(reader, last):
        seen = []
        while last not in seen:
            if (line := await reader.readline()).startswith(b"data: "):
                seen += [book["version"] for book in json.loads(line[6:])["books"]]
            assert line
        return seen

    async def run():
        worker = Worker(Settings(port=0))
        async with serving(worker) as url:
            (quick, first), (slow, second) = await connect(url), await connect(url)
            second.transport.pause_reading()
            for version in range(1, 13):
                worker.on_result[0](*result("b", version, 150_000))
                assert set(await versions_until(quick, version)) <= {version - 1, version}
            second.transport.resume_reading()
            seen = await versions_until(slow, 12)
            first.close(), second.close()
        return seen

    seen = asyncio.run(run())
    assert seen == sorted(seen)
    assert len(seen) < 8


def test_missed_frames_are_merged_and_every_client_shares_the_bytes():
    worker = Worker(Settings())
    board = Board(worker)
    feed = Feed(board)

    def cut(book, version):
        board.put(*result(book, version))
        feed.cut()

    cut("still", 1)
    worker.engine.set_limit(Limit(id="brief", book="a", limit=1))
    cut("a", 2)
    worker.engine.set_limit(Limit(id="brief", delete=True))
    cut("b", 3)
    cut("a", 4)
    cut("a", 3)
    name, frame = parsed(feed.frame(1))
    assert (name, frame["limits"], frame["removed_limits"]) == ("update", [], ["brief"])
    assert {book["book"]: book["version"] for book in frame["books"]} == {"a": 4, "b": 3}
    assert feed.frame(1) is feed.frame(1)

    for version in range(5, 5 + FRAMES_KEPT):
        cut("a", version)
    name, frame = parsed(feed.frame(1))
    assert (name, len(frame["books"])) == ("snapshot", 3)


def test_a_long_history_is_bounded_and_keeps_its_peak():
    def value(var):
        measure = {"model": "ewma", "confidence": 0.99, "horizon": 1, "var": var}
        return json.dumps({"as_of": None, "measures": [measure], "limits": []}).encode()

    samples, end = Samples(), 3 * SPAN_SECONDS
    for now in range(0, end, 10):
        is_peak = now == end - SPAN_SECONDS // 2
        if now >= samples.due or is_peak:
            samples.add(now, value(900.0 if is_peak else 100.0 + now % 7), room=100)
    found = samples.record("b", end, value(1.0))
    assert 50 <= len(found.times) <= 101
    assert (max(found.measures[0].var), found.measures[0].var[-1]) == (900, 1)
    assert 0.9 * SPAN_SECONDS < end - found.times[0].timestamp() < 1.6 * SPAN_SECONDS


def test_costly_requests_take_turns_and_too_many_are_refused():
    async def run():
        throttle, release, inside = Throttle(share=1.0, places=2), asyncio.Event(), []

        async def ask(name):
            async with throttle.turn():
                inside.append(name)
                await release.wait()

        waiting = [asyncio.create_task(ask(name)) for name in "ab"]
        while not inside:
            await asyncio.sleep(0)
        with pytest.raises(Refusal, match="2 requests of this kind are waiting"):
            await ask("c")
        assert inside == ["a"]
        release.set()
        await asyncio.gather(*waiting)
        await ask("d")
        return inside

    assert asyncio.run(run()) == ["a", "b", "d"]
