"""What each format stored opens whole, and a newer format is refused."""

import base64
import json

import pytest

import stream_risk as sr
from stream_risk.schema.errors import ServiceError
from stream_risk.streaming.storage import checkpoints
from stream_risk.streaming.storage.formats import FORMAT
from stream_risk.streaming.storage.model_table import ModelTable
from tests import samples, scenarios
from tests.formats import sample
from tests.intake import SOURCES, Intake


def stored(version):
    text = json.loads((sample.FOLDER / f"format-{version}.json").read_text())
    journal = [base64.b64decode(entry) for entry in text.pop("journal")]
    tables = {n: {k.encode(): base64.b64decode(v) for k, v in t.items()} for n, t in text.items()}
    return tables | {"journal": journal}


def reopened(parts, **settings):
    """Gives the intake, how many model states it resumed, and its results."""
    intake = Intake(**sample.SETTINGS | settings)
    checkpoints.restore(parts["checkpoints"], intake.state, SOURCES)
    models = ModelTable(parts["models"], None, intake.state.engine.market)
    resumed = models.resume(checkpoints.newest_manifest(parts["checkpoints"]))
    intake.state.engine.own()
    return intake, resumed, intake.send("journal", *parts["journal"])


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
@pytest.mark.parametrize("changes", [{}, {"decay": 0.9}, {"window": 3}])
def test_a_sample_opens_whole_and_new_settings_take_none_of_its_model_state(version, changes):
    intake, resumed, results = reopened(stored(version), **changes)
    expected = sr.risk(
        sample.FRAME,
        [*sample.OPENING, sample.TRADE, sample.LATER],
        instruments=scenarios.INSTRUMENTS,
        scenarios=scenarios.SCENARIOS,
        ticks=sample.TICKS,
        settings=sr.RiskSettings(**sample.SETTINGS | changes),
    )
    for book, result in expected.items():
        samples.assert_same(results[book], result)
    # An entry of format 1 has no stamp, so its symbol is summed again, to the same state.
    assert resumed == (0 if changes or version == 1 else len(scenarios.SYMBOLS))
    market = intake.state.engine.market
    for symbol, value in () if changes else stored(version)["models"].items():
        entry, number = (
            json.loads(value.partition(b"\n")[2]),
            market.universe.numbers[symbol.decode()],
        )
        assert market.history.sums[number] == pytest.approx([entry["ewma"], *entry["lm_arch"]])
    assert [use["state"] for use in results["f"]["limits"]] == ["breach"]
    assert [test["days"] for test in results["f/x"]["backtest"]] == [2, 2]
    (status,) = intake.state.engine.alerts.statuses()
    assert (status.alert.sequence, status.acknowledged.comment) == (1, "Seen")
    assert intake.send("positions", sample.TRADE) == results


@pytest.mark.parametrize("part", ["checkpoints", "models", "journal"])
def test_a_newer_format_is_refused(part):
    parts = stored(FORMAT)
    for key in range(len(parts[part])) if part == "journal" else parts[part]:
        parts[part][key] = b"%d\n" % (FORMAT + 1) + parts[part][key].partition(b"\n")[2]
    with pytest.raises(ServiceError, match=f"has format {FORMAT + 1}.*upgrade stream-risk"):
        reopened(parts)
