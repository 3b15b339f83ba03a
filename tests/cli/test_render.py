"""A problem that has no wording yet is still shown."""

from types import SimpleNamespace

from stream_risk.cli.render import backtest_tables, tables


def test_a_new_flaw_is_noted_under_its_own_name_after_the_known_ones():
    result = SimpleNamespace(quality={"bad_basis": ["IBM"], "stale": ["WTI"]})
    notes = [note.plain for note in tables.notes([result])]
    assert notes == ["* Stale price: WTI", "* bad basis: IBM"]


def test_a_backtest_notes_a_new_flaw_and_a_new_reason_to_skip_days():
    record = SimpleNamespace(
        book="firm",
        days=1000,
        independent_days=1000,
        confidence=0.99,
        horizon=1,
        skipped={"halted": 3},
        skipped_exceedances=0,
        quality={"halted": ["IBM"], "bad_basis": ["WTI"]},
    )
    notes = backtest_tables.notes([record])
    assert notes == ["* 3 days not counted, as halted: IBM", "* bad basis: WTI"]
