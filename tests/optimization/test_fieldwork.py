"""Clusters that can be fielded, buffers, and what is shown beside a plan."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import planner
from planner.optimization.proposers.partitions.annealing import Bounds
from planner.optimization.proposers.partitions.fieldable import Map, fieldable
from planner.optimization.proposers.partitions.surrogates import Graph
from planner.optimization.treated_share import straying
from tests.helpers import GLOBAL, PLAIN_NOISE, TRIAL, path_network, quick, village_study
from tests.optimization.hand_made import built, problem_with, study_of

LINE = Graph(path_network(60).ties, np.ones(60))
ROAD = np.column_stack([np.arange(60.0), np.zeros(60)])
ROOMY = Bounds(60, 1)


def sizes_along_the_road(labels):
    return np.diff([0, *(np.flatnonzero(np.diff(labels)) + 1), len(labels)]).tolist()


def test_on_a_map_a_cluster_in_two_places_is_split_and_a_tiny_one_joins_a_neighbor():
    labels = np.repeat([0, 1, 0, 2], [20, 20, 18, 2])
    found = fieldable(labels, LINE, Map.of(LINE, ROAD), None, ROOMY)
    assert (sizes_along_the_road(found), found.max()) == ([20, 20, 20], 2)


@pytest.mark.parametrize(("sizes", "count"), [([27, 20, 7, 6], 3), ([20, 20, 14, 6], 4)])
def test_tiny_is_under_a_third_of_the_typical_units_cluster(sizes, count):
    """The typical sizes are 20.2 and 17.2."""
    labels = np.repeat([0, 1, 2, 3], sizes)
    assert fieldable(labels, LINE, Map.of(LINE, ROAD), None, ROOMY).max() + 1 == count


def test_ties_that_ignore_distance_make_no_map_and_only_a_stated_size_then_binds():
    assert Map.of(LINE, np.random.default_rng(0).permutation(ROAD)) is None
    labels = np.repeat([0, 1, 2], [30, 28, 2])
    assert (fieldable(labels, LINE, None, None, ROOMY) == labels).all()
    assert sizes_along_the_road(fieldable(labels, LINE, None, 3, ROOMY)) == [30, 30]
    for bounds in (Bounds(29, 1), Bounds(60, 3)):
        assert fieldable(labels, LINE, None, 3, bounds).max() == 2


@pytest.fixture(scope="module")
def on_a_map():
    """Simulated compounds of one to four homes, a few of them far from all others."""
    rng = np.random.default_rng(0)
    compounds = rng.normal(scale=1.2, size=(200, 2))
    homes = pd.DataFrame(np.repeat(compounds, rng.integers(1, 5, 200), axis=0), columns=["x", "y"])
    homes["id"] = [f"{number:03}" for number in homes.index]
    study = planner.Study(
        units={"data": homes, "id": "id", "x": "x", "y": "y", "distance_unit": "km"},
        network={"radius": "250 m"},
        effects=GLOBAL,
        model=PLAIN_NOISE | {"direct": 0.2, "spillover": 0.5, "shape": "linear"},
        design={"buffer": 150},
    )
    return homes, study, quick(study)


def test_a_plan_on_a_map_splits_no_location_and_has_no_tiny_cluster(on_a_map):
    homes, _, plan = on_a_map
    cluster = plan.clusters()["cluster"]
    assert cluster.groupby([homes["x"], homes["y"]]).nunique().max() == 1
    assert cluster.value_counts().min() >= cluster.value_counts().median() / 4


def test_exactly_the_units_beyond_the_buffer_are_measured(on_a_map):
    homes, study, plan = on_a_map
    table = planner.randomize(plan, "s").to_frame()
    cluster = table["cluster"].to_numpy(str)
    meters = 1000 * cdist(homes[["x", "y"]], homes[["x", "y"]])
    nearest_other = np.where(cluster[:, None] != cluster, meters, np.inf).min(axis=1)
    assert (table["measured"] == (nearest_other > 150)).all()
    assert 0 < table["measured"].mean() < 1
    assert plan.effects[0].validity != "design"
    assert "none within 150 m of another cluster" in " ".join(str(plan).split())
    with pytest.raises(planner.InputError, match="needs coordinates"):
        quick(village_study(design={"buffer": 150}))
    with pytest.raises(planner.InputError, match="A buffer lies between clusters"):
        study.change(design={"clusters": "none"})


def test_a_stated_least_size_binds_the_users_clusters_too():
    with pytest.raises(planner.LimitError, match="smallest cluster holds 2 units"):
        quick(study_of([2] + [5] * 9, design=TRIAL, limits={"min_cluster_size": 3}))


def test_the_effective_number_of_clusters_is_given_if_their_count_misleads():
    plan = quick(study_of([1] * 20 + [10] * 8, design=TRIAL))
    assert plan.design.effective_clusters == pytest.approx(100**2 / 820, abs=0.05)
    assert "28 clusters (as informative as 12 of equal size)" in str(plan)


def test_how_far_the_treated_share_can_stray():
    """Two of villages of 10, 10, 10 and 70 are treated, and each wave has one of either arm."""
    (note,) = straying(built(problem_with([10, 10, 10, 70])).design, [0.5], 0)
    assert note.values == {"target": 0.5, "in_all": (0.2, 0.8), "in_a_wave": (0.125, 0.875)}
    assert straying(built(problem_with([10, 10, 10, 14])).design, None, 0) == []
    assert straying(built(problem_with([10, 10, 10, 15])).design, None, 0) != []


def test_the_usual_designs_have_the_plans_covariates_and_the_price_of_clustering_is_given():
    study = village_study(tied=True, units={"covariates": ["x"]}, design={"clusters": "village"})
    plan = quick(study)
    usual = {each.design.partition: each.effects[0] for each in plan.alternatives}
    for kind in ("none", "metis"):
        assert (usual[kind].estimator, usual[kind].covariates[0]) == ("cuped", "x")
    assert "bias" in str(plan).split("alternative")[1].splitlines()[0]
    (note,) = (each for each in plan.notes if "than individual randomization" in each)
    spillover = float(note.split("by ")[-1].split()[0])
    # Individual randomization misses all of the spillover, and the plan none of it.
    variances = [each.std_error**2 for each in (plan.effects[0], usual["none"])]
    assert spillover == pytest.approx(np.sqrt(variances[0] - variances[1]), rel=0.3)
