"""How much work the worker did for a stream of ticks, from its metrics."""

from collections import Counter

from benchmarks.agreement import WrongResult
from benchmarks.service.stage import Stage


def work_done(stage: Stage, before: Counter[str], count: int) -> str:
    """Call it once the results are right. Raises WrongResult if a tick is unaccounted for."""
    done = stage.metrics() - before
    if done["ticks_total"] != count:
        raise WrongResult(f"{count:,} ticks were sent, and {done['ticks_total']:,.0f} were read")
    return (
        f"{count:,} ticks in {done['pass_seconds_count']:,.0f} passes, "
        f"{done['conflated_ticks_total']:,.0f} conflated. "
        f"{done['results_total']:,.0f} book results computed, and "
        f"{done['published_total ' + stage.topic('results')]:,.0f} published to Kafka. "
        f"{done['published_total redis']:,.0f} results, volatilities and alerts written to Redis."
    )
