"""Reading ten years of closes, for 500 and for 5,000 symbols: CPU time and peak memory.

Each case runs in a process of its own. docs/explanation/performance.md has the figures.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # `main` must stay small
    from benchmarks.reference_load import Load
    from benchmarks.report import Row

DAYS, SIZES = 2520, (500, 5000)
MAX_GROWTH = 15
"""Ten times the data may cost this many times the time and the memory, over those of starting."""

READ = """
import sys
from pathlib import Path
from stream_risk.files.prices.reader import read_prices
history = read_prices(map(Path, sys.argv[2:]))
assert sum(map(len, history.values())) == int(sys.argv[1])
"""


def save(folder: Path, symbols: int, every_form: bool) -> None:
    """A wide Parquet file and a long CSV, and perhaps the other forms."""
    import numpy as np
    import pandas as pd

    moves = np.random.default_rng(1).normal(0, 0.01, (DAYS, symbols))
    days = pd.bdate_range("2015-01-01", periods=DAYS, name="date")
    names = [f"S{number}" for number in range(symbols)]
    frame = pd.DataFrame((100 * np.exp(moves.cumsum(0))).round(2), days, names)
    frame.to_parquet(folder / "wide.parquet")
    dates = list(days.strftime("%Y-%m-%d"))
    (folder / "each").mkdir()
    with (folder / "long.csv").open("w") as long:
        long.write("symbol,date,price\n")
        for name in names:
            rows = [f"{d},{price}\n" for d, price in zip(dates, frame[name].tolist(), strict=True)]
            long.write(f"{name},".join(["", *rows]))
            if every_form:
                (folder / "each" / f"{name}.csv").write_text("".join(["Date,Close\n", *rows]))
    if not every_form:
        return
    with (folder / "wide.csv").open("w") as wide, (folder / "european.csv").open("w") as european:
        wide.write(f"date,{','.join(names)}\n")
        european.write(f"Datum;{';'.join(names)}\n")
        for day, row in zip(days, frame.to_numpy(), strict=True):
            cells = ",".join(map(str, row.tolist()))
            wide.write(f"{day:%Y-%m-%d},{cells}\n")
            european.write(f"{day:%d.%m.%Y};{cells.replace(',', ';').replace('.', ',')}\n")
    held = "".join(f"firm/{number % 10},{name},100\n" for number, name in enumerate(names))
    (folder / "held.csv").write_text("book,symbol,quantity\n" + held)


def measure(*arguments: object) -> tuple[float, float]:
    """CPU seconds and peak megabytes."""
    variables = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, env=variables) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {arguments}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def reading(load: "Load") -> Iterator["Row"]:
    """The section of `make bench`. What it takes to start Python is taken off."""
    from benchmarks.report import Row, Target

    symbols = load.count(SIZES[-1])
    with tempfile.TemporaryDirectory() as name:
        folder, start = Path(name), measure("-c", READ, 0)[0]
        measure("-m", __spec__.name, folder, symbols)
        for title, file, most in (
            ("wide Parquet file", "wide.parquet", 3),
            ("long CSV", "long.csv", 10),
        ):
            seconds = measure("-c", READ, DAYS * symbols, folder / file)[0] - start
            name = f"Reading a {title} of {symbols:,} symbols and {DAYS:,} days"
            yield Row(name, seconds, "s", target=Target("ours", "at most", most))


def cases(symbols: int) -> dict[str, tuple[float, float]]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # A child's peak starts from its parent's, so this process must stay small.
        measure("-m", __spec__.name, folder, symbols, "all")
        found = {
            f"read {file}": measure("-c", READ, DAYS * symbols, folder / file)
            for file in ("wide.csv", "european.csv", "wide.parquet", "long.csv", "each")
        }
        files = ["--prices", folder / "wide.csv", "--positions", folder / "held.csv"]
        return found | {c: measure("-m", "stream_risk", c, *files) for c in ("check", "risk")}


def main() -> None:
    start = measure("-c", READ, 0)
    print(f"{'starting':20}{start[0]:8.1f} s{start[1]:8,.0f} MB")
    small, large = map(cases, SIZES)
    worst = 0.0
    for case in small:
        figures = "".join(f"{s:8.1f} s{mb:8,.0f} MB" for s, mb in (small[case], large[case]))
        growth = [
            (b - c) / (a - c) for a, b, c in zip(small[case], large[case], start, strict=True)
        ]
        print(f"{case:20}{figures}   time x{growth[0]:.1f}, memory x{growth[1]:.1f}")
        worst = max(worst, *growth)
    sys.exit(f"growth of over {MAX_GROWTH} times" if worst > MAX_GROWTH else 0)


if __name__ == "__main__":
    save(Path(sys.argv[1]), int(sys.argv[2]), bool(sys.argv[3:])) if sys.argv[1:] else main()
