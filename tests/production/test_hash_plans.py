"""A hash plan is searched for and forecast under coins alone, and refuses what would tie them."""

import re
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import planner
from planner.api.plan import registration_of
from planner.designs import hashed
from planner.designs.several.design import SeveralTreatments
from planner.designs.staggered import Staggered
from planner.designs.two_stage.design import TwoStage
from planner.designs.two_stage.first_stage import IndependentArms
from tests.helpers import quick, village_study, villages
from tests.production.duck import Production
from tests.production.plans import DESIGNS, HALVES, PLAIN, RAMP, VILLAGES, plan_of, study_of

HASH = {"assignment": "hash"}


@pytest.mark.parametrize("name", DESIGNS)
def test_the_plan_tosses_a_coin_for_each_and_states_its_rule(name):
    plan = plan_of(name)
    assert hashed.is_hashed(registration_of(plan).declaration.design)
    assert plan.design.strata == 1
    assert "not in the table" in plan.notes[0]
    assert "not in the table" in " ".join(repr(plan).split())


def test_an_open_search_offers_only_what_a_hash_can_draw():
    # Without the key, this baseline is worth strata or a balanced draw.
    model = PLAIN | {"baseline_r2": 0.6}
    study = village_study(32, 4, tied=True, units={"baseline": "x"}, model=model, design=VILLAGES)
    drawn = quick(study).design
    assert drawn.strata > 1 or drawn.first_stage == "constrained"
    plan = quick(study.change(design=HASH))
    designs = [plan.design, *(each.design for each in plan.alternatives)]
    assert {each.randomizes for each in designs} == {"clusters", "individuals"}
    for design in designs:
        assert design.first_stage in ("bernoulli", "none")
        assert (design.second_stage, design.strata) == ("bernoulli", 1)


def test_a_comparison_is_hashed_unless_it_cannot_be_and_then_never_wins():
    even = {"saturations": [0, 1], "arm_shares": [0.5, 0.5]}
    compare = [even | {"name": "even"}, even | {"name": "fixed", "first_stage": "complete"}]
    plan = quick(village_study(design=VILLAGES | HASH, compare=compare, model=PLAIN))
    stages = {each.name: each.design.first_stage for each in plan.alternatives}
    assert (stages["even"], stages["fixed"]) == ("bernoulli", "complete")
    assert plan.design.first_stage == "bernoulli"


def test_a_revision_to_a_hash_does_not_keep_the_earlier_draw():
    revision = planner.revise(plan_of("clusters", hashed=False), study_of("clusters"))
    assert (revision.design.first_stage, revision.design.second_stage) == ("bernoulli",) * 2


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        ({"design": {"strata": "village"}}, "`strata`"),
        ({"design": {"stratum_size": 2}}, "`stratum_size`"),
        ({"design": {"balance": ["x"]}}, "`balance`"),
        ({"design": {"constrained": 0.1}}, "`constrained`"),
        ({"design": {"regions": 3}}, "`regions`"),
        ({"design": {"first_stage": "complete"}}, "`first_stage`"),
        ({"design": {"second_stage": "complete"}}, "`second_stage`"),
        ({"design": {"rounding": "down"}}, "`rounding`"),
        ({"design": {"arm_clusters": [12, 12]}}, "Give design.arm_shares"),
        ({"design": {"clusters": "none", "treated": 9}}, "Give design.saturations"),
        ({"design": {"counts": "observed"}}, "`counts`"),
        ({"design": {"waves": [0.5]}}, 'the rollout "ramp"'),
        ({"periods": {"rollout": "switchback", "count": 8}}, "ship the calendar"),
        ({"periods": {"rollout": "stepped_wedge", "count": 2, "starts": [9, 15]}}, "design.waves"),
        ({"units": {"id": None}}, "needs units.id"),
    ],
)
def test_what_no_hash_can_do_is_refused_with_a_remedy(tables, said):
    with pytest.raises(planner.InputError, match=re.escape(said)) as refusal:
        village_study(**tables | {"design": tables.get("design", {}) | HASH})
    assert 'design.assignment = "hash"' in str(refusal.value)


def test_keys_that_say_what_a_hash_does_are_accepted():
    coins = {"first_stage": "bernoulli", "second_stage": "bernoulli", "strata": "none"}
    village_study(design=HALVES | coins | HASH)


def test_a_cluster_may_not_have_a_new_users_label():
    frame = villages().assign(village=lambda it: "new:" + it["village"].astype(str))
    with pytest.raises(planner.InputError, match="kept for new users"):
        quick(village_study(units={"data": frame}, design=HALVES | HASH, model=PLAIN))


def test_stated_steps_are_the_chances_and_are_not_rounded_to_clusters():
    for name, steps in [("ramp", [*RAMP["steps"], 1]), ("wedge", [0.3, 0.6, 1])]:
        design = registration_of(plan_of(name)).declaration.design
        assert_allclose(hashed.arm_chances(design).cumsum(), steps)


def test_an_odd_number_of_clusters_still_gets_a_fair_coin():
    plan = quick(village_study(25, 4, design=VILLAGES | HASH, model=PLAIN))
    assert "50% untreated and 50% treated" in plan.notes[0]
    stated = HALVES | HASH | {"arm_shares": [0.51, 0.49]}
    assert "49% treated" in quick(village_study(25, 4, design=stated, model=PLAIN)).notes[0]


def test_a_budget_leaves_room_for_the_coins():
    costs, limits = {"cluster": 100, "treated": 5}, {"budget": 3000}
    tables = {"design": VILLAGES | HASH, "model": PLAIN, "costs": costs, "limits": limits}
    plan = quick(village_study(60, **tables))
    assert plan.design.cost < plan.design.cost_high <= 3000
    record = Production(planner.randomize(plan, 1)).record(new=20)
    assert plan.design.clusters < 60 and planner.verify(plan, record)


