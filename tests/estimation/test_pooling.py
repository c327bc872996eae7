"""Alzubaidi's weights on comparisons of nearest neighbors, over every assignment."""

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import minimize

import planner
from planner.effects.method import Method
from planner.population.geography import nearest_neighbors
from tests.brute import Recipe
from tests.helpers import estimates, procedure
from tests.trials import analysis_of, cluster_trial

POINTS = np.random.default_rng(0).random((8, 2))
ORDER = np.argsort(np.linalg.norm(POINTS[:, None] - POINTS, axis=2), axis=1)[:, :3]
COINS = Recipe((0,) * 8, (0.25,), complete=False)
# Cells are numbered by own treatment, then the nearest neighbor's, as binary digits.
CONTRASTS = [
    ("direct", None, 7, 3),
    ("indirect", None, 3, 0),
    ("total", None, 7, 0),
    ("neighbor", 2, 3, 2),
]


def found(recipe, contrast, neighbor, assume, pooling="optimal"):
    keys = {"contrast": contrast, "neighbor": neighbor, "assume": assume, "pooling": pooling}
    network, method = nearest_neighbors(POINTS, 2), Method("horvitz_thompson")
    return procedure(recipe.design, network, method, kind="exposure", mapping="nearest", **keys)


def noise_variance(recipe, weights):
    """Give the variance that independent noise of variance one adds to an estimate."""
    return recipe.chances @ (weights**2).sum(axis=1)


@pytest.mark.parametrize("recipe", [COINS, Recipe((0,) * 8, (0.375,))])
@pytest.mark.parametrize("assume", ["no_interaction", "additive"])
@pytest.mark.parametrize(("contrast", "neighbor", "high", "low"), CONTRASTS)
def test_unbiased_and_no_noisier_than_equal_weights(recipe, assume, contrast, neighbor, high, low):
    rng = np.random.default_rng(1)
    own, first, second = (rng.normal(size=(8, 1)) * (np.arange(8) // bit % 2) for bit in (4, 2, 1))
    table = 1 + own + first + second
    if assume == "no_interaction":
        table += np.tile(rng.normal(size=(8, 4)), 2)
    outcomes = table[np.arange(8), recipe.draws.treated[:, ORDER] @ [4, 2, 1]]
    best, equal = (found(recipe, contrast, neighbor, assume, each) for each in ("optimal", "equal"))
    truth = (table[:, high] - table[:, low]).mean()
    assert recipe.chances @ estimates(best, recipe.draws, outcomes) == pytest.approx(truth)
    noise = [
        noise_variance(recipe, it.estimator.weigh(recipe.draws).weights) for it in (best, equal)
    ]
    assert noise[0] <= noise[1] + 1e-12


def coefficients(procedure):
    return {mean.cell: mean.coefficient for mean in procedure.estimator.means}


def test_two_comparisons_are_weighted_as_in_equation_b82():
    chance = {cell: 0.25 ** cell.bit_count() * 0.75 ** (3 - cell.bit_count()) for cell in range(8)}
    treated, untreated = 1 / chance[7] + 1 / chance[6], 1 / chance[3] + 1 / chance[2]
    first = untreated / (treated + untreated)
    expected = {7: first, 6: -first, 3: 1 - first, 2: first - 1}
    assert coefficients(found(COINS, "neighbor", 2, "no_interaction")) == pytest.approx(expected)


def test_no_other_weights_on_comparisons_that_share_cells_do_better():
    seen = (COINS.draws.treated[:, ORDER] @ [4, 2, 1])[:, :, None] == np.arange(8)
    by_cell = seen / np.einsum("d,duc->uc", COINS.chances, seen) / 8

    def variance(shares):
        cells = np.zeros(8)
        for share, (high, low) in zip(shares, [(2, 0), (3, 2)], strict=True):
            np.add.at(cells, [high + 4, low + 4, high, low], [share, -share, 1 - share, share - 1])
        return noise_variance(COINS, by_cell @ cells)

    weights = found(COINS, "indirect", None, "no_interaction").estimator.weigh(COINS.draws).weights
    least = minimize(variance, [0.5, 0.5]).fun
    assert noise_variance(COINS, weights) == pytest.approx(least, rel=1e-6)
    assert least < 0.8 * variance([0.5, 0.5])


def test_a_study_asks_for_them_only_with_an_assumption():
    data = cluster_trial([4] * 30).assign(z=np.random.default_rng(0).random(120) < 0.3)
    effect = {"name": "first", "kind": "exposure", "mapping": "nearest", "nearest": 1}
    effect |= {"contrast": "direct", "pooling": "optimal", "estimator": "hajek"}
    tables = {
        "network": nx.Graph((unit, unit + 1) for unit in range(0, 120, 2)),
        "design": {"clusters": "none", "saturations": [0.3], "second_stage": "bernoulli"},
    }
    with pytest.raises(planner.InputError, match="Give `contrast` and `assume`"):
        analysis_of(data, effects=[effect], **tables)
    effect |= {"assume": "no_interaction", "variance": "cluster_hac"}
    means = data.groupby([data["z"].to_numpy()[data["id"] ^ 1], "z"])["y"].mean().to_numpy()
    expected = 0.7 * (means[1] - means[0]) + 0.3 * (means[3] - means[2])
    result = analysis_of(data, effects=[effect], **tables).effects[0]
    assert result.estimate == pytest.approx(expected)
