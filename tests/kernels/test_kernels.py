"""The plain and the compiled kernels, each against dense arithmetic."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csc_array, csr_array

from stream_risk.kernels.plain import Rows

SIZES = st.tuples(st.integers(1, 20), st.integers(1, 9), st.sampled_from([0, 1, 15, 33, 70, 512]))


def case(seed, books, instruments, days):
    rng = np.random.default_rng(seed)
    held = rng.normal(size=(books, instruments)) * (rng.random((books, instruments)) < 0.5)
    table, legs = rng.normal(size=(7, days)), rng.integers(7, size=(instruments, 3))
    amounts = rng.normal(size=legs.shape) * (rng.random(legs.shape) < 0.6)
    chosen = rng.permutation(books)[: rng.integers(books + 1)]
    return rng, held, Rows(table, legs, amounts), chosen


@settings(max_examples=40)
@given(st.integers(0, 999), SIZES)
def test_vectors_are_built_and_added_to(loops, seed, sizes):
    rng, held, rows, chosen = case(seed, *sizes)
    expected = held @ np.einsum("if,ifd->id", rows.amounts, rows.table[rows.legs])
    pnl, wear = np.full(expected.shape, 9.0), np.zeros(len(held))
    loops.build(pnl, csr_array(held), chosen, rows)
    np.testing.assert_allclose(pnl[chosen], expected[chosen], atol=1e-12)
    assert (np.delete(pnl, chosen, axis=0) == 9).all()
    np.testing.assert_allclose(
        loops.vectors(csr_array(held), chosen, rows), pnl[chosen], atol=1e-12
    )

    pnl, order = np.zeros(expected.shape), rng.permutation(held.shape[1])
    shuffled = Rows(rows.table, rows.legs[order], rows.amounts[order])
    touched = loops.add(pnl, wear, csc_array(held), order, shuffled)
    np.testing.assert_allclose(pnl, expected, atol=1e-12)
    assert touched.tolist() == np.flatnonzero(held.any(axis=1)).tolist()
    assert (wear >= np.linalg.norm(expected, axis=1) - 1e-9).all()


@pytest.mark.parametrize(
    ("books", "instruments", "days", "share"),
    [(400, 300, 200, 1), (200, 2048, 33, 1), (300, 5000, 5, 0.005), (150, 3000, 64, 0)],
)
def test_a_build_that_is_large_enough_for_blocks(loops, books, instruments, days, share):
    rng, held, rows, _ = case(1, books, instruments, days)
    held *= rng.random(held.shape) < share
    pnl, chosen = np.ones((books, days)), rng.permutation(books)[7:]
    loops.build(pnl, csr_array(held), chosen, rows)
    expected = np.ones_like(pnl)
    expected[chosen] = held[chosen] @ np.einsum("if,ifd->id", rows.amounts, rows.table[rows.legs])
    np.testing.assert_allclose(pnl, expected, atol=1e-10)


@settings(max_examples=40)
@given(st.integers(0, 999), SIZES, st.integers(1, 40))
def test_figures_are_read_off(loops, seed, sizes, count):
    rng, held, _, chosen = case(seed, *sizes)
    pnl = rng.normal(size=(len(held), sizes[2] + 1)).round(rng.integers(3))  # with ties
    weights, unit = rng.random((2, pnl.shape[1])), rng.normal(size=held.shape[1])
    count, matrix, own = min(count, pnl.shape[1]), csr_array(held), held[chosen]
    np.testing.assert_array_equal(loops.worst(pnl, chosen, count), np.sort(pnl[chosen])[:, :count])
    for found, expected in [
        (loops.weighted_squares(pnl, chosen, weights), weights @ pnl[chosen].T ** 2),
        (loops.norms(pnl, chosen), np.linalg.norm(pnl[chosen], axis=1)),
        (loops.sums(matrix, chosen, unit), own @ unit),
        (loops.sums(matrix, chosen, unit, gross=True), np.abs(own * unit).sum(axis=1)),
        (loops.maxima(matrix, chosen, unit), np.where(own != 0, unit, -np.inf).max(axis=1)),
    ]:
        assert found == pytest.approx(expected, abs=1e-12)


@settings(max_examples=40)
@given(st.integers(0, 999), SIZES)
def test_holders_are_found_and_holdings_are_netted(loops, seed, sizes):
    rng, held, _, _ = case(seed, *sizes)
    count = held.shape[1]
    chosen, groups = rng.random(count) < 0.3, np.sort(rng.integers(4, size=count))
    assert loops.holders(csr_array(held), chosen).tolist() == held[:, chosen].any(axis=1).tolist()

    table, weights, expected = rng.normal(size=(count, 5)), rng.random(count), []
    for book, group in np.ndindex(len(held), 4):
        if (own := held[book] * (groups == group)).any():
            sums = own @ table
            expected.append([book, group, sums.min(), sums.max(), np.abs(own) @ weights])
    found = np.column_stack(loops.netted(csr_array(held), groups, table, weights))
    np.testing.assert_allclose(found, np.reshape(expected, (-1, 5)), atol=1e-12)


def test_the_normal_distribution_keeps_its_digits_far_into_the_tail(loops):
    x = np.concatenate([np.linspace(-37, 9, 4000), np.random.default_rng(0).normal(size=4000)])
    expected = np.array([math.erfc(-one / math.sqrt(2)) / 2 for one in x])
    found = loops.normal_cdf(x.reshape(80, 100).T).T.ravel()
    # Rounding x moves the tail by x² times as much.
    assert (np.abs(found / expected - 1) < 2e-14 + 1e-15 * x * x).all()
    ends = loops.normal_cdf(np.array([-np.inf, -1e15, 1e15, np.inf, np.nan]))
    np.testing.assert_array_equal(ends, [0, 0, 1, 1, np.nan])


@pytest.mark.parametrize("centred", [False, True])
@pytest.mark.parametrize("chosen", [[0, 0], [0, 1]])
def test_vectors_move_to_their_own_days(loops, chosen, centred):
    pnl, books = np.random.default_rng(0).normal(size=(3, 7)), np.array([2, 0])
    lags = np.array([[0, 2, 3, 4, 6], [1, 2, 3, -1, -1]])
    joined = np.array([[1, 1, 0, 1, 1], [0, 0, 1, 0, 1]], bool)
    runs = [[[0, 2], [3, 4, 6]], [[1], [2, 3]]]
    found = loops.on_days(pnl, books, np.array(chosen), lags, joined, centred)
    for row, vector, own in zip(found, pnl[books], chosen, strict=True):
        mean = centred * vector[np.concatenate(runs[own])].mean()
        days = [mean + (vector[r] - mean).sum() / len(r) ** 0.5 for r in runs[own] for _ in r]
        np.testing.assert_allclose(row, np.pad(days, (0, 5 - len(days))), atol=1e-12)
