"""The long fault run: `make faults`. It stops at the first thing that the verifier finds wrong."""

import argparse
import random
import sys
import tempfile
import time
from functools import partial
from itertools import count, islice

from tests import apache_kafka
from tests.faults.trapped import POINTS
from tests.faults.trial import CHECKPOINTS, JOURNAL, Trial

_VERIFY_EVERY = 25
# Each hundred faults takes the next topic of each list.
_LEADERLESS = (JOURNAL, "risk.positions", "risk.results")
_CUT = (JOURNAL, CHECKPOINTS, JOURNAL)


def hundred_faults(trial, turn):
    """Most are quick, so that a long run has many."""
    counts = {
        partial(trial.leave_leaderless, 90, _LEADERLESS[turn % 3]): 1,
        partial(trial.lose_only_tail, _CUT[turn % 3]): 1,
        trial.lose_tail: 1,
        trial.kill_leader: 2,
        trial.kill_coordinator: 1,
        trial.split: 2,
        trial.lose_answers: 45,
        trial.kill: 12,
        trial.kill_all: 1,
        trial.pause: 1,
        trial.join_and_leave: 1,
        trial.kill_redis_primary: 3,
        trial.switch_redis: 1,
        trial.restart_redis: 2,
        trial.evict: 20,
    } | {partial(trial.kill_at, point): 1 for point in POINTS}
    return [fault for fault, times in counts.items() for _ in range(times)]


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.faults", description=__doc__)
    parser.add_argument("--faults", "--kills", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    chosen = parser.parse_args()
    if reason := apache_kafka.why_unavailable():
        sys.exit(f"The fault suite needs Apache Kafka: {reason}")
    order, started = random.Random(chosen.seed), time.monotonic()
    with tempfile.TemporaryDirectory() as folder, Trial(folder, chosen.seed) as trial:
        hundreds = (hundred_faults(trial, turn) for turn in count())
        faults = (fault for own in hundreds for fault in order.sample(own, len(own)))
        for done, fault in enumerate(islice(faults, chosen.faults), 1):
            before = trial.faults.copy()
            fault()
            print(
                f"{time.monotonic() - started:5.0f} s {done:4}",
                *(trial.faults - before),
                flush=True,
            )
            if done % _VERIFY_EVERY == 0 or done == chosen.faults:
                totals = trial.verify()
                print(f"verified after {done} faults", flush=True)
                trial.feed.start()
        trial.feed.hold()
    for name, number in [*sorted(trial.faults.items()), *totals.items()]:
        print(f"{number:>9,}  {name}")
    print(f"Passed in {time.monotonic() - started:.0f} s with seed {chosen.seed}.")


if __name__ == "__main__":
    main()
