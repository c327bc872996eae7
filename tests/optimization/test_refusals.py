"""Each refusal to plan, in full: which limit or key stands in the way, and the remedy."""

import networkx as nx
import pytest

import planner
from tests.helpers import TRIAL, quick
from tests.optimization.hand_made import study_of

ON_A_RING = {"network": nx.cycle_graph(30), "design": {"keep_together": "village"}}
FOR_A_TEST = {"effects": [], "network": nx.cycle_graph(30), "spillover_test": {}}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            ON_A_RING | {"limits": {"max_cluster_share": 0.1}},
            "limits.max_cluster_share allows 3 units in a cluster, but 5 must stay together. "
            "Raise it to at least 0.167.",
        ),
        (
            ON_A_RING | {"limits": {"min_clusters": 7}},
            "limits.min_clusters is 7, but at most 6 clusters can be made. Lower it, or add units.",
        ),
        (
            {"design": {"clusters": "village", "saturations": [0, 1], "arm_clusters": [3, 4]}},
            "design.arm_clusters adds up to 7, but there are only 6 clusters with eligible "
            "units. Correct it, or use arm_shares.",
        ),
        (
            {"design": {"clusters": "village", "arm_clusters": [2, 2, 2]}},
            "No 3 saturations serve the study's effects within its limits. State "
            "design.saturations, or leave out the arm sizes.",
        ),
        (
            {
                "compare": [
                    {"name": "Big", "clusters": "village", "saturations": [0, 1]}
                    | {"arm_clusters": [3, 4]}
                ]
            },
            "In [[compare]] 'Big': design.arm_clusters adds up to 7, but there are only 6 "
            "clusters with eligible units. Correct it, or use arm_shares.",
        ),
        (
            FOR_A_TEST | {"design": TRIAL, "limits": {"max_treated_share": 0.1}},
            "No design for the spillover test meets the limits. Relax one, or state [design].",
        ),
        (
            FOR_A_TEST | {"design": TRIAL, "spillover_test": {"method": "two_arm"}},
            "The two-arm test needs the saturations 0, 1 and one between. Leave "
            "design.saturations out.",
        ),
        (
            FOR_A_TEST | {"spillover_test": {"statistic": "knn", "neighbor": 3}},
            "No unit has 3 neighbors. Lower spillover_test.neighbor.",
        ),
    ],
)
def test_a_study_that_cannot_be_planned_is_told_why(tables, message):
    with pytest.raises(planner.PlannerError) as caught:
        quick(study_of([5] * 6, **tables))
    assert str(caught.value) == message
