"""Reading by columns must give what reading by rows gives, or leave the table to that."""

import random
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

from stream_risk.files.formats import delimited
from stream_risk.files.prices import reader
from stream_risk.files.reports import keeping_reports
from stream_risk.schema.errors import InputError
from tests import samples

WIDE = samples.prices(["B", "A", "NA", "C"], days=30).round(3).rename_axis("date")
WIDE.iloc[:4, 0], WIDE.iloc[9], WIDE.iloc[12, 2] = np.nan, np.nan, np.nan
LONG = WIDE.melt(var_name="symbol", value_name="close", ignore_index=False).reset_index()
LONG = LONG.assign(currency=np.where(LONG["symbol"] == "A", "EUR", "USD"), volume=7)
TEXTS = [
    WIDE.to_csv(),
    "Prices\r\n\r\n"
    + WIDE.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y", lineterminator="\r\n"),
    LONG.to_csv(index=False, na_rep="NA"),
    LONG.sample(frac=1, random_state=1).to_csv(index=False, sep="\t"),
    (-WIDE[["A"]]).rename(columns={"A": "Close (EUR)"}).to_csv().rstrip(),
]


@pytest.fixture(autouse=True)
def _however_small(monkeypatch):
    monkeypatch.setattr(delimited, "COLUMNS_FROM", 0)


def outcome(paths):
    with keeping_reports() as reports:
        try:
            history = reader.read_prices(paths)
        except InputError as error:
            return str(error)
    return [(day, list(closes.items())) for day, closes in history.items()], reports


def by_columns(*paths):
    """Checks that both ways agree, and says whether the columns were enough."""
    with patch.object(reader, "clean_closes", return_value=None):
        expected = outcome(paths)
    careful = reader._Closes._add_rows
    with patch.object(reader._Closes, "_add_rows", autospec=True, side_effect=careful) as rows:
        assert outcome(paths) == expected, Path(paths[0]).read_bytes()
    return not rows.called and not isinstance(expected, str)


@pytest.mark.parametrize("text", TEXTS, ids=range(len(TEXTS)))
def test_text_is_read_alike_whether_clean_or_damaged(tmp_path, text):
    (path := tmp_path / "X.csv").write_text(text, newline="")
    assert by_columns(path)
    rng, quick = random.Random(1), 0
    odd = [*' ,;."-_#%e\n\r\t', "", "inf", "True", "1e400", "0x1", "\nTotal,1,2,3,4\n", "\u0661"]
    for _ in range(60):
        at, lines = rng.randrange(len(text)), text.splitlines(keepends=True)
        damaged = text[:at] + rng.choice(odd) + text[at + rng.choice([0, 1, 6]) :]
        path.write_text(
            damaged if rng.random() < 0.9 else text + rng.choice(lines), "utf-8", newline=""
        )
        quick += by_columns(path)
    assert 0 < quick < 50


@pytest.mark.parametrize(
    ("frame", "clean"),
    [
        (WIDE, True),
        (WIDE.astype("float32").tz_localize("Asia/Tokyo").rename_axis(None), True),
        (WIDE.dropna().round().astype(int), True),
        (LONG.astype({"symbol": "category"}), True),
        (LONG.assign(date=LONG["date"].dt.date), True),
        (WIDE.astype(str), False),
        (WIDE.replace(100.0, np.inf), False),
        (pd.concat([LONG, LONG.tail(1)], ignore_index=True), False),
    ],
)
def test_parquet_is_read_alike(tmp_path, frame, clean):
    frame.to_parquet(path := tmp_path / "prices.parquet", row_group_size=25)
    assert by_columns(path) == clean


def test_files_join_and_an_overlap_is_checked(tmp_path):
    parts = WIDE[["A"]], WIDE[["B", "C"]], WIDE[["A"]] + 1
    paths = [tmp_path / f"{number}.csv" for number in range(3)]
    for part, path in zip(parts, paths, strict=True):
        part.to_csv(path)
    assert by_columns(*paths[:2])
    assert "A has two prices" in outcome(paths)
