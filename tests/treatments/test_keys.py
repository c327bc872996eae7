"""What a study with several treatments states, and what it is refused."""

import pytest

import planner
from planner.api.study import resolved
from planner.study.problem import problem_of
from tests.treatments.studies import CASH_AND_FOOD, HALVES, PLAIN, effect, study


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"design": {"arms": HALVES[:2]}}, "No arm in design.arms gives the treatment 'food'"),
        ({"design": {"arms": [*HALVES, {"csh": 1}]}}, "'csh', which is not one of cash, food"),
        ({"design": {"arms": [{"cash": 1, "food": 1}]}}, r'add up to 2.*"cash\+food" = 1'),
        ({"design": {"arms": HALVES, "saturations": [0, 1]}}, "`arms` or `saturations`"),
        ({"design": {"saturations": [0, 1]}}, "does not say which treatment"),
        ({"design": {"arms": [*HALVES, {"cash": 0}]}}, "Arm 4 repeats"),
        ({"design": {"arms": [*HALVES, {"control": 1}]}}, "gives 'control' a share"),
        ({"design": {"arms": HALVES, "arm_shares": [0.5, 0.5]}}, "one arm share for each"),
        ({"design": {"arm_shares": [0.5, 0.5]}}, "Add `arms`"),
        ({"design": {"arms": HALVES, "clusters": "none"}}, "give one arm"),
        ({"treatments": [*CASH_AND_FOOD, {"name": "Cash"}]}, "same name"),
        ({"treatments": [*CASH_AND_FOOD, {"name": "control"}]}, "always there"),
        ({"treatments": [*CASH_AND_FOOD, {"name": "cash+goats"}]}, "each of its parts"),
        ({"treatments": [*CASH_AND_FOOD, {"name": "=1"}]}, "begin with a letter"),
        ({"treatments": []}, "lists no treatments"),
        ({"effects": [{"name": "all", "kind": "global"}]}, "needs `treatment`"),
        ({"effects": [effect("global", "cash+food")]}, "set design.factorial"),
        ({"effects": [effect("global", "cash", versus_treatment="cash")]}, "with itself"),
        ({"spillover_test": {"method": "two_arm"}}, "is for one treatment"),
        ({"periods": {"rollout": "ramp", "count": 3}}, "is for one treatment"),
        (
            {
                "treatments": [{"name": "cash", "direct": -0.5}, {"name": "food"}],
                "model": {"outcome": "count", "mean": 0.2},
            },
            "guesses for 'cash'",
        ),
    ],
)
def test_a_fault_is_refused_with_its_cause(tables, words):
    with pytest.raises(planner.InputError, match=words):
        study(**tables)


def test_a_treatment_that_no_effect_asks_for_gets_no_arm():
    source = resolved(study(effects=[effect("global", "cash")]))
    with pytest.raises(planner.InputError, match="No effect is about the treatment 'food'"):
        problem_of(source, source.settings.design)


def test_a_combination_adds_up_its_parts_unless_it_has_its_own_table():
    treatments = [{"name": "cash", "cost": 50, "direct": 0.5}, {"name": "food"}]
    tables = {"design": {"factorial": True}, "costs": {"treated": 20}}
    source = resolved(study(treatments=treatments, **tables))
    assert source.settings.conditions == ("control", "cash", "food", "cash+food")
    assert source.costs.by_treatment == (50, 20, 70)
    own, realistic = source.model.scenarios
    assert [part.direct for part in own.parts] == [0.5, 0.2, 0.7]
    assert realistic.by_treatment[2] == ("cash+food", 0.7, 0.3, 0)
    both = {"name": "food + cash", "cost": 60, "direct": 1}
    source = resolved(study(treatments=[*treatments, both], **tables))
    assert source.costs.by_treatment == (50, 20, 60)
    own, realistic = source.model.scenarios
    assert own.by_treatment[2] == ("cash+food", 1, 0.2, 0)
    assert realistic.by_treatment[2] == ("cash+food", 1, 0.3, 0)


@pytest.mark.parametrize(
    ("model", "spillovers", "combined"),
    [
        (PLAIN, (0.5, -0.2), 0.1),
        (PLAIN, (0.5, 0), 0.5),
        ({"outcome": "count", "mean": 1, "direct": -0.1}, (-0.3, -0.3), -0.6 - 0.2 / 5),
        ({"outcome": "binary", "mean": 0.5, "direct": 0}, (0.2, 0.2), 0.4 + 0.1 / 5),
    ],
)
def test_an_unknown_interaction_of_spillovers_leaves_rates_possible(model, spillovers, combined):
    treatments = [
        it | {"spillover": size} for it, size in zip(CASH_AND_FOOD, spillovers, strict=True)
    ]
    source = resolved(study(treatments=treatments, model=model, design={"factorial": True}))
    assert source.model.scenarios[-1].by_treatment[2].spillover == pytest.approx(combined)


def test_guesses_that_are_left_out_are_unknown_and_unlike_each_other():
    treatments = [{"name": "cash", "spillover": 0}, {"name": "food"}, {"name": "goats"}]
    model = {key: PLAIN[key] for key in ("sd", "icc", "direct", "tails")}
    own, *added = resolved(study(treatments=treatments, model=model)).model.scenarios
    assert [part.spillover for part in own.parts] == [0, 0, 0]
    assert len(added) == 3  # One for each shape, however many treatments there are.
    assert [part.spillover for part in added[0].parts] == [0, 0.2, 0.4]
