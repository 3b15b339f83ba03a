"""The examples, as a user runs them. The tutorial's test also runs the two that need Kafka."""

import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from tests.docs.pages import ROOT

EXAMPLES = ROOT / "examples"


def start(example, **variables):
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | variables
    command = [sys.executable, EXAMPLES / example]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)


def test_the_offline_example_prints_the_var_of_a_dense_covariance_matrix():
    with start("offline_risk.py") as example:
        found = re.findall(
            r"(\S+): VaR (\S+), crash (\S+), data problems none", example.stdout.read()
        )
    printed = {book: [float(x.replace(",", "")) for x in figures] for book, *figures in found}

    prices = pd.read_csv(EXAMPLES / "prices.csv", index_col="date")
    returns = np.diff(np.log(prices.to_numpy()), axis=0)[::-1]
    weights = 0.94 ** np.arange(len(returns))
    covariance = returns.T * (weights / weights.sum()) @ returns
    books = {"firm": [2000, 1500, 3000], "firm/tech": [2000, 1500, 0], "firm/energy": [0, 0, 3000]}
    assert printed.keys() == books.keys()
    for book, quantities in books.items():
        exposure = prices.to_numpy()[-1] * quantities
        var = norm.ppf(0.99) * np.sqrt(exposure @ covariance @ exposure)
        assert printed[book] == pytest.approx([var, exposure @ [-0.2, 0, -0.1]], abs=1)


def test_the_alert_consumer_drops_repeats(cluster):
    def alert(limit_id, sequence, state, cause="market"):
        return {
            "limit_id": limit_id,
            "book": "b",
            "sequence": sequence,
            "state": state,
            "cause": cause,
        }

    cluster.create_topics()
    first, second = alert("A", 1, "warning"), alert("A", 2, "breach")
    cluster.send("alerts", first, second, first, second, alert("B", 1, "unknown", None))
    variables = {"STREAM_RISK_BROKER": cluster.broker, "STREAM_RISK_PREFIX": cluster.prefix}
    with start("alert_consumer.py", **variables) as consumer:
        try:
            heard = [consumer.stdout.readline().strip() for _ in range(3)]
        finally:
            consumer.terminate()
    assert heard == [
        "A on b: warning (market)",
        "A on b: breach (market)",
        "B on b: unknown (data)",
    ]
