"""What an estimator declares of itself, against what it does."""

import networkx as nx
import numpy as np
import pytest

from planner.estimation.estimators.registry import ESTIMATORS
from tests.helpers import GLOBAL, TRIAL
from tests.trials import analysis_of, cluster_trial

DATA = cluster_trial([3, 4, 5, 6, 7] * 12)
# Around any ring, a whole wave's means by neighborhood are a multiple of it. With equal degrees
# too, the ties give no covariate, and can move an estimate only through the exposures.
DATA["before"] = np.cos(2 * np.pi * 47 * DATA["id"] / len(DATA))
DOSE = [{"name": "neighbors", "kind": "dose"}]
RING = nx.cycle_graph(len(DATA))


def estimate(estimator, data=DATA, network=RING):
    analysis = analysis_of(
        data,
        units={"covariates": ["x"], "baseline": "before"},
        network=network,
        effects=DOSE if estimator == "recentered" else GLOBAL,
        design=TRIAL | {"first_stage": "bernoulli"},
        analysis={"estimator": estimator, "variance": "none"},
    )
    return analysis.effects[0].estimate


@pytest.mark.parametrize("name", ESTIMATORS)
def test_the_traits_say_what_moves_an_estimate(name):
    # With arms of equal size, a constant would cancel by luck.
    data = DATA.assign(z=DATA["z"] | (DATA["village"] == 0))
    plain = estimate(name, data)

    def moved(data=data, network=RING):
        return estimate(name, data, network) != pytest.approx(plain)

    traits = ESTIMATORS[name].traits
    assert moved(data.assign(y=data["y"] + 10)) != traits.shift_invariant
    assert moved(data.assign(x=data["x"] ** 2)) == traits.adjusts_for_covariates
    assert moved(data.assign(before=data["before"] + data["z"] * data["x"])) == (
        traits.adjusts_for_baseline
    )
    assert moved(network=nx.circulant_graph(len(DATA), [2])) == traits.uses_network


def test_usual_practice_is_the_difference_in_means_plain_or_adjusted():
    assert [name for name, each in ESTIMATORS.items() if each.traits.usual_practice] == [
        "difference",
        "cuped",
    ]
