"""What the analysis would refuse, the plan refuses: one effect at a time."""

import numpy as np
import pytest

import planner
from planner.designs.two_stage.design import TwoStage
from planner.effects.method import Method
from planner.population.network import Network
from tests.helpers import GLOBAL, TRIAL, path_network, procedure, quick, village_study

PLAIN = {"estimator": "difference", "variance": "neyman"}
MODEL = {"mean": 4, "direct": 0.3, "spillover": 0.2, "shape": "linear"}
LIFT_OF_A_MEAN = {"name": "level", "kind": "mean", "saturation": 0.4, "scale": "relative"}
NO_SUCH_ARM = {"name": "half", "kind": "direct", "saturation": 0.5}
HALF = TwoStage.declare(np.zeros(12, int), np.ones(12, bool), (0.5,), complete=False)


def plan_of(effects, count=8, size=3, analysis=None, **tables):
    analysis = PLAIN | (analysis or {})
    return quick(
        village_study(count, size, effects=effects, model=MODEL, analysis=analysis, **tables)
    )


def test_a_refused_effect_changes_nothing_else_of_an_open_design():
    """Its saturation would otherwise take an arm."""
    alone, listed = (
        plan_of(effects, design={"clusters": "village"}).to_dict()
        for effects in (GLOBAL, [LIFT_OF_A_MEAN, *GLOBAL])
    )
    (refused,) = listed.pop("refused")
    assert (refused["name"], refused["kind"]) == ("level", "mean")
    assert "needs something to compare with" in refused["reason"]
    assert alone.pop("refused") == []
    assert listed == alone


def test_a_plan_with_a_refused_effect_saves_opens_draws_and_analyzes(tmp_path, monkeypatch):
    monkeypatch.setattr(planner.Plan, "figures", lambda *_, **__: {})
    effects = [NO_SUCH_ARM, GLOBAL[0] | {"weight": 0}]
    made = plan_of(effects, design=TRIAL, analysis={"joint": [["half", "rollout"]]})
    made.save(tmp_path / "plan")
    plan = planner.load_plan(tmp_path / "plan")
    assert plan.refused == made.refused
    assert "Refused: The effect 'half' is not identified." in repr(plan).split("\n\n")[1]
    assert "cannot identify half" in plan.preanalysis()
    schedule = planner.randomize(plan, "seed")
    endline = planner.simulate_endline(plan, schedule)
    analysis = planner.analyze(plan, schedule, endline, "outcome", sensitivity=False)
    assert [effect.name for effect in analysis.effects] == ["rollout"]
    assert [effect.name for effect in analysis.refused] == ["half"]
    assert analysis.joint_tests == ()


def test_with_no_effect_left_the_study_is_refused():
    with pytest.raises(planner.IdentificationError, match="'half' is not identified"):
        plan_of([NO_SUCH_ARM, LIFT_OF_A_MEAN], design=TRIAL)


@pytest.mark.parametrize(
    ("effect", "tables", "reason"),
    [
        ({"kind": "global"}, {"analysis": {"outcome_slack": 1}, "design": TRIAL}, "carry over"),
        (
            {"kind": "slope"},
            {"design": TRIAL | {"saturations": [0, 0.5]}},
            "a slope or a sum",
        ),
    ],
)
def test_a_lift_that_the_analysis_could_not_give_is_refused(effect, tables, reason):
    with pytest.raises(planner.IdentificationError, match=reason):
        plan_of([effect | {"name": "lift", "scale": "relative"}], **tables)


@pytest.mark.parametrize(
    ("contrast", "assume", "has_lift"),
    [
        ("total", "no_interaction", True),  # Its comparisons add up to all against none.
        ("indirect", "none", True),
        ("indirect", "no_interaction", False),
        ("direct", "additive", False),
    ],
)
def test_a_contrast_of_neighbors_has_a_lift_only_over_one_level(contrast, assume, has_lift):
    effect = {"mapping": "nearest", "nearest": 1, "contrast": contrast, "assume": assume}

    def build():
        return procedure(
            HALF,
            path_network(12),
            Method("hajek"),
            kind="exposure",
            reported_as="relative",
            **effect,
        )

    if has_lift:
        assert sorted(mean.coefficient for mean in build().estimand.means) == [-1, 1]
    else:
        with pytest.raises(planner.IdentificationError, match="has no lift"):
            build()


def test_spillover_needs_neighbors_unless_the_network_is_unknown():
    effect = {"kind": "indirect", "saturation": 0.5}
    with pytest.raises(planner.IdentificationError, match="No unit has a neighbor"):
        procedure(HALF, Network.empty(12), Method("hajek"), **effect)
    unknown = {"network_known": False, "baseline": np.ones(12)}
    procedure(HALF, Network.empty(12), Method("baseline"), unknown, **effect)


@pytest.mark.parametrize(
    ("test", "design", "reason"),
    [
        ({}, TRIAL, "nothing to redraw"),
        (
            {"method": "two_arm"},
            {"clusters": "village", "saturations": [0, 0.5, 1], "arm_clusters": [1, 4, 1]},
            "two fully treated clusters",
        ),
    ],
)
def test_a_test_for_spillover_that_no_draw_would_allow_is_refused(test, design, reason):
    with pytest.raises(planner.IdentificationError, match=reason):
        plan_of([], 6, spillover_test=test, design=design)
