import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from planner import arrays
from planner.population.network import Network, Sets
from planner.population.tallies import sum_of_squared_totals, tally


@pytest.mark.parametrize(("count", "density"), [(3, 0.1), (20, 0.02), (150, 0.6)])
def test_a_tally_counts_each_sets_members_by_label_in_order(count, density):
    rng = np.random.default_rng(0)
    members = rng.random((40, 200)) < density
    members[7] = False
    labels = rng.integers(count, size=200)
    counted = tally(sparse.csr_array(members * 1.0), labels, count)
    expected = sparse.csr_array(members @ np.eye(count)[labels])
    for part in ("indptr", "indices", "data"):
        assert_array_equal(getattr(counted, part), getattr(expected, part))


def test_sets_do_not_answer_with_the_tally_of_other_labels():
    sets = Sets.of_all(np.array([True, True, False]))
    for labels, expected in (([0, 0, 1], [2, 0]), ([0, 1, 1], [1, 1]), ([0, 0, 1], [2, 0])):
        assert sets.by_label(np.array(labels), 2).toarray().tolist() == [expected]


def test_a_product_is_the_same_row_by_row(monkeypatch):
    rng = np.random.default_rng(0)
    matrix = sparse.random_array((30, 20), density=0.3, rng=rng, format="csr")
    batch = rng.normal(size=(2, 3, 20))
    at_once = arrays.apply(matrix, batch)
    monkeypatch.setattr(arrays, "ROW_BY_ROW_ABOVE", 0)
    assert_array_equal(arrays.apply(matrix, batch), at_once)


@pytest.mark.parametrize("labels", [[4, 1, 4, 0, 1], [-1, 90, -1, 3, 90], list("babca")])
def test_labels_are_numbered_as_they_first_appear(labels):
    assert arrays.renumber(np.array(labels)).tolist() == [0, 1, 0, 2, 1]


@pytest.mark.parametrize("directed", [False, True])
def test_noise_is_shared_both_ways_along_a_tie(directed):
    ring = np.arange(5)
    network = Network.from_pairs(ring, (ring + 1) % 5, (5, 5), directed=directed)
    assert network.mutual != directed
    assert (np.diff(network.noise_loadings.indptr) == 3).all()


def test_squared_totals_are_summed_over_sets_and_labels():
    rng = np.random.default_rng(0)
    members = rng.random((40, 60)) < 0.2
    labels, values = rng.integers(5, size=60), rng.normal(size=60)
    totals = (members * values) @ np.eye(5)[labels]
    summed = sum_of_squared_totals(sparse.csr_array(members * 1.0), labels, values)
    assert summed == pytest.approx((totals**2).sum())


def test_sets_are_their_own_labels_only_if_each_member_is_its_own():
    sets = Sets.of_all(np.array([True, False, False]))
    assert sets.touching(np.arange(3), 3).members.toarray().tolist() == [[1, 0, 0]]
    assert sets.touching(np.array([2, 1, 0]), 3).members.toarray().tolist() == [[0, 0, 1]]
