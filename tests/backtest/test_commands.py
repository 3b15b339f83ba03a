"""The `backtest` and `decay` commands, and the HTML report."""

import json
import re
from html.parser import HTMLParser

import pytest
import typer
from typer.testing import CliRunner

from stream_risk import InputError
from stream_risk.api.backtests import best_decay, run_backtest
from stream_risk.cli.commands.backtest import backtest, decay
from tests import samples

FRAME = samples.prices("AB", days=400)
MARKUP = "[red]<img src=x onerror=alert(1)>&amp;"
HELD = {MARKUP: {"A": 100, "B": -30}, "lost": {"A": 1, "<b>Z": 1}}


def run(command, *arguments):
    app = typer.Typer()
    app.command()(command)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def files(tmp_path):
    FRAME.to_csv(tmp_path / "prices.csv", index_label="date")
    rows = [f"{book},{s},{q}" for book, held in HELD.items() for s, q in held.items()]
    (tmp_path / "held.csv").write_text("\n".join(["book,symbol,quantity", *rows]))
    return ["--prices", tmp_path / "prices.csv", "--positions", tmp_path / "held.csv"]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text.append(data)


def test_json_is_a_line_per_book_and_model(files):
    done = run(backtest, *files, "--model", "ewma", "--model", "filtered", "--json")
    lines = [json.loads(line) for line in done.stdout.splitlines()]
    expected = run_backtest(FRAME, HELD, model=["ewma", "filtered"])
    assert [(r["book"], r["model"], r["days"]) for r in lines] == [
        (book, model, days)
        for book, days in zip(HELD, (149, 0), strict=True)
        for model in ("ewma", "filtered")
    ]
    assert [r["exceedances"] for r in lines] == [record.exceedances for record in expected]
    assert "daily" not in lines[0]
    assert "NOT TESTED, as no day could be counted: lost" in done.stderr
    with_days = run(backtest, *files, "--json", "--daily", "--from", "2024-03-01").stdout
    assert json.loads(with_days.splitlines()[0])["daily"]["dates"] == ["2024-03-01", "2024-03-04"]


def test_the_table_shows_names_as_text_and_owns_up_to_overlap(files):
    shown = " ".join(run(backtest, *files, "--horizon", 10).stdout.split())
    assert f"{MARKUP} ewma 140 " in shown
    assert "10-day periods overlap" in shown
    assert "at most 14" in shown
    assert "140 days not counted, as a holding had no price or FX rate: <b>Z" in shown


def test_the_report_is_inert_and_marks_every_exceedance(files, tmp_path):
    flags = ["--confidence", 0.9, "--horizon", 1, "--horizon", 5, "--json"]
    done = run(backtest, *files, *flags, "--html", tmp_path / "report.html")
    records = [json.loads(line) for line in done.stdout.splitlines()]
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    page = Page(html)
    names = [tag for tag, _ in page.tags]
    assert MARKUP in page.text
    assert not {"img", "b", "script"} & set(names)
    assert {a.get("src") or a.get("href") for _, a in page.tags} == {None, "data:,"}
    assert not re.search(r"url\(|@import|https?:|\bnan\b", html)
    assert names.count("circle") == sum(record["exceedances"] for record in records) > 20
    assert names.count("svg") == 6
    assert "daily" not in records[0]


def test_one_day_of_a_flat_price_still_makes_a_report(tmp_path, files):
    (FRAME[:3] * 0 + 5).to_csv(files[1], index_label="date")
    run(backtest, *files, "--warm-up", 1, "--html", tmp_path / "report.html")
    assert "There were none." in Page((tmp_path / "report.html").read_text(encoding="utf-8")).text


def test_bad_flags_are_refused_before_the_work(files, tmp_path):
    for flags, message in [
        (["--html", tmp_path / "no" / "r.html"], "there is no folder"),
        (["--html", tmp_path], "is a folder"),
        (["--html", files[1]], "one of the input files"),
        (["--daily"], "--json"),
    ]:
        with pytest.raises(InputError, match=message):
            run(backtest, *files, *flags)


def test_decay_prints_the_setting(files):
    expected = best_decay(FRAME).decay
    assert f"decay = {expected:.3f}" in run(decay, *files[:2]).stdout
    assert json.loads(run(decay, *files[:2], "--json").stdout)["decay"] == pytest.approx(expected)
