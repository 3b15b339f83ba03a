"""Work that is done aside sees the state of one moment, and never holds up or harms the worker."""

import asyncio
import os
import signal
import socket
import threading
from pathlib import Path

import pytest

from stream_risk.schema.errors import InputError
from stream_risk.streaming import aside as module
from stream_risk.streaming.aside import AbandonedWorkError, aside, done
from tests.cluster import eventually

forking = pytest.mark.skipif(not module.FORKS, reason="only Linux forks")


def answer(prepare, meanwhile=lambda: None):
    async def ask():
        future = aside(prepare)
        meanwhile()
        return await asyncio.wait_for(future, 60)

    return asyncio.run(ask())


def no_room():
    raise OSError("Cannot allocate memory")


@pytest.mark.parametrize("way", ["usual", "no fork", "no room"])
def test_the_answer_is_of_the_moment_of_asking_and_a_refusal_is_passed_on(monkeypatch, way):
    if way != "usual":
        monkeypatch.setattr(
            *(module, "FORKS", False) if way == "no fork" else (os, "fork", no_room)
        )
    state = list(range(500_000))
    assert answer(lambda: done([*state]), state.clear) == list(range(500_000))

    def refuse():
        raise InputError("book: there is no book x")

    with pytest.raises(InputError) as refusal:
        answer(lambda: refuse)
    assert str(refusal.value) == "book: there is no book x"


@forking
def test_the_copy_holds_none_of_the_workers_connections():
    with socket.create_server(("127.0.0.1", 0)) as server:
        assert not answer(lambda: Path(f"/proc/self/fd/{server.fileno()}").exists)


@forking
def test_a_copy_that_is_killed_or_waits_for_a_lost_lock_is_given_up(monkeypatch):
    with pytest.raises(AbandonedWorkError):
        answer(lambda: lambda: os.kill(os.getpid(), signal.SIGKILL))
    monkeypatch.setattr(module, "_LOOK_SECONDS", 0.01)
    with (lock := threading.Lock()), pytest.raises(AbandonedWorkError):
        answer(lambda: lock.acquire)


@forking
def test_cancelling_ends_the_copy(tmp_path):
    note = tmp_path / "pid"

    def spin():
        note.write_text(str(os.getpid()))
        while True:
            pass

    async def ask():
        future = aside(lambda: spin)
        pid = await asyncio.to_thread(eventually, note.read_text)
        future.cancel()
        await asyncio.to_thread(eventually, lambda: not Path(f"/proc/{pid}").exists())

    asyncio.run(ask())
