"""The compiled sums, against products of dense matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from planner.arrays import ROWS_IN_CACHE, row_products
from planner.estimation.sums import (
    centered_influence,
    columns_summed_by,
    sum_by,
    sum_by_side,
    sum_over_overlaps,
    weighted_sum_by,
)
from planner.estimation.variances.overlaps import Overlaps
from planner.population.network import Sets


def sets_and_values(seed):
    """Some sets are empty, and some have values that are zero in one column or in both."""
    rng = np.random.default_rng(seed)
    holds = (rng.random((14, 7)) < 0.3) * 1.0
    values = rng.integers(1, 4, (14, 2)) * (rng.random((14, 2)) < 0.6) * 1.0
    return holds, values


@pytest.mark.parametrize("labels", [np.array([2, 0, 2, 3, 0]), np.array([2, 2, 0, 2, 2])])
def test_sums_by_label(labels):
    values = np.random.default_rng(0).random((2, 3, 5))
    assert_allclose(sum_by(labels, 5, values), values @ np.eye(5)[labels])


def test_the_sums_that_spare_a_copy_are_those_of_the_plain_products():
    rng = np.random.default_rng(0)
    values, weights = rng.normal(size=(2, 3, 5)), rng.normal(size=(2, 5))
    labels = np.array([2, 0, 2, 3, 0])
    marks = np.eye(5)[labels]
    assert_allclose(columns_summed_by(labels, 5, values).mT, values @ marks)
    for each in (values, values[:1]):
        expected = each * weights[:, None] @ marks
        assert_allclose(weighted_sum_by(labels, 5, each, weights), expected)
    sides = np.maximum(np.stack([weights, -weights], axis=2), 0)
    assert_allclose(sum_by_side(labels, 5, weights), [marks.T @ sides, marks.T @ sides**2])


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("affordable", [True, False])
def test_a_pair_counts_once_or_beyond_the_budget_once_for_each_shared_member(seed, affordable):
    holds, values = sets_and_values(seed)
    live = values.any(axis=1)
    steps = (holds[live].sum(axis=0) ** 2).sum()
    shared = holds @ holds.T
    kernel = np.minimum(shared, 1) if affordable else shared
    np.fill_diagonal(kernel, 1)
    rows = sparse.csr_array(holds)
    sums, listed = sum_over_overlaps(
        rows.indptr.astype(np.int64),
        rows.indices.astype(np.int64),
        7,
        values,
        steps if affordable else steps - 0.5,
    )
    assert listed == affordable
    assert_allclose(sums, live[:, None] * (kernel @ values))


@pytest.mark.parametrize(("of_values", "of_weights"), [(3, 3), (1, 3), (3, 1)])
def test_the_centered_influence_is_that_of_plain_algebra(of_values, of_weights):
    rng = np.random.default_rng(0)
    values, levels = rng.normal(size=(of_values, 2, 9)), rng.normal(size=(3, 2, 4))
    weights, parts = rng.normal(size=(of_weights, 9)), rng.normal(size=(of_weights, 4, 9))
    expected = weights[:, None] * values - levels @ parts
    assert_allclose(centered_influence(values, weights, levels, parts), expected)


@pytest.mark.parametrize("rows", [0, 2, 9])
def test_products_of_rows_are_the_same_few_or_many(rows):
    rng = np.random.default_rng(0)
    left, right = rng.normal(size=(1, rows, 7)), rng.normal(size=(3, 4, 7))
    assert_allclose(row_products(left, right), np.einsum("iu,dju->dij", left[0], right))


def test_sets_whose_members_are_fetched_ahead_give_the_same_sums():
    rng = np.random.default_rng(0)
    width = 2 * ROWS_IN_CACHE
    holds = sparse.random_array((203, width), density=0.002, rng=rng, format="csr").sign()
    values = rng.normal(size=(203, 3)) * (rng.random((203, 1)) < 0.7)
    kernel = (holds @ holds.T).toarray()
    np.fill_diagonal(kernel, 1)
    sums, listed = sum_over_overlaps(holds.indptr, holds.indices, width, values, 0.0)
    assert not listed
    assert_allclose(sums, values.any(axis=1)[:, None] * (kernel @ values))


@pytest.mark.parametrize("seed", range(3))
def test_units_with_one_set_overlap_unless_it_is_empty(seed):
    holds, _ = sets_and_values(seed)
    holds[0] = 0
    row = np.tile(np.arange(14), 2)
    values = np.random.default_rng(seed).normal(size=(1, 2, 28))
    kernel = np.minimum(holds[row] @ holds[row].T + np.eye(28), 1)
    overlaps = Overlaps(Sets(sparse.csr_array(holds), row), budget=1e3)
    assert_allclose(overlaps.times_vector(values[0, 0]), kernel @ values[0, 0])
    assert_allclose(overlaps.form(values).sums, values @ kernel @ values.mT)


@pytest.mark.parametrize(("size", "listed"), [(6, True), (7, False)])
def test_one_pass_over_the_members_is_free(size, listed):
    """Each set has a member of its own and one in common: size² + size steps, 8 x size free."""
    holds = np.column_stack([np.eye(size), np.ones(size)])
    overlaps = Overlaps(Sets(sparse.csr_array(holds), np.arange(size)), budget=-1)
    assert overlaps.form(np.ones((1, 1, size))).listed.tolist() == [listed]
