"""The analysis file: outcomes with columns of their own, further effects, and what is refused."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import planner
from tests.analysis.plans import GLOBAL, SIZE, UNITS, VILLAGE, drawn, noise, plan_of, says

CUPED = {"estimator": "cuped", "variance": "cluster_hac"}
EARLIER = noise(1)
SEX = np.where(noise(2) > 0, "f", "m")


@cache
def plain():
    return plan_of(estimator="hajek")


@cache
def adjusting():
    return plan_of(analysis=CUPED)


def analyzed(plan, file, outcome=(), rows=slice(None), **columns):
    schedule, treated = drawn(plan)
    data = pd.DataFrame({"id": UNITS["id"], "y": 0.5 * treated + EARLIER + 0.3 * noise(3)})
    data = data.assign(**{"earlier": EARLIER, "sex": SEX} | columns)
    return planner.analyze(plan, schedule, data[rows], outcome, analysis=file, sensitivity=False)


def outcome(**keys):
    return {"outcomes": [{"name": "y"} | keys]}


def treated_and_y(plan):
    treated = drawn(plan)[1]
    return treated, 0.5 * treated + EARLIER + 0.3 * noise(3)


def gap(values, treated):
    return values[treated == 1].mean() - values[treated == 0].mean()


def test_a_late_baseline_gives_the_regression_that_a_listed_one_would():
    treated, y = treated_and_y(adjusting())
    (effect,) = analyzed(adjusting(), outcome(baseline="earlier")).effects
    by_village = pd.Series(EARLIER).groupby(VILLAGE).transform("mean")
    regressors = np.column_stack([treated, np.ones(SIZE), EARLIER, by_village])
    assert effect.estimate == pytest.approx(np.linalg.lstsq(regressors, y)[0][0], abs=1e-10)
    assert effect.covariates == ("earlier", "the baseline's mean by cluster")
    assert not effect.registered
    assert effect.predicted_std_error is None


def test_left_to_the_planner_a_late_baseline_is_adjusted_for():
    plan = plan_of(analysis={"small_sample": True})
    (before,) = analyzed(plan, None, "y").effects
    (after,) = analyzed(plan, outcome(baseline="earlier")).effects
    assert (before.covariates, after.covariates[0]) == ((), "earlier")
    assert after.std_error < 0.5 * before.std_error


def test_a_baseline_file_is_matched_by_id_and_goes_before_the_endline(tmp_path):
    survey = pd.DataFrame({"id": UNITS["id"], "y": EARLIER})[::-1]
    pd.concat([survey, pd.DataFrame({"id": [999], "y": [1]})]).to_csv(tmp_path / "b.csv")
    file = tmp_path / "analysis.toml"
    file.write_text('[baseline]\nfile = "b.csv"\n[[outcomes]]\nname = "y"\nbaseline = "y"\n')
    found = analyzed(adjusting(), file)
    (same,) = analyzed(adjusting(), outcome(baseline="earlier")).effects
    assert found.effects[0].estimate == pytest.approx(same.estimate)
    assert says(found, "b.csv: 1 rows are for ids that are not in the study")


def test_units_that_the_baseline_file_lacks_are_counted():
    survey = UNITS.assign(past=EARLIER)[10:]
    found = analyzed(adjusting(), outcome(baseline="past") | {"baseline": {"data": survey}})
    assert says(found, "has no row for 10 units with an outcome")


def test_the_lack_of_a_row_is_no_covariate():
    (effect,) = analyzed(adjusting(), outcome(covariates=["earlier"]), rows=noise(4) < 1).effects
    assert effect.covariates == ("earlier",)


def test_a_ratio_adjusts_on_its_own_past():
    rng = np.random.default_rng(0)
    visits, past_visits = 1 + rng.poisson(rng.integers(1, 30, SIZE), (2, SIZE))
    rate = 5 + EARLIER
    columns = {"spend": (rate + 0.1 * noise(5)) * visits, "visits": visits}
    columns |= {"spend0": rate * past_visits, "visits0": past_visits}

    def error(**keys):
        file = {"outcomes": [{"name": "spend/visits"} | keys]}
        return analyzed(adjusting(), file, **columns).effects[0].std_error

    assert error(baseline="spend0/visits0") < 0.6 * min(error(), error(baseline="spend0"))


def test_a_unit_with_no_row_is_zero_on_request_and_a_blank_stays_missing():
    treated, y = treated_and_y(plain())
    has_row = noise(4) < 1
    blank = np.arange(SIZE) == np.flatnonzero(has_row)[0]
    with_gap = np.where(blank, np.nan, y)
    (effect,) = analyzed(plain(), outcome(absent="zero"), rows=has_row, y=with_gap).effects
    assert effect.estimate == pytest.approx(gap((y * has_row)[~blank], treated[~blank]))
    assert (effect.missing, effect.registered) == (1, False)


@pytest.mark.parametrize(
    ("keys", "places"),
    [
        ({"winsorize": 0.95}, (0, 182)),
        ({"winsorize": "0.95"}, (0, 182)),
        ({"winsorize": [0.1, 0.9]}, (19, 172)),
    ],
)
def test_all_arms_are_winsorized_at_the_same_values(keys, places):
    treated, y = treated_and_y(plain())
    low, high = np.sort(y)[list(places)]
    (effect,) = analyzed(plain(), outcome(**keys)).effects
    (clipped,) = analyzed(plain(), outcome(clip=[low, high])).effects
    assert effect.estimate == clipped.estimate == pytest.approx(gap(y.clip(low, high), treated))


def test_a_baseline_is_winsorized_with_its_outcome_wherever_it_comes_from():
    skewed = np.exp(2 * EARLIER)
    listed = plan_of({"data": UNITS.assign(past=skewed), "baseline": "past"}, analysis=CUPED)
    own = outcome(baseline="past", winsorize=0.9)
    (late,) = analyzed(adjusting(), own, y=skewed + noise(3), past=skewed).effects
    (held,) = analyzed(listed, outcome(winsorize=0.9), y=skewed + noise(3)).effects
    assert (held.estimate, held.std_error) == pytest.approx((late.estimate, late.std_error))


def test_an_index_is_the_mean_of_the_standardized_parts_that_a_unit_has():
    treated, y = treated_and_y(plain())
    debt = np.where(noise(6) > 1.5, np.nan, 100 * noise(7) - 30 * treated)

    def standard(values):
        control = values[treated == 0]
        return (values - np.nanmean(control)) / np.nanstd(control)

    index = standard(np.nanmean([standard(y), -standard(debt)], axis=0))
    file = {"outcomes": [{"name": "welfare", "index": ["y", "-debt"]}]}
    (effect,) = analyzed(plain(), file, debt=debt).effects
    assert effect.estimate == pytest.approx(gap(index, treated))
    assert effect.predicted_std_error is None


def test_a_further_effect_is_exploratory_and_moves_nothing_that_was_registered():
    treated, y = treated_and_y(plain())
    women = {"name": "women", "kind": "global", "subgroup": "sex=f"}
    (alone,) = analyzed(plain(), None, "y").effects
    found = analyzed(plain(), {"effects": [*GLOBAL, women]}, "y")
    registered, further = found.effects
    assert registered == alone
    assert (alone.registered, further.registered) == (True, False)
    assert further.estimate == pytest.approx(gap(y[SEX == "f"], treated[SEX == "f"]))
    assert further.predicted_std_error is None
    assert found.joint_tests == ()


def test_another_method_or_scale_makes_a_registered_effect_exploratory():
    (effect,) = analyzed(plain(), {"analysis": {"variance": "neyman"}}, "y").effects
    assert (effect.variance, effect.registered) == ("neyman", False)
    (effect,) = analyzed(plain(), outcome(scale="relative"), y=5 + EARLIER).effects
    assert (effect.scale, effect.registered) == ("relative", False)
    (effect,) = analyzed(plain(), {"analysis": {"adjustment": "false_discovery"}}, "y").effects
    assert effect.registered


def test_an_effect_that_the_draw_cannot_show_is_refused_by_itself():
    half = {"name": "half", "kind": "direct", "saturation": 0.5}
    found = analyzed(plain(), {"effects": [half]}, "y")
    assert [each.name for each in found.effects] == ["rollout"]
    assert [(each.name, each.outcome) for each in found.refused] == [("half", "y")]


def test_those_whose_subgroup_is_unknown_are_counted():
    women = {"name": "women", "kind": "global", "subgroup": "sex=f"}
    found = analyzed(plain(), {"effects": [women]}, "y", sex=np.where(VILLAGE == 0, "", SEX))
    assert says(found, "for 8 units with an outcome it is not known whether sex=f")


@pytest.mark.parametrize("use", ["covariate", "subgroup"])
def test_a_column_that_treatment_moved_is_warned_of_by_name(use):
    treated = drawn(plain())[1]
    file = outcome(covariates=["assets"])
    if use == "subgroup":
        file = outcome() | {"subgroups": [{"by": "assets"}]}
    moved = analyzed(plain(), file, assets=1.0 * (noise(8) + 1.5 * treated > 0.75))
    assert any(text.startswith("assets") and "should precede" in text for text in moved.warnings)
    assert not says(analyzed(plain(), file, assets=UNITS["poor"]), "should precede")


def test_it_is_found_among_more_columns_than_redraws_could_allow_for():
    plan = plan_of(analysis={"estimator": "hajek", "variance": "redraw"})
    columns = {f"x{number}": noise(20 + number) for number in range(25)}
    columns["x0"] += 2 * drawn(plan)[1]
    assert says(analyzed(plan, outcome(covariates=list(columns)), **columns), "x0 should precede")


@pytest.mark.parametrize(
    ("file", "words"),
    [
        ({"design": {"saturations": [0, 0.5]}}, "'design' belongs to the plan"),
        ({"effects": [{"name": "rollout", "kind": "direct"}]}, "registered another effect as"),
        (outcome(baseline="y"), "'y' is analyzed as an outcome"),
        ({"subgroups": [{"by": "y"}]}, "192 different values"),
        (outcome(covariates=["age"]), r"no column 'age' \(.*covariates\).*\[baseline\]"),
        (outcome(absent="zero", baseline="earlier"), "known only for those with a row"),
        (outcome(effects=["other"]), "names the effect 'other'"),
        ({"analysis": {"differences": [["rollout", "other"]]}}, "names the effect 'other'"),
        (outcome(model={"sd": 1}), "only before the draw"),
        (outcome(winsorize=0.01), "0.99 for the top 1%"),
        (outcome(index=["y", "flat"]), "'flat' does not vary"),
        ({"baseline": {}}, r"\[baseline\] needs `file`"),
    ],
)
def test_what_contradicts_the_draw_or_the_data_is_refused(file, words):
    rows = np.arange(SIZE) > 0 if "known only" in words else slice(None)
    with pytest.raises(planner.InputError, match=words):
        analyzed(plain(), file, "y", rows=rows, flat=1)


def test_the_order_of_the_rows_changes_nothing():
    file = outcome(baseline="earlier") | {"subgroups": [{"by": "sex"}]}
    forward, backward = (analyzed(plain(), file, rows=slice(None, None, step)) for step in (1, -1))
    assert (forward.effects, forward.differences) == (backward.effects, backward.differences)


def test_a_repeated_warning_is_said_once():
    with_gaps = np.where(noise(4) > 1, np.nan, EARLIER)
    found = analyzed(plain(), None, ["a", "b"], a=with_gaps, b=2 * with_gaps)
    (warning,) = [text for text in found.warnings if "is missing for" in text]
    assert warning.startswith("each of a and b is missing")
