"""The effect of a dose, over every assignment of tiny populations."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from planner.effects.method import Method
from planner.errors import IdentificationError
from planner.exposures.doses import Doses
from planner.exposures.rings import Rings
from planner.population.geography import Distance
from planner.population.network import GroupNetwork, Network
from tests.brute import RECIPES, Recipe, heterogeneous
from tests.helpers import estimates, path_network, procedure

RECENTERED = Method("recentered")
PLACES = np.array([0, 0.8, 1.1, 2.0, 2.4, 3.3, 4.1, 4.4, 9.0])  # On a line; the last is alone.
DESIGNS = [
    "individuals, rounded",
    "individuals in strata",
    "cluster trial",
    "pure control",
    "two Bernoulli stages",
    "ineligible units",
    "constrained",
]


def ring_matrices(size):
    gaps = np.abs(PLACES[:size, None] - PLACES[:size])
    return [1.0 * ((gaps > inner) & (gaps <= outer)) for inner, outer in [(0, 1), (1, 2)]]


def doses_of(treated, matrices, dose):
    counts = np.stack([treated @ matrix.T for matrix in matrices], axis=2)
    sizes = np.maximum(np.array([matrix.sum(axis=1) for matrix in matrices]).T, 1e-9)
    return {"count": counts, "share": counts / sizes, "any": 1.0 * (counts > 0)}[dose]


def ring_effect(recipe, method=RECENTERED, population=None, **effect):
    networks = tuple(Network(sparse.csr_array(each)) for each in ring_matrices(recipe.size))
    rings = Rings(networks, (Distance(1, "km"), Distance(2, "km")), listed=False)
    effect = {"kind": "dose", "rings": rings, "narrow": True} | effect
    return procedure(recipe.design, Network.empty(recipe.size), method, population, **effect)


def pooled_slope(recipe, doses, outcomes, ring, owns=(0, 1), units=None):
    """Give each unit and own treatment its own level and slopes in the other rings."""
    treated, root = recipe.draws.treated, np.sqrt(recipe.chances)
    top = bottom = 0
    for unit in range(recipe.size) if units is None else units:
        for own in owns:
            rows = treated[:, unit] == own
            held = np.column_stack([np.ones(len(rows)), np.delete(doses[:, unit], ring, 1)])
            held, dose = (held * root[:, None])[rows], (doses[:, unit, ring] * root)[rows]
            left = dose - held @ np.linalg.lstsq(held, dose)[0]
            top += left @ (outcomes[:, unit] * root)[rows]
            bottom += left @ left
    return top / bottom


def without_the_fit(found, draws, outcomes):
    weighting = replace(found.estimator.weigh(draws), fit=None)
    return weighting.estimates(outcomes[:, None, :])[:, 0]


@pytest.mark.parametrize("dose", ["any", "share", "count"])
@pytest.mark.parametrize("name", DESIGNS)
def test_the_weights_are_unbiased_for_the_pooled_slope_whatever_the_outcomes(name, dose):
    recipe = RECIPES[name]
    treated = recipe.draws.treated
    doses = doses_of(treated, ring_matrices(recipe.size), dose)
    outcomes = heterogeneous([np.arange(recipe.size)] * recipe.size)(treated)
    for ring, own in [(1, None), (2, None), (1, 0), (2, 1)]:
        found = ring_effect(recipe, dose=dose, ring=ring, own=own)
        truth = pooled_slope(recipe, doses, outcomes, ring - 1, (0, 1) if own is None else (own,))
        assert recipe.chances @ without_the_fit(found, recipe.draws, outcomes) == pytest.approx(
            truth
        )


def test_a_subgroup_that_is_never_treated_has_a_dose_effect_on_an_ordinary_network():
    recipe = Recipe((0,) * 8, (0.4,), ineligible=(1, 4, 6))
    ties = path_network(8).ties.toarray() * np.arange(1, 9)  # Of uneven weights.
    outside = np.arange(8.0)
    network = Network(sparse.csr_array(ties), outside=outside)
    treated = recipe.draws.treated
    doses = (treated @ ties.T / (ties.sum(axis=1) + outside))[:, :, None]
    outcomes = heterogeneous([np.arange(8)] * 8)(treated)
    found = procedure(
        recipe.design, network, RECENTERED, kind="dose", subgroup=~recipe.design.eligible
    )
    truth = pooled_slope(recipe, doses, outcomes, 0, units=recipe.ineligible)
    assert recipe.chances @ without_the_fit(found, recipe.draws, outcomes) == pytest.approx(truth)


@pytest.mark.parametrize("dose", ["any", "share", "count"])
@pytest.mark.parametrize("form", ["groups", "outside", "bipartite"])
def test_the_formula_gives_the_moments_that_enumeration_does(form, dose):
    design = RECIPES["three arms, rounded"].design
    network = {
        "groups": GroupNetwork(np.arange(9) % 2),
        "outside": Network(path_network(9).ties, outside=np.arange(9.0)),
        "bipartite": Network(sparse.csr_array(ring_matrices(9)[0][:5]), bipartite=True),
    }[form]
    doses = Doses((network,), dose)
    moments, treated = doses.moments(design), RECIPES["three arms, rounded"].draws.treated
    chances = RECIPES["three arms, rounded"].chances[:, None]
    seen = doses.of(RECIPES["three arms, rounded"].draws)[..., 0]
    weights = chances * (np.ones(seen.shape) if network.bipartite else ~treated)
    mean = np.average(seen, 0, weights)
    assert moments.source == "formula"
    assert_allclose(moments.mean[0, :, 0], mean, atol=1e-12)
    assert_allclose(
        moments.covariance[0, :, 0, 0], np.average((seen - mean) ** 2, 0, weights), atol=1e-12
    )


def test_equal_slopes_are_found_exactly_although_crowded_units_differ():
    recipe = RECIPES["individuals, Bernoulli"]
    matrices, treated = ring_matrices(8), recipe.draws.treated
    covariate = PLACES[:8] ** 2
    outcomes = 7 + 5 * matrices[0].sum(axis=1) - covariate + 2 * treated
    outcomes = outcomes + doses_of(treated, matrices, "count") @ [0.6, -0.2]
    for ring, slope in [(1, 0.6), (2, -0.2)]:
        found = ring_effect(
            recipe, RECENTERED, {"covariates": covariate[:, None]}, dose="count", ring=ring
        )
        usable = ~found.estimator.weigh(recipe.draws).failed.any(axis=1)
        assert usable.mean() > 0.5
        assert_allclose(estimates(found, recipe.draws, outcomes)[usable], slope, atol=1e-6)


def test_rings_that_the_design_moves_together_rest_on_an_assumption():
    independent = ring_effect(RECIPES["individuals, Bernoulli"])
    assert (independent.validity, independent.assumes) == (
        "design",
        "spillover reaches no farther than 2 km",
    )
    together = ring_effect(RECIPES["pure control"])
    assert together.validity == "assumption"
    assert "straight line in the other rings" in together.assumes
    assert together.estimator.left_out == 1


def test_a_dose_that_the_design_does_not_vary_is_refused():
    recipe = RECIPES["cluster trial"]
    with pytest.raises(IdentificationError, match="never varies this dose"):
        procedure(recipe.design, GroupNetwork(np.array(recipe.cluster)), RECENTERED, kind="dose")
    with pytest.raises(IdentificationError, match="None of its units has a neighbor"):
        ring_effect(recipe, subgroup=np.arange(9) == 8)
    with pytest.raises(IdentificationError, match="no form for a dose"):
        ring_effect(recipe, Method("recentered", variance="neyman"))
    with pytest.raises(IdentificationError, match="for effects of the kind 'dose'"):
        procedure(recipe.design, path_network(9), RECENTERED, kind="global")
