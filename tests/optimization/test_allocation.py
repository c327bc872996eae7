from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import planner
from planner.api.study import resolved
from planner.optimization.proposers.arms.allocation import Capacity, allocate
from planner.optimization.proposers.arms.model import ArmModel
from planner.optimization.proposers.arms.saturations import saturation_sets
from planner.study.problem import problem_of
from tests.helpers import TRIAL, quick, village_study

INDIRECT = {"name": "indirect", "kind": "indirect"}
TOTAL = {"name": "total", "kind": "total"}
COSTS = {"cluster": 100, "treated": 20, "measured": 5}


def two_hundred_villages(effects):
    keys = {
        "model": {"icc": 0.1},
        "design": {"clusters": "village"},
        "limits": {"max_arms": 2},
        "analysis": {"estimator": "difference"},
    }
    return quick(village_study(200, 10, effects=effects, **keys)).design


def test_the_textbook_allocations():
    both = two_hundred_villages([effect | {"saturation": 0.5} for effect in (TOTAL, INDIRECT)])
    assert (both.saturations, both.arm_clusters, both.solver.status) == (
        (0, 0.5),
        (90, 110),
        "optimal",
    )
    alone = two_hundred_villages([INDIRECT])
    assert (alone.saturations, alone.arm_clusters) == ((0, 0.8), (74, 126))


@pytest.mark.parametrize(
    ("budget", "treated"), [(np.inf, np.inf), (2100, np.inf), (1500, np.inf), (2400, 12)]
)
def test_the_program_matches_brute_force(budget, treated):
    effects = [TOTAL | {"saturation": 0.5, "weight": 2}, INDIRECT]
    study = village_study(
        12, 6, effects=effects, costs=COSTS, model={"icc": 0.2}, design={"clusters": "village"}
    )
    problem = problem_of(resolved(study), resolved(study).settings.design)
    sets = [
        s
        for s in saturation_sets(problem)
        if all(round(6 * x, 9).is_integer() or x in (0.25, 0.75) for x in s)
    ]
    model = ArmModel(problem, problem.stated.clusters, sampled=True, individual=False)
    found = allocate(model, sets, Capacity(12, 6, budget, treated))

    def choices(saturation):
        sizes = [
            {min(size, present) for size in (2, 3, 4, 5, 6)}
            for present in (6 - 6 * saturation, 6 * saturation)
        ]
        return [(k, *each) for k in range(2, 11) for each in product(*sizes)]

    best = np.inf
    for arms in sets:
        grids = np.meshgrid(*(np.arange(len(choices(s))) for s in arms), indexing="ij")
        count, untreated, exposed = np.array(
            [np.array(choices(s))[g.ravel()].T for s, g in zip(arms, grids, strict=True)]
        ).transpose(1, 0, 2)
        given_out = 6 * np.array(arms) @ count
        cost = (
            100 * count.sum(axis=0)
            + 20 * given_out
            + 5 * (count * (untreated + exposed)).sum(axis=0)
        )
        spread = (0.2 + 0.8 / np.maximum([untreated, exposed], 1e-9)) / count
        pooled = [arm for arm, s in enumerate(arms) if 0 < s < 1]
        indirect = (spread[0, 0] + spread[0, pooled].sum(axis=0) / len(pooled) ** 2) / np.mean(
            [arms[a] for a in pooled]
        ) ** 2
        error = 2 * (spread[0, 0] + spread[1, arms.index(0.5)]) + indirect
        allowed = (
            (cost <= budget)
            & (given_out <= treated)
            & (count.sum(axis=0) <= 12)
            & (count.sum(axis=0) >= 6)
        )
        best = min(best, error[allowed].min(initial=np.inf))
    assert (found.proof.objective, found.proof.status) == (pytest.approx(best), "optimal")