def test_salts_are_independent():
    """Each user draws alone here, so a test of the two-by-two table is exact."""
    size = 4000

    def plan_named(name):
        design = {"clusters": "none", "saturations": [0.5]} | HASH
        effects = [{"name": "direct", "kind": "direct"}]
        return quick(village_study(size // 2, 2, name=name, design=design, effects=effects))

    first, second = plan_named("first"), plan_named("second")
    draws = [(first, "a"), (first, "b"), (second, "a")]
    one, *others = (planner.randomize(*each).to_frame()["treated"] for each in draws)
    for other in others:
        cells = np.bincount(2 * one + other, minlength=4)
        assert stats.chisquare(cells).pvalue > 0.001


CHANCES = [0.2, 0.5, 0.3]
CLUSTER, ELIGIBLE = np.array([0, 0, 1]), np.array([True, False, True])
FIRST = IndependentArms.alike(np.zeros(2, int), np.array(CHANCES))
MIXES = [(0, 0), (0.25, 0.5), (0, 1)]
# Each law, and for each arm the chance of each sequence of conditions over its periods.
LAWS = {
    "saturations": (
        TwoStage.declare(CLUSTER, ELIGIBLE, (0, 0.4, 1), FIRST, complete=False),
        [{(0,): 1}, {(0,): 0.6, (1,): 0.4}, {(1,): 1}],
    ),
    "treatments": (
        SeveralTreatments.declare(CLUSTER, ELIGIBLE, ["a", "b"], MIXES, FIRST, complete=False),
        [{(0,): 1}, {(0,): 0.25, (1,): 0.25, (2,): 0.5}, {(2,): 1}],
    ),
    "steps": (
        Staggered.declare(CLUSTER, ELIGIBLE, (0, 1, 2), 2, FIRST, 0.4, complete=False),
        [{(0, 0): 0.6, (1, 1): 0.4}, {(0, 0): 0.6, (0, 1): 0.4}, {(0, 0): 1}],
    ),
}


@pytest.mark.parametrize("name", LAWS)
def test_new_users_draw_alone_with_the_clusters_chances(name):
    law, by_arm = LAWS[name]
    wider = hashed.with_new_users(law, np.array([True, False, False, True, False]))
    expected = {}
    # The third user is not eligible, and the other four are each in a cluster of their own.
    for arms in product(range(3), repeat=4):
        for paths in product(*(by_arm[arm].items() for arm in arms)):
            chance = np.prod([CHANCES[arm] * it[1] for arm, it in zip(arms, paths, strict=True)])
            key = tuple(np.insert([path for path, _ in paths], 2, 0, axis=0).T.ravel())
            expected[key] = expected.get(key, 0) + chance
    draws, chances = wider.enumerate()
    found = dict.fromkeys(expected, 0)
    for row, chance in zip(draws.condition, chances, strict=True):
        found[tuple(row)] += chance
    assert found == pytest.approx(expected)
    marginals = sum(chance * np.eye(wider.conditions)[list(key)] for key, chance in found.items())
    assert_allclose(wider.marginals(), marginals, atol=1e-12)


@pytest.mark.parametrize(
    "chances", [[1 / 3] * 3, [0.1, 0.2, 0.7], [0.15, 0.15000000000000002, 0.7]]
)
def test_whole_thresholds_agree_with_the_draw_on_both_sides(chances):
    first = IndependentArms.alike(np.zeros(1, int), np.array(chances))
    mixes = [(0.1, 0.2), (1 / 3, 2 / 3), (0, 0.7)]
    one = np.zeros(1, int), np.ones(1, bool)
    law = SeveralTreatments.declare(*one, ["a", "b"], mixes, first, complete=False)
    rule = hashed.Thresholds.of(law)

    def around(ends):
        near = {end + step for end in ends for step in (-1, 0, 1)}
        return [number for number in near if 0 <= number < hashed.NUMBERS]

    for of_arm, of_unit in product(around(rule.arms), around(np.ravel(rule.treatments))):
        numbers = {"arm": of_arm / 2**52, "treated": of_unit / 2**52}
        draw = law.draw(lambda stage, size, numbers=numbers: np.array([[numbers[stage.name]]]))
        arm = next(arm for arm, end in enumerate(rule.arms) if of_arm < end)
        below = [code for code, end in enumerate(rule.treatments[arm], 1) if of_unit < end]
        assert (draw.stages["arm"][0, 0], draw.condition[0, 0]) == (arm, min(below, default=0))


def test_the_cost_of_a_hash_is_that_of_arms_of_chance_sizes(tmp_path):
    """A difference in means has a variance in proportion to 1/n1 + 1/n0."""
    count, share = 12, 0.25
    design = VILLAGES | {"saturations": [0, 1], "arm_shares": [1 - share, share]}
    model = PLAIN | {"degree_r2": 0, "community_share": 0}
    study = village_study(count, 3, design=design, model=model, analysis={"estimator": "hajek"})
    treated = np.arange(1, count)
    by_coins = np.average(
        1 / treated + 1 / treated[::-1], None, stats.binom.pmf(treated, count, share)
    )
    expected = np.sqrt(by_coins * count * share * (1 - share))
    notes = planner.randomize(quick(study), "a").export(tmp_path / "out")
    for said in (notes, quick(study.change(design=HASH)).notes):
        ratio = float(re.search(r"([\d.]+) ± [\d.]+ for rollout", " ".join(said))[1])
        assert ratio == pytest.approx(expected, abs=0.04)
    assert expected > 1.09
