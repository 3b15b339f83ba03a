"""Taking in a close, against rebuilding a dense LM-ARCH covariance matrix and applying it."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd

from benchmarks.agreement import check_figures
from benchmarks.baselines.covariance import dense_lm_arch_var
from benchmarks.engine.passes import opened, timed
from benchmarks.reference_load import Load, log_returns
from benchmarks.report import Row, Target
from benchmarks.ticks import TickSource
from tests import samples

_DAYS = 3


def close(load: Load) -> Iterator[Row]:
    tape = TickSource(load)
    driver, prices = opened(load, tape), load.prices.to_numpy()
    parents = load.holdings[len(load.books) :].toarray()

    def take(day: date, closes: dict[str, float]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        driver.close(day, closes)
        return driver.array_pass()

    ours, theirs = [], []
    for day in pd.bdate_range(samples.TODAY, periods=_DAYS).date:
        last = prices[-1] * np.exp(tape.rng.normal(0, 0.01, len(load.symbols)))
        prices, closes = np.vstack([prices, last]), zip(load.symbols, last.tolist(), strict=True)
        taken, (books, figures) = timed(take, day, dict(closes))
        ours.append(taken)
        exposures = load.quantities * last[load.held], parents * last
        taken, wanted = timed(dense_lm_arch_var, log_returns(prices), load.held, *exposures)
        theirs.append(taken)
        found = dict(zip(driver.names(books), figures["lm-arch"][:, 0], strict=True))
        check_figures([found[book] for book in load.nodes], wanted, "LM-ARCH VaR")
    yield Row(
        "Taking in a close",
        float(np.median(ours)),
        "ms",
        float(np.median(theirs)),
        Target("ratio", "at least", 10),
        f"Median of {_DAYS} days.",
        speed_up=True,
    )
