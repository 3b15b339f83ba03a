"""`stream-risk watch`."""

import re
import signal
import subprocess
from functools import partial

from rich.console import Console

from stream_risk.cli.render.watch_table import Choice, Mirror, render
from stream_risk.local import servers
from stream_risk.schema.outputs.web import Frame
from tests.cluster import COMMAND, eventually, run_command


def test_it_follows_a_trade_into_a_breach_until_interrupted(api, shared):
    book = "watched/[red]x"
    shared.send("positions", {"book": book, "symbol": "A", "quantity": 10_000})
    var = eventually(lambda: api.var("watched"))
    api.post("/limits", {"id": "w", "book": book, "limit": 2 * var})
    command = [*COMMAND, "watch", "--worker", api.url, "--book", "watched"]
    # A suite that runs in the background would pass on that SIGINT is to be ignored.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, preexec_fn=heed) as watch:

        def shows(pattern):
            return any(re.search(pattern, line) for line in watch.stdout)

        try:
            assert shows(rf"\[red\]x +{var:,.0f} .* 50.0% +ok")
            shared.send("positions", {"book": book, "symbol": "A", "quantity": 30_000})
            assert shows(r"BREACH w on watched/\[red\]x \(trade\), not acknowledged")
            assert shows(rf"\[red\]x +{3 * var:,.0f} .* 150.0% +breach")
        finally:
            watch.send_signal(signal.SIGINT)
        assert watch.wait(60) == 0


def test_once_prints_the_chosen_model_and_mistakes_are_named(api):
    def once(*arguments, worker=api.url):
        return run_command("watch", "--once", "--worker", worker, *arguments)

    table = once("--book", "firm", "--depth", 1, "--model", "lm-arch").stdout
    assert f"{api.get('/books/firm')['measures'][1]['var']:,.0f}" in table
    assert "energy" not in table
    assert "the worker has ewma 0.99 1, lm-arch 0.99 1" in once("--model", "hybrid").stderr
    absent = once(worker=f"127.0.0.1:{servers.free_port()}")
    assert (absent.returncode, "cannot reach a worker" in absent.stderr) == (1, True)


def test_a_small_terminal_cuts_no_number_and_a_lost_worker_leaves_nothing_ok(api, shared):
    book = "small/" + "long\u202e" * 20
    books = [book, *(f"small/z{number}" for number in range(10))]
    shared.send("positions", [{"book": b, "symbol": "A", "quantity": 1e6} for b in books])
    var = eventually(lambda: api.var("small/z9"))
    api.post("/limits", {"id": "small", "book": book, "limit": 1e9})
    with api.stream() as events:
        frame = Frame.model_validate(next(events)[1])
    mirror, console = Mirror(frame.status), Console(width=70, color_system=None)
    mirror.take(frame)

    def screen():
        with console.capture() as captured:
            console.print(render(mirror, Choice(book="small"), height=10))
        return captured.get()

    assert re.search(rf"long.*… +{var:,.0f} .* ok", screen())
    mirror.loss = "gone\x1b[2J"
    assert screen().startswith("CONNECTION LOST")
    assert re.search(r"long.* unknown", screen())
    assert re.search(r"\+\d+ more books", screen())
    assert len(screen().splitlines()) <= 10
    assert not re.search("[\x1b\u202e]| ok", screen())
