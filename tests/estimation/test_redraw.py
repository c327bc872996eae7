"""The interval by redrawing, over every assignment of tiny designs."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from planner.designs.lottery import simulated
from planner.effects.method import Method
from planner.errors import IdentificationError
from planner.population.network import GroupNetwork, Network
from tests.brute import HALVES, Recipe, two_stage_draws
from tests.helpers import procedure

REDRAW = Method("difference", variance="redraw")
EFFECT = 1.5


@dataclass(frozen=True, eq=False)
class Trial:
    """A cluster trial, with all its allocations listed by hand. They are equally likely."""

    sizes: tuple
    allocations: np.ndarray
    stratum: tuple | None = None
    shares: tuple = HALVES
    constrained: bool = False

    @cached_property
    def cluster(self):
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @property
    def treated(self):
        return self.allocations[:, self.cluster] == 1

    def procedure(self, method=REDRAW):
        listed = tuple(map(tuple, self.allocations)) if self.constrained else ()
        recipe = Recipe(tuple(self.cluster), (0.0, 1.0), self.shares, self.stratum, listed=listed)
        return procedure(recipe.design, Network.empty(len(self.cluster)), method, kind="global")

    def infer(self, untreated, rows=slice(None), method=REDRAW, effect=EFFECT):
        found = self.procedure(method)
        draws = two_stage_draws(self.allocations[rows], self.treated[rows])
        outcomes = untreated + effect * draws.treated
        return found.infer(found.estimator.weigh(draws), outcomes[:, None])

    def skewed(self, seed=0):
        rng = np.random.default_rng(seed)
        return rng.lognormal(size=len(self.sizes))[self.cluster] + rng.normal(size=sum(self.sizes))


def choosing(count, treated):
    every = combinations(range(count), treated)
    return np.array([np.isin(range(count), chosen) for chosen in every], int)


def within_strata(*strata):
    return np.array([np.concatenate(parts) for parts in product(*strata)])


UNEVEN = (1, 4, 2, 3, 1, 2, 5, 2, 3, 1, 2, 4, 1, 2, 3, 2)
SCORE = np.linspace(-1, 1, 10) ** 3
BALANCED = choosing(10, 5)[np.abs(choosing(10, 5) @ SCORE) < 0.2]
TRIALS = {
    "complete": Trial(UNEVEN[:8], choosing(8, 4)),
    "unequal arms": Trial(UNEVEN[:9], choosing(9, 3), shares=(2 / 3, 1 / 3)),
    "paired": Trial(UNEVEN[:14], within_strata(*[choosing(2, 1)] * 7), tuple(np.arange(14) // 2)),
    "stratified": Trial(
        UNEVEN[:10], within_strata(choosing(4, 2), choosing(6, 3)), (0,) * 4 + (1,) * 6
    ),
    "constrained": Trial(UNEVEN[:10], BALANCED, constrained=True),
}
every_trial = pytest.mark.parametrize("trial", TRIALS.values(), ids=TRIALS)


def studentized(outcome, treated, block, stratum):
    """A difference in means within strata, over the root of its squared residual sums by block."""
    weights, centered, own = (np.zeros(len(outcome)) for _ in range(3))
    for inside in (stratum == each for each in set(stratum)):
        weights[inside & treated] = inside.mean() / (inside & treated).sum()
        weights[inside & ~treated] = -inside.mean() / (inside & ~treated).sum()
        centered[inside] = outcome[inside] - outcome[inside].mean()
        own[inside] = treated[inside] - treated[inside].mean()
    estimate = weights @ outcome
    return estimate / np.linalg.norm(np.bincount(block, weights * (centered - estimate * own)))


def looped_p_value(trial, outcome, row, null, side="both"):
    stratum = np.array(trial.stratum or [0] * len(trial.sizes))[trial.cluster]
    without = outcome - null * trial.treated[row]
    statistics = np.array([studentized(without, z, trial.cluster, stratum) for z in trial.treated])
    statistics = {"both": abs(statistics), "upper": statistics, "lower": -statistics}[side]
    return np.mean(statistics >= statistics[row] - 1e-9)


@every_trial
def test_p_values_and_ends_are_those_of_a_loop_over_every_assignment(trial):
    row, untreated = 11, trial.skewed()
    outcome = untreated + EFFECT * trial.treated[row]
    inference = trial.infer(untreated, [row])
    for null, side in product((-1, 0, 0.8, 2.5), ("both", "upper", "lower")):
        looped = looped_p_value(trial, outcome, row, null, side)
        assert inference.p_value_at(null, side).item() == pytest.approx(looped)
    _, std_error, low, high = (each.item() for each in inference.interval())
    step = 1e-4 * (high - low)
    for end, outward in ((low, -step), (high, step)):
        assert looped_p_value(trial, outcome, row, end + outward) <= 0.05
        assert looped_p_value(trial, outcome, row, end - outward) > 0.05
    assert std_error == pytest.approx((high - low) / 2 / 1.959964)


@every_trial
@pytest.mark.parametrize("estimator", ["difference", "hajek"])
def test_a_constant_effect_is_covered_exactly(trial, estimator):
    inference = trial.infer(trial.skewed(1), method=Method(estimator, variance="redraw"))
    count = len(trial.allocations)
    # Only an assignment and its mirror image have the same statistic.
    tied = 2 if trial.shares == HALVES else 1
    ranks = np.repeat(np.arange(tied, count + 1, tied), tied)
    assert_allclose(np.sort(inference.p_value_at(EFFECT, "both")[:, 0]), ranks / count)
    for side in ("upper", "lower"):
        one_sided = np.sort(inference.p_value_at(EFFECT, side)[:, 0])
        assert_allclose(one_sided, np.arange(1, count + 1) / count)
    _, _, low, high = inference.interval()
    assert np.mean((low <= EFFECT) & (high >= EFFECT)) == np.mean(ranks / count > 0.05)


@every_trial
def test_a_null_is_rejected_if_it_is_outside_the_interval(trial):
    inference = trial.infer(trial.skewed(2))
    _, _, low, high = inference.interval()
    for null in np.linspace(-3, 6, 19):
        outside = (null < low) | (null > high)
        assert (outside == (inference.p_value_at(null, "both") <= 0.05)).all()


@pytest.mark.parametrize(
    ("count", "treated", "ends"), [(6, 3, False), (19, 1, False), (7, 3, True)]
)
def test_too_few_assignments_give_no_interval_and_say_so(count, treated, ends):
    """The least p-values are 2 in 20, 1 in 19 and 1 in 35."""
    share = treated / count
    trial = Trial((2,) * count, choosing(count, treated), shares=(1 - share, share))
    inference = trial.infer(trial.skewed(), [3])
    assert np.isfinite(inference.estimate).all()
    assert np.isfinite(inference.half_width).item() == ends
    assert [(note.code, draws.item()) for note, draws in inference.notices.items()] == [
        ("too_few_assignments", not ends)
    ]


def test_one_cluster_in_each_arm_gives_no_interval_though_it_shows_no_spread():
    inference = Trial((4, 4), choosing(2, 1)).infer(np.array([1.0, 2, 3, 4, 1, 2, 5, 8]))
    assert np.isnan(inference.half_width).all()


def test_beyond_80_lots_runs_of_them_share_a_block():
    """Two lots of the 160 make each block. The design is a list, so that a loop can follow it."""
    rng = np.random.default_rng(0)
    half = rng.permuted(np.tile(np.arange(160) % 2, (30, 1)), axis=1)
    trial = Trial((1,) * 160, np.vstack([half, 1 - half]), constrained=True)
    untreated = trial.skewed()
    inference = trial.infer(untreated)

    def p_values(block):
        sizes = [abs(studentized(untreated, z, block, np.zeros(160))) for z in trial.treated]
        return [np.mean(np.array(sizes) >= size - 1e-9) for size in sizes]

    found = inference.p_value_at(EFFECT, "both")[:, 0]
    assert_allclose(found, p_values(np.arange(160) // 2))
    assert not np.allclose(found, p_values(np.arange(160)))


def test_merged_blocks_keep_pairs_together():
    """Unit i is paired with unit i + 80."""
    trial = Trial((1,) * 160, (np.arange(160) // 80)[None], tuple(np.arange(160) % 80))
    untreated = trial.skewed()
    gaps = untreated[80:] - untreated[:80]
    assert trial.infer(untreated).inversion.squares.item() == pytest.approx(gaps.var() / 80)


def test_redraws_with_an_empty_arm_are_left_out():
    recipe = Recipe(tuple(range(7)), (0.0, 1.0), HALVES, first="bernoulli")
    found = procedure(recipe.design, Network.empty(7), REDRAW, kind="global")
    arms = np.array(list(product((0, 1), repeat=7)))[1:-1]
    outcomes = np.random.default_rng(0).normal(size=7) + EFFECT * arms
    inference = found.infer(
        found.estimator.weigh(two_stage_draws(arms, arms == 1)), outcomes[:, None]
    )
    assert_allclose(np.sort(inference.p_value_at(EFFECT, "upper")[:, 0]), np.arange(1, 127) / 126)


@pytest.mark.parametrize(
    ("factor", "shift", "by_arm_is_larger", "clear"),
    [(1, 10, True, True), (0.2, 0, False, True), (0.95, 0, False, False)],
)
def test_a_lift_is_studentized_by_the_larger_of_two_sums_and_counts_the_real_draw_again(
    factor, shift, by_arm_is_larger, clear
):
    trial = TRIALS["complete"]
    treated = trial.treated[11]
    outcome = (5 + trial.skewed()) * np.where(treated, factor, 1) + shift * treated
    found = trial.procedure().as_reported(ratio=False, relative=True)
    draw = two_stage_draws(trial.allocations[[11]], treated[None])
    inference = found.infer(found.estimator.weigh(draw), outcome[None, None])
    means, squares = np.zeros((2, 2))
    for place, arm in enumerate((treated, ~treated)):
        means[place] = outcome[arm].mean()
        residuals = (outcome[arm] - means[place]) / arm.sum()
        squares[place] = (np.bincount(trial.cluster[arm], residuals) ** 2).sum()
    by_arm = squares @ means**-2
    ratio = means.max() / means.min()
    in_doubt = min((np.exp(3 * np.sqrt(by_arm)) - 1) / (ratio - 1), 1)
    at_least_effect = squares @ ((1 - in_doubt) / means + in_doubt * np.mean(1 / means)) ** 2
    assert (by_arm > at_least_effect, in_doubt < 1) == (by_arm_is_larger, clear)
    assert inference.inversion.squares.item() == pytest.approx(max(by_arm, at_least_effect))
    assert inference.p_value_at(-100, "upper").item() in (
        pytest.approx(1 / 71),
        pytest.approx(2 / 71),
    )


@pytest.mark.parametrize("seed", range(4))
def test_no_lift_in_a_very_skewed_outcome_is_rejected_in_at_most_one_allocation_of_twenty(seed):
    trial = Trial((3,) * 12, choosing(12, 6))
    outcome = np.random.default_rng(seed).lognormal(0, 1.5, 12)[trial.cluster]
    found = trial.procedure().as_reported(ratio=False, relative=True)
    draws = two_stage_draws(trial.allocations, trial.treated)
    outcomes = np.tile(outcome, (len(trial.allocations), 1, 1))
    inference = found.infer(found.estimator.weigh(draws), outcomes)
    assert (inference.p_value <= 0.05).mean() <= 0.05


def test_a_vaccine_that_prevents_most_cases_gets_an_interval_near_the_oracles():
    rng = np.random.default_rng(0)
    allocations = rng.permuted(np.tile(np.arange(40) % 2, (400, 1)), axis=1)
    trial = Trial((30,) * 40, allocations)
    cases = rng.poisson(np.exp(0.3 * rng.normal(size=40))[trial.cluster])
    despite_it = rng.binomial(cases, 0.1)
    found = trial.procedure().as_reported(ratio=False, relative=True)
    draws = two_stage_draws(allocations, trial.treated)
    outcomes = np.where(trial.treated, despite_it, cases)[:, None] * 1.0
    inference = found.infer(found.estimator.weigh(draws), outcomes)
    errors = inference.estimate - np.log(despite_it.sum() / cases.sum())
    below, above = inference.reach
    assert np.mean((errors <= below) & (-errors <= above)) >= 0.94
    assert np.median(below + above) < 1.25 * 3.92 * np.sqrt(np.mean(errors**2))


def test_a_design_too_large_to_list_is_sampled_and_counts_the_real_draw():
    trial = Trial((1,) * 60, (np.arange(60) % 2)[None])
    untreated = np.random.default_rng(0).normal(size=60)
    inference = trial.infer(untreated)
    assert inference.p_value_at(100, "both").item() == pytest.approx(1 / 2000)
    _, _, low, high = (each.item() for each in inference.interval())
    by_t = stats.ttest_ind(untreated[1::2] + EFFECT, untreated[::2]).confidence_interval()
    assert (low, high) == pytest.approx(by_t, abs=0.03)


def test_pairs_show_their_gain():
    paired = Trial((1,) * 20, within_strata(*[choosing(2, 1)] * 10), tuple(np.arange(20) // 2))
    untreated = np.repeat(np.arange(10), 2) + np.random.default_rng(0).normal(0, 0.3, 20)
    rows = slice(0, None, 50)
    for estimator in ("difference", "hajek"):
        found = paired.infer(untreated, rows, Method(estimator, variance="redraw"))
        by_t = paired.infer(untreated, rows, Method("difference", variance="neyman"))
        assert found.half_width.mean() == pytest.approx(by_t.half_width.mean(), rel=0.1)
    unpaired = Trial(paired.sizes, paired.allocations).infer(untreated, rows)
    assert found.half_width.mean() < unpaired.half_width.mean() / 5


def test_a_constraint_shows_its_gain():
    score = np.linspace(-1, 1, 12) ** 3
    balanced = choosing(12, 6)[np.abs(choosing(12, 6) @ score) < 0.15]
    untreated = 5 * score + np.random.default_rng(0).normal(0, 0.5, 12)
    constrained, free = (
        Trial((1,) * 12, balanced, constrained=constrained).infer(untreated)
        for constrained in (True, False)
    )
    assert constrained.half_width.mean() < free.half_width.mean() / 2


def test_each_draw_and_column_of_a_batch_is_inferred_alone():
    trial = TRIALS["stratified"]
    found = trial.procedure()
    draws = found.experiment.draw(simulated(np.random.default_rng(0), 3))
    outcomes = np.random.default_rng(1).normal(size=(3, 2, len(trial.cluster)))
    together = found.infer(found.estimator.weigh(draws), outcomes).reach
    for row, column in product(range(3), range(2)):
        draw = two_stage_draws(draws.stages["arm"][[row]], draws.treated[[row]])
        # Nor do the outcome's level and units matter.
        alone = found.infer(found.estimator.weigh(draw), 1e6 + 10 * outcomes[[row]][:, [column]])
        assert_allclose(np.ravel(alone.reach) / 10, np.array(together)[:, row, column], rtol=1e-4)


@pytest.mark.parametrize(
    ("estimator", "effect"),
    [("horvitz_thompson", {"kind": "global"}), ("hajek", {"kind": "mean", "saturation": 1.0})],
)
def test_what_a_constant_moves_is_refused(estimator, effect):
    design = TRIALS["complete"].procedure().experiment.design
    with pytest.raises(IdentificationError, match="is for a comparison"):
        procedure(design, Network.empty(20), Method(estimator, variance="redraw"), **effect)


def test_an_indirect_effect_is_covered_when_treated_and_untreated_share_their_noise():
    """Only a fifth of a treated village is compared, but its noise is the whole village's."""
    village = np.repeat(np.arange(8), 100)
    design = Recipe(tuple(village), (0.0, 0.8), HALVES).design
    method = Method("hajek", variance="redraw")
    found = procedure(design, GroupNetwork(village), method, kind="indirect").for_forecast()
    rng = np.random.default_rng(0)
    draws = found.experiment.draw(simulated(rng, 400))
    outcomes = rng.normal(size=(400, 10, 8))[..., village] + rng.normal(size=(400, 10, 800))
    _, _, low, high = found.infer(found.estimator.weigh(draws), outcomes).interval()
    assert np.mean((low <= 0) & (high >= 0)) > 0.92


def test_a_third_arm_and_uneven_doses_do_not_narrow_the_interval():
    """Each takes a village's noise out of the real draw. Unmade up for, coverage is 91%."""
    village = np.repeat(np.arange(12), 20)
    ineligible = tuple(np.flatnonzero(np.arange(240) % 20 >= 6 + village))
    design = Recipe(tuple(village), (0.0, 0.4, 0.8), (1 / 3,) * 3, ineligible=ineligible).design
    method = Method("hajek", variance="redraw")
    found = procedure(design, GroupNetwork(village), method, kind="total").for_forecast()
    rng = np.random.default_rng(0)
    draws = found.experiment.draw(simulated(rng, 400))
    outcomes = rng.normal(size=(400, 10, 12))[..., village] + rng.normal(size=(400, 10, 240))
    _, _, low, high = found.infer(found.estimator.weigh(draws), outcomes).interval()
    assert 0.925 < np.mean((low <= 0) & (high >= 0)) < 0.965
