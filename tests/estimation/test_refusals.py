"""Each refusal in full, as the user reads it: what cannot be done, why, and the remedy."""

import networkx as nx
import numpy as np
import pytest

import planner
from tests.helpers import GLOBAL, TRIAL
from tests.trials import analysis_of, cluster_trial

DATA = cluster_trial([4] * 8).assign(
    young=np.arange(32) % 4 < 2,
    next_door=(np.arange(32) + 1) % 32,
    alternate=np.arange(32) % 2,
)
RING = nx.cycle_graph(32)
HALF = {"clusters": "none", "saturations": [0.5]}
BASELINE = {"estimator": "baseline"}
HAJEK = {"estimator": "hajek"}
NOT_IDENTIFIED = "The effect 'rollout' is not identified. "
TO_NARROW = 'unreachable = "drop" on the effect to narrow it to the other units.'


def effect(kind, **keys):
    return [{"name": "rollout", "kind": kind, **keys}]


def refusal(data=DATA, **tables):
    tables = {"network": RING, "design": TRIAL, "effects": GLOBAL} | tables
    if tables["design"]["clusters"] == "none":
        data = data.assign(z=data["alternate"])
    with pytest.raises(planner.PlannerError) as caught:
        analysis_of(data, **tables)
    return str(caught.value)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"analysis": BASELINE},
            "The estimator 'baseline' needs units.baseline, or analysis.baseline_mean.",
        ),
        (
            {
                "analysis": BASELINE | {"baseline_mean": 5},
                "effects": effect("global", subgroup="young"),
            },
            "analysis.baseline_mean is the mean of all units, so it serves only an effect on all "
            "of them with equal weights. Give units.baseline.",
        ),
        (
            {
                "analysis": BASELINE,
                "units": {"baseline": "x"},
                "effects": effect("total", scope="own_cluster"),
            },
            "The estimator 'baseline' is for global, direct, indirect, total and overall effects "
            "on everyone. Use 'hajek' for this one.",
        ),
        (
            {
                "analysis": BASELINE,
                "units": {"baseline": "x"},
                "effects": effect("direct", saturation=0.5),
            },
            "From baselines, direct and indirect effects need a unit to be sometimes untreated "
            "when a neighbor is treated, and as often for each neighbor. That fails for 32 units, "
            "as it does if whole clusters are treated, or if a unit has ties both within and "
            "beyond its cluster or stratum. Use the estimator 'hajek', or treat a share of "
            "clusters that no tie leaves. The first are '0', '1', '2'.",
        ),
        (
            {
                "analysis": BASELINE,
                "units": {"baseline": "x"},
                "network": {"kind": "unknown"},
                "effects": effect("direct", saturation=0.5),
            },
            "From baselines and with an unknown network, direct and indirect effects need "
            "individual randomization with no strata that ties could cross. Give the network, or "
            'set design.clusters and design.strata to "none".',
        ),
        (
            {"analysis": {"estimator": "stepped"}},
            "The stepped-wedge estimator is for a treatment that changes between periods. Leave "
            "the estimator out.",
        ),
        (
            {"analysis": {"estimator": "horvitz_thompson", "weights": "capped"}},
            "Capped weights must be normalized. Use the estimator 'hajek'.",
        ),
        (
            {"analysis": HAJEK, "network": {"kind": "unknown"}},
            "Weighting by design needs the network. Give one, or use the estimator 'baseline'.",
        ),
        (
            {"analysis": {"estimator": "regression"}, "network": {"kind": "unknown"}},
            "A regression on treated neighbors needs the network. Give one, or use the estimator "
            "'baseline'.",
        ),
        (
            {"analysis": {"estimator": "difference"}, "effects": effect("mean", saturation=0.5)},
            "No arm of the design shows [everyone at saturation 0.5], so there is no mean to take. "
            "Add that saturation.",
        ),
        (
            {
                "analysis": HAJEK | {"weights": "exposure"},
                "design": HALF,
                "effects": effect("direct", saturation=0.4, key="next_door"),
            },
            "Exposure-level weights are not available with key units, constrained "
            'randomization, or a large group in several clusters. Use weights = "marginal".',
        ),
    ],
)
def test_an_estimator_says_what_it_lacks(tables, message):
    assert refusal(**tables) == NOT_IDENTIFIED + message


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"analysis": HAJEK | {"variance": "treated_clusters"}},
            "The variance 'treated_clusters' is for the global effect by the estimator "
            "'baseline'. Leave the variance out.",
        ),
        (
            {"analysis": BASELINE | {"variance": "effect_bound"}, "units": {"baseline": "x"}},
            "The variance 'effect_bound' needs analysis.effect_bound, analysis.max_degree and "
            "individual randomization.",
        ),
        (
            {"analysis": {"estimator": "regression", "variance": "pairwise"}},
            "The pairwise and Cauchy-Schwarz variances are for estimators that weight by design. "
            'Use variance = "cluster_hac".',
        ),
        (
            {
                "analysis": HAJEK | {"variance": "two_stage"},
                "design": HALF,
                "effects": effect("direct", saturation=0.5, key="next_door"),
            },
            "The variance 'two_stage' is for effects that compare the design's arms, with no key "
            "units. Use 'neyman'.",
        ),
    ],
)
def test_a_variance_says_what_it_is_for(tables, message):
    assert refusal(**tables) == message


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"design": HALF, "network": nx.complete_graph(32)},
            "32 of 32 units can never be seen as [everyone at saturation 1]. No arm of the design "
            "has that saturation. Add such an arm, or use the estimator 'regression', which "
            "assumes a model. The first are '0', '1', '2'.",
        ),
        (
            {"network": nx.star_graph(31)},
            "1 of 32 units can never be seen as [everyone at saturation 1]. They touch more "
            "clusters than that arm holds, or a cluster of theirs cannot. Use first_stage = "
            f"\"bernoulli\" or more clusters. Or set {TO_NARROW} The first are '0'.",
        ),
        (
            {"effects": effect("mean", saturation=1, own=0)},
            "32 of 32 units can never be seen as [untreated at saturation 1]. No one has that "
            "treatment at that saturation. Change the saturation. The first are '0', '1', '2'.",
        ),
        (
            {
                "network": nx.union(nx.cycle_graph(31), nx.empty_graph([31])),
                "design": HALF,
                "effects": effect(
                    "exposure", mapping="any_neighbor", level={"own": 0, "neighbors": 1}
                ),
            },
            "1 of 32 units can never be seen as [own = 0, neighbors = 1]. 1 of them "
            f"have no neighbors. Set {TO_NARROW} The first are '31'.",
        ),
    ],
)
def test_units_that_cannot_be_seen_are_counted_and_named(tables, message):
    assert refusal(analysis=HAJEK, **tables) == NOT_IDENTIFIED + message


def test_a_side_with_no_outcomes():
    data = DATA.assign(y=DATA["y"].where(DATA["z"] == 0))
    assert refusal(data, analysis=HAJEK) == NOT_IDENTIFIED + (
        "No unit with an outcome was seen as [everyone at saturation 1], so that side of the "
        "comparison is empty. Check that the data cover every arm."
    )
    assert refusal(data, analysis={"estimator": "regression"}, network={"kind": "none"}) == (
        NOT_IDENTIFIED + "Among the units with an outcome, treatment and treated neighbors do not "
        "vary enough to fit the regression. Check that every arm has outcomes."
    )


def test_a_lift_needs_two_positive_means():
    lone = effect("mean", saturation=1, scale="relative")
    assert refusal(effects=lone, analysis=HAJEK) == NOT_IDENTIFIED + (
        "A relative effect needs something to compare with. Use a contrast."
    )
    lift = effect("global", scale="relative")
    assert refusal(DATA.assign(y=-2.0), effects=lift, analysis=HAJEK) == NOT_IDENTIFIED + (
        "A relative effect needs a positive mean on both sides, and one is -2. Report the "
        "difference instead."
    )
