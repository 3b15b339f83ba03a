from math import comb

import pytest

from stream_risk.models.statistics.coverage import traffic_light


def test_the_zones_of_250_days_are_basels():
    zones = [traffic_light(count, 250, 0.99) for count in range(12)]
    assert zones == ["green"] * 5 + ["yellow"] * 5 + ["red"] * 2


@pytest.mark.parametrize(("days", "confidence"), [(30, 0.99), (500, 0.975), (120, 0.95)])
def test_other_samples_follow_the_binomial_sum(days, confidence):
    total = confidence**days
    for count in range(1, days + 1):
        total += comb(days, count) * (1 - confidence) ** count * confidence ** (days - count)
        expected = "red" if total >= 0.9999 else "yellow" if total >= 0.95 else "green"
        assert traffic_light(count, days, confidence) == expected


def test_no_exceedance_is_green_however_few_the_days():
    assert {traffic_light(0, days, 0.99) for days in range(10)} == {"green"}


@pytest.mark.parametrize("impossible", [(3, 2, 0.99), (-1, 2, 0.99), (1, 2, 99)])
def test_impossible_counts_are_refused(impossible):
    with pytest.raises(ValueError, match=r"cannot happen|fraction"):
        traffic_light(*impossible)
