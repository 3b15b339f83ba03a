"""Workbooks, Parquet, code pages and archives, and the limits on each."""

import gzip
import io
import json
import subprocess
import sys
import zipfile
from datetime import date, datetime

import openpyxl
import pandas as pd
import pytest

from stream_risk import InputError
from stream_risk.files.choices import choosing
from stream_risk.files.positions.reader import read_positions
from stream_risk.files.prices.reader import read_prices
from stream_risk.files.records.reader import read_instruments
from stream_risk.files.reports import keeping_reports

FRAME = pd.DataFrame(
    {"NA": [1.234, 2.345], "0005": [None, 101.2]}, pd.to_datetime(["2024-03-04", "2024-03-05"])
)
EXPECTED = {date(2024, 3, 4): {"NA": 1.234}, date(2024, 3, 5): {"NA": 2.345, "0005": 101.2}}
LONG = FRAME.stack().dropna().rename_axis(["date", "symbol"]).rename("price").reset_index()
PRICES = [["Date", "A"], [datetime.fromisoformat("2024-03-04"), 7]]
HELD = [["Ticker", "Shares"], ["A", 5]]


def workbook(formats=(), **sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell, form in dict(formats).items():
            sheet[cell].number_format = form
    book.save(data)
    return data.getvalue()


def zipped(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


@pytest.mark.parametrize(
    "save",
    [
        lambda file: FRAME.to_excel(file, startrow=3, startcol=2),
        lambda file: LONG.to_excel(file),
        lambda file: pd.concat({"Open": FRAME * 2, "Close": FRAME}, axis=1).to_excel(file),
        lambda file: FRAME.to_parquet(file),
        lambda file: FRAME.astype("float32").rename_axis("Date").to_parquet(file),
        lambda file: FRAME.tz_localize("Asia/Tokyo").to_parquet(file),
        lambda file: pd.concat({"Open": FRAME * 2, "Close": FRAME}, axis=1).to_parquet(file),
        lambda file: LONG.astype({"symbol": "category"}).iloc[[2, 0, 1]].to_parquet(file),
        lambda file: LONG.to_json(file, orient="records", lines=True, date_format="iso"),
        lambda file: file.write(zipped({"prices.csv": FRAME.to_csv()})),
    ],
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_what_pandas_saves(write, save, pack):
    save(file := io.BytesIO())
    assert read_prices(write(pack(file.getvalue()), "f.bin")) == EXPECTED


def test_a_stored_number_has_no_decimal_comma(write):
    rows = [["Date", "A", "B"], ["04.03.2024", 1.234, "1.234,5"]]
    assert read_prices(write(workbook(s=rows))) == {date(2024, 3, 4): {"A": 1.234, "B": 1234.5}}


def test_a_cell_means_what_the_spreadsheet_shows(write):
    held = workbook({"A2": "0000"}, s=[["Ticker", "Qty"], [5, 1], [True, 2], [7203, 3]])
    assert [p.symbol for _, p in read_positions(write(held))] == ["0005", "TRUE", "7203"]
    yields = write(workbook({"B2": "0.00%"}, s=[PRICES[0], [date(2024, 3, 4), 0.051]]))
    with pytest.raises(InputError, match=r"sheet s, row 2, A: 5\.1% could be"):
        read_prices(yields)
    with choosing({"rates": ["percent"]}):
        assert read_prices(yields) == {date(2024, 3, 4): {"A": 5.1}}


def test_a_formula_gives_its_saved_result_and_is_refused_with_none(write):
    data = workbook(s=[["symbol", "multiplier"], ["A", "=5*10"]])
    with pytest.raises(InputError, match="row 2, multiplier: '=formula with no saved result'"):
        read_instruments(write(data))
    archive = zipfile.ZipFile(io.BytesIO(data))
    parts = {name: archive.read(name) for name in archive.namelist()}
    sheet = parts["xl/worksheets/sheet1.xml"].replace(b"<v />", b"<v></v>")
    parts["xl/worksheets/sheet1.xml"] = sheet.replace(b"<v></v>", b"<v>50</v>")
    assert read_instruments(write(zipped(parts)))[0][1].multiplier == 50


def test_each_kind_of_table_is_found_on_its_own_sheet(write):
    paths = write(workbook(About=[["Read me"]], One=HELD, Two=PRICES))
    assert read_prices(paths) == {date(2024, 3, 4): {"A": 7}}
    assert [(p.symbol, p.quantity) for _, p in read_positions(paths)] == [("A", 5)]


def test_two_sheets_that_fit_need_a_choice(write):
    paths = write(
        workbook(X=[["Date", "Close"], PRICES[1]], Y=[["Date", "Close"], ["2024-03-04", 8]])
    )
    with pytest.raises(InputError, match=r"'X', 'Y' could each hold the prices; give --sheet"):
        read_prices(paths)
    for sheet, closes in {"y": {"f": 8}, "*": {"X": 7, "Y": 8}}.items():
        with choosing({"sheet": [sheet]}):
            assert read_prices(paths) == {date(2024, 3, 4): closes}


@pytest.mark.parametrize(
    ("encoding", "book"),
    [
        ("cp1252", "Zürich/Société Générale"),
        ("cp1251", "Российские акции/Нефть и газ"),
        ("cp932", "日本株式のポートフォリオ/トヨタ自動車"),
    ],
)
def test_a_code_page_is_detected_and_said(write, encoding, book):
    paths = write(f"book,symbol,quantity\n{book},A,1\n".encode(encoding))
    with keeping_reports() as reports:
        assert read_positions(paths)[0][1].book == book
    assert f"read as {encoding}" in reports[0].notes[0]


def test_a_code_page_can_be_named_and_leaves_unicode_alone(write):
    text = "book,symbol,quantity\nPlzeň,A,1\n"
    with choosing({"encoding": ["cp1250"]}):
        found = read_positions(write(text.encode("cp1250")) + write(text, "g.csv"))
    assert [position.book for _, position in found] == ["Plzeň", "Plzeň"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gzip.compress(bytes(1 << 20)) * 4000, "unpack to 200 times"),
        (lambda: zipped({"xl/workbook.xml": bytes(40 << 20), "b": ""}), "unpack to 200 times"),
        (lambda: zipped({"a.csv": "", "b.csv": ""}), "Unpack an archive"),
        (lambda: zipped({"xl/workbook.xml": "<", "b": ""}), "the workbook is damaged"),
        (lambda: FRAME.to_parquet()[:-20], "the Parquet file is damaged"),
        (lambda: "[" * 100_000, "too deep"),
        (lambda: '{"date":"2024-03-04","A":1,"A":2}', "two keys are 'A'"),
        (lambda: "".join(json.dumps({n: 1}) for n in range(5000)), "too many different keys"),
        (lambda: "date" + ",A" * 100_000, "at most 100,000 cells"),
        (lambda: "date,A\n2024-03-04," + "1" * 200_000, "line 2: a cell is over"),
    ],
)
def test_input_that_is_damaged_or_past_a_limit(write, make, message):
    with pytest.raises(InputError, match=f"f.csv.*{message}"):
        read_prices(write(make()))


def test_parquet_without_its_extra_says_what_to_install(write, monkeypatch):
    paths = write(FRAME.to_parquet())
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match="needs the parquet extra"):
        read_prices(paths)


def test_the_commands_start_without_the_heavy_readers():
    code = "import sys, stream_risk.cli.main; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "typer" in loaded.split()
    assert not {"pyarrow", "openpyxl", "charset_normalizer"} & set(loaded.split())


@pytest.mark.parametrize(
    ("module", "save"), [("workbook", FRAME.to_excel), ("parquet", FRAME.to_parquet)]
)
def test_too_many_cells_are_refused(write, monkeypatch, module, save):
    monkeypatch.setattr(f"stream_risk.files.formats.{module}.MAX_CELLS", 5)
    save(file := io.BytesIO())
    with pytest.raises(InputError, match=r"f\.csv: .* 5 cells"):
        read_prices(write(file.getvalue()))


def test_nested_terms_in_parquet(write):
    frame = pd.DataFrame({"symbol": ["A"], "splits": [[{"date": date(2024, 3, 4), "ratio": 2}]]})
    ((_, stock),) = read_instruments(write(frame.to_parquet()))
    assert [(split.date, split.ratio) for split in stock.splits] == [(date(2024, 3, 4), 2)]
