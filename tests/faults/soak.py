"""Many replayed days through one worker: `make soak`. Its memory and its tables must level off."""

import argparse
import re
import sys
import tempfile
from pathlib import Path

from tests.faults import stream, verifier
from tests.faults.trial import Trial

# Every bounded memory is full by half way: closes, trade ids, backtests, alerts and recent trades.
DAYS, ALLOWED_GROWTH = 1800, 1.1


def readings(trial):
    status = Path(f"/proc/{trial.workers[0].process.pid}/status").read_text()
    found = {"worker's resident memory": 1024 * int(re.search(r"VmRSS:\s*(\d+)", status)[1])}
    for table in ("checkpoints", "models"):
        kept = verifier.records(trial.cluster.broker, f"risk.workers-{table}-changelog")[0]
        live = {record.key: record.value for record in kept}
        found[f"{table} table"] = sum(len(value or b"") for value in live.values())
    return found


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.faults.soak", description=__doc__)
    parser.add_argument("--days", type=int, default=DAYS)
    days, found = parser.parse_args().days, []
    with tempfile.TemporaryDirectory() as folder, Trial(folder, 1, pause=0, workers=1) as trial:
        trial.feed.ways = ["murmur2"]
        for goal in (days // 2, days):
            while trial.feed.sent < goal * (stream.ROUNDS_A_DAY + 1):
                trial.rounds(stream.ROUNDS_A_DAY + 1)
            totals = trial.verify()
            found.append(readings(trial))
            trial.feed.start()
        trial.feed.hold()
    print(
        f"{totals['days']:,} days and {totals['trades']:,} trades. Bytes half way, and at the end:"
    )
    for name, half in found[0].items():
        print(f"{half:>13,} {found[1][name]:>13,}  {name}")
    # The trades are dropped a segment at a time, so the checkpoint's size is a saw tooth.
    slack = 8192 * 100
    sys.exit(any(found[1][name] > ALLOWED_GROWTH * half + slack for name, half in found[0].items()))


if __name__ == "__main__":
    main()
