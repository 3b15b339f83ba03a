"""The short fault run. `make faults` is the long one."""

import subprocess
import sys

import pytest

from tests.faults.trial import Trial


@pytest.mark.timeout(1200)
def test_three_workers_end_right_through_every_kind_of_fault(tmp_path, needs_apache_kafka):
    with Trial(tmp_path, seed=0) as trial:
        # Topics that the workers created by default survive the loss of a broker.
        assert {len(own[0].replicas) for own in trial.kafka.in_sync().values()} == {3}
        trial.kill_at("mid-close")
        trial.kill_at("after-checkpoints")
        trial.kill_redis_primary()
        trial.pause()
        trial.kill_at("before-alerts")
        trial.kill_coordinator()
        trial.lose_answers()
        trial.split()
        trial.evict()
        trial.leave_leaderless(16, lost_batches=4)  # a worker's writes expire after 15 s
        trial.join_and_leave()
        trial.restart_redis()
        trial.kill()
        trial.kill_all()
        totals = trial.verify()
        assert min(totals["alerts"], totals["aborted transactions"], totals["days"]) > 0

        # The verifier does fail: here a trade is on the topic and no worker takes it in.
        for worker in trial.workers:
            worker.kill()
        trade = {"book": "firm/lost", "symbol": "A", "change": 1, "price": 100}
        trial.cluster.send("positions", trade | {"time": "2012-01-03T15:00:00Z"})
        with pytest.raises(AssertionError, match="firm"):
            trial.truth().check()


def test_the_verifier_shares_no_code_with_the_product():
    code = "import sys, tests.faults.verifier; sys.exit('stream_risk' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
