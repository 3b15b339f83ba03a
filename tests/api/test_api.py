"""The Python API takes data in the forms that people have it in."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stream_risk as sr
from tests import reference, samples

FRAME = samples.prices("AB")
HELD = {"A": 10, "B": -4}
LONG = FRAME.rename_axis("date").reset_index().melt("date", var_name="symbol", value_name="price")


@pytest.mark.parametrize(
    ("prices", "positions", "labels"),
    [
        (FRAME, HELD, {}),
        (FRAME.iloc[::-1], pd.Series(HELD), {}),
        (FRAME.tz_localize("Asia/Tokyo").astype("Float64"), {"portfolio": HELD}, {}),
        (FRAME.rename_axis("Date").reset_index(), [10, -4], {}),
        (LONG, pd.DataFrame({"symbol": ["A", "B", "A"], "quantity": [6, -4, 4]}), {}),
        (FRAME.to_numpy(), np.array([10, -4]), {}),
        (FRAME.to_numpy().tolist(), HELD, {"symbols": ["A", "B"], "dates": FRAME.index.values}),
        (FRAME.to_dict("list"), HELD, {}),
    ],
)
def test_forms_of_input(prices, positions, labels):
    deltas = np.array([1000, -400])
    variance = deltas @ reference.covariance(reference.log_returns(FRAME), "ewma") @ deltas
    measure = sr.risk(prices, positions, **labels)["portfolio"].measure("ewma")
    assert (measure.var, measure.es) == pytest.approx(reference.var_and_es(variance, "ewma"))


def test_as_of_leaves_out_later_closes_ticks_and_trades():
    later = {"book": "b", "symbol": "A", "change": 5, "time": samples.at("10:00")}
    held = [{"book": "b", "symbol": "A", "quantity": 1}]
    cut = sr.risk(FRAME, [*held, later], ticks=[samples.tick("A", 101)], as_of="2024-02-15")
    assert cut == sr.risk(FRAME.loc[:"2024-02-15"], held)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"confidence": 99}, "such as 0.99"),
        ({"horizon": 261}, "less than or equal to 260"),
        ({"model": "egarch"}, "'ewma', .*'monte-carlo'"),
        ({"positions": [1, 2, 3]}, "3 quantities for 2 symbols"),
        ({"positions": {"A": np.nan}}, "positions, item 0: quantity"),
        ({"prices": FRAME.replace(100.0, np.inf)}, "A on 2024-03-05 is inf"),
        ({"prices": pd.concat([FRAME, FRAME * 2])}, "A has two prices"),
        ({"prices": FRAME.assign(A="x")}, "expected a table of numbers"),
        ({"prices": FRAME.iloc[::21]}, "daily closes are needed"),
        ({"as_of": "1999-01-01"}, "the first are on 2023-12-13"),
    ],
)
def test_bad_input_names_the_place_and_the_cause(arguments, message):
    with pytest.raises(sr.InputError, match=message):
        sr.risk(**{"prices": FRAME, "positions": HELD} | arguments)


def test_an_ambiguous_measure_is_not_guessed():
    result = sr.risk(FRAME, HELD, horizon=(1, 4))["portfolio"]
    assert result.measure("ewma", horizon=4).var == 2 * result.measure("ewma", horizon=1).var
    with pytest.raises(LookupError, match="2 measures match"):
        result.measure("ewma")


def test_the_api_loads_neither_pandas_nor_a_client_library():
    script = "import sys, stream_risk as s; s.risk([1, 2], [1]); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert {"scipy", "pandas", "faust", "redis", "aiokafka"} & set(loaded.split()) == {"scipy"}


@pytest.mark.parametrize("page", ["README.md", "docs/reference/python.md"])
def test_the_examples_in_the_docs_print_what_they_say(page, capsys):
    text = (Path(__file__).parents[2] / page).read_text()
    code = "\n".join(re.findall(r"```python\n(.*?)```", text, re.S))
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*\)  # (.*)", code) != []
