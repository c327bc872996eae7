"""Lu, Shi and Ding's remark 3.1, against the formula as it is printed."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import planner
from planner.effects.method import Method
from planner.errors import IdentificationError
from tests.brute import HALVES, RECIPES, UNEVEN, Recipe, heterogeneous
from tests.helpers import TRIAL, estimates, members_of, path_network, procedure
from tests.trials import analysis_of, cluster_trial

AUGMENTED = Method("augmented")
RECIPE = Recipe((0, 0, 0, 1, 1, 1, 2, 2, 3, 3), (0.2, 0.6), HALVES, complete=False)
NETWORK = path_network(10)
X = np.random.default_rng(0).normal(size=(10, 1))


def as_printed(outcomes, covariates, seen, chance, shares=1.0):
    """Give one cell's mean, or NaN if its units do not settle the regression."""
    features = np.column_stack([np.ones(len(outcomes)), covariates - covariates.mean(axis=0)])
    slopes, _, rank, _ = np.linalg.lstsq(features[seen], outcomes[seen])
    fitted = features @ slopes
    mean = np.mean(shares * (seen / chance * np.nan_to_num(outcomes - fitted) + fitted))
    return mean if rank == features.shape[1] else np.nan


@pytest.mark.parametrize("marginal", [False, True])
def test_every_assignment_gives_the_printed_estimate(marginal):
    treated = RECIPE.draws.treated
    cell = 2 * treated + (treated @ NETWORK.ties.toarray() > 0)
    chance = np.einsum("d,duc->cu", RECIPE.chances, cell[:, :, None] == np.arange(4))
    shares = {1: 1.0, 0: -1.0}
    levels = {"level": {"own": 0, "neighbors": 1}, "versus": {"own": 0, "neighbors": 0}}
    if marginal:
        levels = {"level": {"own": 1}, "versus": {"own": 0}}
        shares = {c: (c // 2 * 2 - 1) * chance[c] / (chance[c] + chance[c ^ 1]) for c in range(4)}
    _, distinct = np.unique(treated, axis=0, return_index=True)
    draws, cell = RECIPE.draws[distinct], cell[distinct]
    outcomes = heterogeneous(members_of(NETWORK))(draws.treated)
    expected = np.array(
        [
            sum(as_printed(y, X, seen == c, chance[c], share) for c, share in shares.items())
            for y, seen in zip(outcomes, cell, strict=True)
        ]
    )
    keys = {"kind": "exposure", "mapping": "any_neighbor", **levels}
    found = procedure(RECIPE.design, NETWORK, AUGMENTED, {"covariates": X}, **keys)
    fitted = ~found.estimator.weigh(draws).failed.any(axis=1)
    assert fitted.sum() > 30
    assert (fitted == ~np.isnan(expected)).all()
    assert_allclose(estimates(found, draws, outcomes)[fitted], expected[fitted], atol=1e-6)


def test_it_is_exact_where_each_condition_is_linear_in_the_covariates():
    recipe, x = RECIPES["cluster trial"], X[:9]
    treated = recipe.draws.treated
    outcomes = 3 + x.T + treated * (1 + 2 * x.T)
    network = path_network(9).keeping(np.zeros(16, bool))
    found = procedure(recipe.design, network, AUGMENTED, {"covariates": x}, kind="global")
    assert_allclose(estimates(found, recipe.draws, outcomes), 1 + 2 * x.mean())


def test_units_that_no_treatment_reaches_are_refused():
    recipe = replace(RECIPES["cluster trial"], ineligible=(8,))
    network = path_network(len(UNEVEN)).keeping(np.zeros(16, bool))
    with pytest.raises(IdentificationError, match="1 units that no treatment reaches"):
        procedure(recipe.design, network, AUGMENTED, kind="global")


def analyzed(data, covariates):
    units = {"group": "village", "covariates": covariates}
    tables = {"design": TRIAL, "analysis": {"estimator": "augmented"}}
    return analysis_of(data, units=units, **tables).effects[0]


def test_a_study_names_it_and_those_who_answered_are_fitted():
    data = cluster_trial([3, 4, 5, 6] * 4)
    data["y"] = data["y"].where(data["id"] % 7 > 0)
    y, x = data["y"].to_numpy(), data[["x"]].to_numpy()
    treated, untreated = (as_printed(y, x, (data["z"] == z) & ~np.isnan(y), 0.5) for z in (1, 0))
    found = analyzed(data, ["x"])
    assert found.estimate == pytest.approx(treated - untreated)
    assert found.validity == "design"
    assert found.ci_low < found.estimate < found.ci_high


def test_a_condition_that_cannot_be_fitted_is_refused():
    data = cluster_trial([4] * 12)
    with pytest.raises(planner.PlannerError, match="or too alike, to fit"):
        analyzed(data.assign(lake=data["village"] == 0), ["x", "lake"])
