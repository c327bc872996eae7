import numpy as np
import pytest
from numpy.testing import assert_allclose

from planner.designs.sampler import relative_error
from planner.designs.two_stage.design import TwoStage
from planner.exposures import pairs
from planner.exposures.mapping import MappingOptions
from planner.exposures.probabilities import CellProbabilities
from planner.exposures.registry import find_mapping
from planner.population.generators import random_ties
from planner.population.geography import within_radius
from planner.population.population import Population
from tests.brute import RECIPES
from tests.helpers import SHARED, needs_shared

LEVELS = {
    "any_neighbor": lambda count, able, degree: int(count > 0),
    "count_threshold": lambda count, able, degree: int(count >= 2),
    "share_threshold": lambda count, able, degree: int(count > 0.5 * degree),
    "full": lambda count, able, degree: 0 if count == 0 else 1 if count == able else 2,
    "exact_share": lambda count, able, degree: (
        1 if count == (able + 1) // 2 else 0 if count == 0 else 2
    ),
}


def mapping_on(design, network, name, **options):
    return find_mapping(name)(
        Population(network, design.eligible), design, MappingOptions(name, **options)
    )


@pytest.mark.parametrize("recipe", RECIPES.values(), ids=RECIPES)
@pytest.mark.parametrize("name", LEVELS)
def test_count_mappings_match_brute_force(recipe, name):
    network = random_ties(recipe.size, 3, np.random.default_rng(2))
    mapping = mapping_on(
        recipe.design, network, name, threshold=2 if name == "count_threshold" else 0.5
    )
    ties, treated = network.ties.toarray(), recipe.draws.treated
    level = np.vectorize(LEVELS[name])(
        treated @ ties, ties @ recipe.design.eligible, ties.sum(axis=1)
    )
    found = CellProbabilities.under(recipe.design, mapping)
    assert found.source == ("enumeration" if recipe.listed else "formula")
    for cell, values in enumerate(mapping.levels):
        met = (treated == values["own"]) & (level == values["neighbors"])
        assert (met == (mapping.cells(treated) == cell)).all()
        assert_allclose(found.chances[:, cell], recipe.chances @ met, atol=1e-13)
        assert ((found.chances[:, cell] == 0) == ~met.any(axis=0)).all()


@pytest.mark.parametrize("recipe", RECIPES.values(), ids=RECIPES)
def test_nearest_neighbor_cells_match_brute_force(recipe):
    points = np.random.default_rng(0).random((recipe.size, 2))
    mapping = mapping_on(recipe.design, within_radius(points, 2), "nearest", nearest=2)
    order = np.argsort(np.linalg.norm(points[:, None] - points, axis=2), axis=1)[:, :3]
    cells = recipe.draws.treated[:, order] @ [4, 2, 1]
    expected = np.column_stack([recipe.chances @ (cells == cell) for cell in range(8)])
    assert_allclose(CellProbabilities.under(recipe.design, mapping).chances, expected, atol=1e-13)


def test_monte_carlo_agrees_with_the_formula_within_its_stated_error(monkeypatch):
    design = TwoStage.declare(np.zeros(60, int), np.ones(60, bool), (0.3,))
    mapping = mapping_on(design, random_ties(60, 3, np.random.default_rng(0)), "any_neighbor")
    exact = CellProbabilities.under(design, mapping).chances
    monkeypatch.setattr(mapping, "closed_form", lambda law: None)
    found, seen = CellProbabilities.under(design.at_saturation(0.3), mapping), exact > 0
    scores = (found.chances - exact)[seen] / (
        exact[seen] * relative_error(exact[seen], found.source)
    )
    assert found.source == "monte_carlo"
    assert 0.7 < scores.std() < 1.3


def test_packed_counts_are_plain_counts():
    events = np.random.default_rng(0).random((192, 7)) < 0.4
    words = pairs.pack([events[:50], events[50:60], events[60:]])
    left, right = np.triu_indices(7)
    assert (pairs.count_together(words, left, right) == (events.T * 1 @ events)[left, right]).all()


@needs_shared
def test_published_hotspot_probabilities():
    data = np.genfromtxt(SHARED / "data/gg_hotspots/units.csv", delimiter=",", names=True)
    design = TwoStage.declare(np.zeros(30, int), np.ones(30, bool), (1 / 3,))
    mapping = mapping_on(
        design, within_radius(np.column_stack([data["x"], data["y"]]), 0.5), "any_neighbor"
    )
    published = [data[f"prob_A_{level['neighbors']}_Z_{level['own']}"] for level in mapping.levels]
    assert_allclose(
        CellProbabilities.under(design, mapping).chances, np.column_stack(published), atol=0.002
    )
