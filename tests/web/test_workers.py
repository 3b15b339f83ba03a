"""Two workers that need tokens, and a Redis that goes away."""

import asyncio
import os
from contextlib import ExitStack

import pytest
from aiohttp.test_utils import make_mocked_request
from playwright.sync_api import expect

from stream_risk.local import servers
from stream_risk.schema.errors import InputError
from stream_risk.schema.settings import Settings
from stream_risk.web.access import Guard
from stream_risk.web.routing import Refusal
from tests import samples
from tests.cluster import eventually, run_command
from tests.web.desk import READ, TOKENS, WRITE, Api, BrowsedCluster, in_thread, open_firm

BOOKS = [f"many/b{number:02}" for number in range(24)]


class Pair:
    def __init__(self, broker, stack):
        self._port, self._redis = servers.free_port(), stack.enter_context(ExitStack())
        self.start_redis()
        self.cluster = stack.enter_context(
            BrowsedCluster(broker, f"redis://127.0.0.1:{self._port}/0")
        )
        workers = [self.cluster.start(**TOKENS, stale_after=86_400) for _ in range(2)]
        self.readers = [Api(worker.wait_until_ready(), READ) for worker in workers]
        self.writers = [Api(worker, WRITE) for worker in workers]
        self.cluster.send("positions", [{"book": b, "symbol": "A", "quantity": 1} for b in BOOKS])
        eventually(lambda: all(0 < self._owned(api) < len(BOOKS) for api in self.readers))
        open_firm(self.cluster, *self.readers)

    def start_redis(self):
        self._redis.enter_context(servers.redis(self._port))

    def stop_redis(self):
        self._redis.close()

    def _owned(self, api):
        lines = api.get("/metrics").splitlines()
        return next(float(x.split()[1]) for x in lines if x.startswith("stream_risk_books "))


@pytest.fixture(scope="module")
def pair(broker):
    with ExitStack() as stack:
        yield Pair(broker, stack)


def test_each_worker_answers_for_every_book(pair):
    first, second = pair.writers
    pair.cluster.send("positions", [{"book": b, "symbol": "A", "quantity": 2} for b in BOOKS])
    first.post("/limits", [{"id": book, "book": book, "limit": 1e6} for book in BOOKS])
    for api in pair.readers:
        eventually(lambda api=api: [b["value"] for b in api.get("/books")][-24:] == [200] * 24)
        eventually(
            lambda api=api: (
                [x["use"]["state"] for x in api.get("/limits", book="many")] == ["ok"] * 24
            )
        )
        assert all(api.get("/profile", book=book)["var"] > 0 for book in BOOKS[:6])
    eventually(lambda: first.get("/books") == second.get("/books"))


def test_every_route_with_data_needs_a_token_and_the_read_token_changes_nothing(pair):
    reader = pair.readers[0]
    nobody, stranger = (Api(pair.cluster.workers[0], token) for token in (None, "é" + READ))
    guarded = {
        (method.upper(), path): operation["security"][0]
        for path, operations in reader.document["paths"].items()
        for method, operation in operations.items()
        if path not in ("/ready", "/live", "/openapi.json")
    }
    for (method, path), security in guarded.items():
        assert {api.call(method, path).status for api in (nobody, stranger)} == {401}, path
        if "write" in security and path != "/users":
            assert reader.refusal(method, path) == (403, "a change needs the write token")
    writes = {path for (_, path), security in guarded.items() if "write" in security}
    assert writes >= {"/limits", "/limits/{id}", "/acknowledgements"}
    assert nobody.get("/ready") and nobody.get("/live")
    assert reader.call("GET", "/status", headers={"Host": "risk.test"}).status == 200


def test_the_command_line_takes_its_token_from_the_environment(pair):
    arguments = "explain", "--book", "firm", "--worker", f"127.0.0.1:{pair.readers[0].port}"
    refused = run_command(*arguments)
    assert (refused.returncode, "Set STREAM_RISK_READ_TOKEN" in refused.stderr) == (1, True)
    answered = run_command(*arguments, env=os.environ | {"STREAM_RISK_READ_TOKEN": READ})
    assert f"{pair.readers[0].var('firm'):,.0f}" in answered.stdout


