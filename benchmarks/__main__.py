"""Measure stream-risk against its baselines. See docs/explanation/benchmarks.md."""

import argparse
import json
import math
import signal
import sys
import time
import traceback
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

from benchmarks import processes
from benchmarks.reference_load import Load
from benchmarks.report import Row, figure, median_row, table
from benchmarks.sections import GROUPS, Runner
from benchmarks.service.stage import Behind


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    names = [name for group, sections in GROUPS.items() for name in (group, *sections)]
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(names))
    parser.add_argument("--scale", type=float, default=1.0, help="of sizes, counts and rates")
    parser.add_argument("--runs", type=int, default=1, help="give the median of this many")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write the rows here")
    parser.add_argument(
        "--plot", type=Path, default="build/latency.svg", metavar="FILE", help="where `curve` draws"
    )
    given = parser.parse_args()
    if unknown := [name for name in given.sections if name not in names]:
        parser.error(f"there is no section {unknown[0]}; choose from {', '.join(names)}")
    if not 0 < given.scale <= 2:
        parser.error("--scale must be above 0 and at most 2")
    if given.runs < 1:
        parser.error("--runs must be at least 1")
    asked = given.sections or GROUPS
    given.sections = [
        name for group in GROUPS for name in GROUPS[group] if group in asked or name in asked
    ]
    return given


def run(load: Load, given: argparse.Namespace, failures: dict[str, str]) -> list[tuple[str, Row]]:
    """Each section once, on servers of this run's own."""
    rows: list[tuple[str, Row]] = []
    with ExitStack() as cleanup:
        runner = Runner(load, given.plot, cleanup)
        for name in given.sections:
            started = time.monotonic()
            try:
                for row in runner.run(name):
                    rows.append((name, row))
                    figures = figure(row.ours, row.unit), figure(row.ratio)
                    print(f"  {row.measure}:", *figures, sep="  ", file=sys.stderr)
            except Behind as behind:
                rows.append((name, Row(f"The rest of `{name}`", math.inf, "s", note=str(behind))))
            except Exception as error:
                traceback.print_exc()
                failures[name] = f"{type(error).__name__}: {error}"
            print(f"{name} took {time.monotonic() - started:.0f} s", file=sys.stderr)
    return rows


def main() -> int:
    given = arguments()
    processes.run_like_a_worker()
    load = Load(given.scale)
    failures: dict[str, str] = {}
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # so that the worker is stopped too
    alike: defaultdict[tuple[str, str], list[Row]] = defaultdict(list)
    for _ in range(given.runs):
        for name, row in run(load, given, failures):
            alike[name, row.measure].append(row)
    rows = [(name, median_row(own)) for (name, _), own in alike.items()]

    print(f"\n{len(load.symbols):,} symbols and {len(load.books):,} books", end="")
    print("." if given.scale == 1 else f". The targets are for scale 1, not {given.scale:g}.")
    print(table([row for _, row in rows]))
    for name, reason in failures.items():
        print(f"FAILED {name}: {reason}")
    if given.json:
        records = [{"section": name} | row.record() for name, row in rows]
        whole = {"scale": given.scale, "rows": records, "failures": failures}
        given.json.write_text(json.dumps(whole, indent=1) + "\n")
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main())
