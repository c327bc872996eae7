"""The law given the focal units, by the equations of docs/methods.md."""

from collections import Counter, defaultdict

import numpy as np
import pytest
from scipy import stats

from planner.designs.lottery import simulated
from tests import dense
from tests.brute import RECIPES, Recipe, complete_arms


def by_equations(recipe, fixed, treated):
    """Give the arms' law, and clusters x arms of the mean count treated among the other units."""
    cluster = np.array(recipe.cluster)
    clusters = zip(
        *(np.bincount(cluster, each).astype(int) for each in (None, fixed, fixed & treated)),
        strict=True,
    )
    table = np.array(
        [
            [dense.given_focal(size, saturation, focal, count) for saturation in recipe.saturations]
            for size, focal, count in clusters
        ]
    )
    arm_sizes = defaultdict(float)
    for arms, chance in complete_arms(len(table), recipe.shares).items():
        arm_sizes[tuple(arms.count(arm) for arm in range(len(recipe.shares)))] += chance
    return dense.arms_given_focal(table[:, :, 0], arm_sizes), table[:, :, 1]


def counts_among_others(recipe, fixed, treated):
    return (treated & ~fixed) @ dense.membership(np.array(recipe.cluster)).T


@pytest.mark.parametrize("name", ["pure control", "three arms, rounded", "cluster trial, rounded"])
def test_the_equations_give_the_law_that_enumeration_gives(name):
    recipe = RECIPES[name]
    arms, treated, chances = recipe.listing
    fixed = np.isin(np.arange(recipe.size), (0, 3, 5))
    observed = treated[len(treated) // 3]
    same = (treated[:, fixed] == observed[fixed]).all(axis=1)
    law, remaining = by_equations(recipe, fixed, observed)
    assert set(law) == set(map(tuple, arms[same].tolist()))
    for allocation, chance in law.items():
        rows = same & (arms == allocation).all(axis=1)
        counts = counts_among_others(recipe, fixed, treated[rows])
        assert chance == pytest.approx(chances[rows].sum() / chances[same].sum())
        assert np.average(counts, axis=0, weights=chances[rows]) == pytest.approx(
            remaining[np.arange(len(allocation)), allocation]
        )


def test_redraws_follow_the_equations_with_forced_blank_and_doubtful_clusters():
    cluster = np.repeat(np.arange(5), [5, 7, 6, 5, 4])
    recipe = Recipe(tuple(cluster.tolist()), (0.0, 0.3, 0.7), (0.3, 0.3, 0.4))
    fixed = np.isin(np.arange(len(cluster)), [0, 1, 2, 5, 6, 12, 18, 19])
    observed = np.isin(np.arange(len(cluster)), [0, 1, 2, 5])
    law, remaining = by_equations(recipe, fixed, observed)
    redrawing = recipe.design.given(fixed, observed.astype(np.int8))
    draws = redrawing.draw(simulated(np.random.default_rng(0), 20_000))
    allocations = draws.stages["arm"]
    seen = Counter(map(tuple, allocations.tolist()))
    assert set(seen) <= set(law)
    expected = 20_000 * np.array(list(law.values()))
    assert stats.chisquare([seen[arms] for arms in law], expected).pvalue > 1e-3
    excess = (
        counts_among_others(recipe, fixed, draws.treated) - remaining[np.arange(5), allocations]
    )
    assert np.abs(excess).max() < 1
    # Rounding has a standard deviation of at most a half, so this is over three standard errors.
    assert excess.mean(axis=0) == pytest.approx(0, abs=0.012)
