"""The covariance of the noise, against dense matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from planner.forecast.factors import IdentityFactor, LabelFactor, MatrixFactor, standard_normals
from planner.forecast.noise import Covariance, Noise, factors_of
from tests.helpers import path_network

SIZE = 7
GROUP = np.array([0, 0, 1, 2, 1, 2, 2])
NOISES = [Noise(2, 0.3, 0.4, 0.25), Noise(0.5, 0, 0.1), Noise(1.5, 0.2)]
# Of the unit, the group, the ties, the community, the unit with heavy tails, and the region.
VARIANCES = np.array(
    [[0.9, 0.9, 1.2, 0, 0, 0], [0.225, 0, 0.025, 0, 0, 0], [1.8, 0.45, 0, 0, 0, 0]]
)

REACH = np.abs(np.arange(SIZE)[:, None] - np.arange(SIZE)) <= 1
LOADINGS = [np.eye(SIZE), np.eye(3)[GROUP], REACH / np.sqrt(REACH.sum(axis=1, keepdims=True))]
DENSE = np.einsum("sf,fij->sij", VARIANCES[:, :3], [each @ each.T for each in LOADINGS])


def covariance(noises=NOISES, group=GROUP):
    return Covariance.of(factors_of(path_network(SIZE), group), noises)


def matrices(of, size=SIZE):
    return of.times(np.eye(size)[:, None, :]).transpose(1, 0, 2)


def normals(*shape):
    return np.random.default_rng(1).normal(size=shape)


def test_guesses_split_the_variance_that_the_baseline_leaves():
    assert_allclose([noise.variances for noise in NOISES], VARIANCES)
    assert NOISES[0].variance_from("network") == pytest.approx(1.2)
    assert NOISES[0].baseline_sd == 1
    assert_allclose(Noise().variances, [1, 0, 0, 0, 0, 0])
    assert Noise(1, 0.9, 0.1).variance_from("own") == 0  # 1 - 0.9 - 0.1 is just below zero.


def test_products_are_those_of_the_dense_matrix():
    assert_allclose(matrices(covariance()), DENSE)
    assert_allclose(covariance().total, [3, 0.25, 2.25])
    assert_allclose(matrices(covariance().correlation), DENSE / DENSE[:, :1, :1])


@pytest.mark.parametrize("scenarios", [1, 3])
def test_the_variance_of_a_weighted_sum_is_the_quadratic_form(scenarios):
    weights = normals(4, scenarios, SIZE)
    each = np.broadcast_to(weights, (4, 3, SIZE))
    expected = np.einsum("dsi,sij,dsj->ds", each, DENSE, each)
    assert_allclose(covariance().variance_of(weights), expected)


def test_solving_inverts_the_dense_matrix_for_rows_of_any_size():
    values = normals(3, 3, SIZE) * np.array([1e6, 1e-6, 0])[:, None, None]
    expected = np.einsum("sij,dsj->dsi", np.linalg.inv(DENSE), values)
    assert_allclose(covariance().solve(values, 1e-12), expected, rtol=1e-8)


def test_samples_are_the_loadings_times_shocks_that_scenarios_share():
    rng = np.random.default_rng(3)
    parts = [rng.standard_normal((5, each.shape[1])) @ each.T for each in LOADINGS]
    expected = np.einsum("sf,fdu->dsu", np.sqrt(VARIANCES[:, :3]), parts)
    assert_allclose(covariance().sample(5, np.random.default_rng(3)), expected)


def test_own_shocks_are_always_drawn_and_those_of_an_unused_source_never():
    rng = np.random.default_rng(3)
    rng.standard_normal((2, SIZE))
    expected = rng.standard_normal((2, SIZE)) @ LOADINGS[2].T
    sample = covariance([Noise(1, 0, 1)]).sample(2, np.random.default_rng(3))
    assert_allclose(sample[:, 0], expected)


def test_without_groups_their_share_is_the_units_own():
    assert_allclose(matrices(covariance([Noise(2, 0.3)], group=None))[0], 4 * np.eye(SIZE))


def test_covariances_within_labels_leave_out_the_diagonal():
    labels = np.array([0, 0, 0, 1, 1, 1, 2])
    pairs = (labels[:, None] == labels) & ~np.eye(SIZE, dtype=bool)
    assert_allclose(covariance().within(labels), (DENSE * pairs).sum(axis=(1, 2)))


def test_a_subset_of_units_keeps_its_block():
    units = np.array([0, 1, 2, 4])
    assert_allclose(matrices(covariance().among(units), 4), DENSE[:, units][:, :, units])


def test_own_noise_is_raised_only_where_it_falls_short():
    added = matrices(covariance().with_own_share(0.5)) - DENSE
    assert_allclose(added, np.array([0.6, 0, 0])[:, None, None] * np.eye(SIZE), atol=1e-12)
    ungrouped = covariance(group=None)
    assert_allclose(matrices(ungrouped.with_own_share(0.5)), matrices(ungrouped))


@pytest.mark.parametrize(
    ("factor", "loadings"), [(IdentityFactor(SIZE), LOADINGS[0]), (LabelFactor(GROUP), LOADINGS[1])]
)
def test_fast_factors_have_the_loadings_that_they_stand_for(factor, loadings):
    assert_allclose(factor.loadings.toarray(), loadings)
    assert factor.shocks == loadings.shape[1]


def test_a_further_source_is_one_factor():
    region = np.eye(2)[np.arange(SIZE) // 4]
    factors = [*covariance().factors, MatrixFactor(sparse.csr_array(region))]
    wider = Covariance(factors, np.column_stack([VARIANCES, [2, 2, 2]]))
    assert_allclose(matrices(wider), DENSE + 2 * region @ region.T)


def test_compiled_normals_are_numpys_own_and_leave_the_stream_where_it_would():
    ours, numpys = np.random.default_rng(3), np.random.default_rng(3)
    shape = (50, 2, 1000)  # Enough to reach the tail, which is drawn in another way.
    np.testing.assert_allclose(standard_normals(ours, shape), numpys.standard_normal(shape), 1e-14)
    assert ours.random() == numpys.random()
