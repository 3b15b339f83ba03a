"""Real downloads, against pandas with each file's dialect spelt out."""

import os
from pathlib import Path

import pandas as pd
import pytest

from stream_risk import InputError
from stream_risk.files.positions.reader import read_positions
from stream_risk.files.prices.reader import read_prices

pytestmark = pytest.mark.skipif(
    "STREAM_RISK_TEST_DATA" not in os.environ, reason="STREAM_RISK_TEST_DATA is not set"
)
SAVED = Path(os.environ.get("STREAM_RISK_TEST_DATA", "")) / "as_saved"
ISO, EUROPEAN = "%Y-%m-%d", {"sep": ";", "decimal": ","}


@pytest.mark.parametrize(
    ("name", "form", "column", "dialect"),
    [
        ("bloomberg_semicolon_SX5E", "%d/%m/%Y", None, EUROPEAN),
        ("ecb_eurofxref_hist", ISO, None, {}),
        ("fred_new_blanks_DGS2", ISO, None, {}),
        ("fred_old_dots_DGS10", ISO, None, {"na_values": "."}),
        ("german_ariva_DAX", ISO, "Schlusskurs", EUROPEAN | {"thousands": "."}),
        ("nasdaq_com_AAPL", "%m/%d/%Y", " Close/Last", {"converters": {1: lambda c: float(c[2:])}}),
        ("stooq_dax", ISO, "Close", {}),
        ("treasury_gov_2000", "%m/%d/%Y", None, {}),
        ("yahoo_old_SAP.DE", ISO, "Adj Close", {}),
        ("yfinance_3row_SPY", ISO, "Close", {"skiprows": [1, 2]}),
    ],
)
def test_prices(name, form, column, dialect):
    path = SAVED / f"{name}.csv"
    frame = pd.read_csv(path, index_col=0, **dialect)
    if column:
        frame = frame[column].to_frame("SPY" if name.startswith("yfinance") else name)
    frame = frame.dropna(how="all")
    days = pd.to_datetime(frame.index, format=form).date
    rows = (pytest.approx(row.dropna().to_dict(), rel=1e-14) for _, row in frame.iterrows())
    assert read_prices([path]) == dict(zip(days, rows, strict=True))


def test_a_monthly_download_is_refused():
    with pytest.raises(InputError, match="monthly"):
        read_prices([SAVED / "investing_com_DAX.csv"])


def test_a_fund_s_holdings():
    path = SAVED / "ishares_IVV_holdings.csv"
    frame = pd.read_csv(path, skiprows=9, thousands=",").dropna(subset="Shares")
    found = [(position.symbol, position.quantity) for _, position in read_positions([path])]
    assert found == list(zip(frame["Ticker"], frame["Shares"], strict=True))
