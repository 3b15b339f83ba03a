"""The quick way for ticks must end exactly where the careful one does."""

import json
from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from stream_risk.schema.decoding import TICKS, Fault
from stream_risk.streaming.ingest.ticks import TickIntake
from tests import samples

FRAME = samples.prices("AB", days=30)
WALL = 1.8e9

USUAL = st.fixed_dictionaries(
    {
        "symbol": st.sampled_from("AB"),
        "time": st.builds(
            "2024-03-06T15:00:0{}{}{}".format,
            st.integers(0, 3),
            st.sampled_from(["", ".5", ".000001", ".0000009", ".999999999"]),
            st.sampled_from(["Z", "z", "+00:00", "-0000"]),
        ),
    },
    optional={"price": st.sampled_from([100, 100.25, 101.1, 150.0]), "venue": st.just("é")},
).map(lambda tick: tick if "price" in tick else tick | {"bid": 99.9, "ask": 100.2})
ODD_FIELDS = st.sampled_from(
    [
        *({"price": p} for p in (0, -1, 1e-13, 2e15, "100", True, None, float("nan"))),
        *({"bid": p} for p in (0, -1, None, "x")),
        *({"symbol": s} for s in ("NEW", "A ", 5, "\ud800")),
        *({"time": t} for t in ("2024-03-06T15:00:00", "2024-03-06", "20240306", 1709737200)),
        *(
            {"time": t}
            for t in ("2024-03-05T15:00:00Z", "2399-01-01T00:00:00Z", "0001-01-01T00:00:00+01:00")
        ),
        *(
            {"time": f"2024-03-06{t}"}
            for t in (
                " 15:00:00Z",
                "T24:00:00Z",
                "T15:00:60Z",
                "T15:00:00+05:60",
                "T15:00:00+24:00",
                "T15:00:00+05",
            )
        ),
        *({"more": m} for m in ([1], {"a": 1}, "},{", "[")),
    ]
)
ITEMS = st.one_of(USUAL, USUAL, USUAL, st.builds(dict.__or__, USUAL, ODD_FIELDS))
GOOD = b'"symbol":"A","price":100,"time":"2024-03-06T15:00:09Z"'
PIECES = [None, b"", b"{%b},{%b}" % (GOOD, GOOD), b'{"a":1', GOOD + b"}", b'{%b,"a":"\xff"}' % GOOD]
VALUES = st.one_of(
    *[st.builds(lambda i: json.dumps(i, ensure_ascii=False).encode(errors="ignore"), ITEMS)] * 6,
    st.builds(lambda items: json.dumps(items).encode(), st.lists(ITEMS, max_size=3)),
    st.sampled_from(PIECES),
)


def outcome(values, quickly):
    market, refused = samples.Desk(FRAME).engine.market, []

    def carefully(records):
        kept = []
        for record in records:
            for place, tick in TICKS.decode(record.value):
                try:
                    if isinstance(tick, Fault):
                        raise ValueError(tick.reason)
                    kept.append(market.add_tick(tick, WALL))
                except ValueError:
                    refused.append((record.offset, place))
        return kept.count(True), kept.count(False)

    records = [SimpleNamespace(offset=n, timestamp=None, value=v) for n, v in enumerate(values)]
    if quickly:
        intake = TickIntake(market, WALL, 0, 0, carefully)
        intake.take(records)
        counts = intake.taken, intake.ignored
    else:
        counts = carefully(records)
    return counts, refused, market.marks.recent.stored(), market.tick_clock


@given(st.lists(VALUES, max_size=4))
def test_both_ways_agree_on_any_records(loops, values):
    assert outcome(values, True) == outcome(values, False)


@given(USUAL, ODD_FIELDS)
def test_both_ways_agree_on_each_oddity(tick, odd):
    values = [json.dumps(tick | odd).encode()]
    assert outcome(values, True) == outcome(values, False)


@given(st.lists(USUAL, min_size=1, max_size=5))
def test_usual_ticks_need_no_care(ticks):
    values = [json.dumps(tick, ensure_ascii=False).encode() for tick in ticks]
    for own in (values, [b"[%b]" % b",".join(values)]):
        intake = TickIntake(samples.Desk(FRAME).engine.market, WALL, 0, 0, carefully=None)
        intake.take([SimpleNamespace(timestamp=None, value=value) for value in own])
        assert (intake.taken, intake.ignored) == outcome(values, False)[0]


@given(USUAL, st.one_of(USUAL, st.builds(dict.__or__, USUAL, ODD_FIELDS)), st.integers(0, 99))
def test_both_ways_agree_on_a_long_run_with_one_tick_that_differs(tick, other, place):
    ticks = [tick | {"time": tick["time"].replace(":00:0", f":00:{n // 20}")} for n in range(100)]
    ticks[place] = other
    values = [json.dumps(item, ensure_ascii=False).encode(errors="ignore") for item in ticks]
    assert outcome(values, True) == outcome(values, False)