@pytest.mark.manual
@settings(max_examples=12)
@given(
    sizes=st.lists(st.integers(3, 14), min_size=24, max_size=40),
    richness=st.floats(0.5, 1.5),
    share=st.sampled_from([0.15, 0.3, 1.0]),
    arms=st.integers(2, 3),
    effects=st.sampled_from(
        [[INDIRECT], [TOTAL | {"saturation": 0.5}, INDIRECT], [{"name": "all", "kind": "global"}]]
    ),
)
def test_plans_honor_every_limit_and_beat_equal_arms(sizes, richness, share, arms, effects):
    units = pd.DataFrame({"village": np.repeat(np.arange(len(sizes)), sizes)})
    budget = richness * (100 * len(sizes) + 12 * sum(sizes))
    limits = {
        "budget": budget,
        "max_treated_share": share,
        "max_arms": arms,
        "min_clusters": 10,
        "min_coverage": 0,
    }
    study = planner.Study(
        units={"data": units, "group": "village"},
        effects=effects,
        costs=COSTS,
        limits=limits,
        model={"icc": 0.1, "spillover": 0.3, "shape": "linear"},
        design={"clusters": "village"},
    )
    plan = quick(study)
    design = plan.design
    assert design.cost <= design.cost_high <= budget
    assert design.treated <= share * len(units) + 1e-6
    assert len(design.saturations) <= arms
    assert design.clusters >= 10
    assert planner.randomize(plan, "a draw").cost <= budget
    equal = {
        "clusters": "village",
        "saturations": design.saturations,
        "arm_shares": [1 / len(design.saturations)] * len(design.saturations),
    }
    try:
        rival = quick(study.change(design=equal))
    except planner.LimitError:
        return
    assert plan.objective <= rival.objective * 1.01


def test_the_least_cost_for_a_target():
    study = village_study(120, 10, costs=COSTS, design={"clusters": "village"})
    whole, cheap = quick(study), quick(study.change(limits={"target_mde": 0.4}))
    assert 0.37 < cheap.effects[0].mde <= 0.4
    assert cheap.design.cost < 0.5 * whole.design.cost


@pytest.mark.manual
def test_an_unreachable_target_names_the_limit_and_what_would_do():
    def study(count, **limits):
        return village_study(
            count,
            50,
            costs=COSTS,
            design={"clusters": "village"},
            limits={"target_mde": 0.3} | limits,
        )

    with pytest.raises(planner.LimitError, match="limit is the number of clusters") as refusal:
        quick(study(6))
    needed = int(str(refusal.value).split("about ")[1].split()[0])
    assert quick(study(needed + 4)).effects[0].mde <= 0.3
    with pytest.raises(planner.LimitError, match=r"limit is the budget: [\d,]+ would suffice"):
        quick(study(80, budget=12_000))


def test_a_stated_design_is_evaluated_and_can_stand_beside_the_plan():
    thirds = {"name": "thirds", "saturations": [0, 0.25, 0.75], "arm_shares": [0.33, 0.33, 0.33]}
    plan = quick(
        village_study(30, 8, effects=[INDIRECT], design={"clusters": "village"}, compare=[thirds])
    )
    (typed,) = (each for each in plan.alternatives if each.role == "typed_in")
    assert (typed.design.saturations, typed.design.arm_clusters) == ((0, 0.25, 0.75), (10, 10, 10))
    assert typed.relative_mse > 1
    assert "Beside your own designs" in plan.report()
    assert "10, 10, 10" in plan.report()
    assert any("states no saturation" in note for note in plan.notes)


def test_strata_from_a_baseline_raise_precision():
    rng = np.random.default_rng(0)
    units = pd.DataFrame(
        {"village": np.repeat(np.arange(48), 6), "before": np.repeat(rng.normal(size=48), 6)}
    )
    study = planner.Study(
        units={"data": units, "group": "village", "baseline": "before"},
        effects=[{"name": "all", "kind": "global"}],
        model={"baseline_r2": 0.7},
        design={"clusters": "village"},
        analysis={"estimator": "difference"},
    )
    built, plain = quick(study), quick(study.change(design={"strata": "none"}))
    assert built.design.strata > 1
    assert built.design.arm_clusters == (24, 24)
    assert built.objective < 0.4 * plain.objective


def test_constrained_randomization_is_stored_and_used(tmp_path):
    study = village_study(
        12, 5, units={"covariates": ["x"]}, design=TRIAL | {"constrained": 0.05, "balance": ["x"]}
    )
    quick(study).save(tmp_path / "plan")
    plan = planner.load_plan(tmp_path / "plan")
    assert plan.design.accepted_allocations == 46  # A twentieth of 924, in mirror pairs.
    schedule = planner.randomize(plan, "seed")
    assert schedule.balance()["largest_gap_in_sd"][0] < 0.05
    frame = schedule.to_frame()
    means = resolved(study).population.covariates[:, 0].reshape(12, 5).mean(axis=1)
    frame["treated"] = np.repeat(means > np.median(means), 5) * 1
    with pytest.raises(planner.InputError, match="does not allow this allocation"):
        planner.Schedule.from_frame(plan, frame)
    tight = quick(study.change(design={"constrained": 0.005}))
    assert any("nearly always share an arm" in warning for warning in tight.warnings)