def test_the_screen_asks_for_tokens_and_puts_none_in_a_url(pair, page):
    api, urls = pair.writers[0], []
    api.post("/limits", {"id": "tight", "book": "firm/energy", "limit": 1})
    page.on("request", lambda request: urls.append(request.url))
    page.goto(api.url)
    for token in ("wrong", READ):
        page.get_by_label("Token", exact=True).fill(token)
        page.keyboard.press("Enter")
        expect(page.locator("#sign-in [role=alert]")).to_contain_text("refused")
    page.locator("#alert-rows tr", has_text="tight").get_by_text("Acknowledge").click()
    page.get_by_label("Name").fill("Risk desk")
    page.keyboard.press("Enter")
    expect(page.locator("#acknowledge")).to_contain_text("needs the write token")
    page.get_by_label("Write token").fill(WRITE)
    page.keyboard.press("Enter")
    eventually(lambda: bool(pair.readers[1].get("/limits/tight")["acknowledged"]))
    with page.expect_download() as download:
        page.get_by_text("Audit trail").click()
    assert '"acknowledged","tight"' in download.value.path().read_text()
    assert not [url for url in urls if READ in url or WRITE in url]


def test_without_redis_the_other_workers_books_are_never_shown_as_current(pair, page):
    api = pair.writers[0]
    api.post("/limits", [{"id": book, "book": book, "limit": 1e6} for book in BOOKS])
    page.add_init_script(f"sessionStorage.setItem('stream-risk-token', '{READ}')")
    page.goto(api.url)
    expect(page.locator("#link")).to_contain_text("● Live")

    pair.stop_redis()
    eventually(lambda: "redis_unreachable" in api.get("/status")["problems"])
    late = set(api.get("/status")["out_of_date"]) & set(BOOKS)
    own = set(BOOKS) - late
    assert "Redis does not answer" in api.refusal("GET", "/books")[1]
    assert [api.call("GET", f"/books/{min(books)}").status for books in (late, own)] == [503, 200]
    states = {x["use"]["id"]: x["use"]["state"] for x in api.get("/limits", book="many")}
    assert states == {book: "unknown" if book in late else "ok" for book in BOOKS}
    expect(page.locator("#banner")).to_contain_text("OUT OF DATE")
    expect(page.locator(f'.line.old[data-book="{min(late)}"]')).to_contain_text("Unknown")
    expect(page.locator(f'[data-book="{min(own)}"]')).to_contain_text("OK")

    pair.cluster.send("positions", {"book": min(late), "symbol": "A", "quantity": 7})
    pair.start_redis()
    eventually(lambda: api.get(f"/books/{min(late)}")["value"] == 700)
    expect(page.locator("#banner")).to_be_hidden()


def test_books_whose_owner_cannot_write_to_redis_fall_behind(pair):
    api, redis = pair.readers[0], pair.cluster.redis
    redis.config_set("min-replicas-to-write", 1)
    try:
        pair.cluster.send("ticks", samples.tick("B", 100.0))
        eventually(lambda: "books_behind" in api.get("/status")["problems"])
        assert "no current result" in api.refusal("GET", "/books")[1]
    finally:
        redis.config_set("min-replicas-to-write", 0)
    eventually(lambda: len({book["as_of"] for book in api.get("/books")}) == 1)


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "risk.test"])
def test_an_address_off_loopback_needs_a_token(host):
    with pytest.raises(InputError, match="so a token is needed"):
        Guard(Settings(host=host))
    guard = Guard(Settings(host=host, read_token=READ))
    request = make_mocked_request("POST", "/limits", {"Authorization": f"Bearer {READ}"})
    in_thread(asyncio.run, guard.admit(request, "viewer"))
    with pytest.raises(Refusal, match="needs the write token, and this worker has none"):
        in_thread(asyncio.run, guard.admit(request, "risk-manager"))


def test_a_token_that_no_header_could_carry_is_refused_without_being_quoted():
    with pytest.raises(InputError, match=r"^read_token: must be printable ASCII[a-z ]*$"):
        Guard(Settings(read_token=READ + "\n"))
