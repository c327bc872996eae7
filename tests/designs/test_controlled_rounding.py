"""Arm totals across odd strata: each cluster's chances, and every formula, against listing."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import planner
from planner.designs.lottery import simulated
from planner.designs.two_stage.controlled import holding_totals, roundings
from planner.designs.two_stage.design import TwoStage
from planner.exposures.counts import neighbor_counts
from planner.population.population import Population
from tests.helpers import GLOBAL, members_of, path_network, quick

STRATUM = np.array([0, 0, 0, 1, 1, 1])
FIRST = holding_totals(STRATUM, np.full((2, 2), 1.5))
DESIGN = TwoStage.declare(np.arange(6), np.ones(6, bool), (0.0, 1.0), FIRST)
NETWORK = path_network(6)
# Three are treated in all, and one or two in each stratum. By symmetry all are equally likely.
EVERY = np.array(
    [each for each in product((0, 1), repeat=6) if sum(each) == 3 and sum(each[:3]) in (1, 2)]
)


@pytest.mark.parametrize("seed", range(10))
def test_the_roundings_average_to_the_table_and_keep_its_margins(seed):
    rng = np.random.default_rng(seed)
    sizes, arms = rng.integers(1, 12, rng.integers(2, 30)), rng.integers(2, 5)
    shares = rng.dirichlet(np.ones(arms))
    if seed % 2:
        shares = rng.multinomial(sizes.sum(), shares) / sizes.sum()  # Whole totals.
    expected = np.outer(sizes, shares)
    tables, chances = roundings(expected)
    assert chances.sum() == pytest.approx(1)
    assert chances.min() > 0
    assert_allclose(np.tensordot(chances, tables, 1), expected, atol=1e-7)
    assert (tables.sum(axis=2) == sizes).all()
    assert (abs(tables - expected) < 1).all()
    assert (abs(tables.sum(axis=1) - expected.sum(axis=0)) < (1e-7 if seed % 2 else 1)).all()


@pytest.mark.parametrize("sizes", [[3] * 40, [3] * 20 + [4] * 20])
@pytest.mark.parametrize("shares", [(0.5, 0.5), (0.3, 0.7), (0.25, 0.35, 0.4)])
def test_a_trend_across_strata_averages_out_as_if_they_rounded_apart(sizes, shares):
    """With two tables that round in step, these would be 30 times as large."""
    expected = np.outer(sizes, shares)
    tables, chances = roundings(expected)
    trend = np.linspace(-1, 1, 40)
    apart = trend**2 @ (expected % 1 * (1 - expected % 1))
    assert (chances @ (trend @ (tables - expected)) ** 2 < 2 * apart).all()


def test_it_lists_and_draws_every_allocation_with_its_chance():
    listing = DESIGN.enumerate()
    assert sorted(map(tuple, listing.draws.treated * 1)) == list(map(tuple, EVERY))
    assert_allclose(listing.chances, 1 / 18)
    drawn = DESIGN.draw(simulated(np.random.default_rng(0), 9000)).treated
    found, counts = np.unique(drawn * 1, axis=0, return_counts=True)
    assert (found == EVERY).all()
    assert_allclose(counts, 500, atol=80)


def test_the_chances_of_what_a_neighborhood_sees():
    sets = members_of(NETWORK)
    full = [EVERY[:, members].all(axis=1).mean() for members in sets]
    assert_allclose(np.exp(DESIGN.on(NETWORK.neighborhoods).log_uniform(1)), full)
    counts = neighbor_counts(Population(NETWORK, DESIGN.eligible), DESIGN)
    treated_neighbors = EVERY @ NETWORK.ties.toarray()
    alike = (EVERY[:, None] == EVERY) & (treated_neighbors[:, None] == treated_neighbors)
    assert_allclose(counts.at(EVERY == 1, treated_neighbors), alike.mean(axis=1))


@pytest.mark.parametrize("held", [[0], [0, 1], [0, 5]])
def test_the_law_given_some_treatments(held):
    observed = np.array([1, 1, 0, 0, 1, 0], np.int8)
    law = DESIGN.given(np.isin(np.arange(6), held), observed)
    left = EVERY[(EVERY[:, held] == observed[held]).all(axis=1)]
    assert_allclose(law.enumerate().chances, np.full(len(left), 1 / len(left)))
    drawn = law.draw(simulated(np.random.default_rng(0), 4000)).treated
    assert_allclose(drawn.mean(axis=0), left.mean(axis=0), atol=0.03)


def planned(**arms):
    village = np.repeat(np.arange(20), 3)
    units = pd.DataFrame({"id": range(60), "village": village, "district": village // 5})
    design = {"clusters": "village", "strata": "district", "saturations": [0, 1]}
    return quick(
        planner.Study(
            units={"data": units, "id": "id", "group": "village"},
            effects=GLOBAL,
            design=design | arms,
        )
    )


@pytest.fixture(scope="module")
def plan():
    return planned(arm_clusters=[10, 10])


def test_stated_totals_hold_in_every_draw_of_a_saved_plan(plan, tmp_path):
    plan.save(tmp_path / "plan")
    opened = planner.load_plan(tmp_path / "plan")
    tables = [planner.randomize(opened, seed).to_frame() for seed in range(12)]
    assert {table["treated"].sum() for table in tables} == {30}
    assert {table["treated"][table["stratum"] == "0"].sum() for table in tables} == {6, 9}
    assert set(tables[0]["probability"]) == {0.5}
    pd.testing.assert_frame_equal(tables[0], planner.randomize(plan, 0).to_frame())


def test_totals_that_the_planner_chose_hold_too():
    chosen = planned()
    assert {planner.randomize(chosen, seed).treated for seed in range(12)} == {30}


def test_an_assignment_whose_strata_rounded_on_their_own_is_still_taken(plan):
    place = np.arange(60) // 3 % 5
    table = pd.DataFrame({"id": range(60), "treated": place < 3})
    assert planner.Schedule.from_frame(plan, table, "treated").treated == 36
    with pytest.raises(planner.InputError, match="could not have produced"):
        planner.Schedule.from_frame(plan, table.assign(treated=place < 4), "treated")
