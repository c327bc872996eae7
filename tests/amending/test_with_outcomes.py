"""The [sample] table and a survey, together with what an analysis file does to outcomes."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import planner
from tests.analysis.plans import SIZE, UNITS, VILLAGE, drawn, noise, plan_of, says
from tests.helpers import quick

WEIGHTED = {"sample": {"weights": "w"}}
ZERO = {"outcomes": [{"name": "y", "absent": "zero"}]}
DATA = UNITS[["id"]].assign(y=noise(), w=1.0, asked=1)
HAS_ROW = noise(1) < 0.8


@cache
def whole():
    return plan_of()


def analyze(data, file, plan=None, **options):
    plan = plan or whole()
    return planner.analyze(
        plan, drawn(plan)[0], data, "y", analysis=file, sensitivity=False, **options
    )


def test_bounds_need_the_weights_of_the_missing():
    (plain,) = analyze(DATA[HAS_ROW], None).attrition[0].lee_bounds
    (known,) = analyze(DATA.assign(y=DATA["y"].where(HAS_ROW)), WEIGHTED).attrition[0].lee_bounds
    (unknown,) = analyze(DATA[HAS_ROW], WEIGHTED).attrition[0].lee_bounds
    assert (known.lower, known.upper) == pytest.approx((plain.lower, plain.upper))
    assert unknown.lower is None
    assert "survey weights of the units without an outcome" in unknown.refusal


@pytest.mark.parametrize(("key", "column"), [("weights", "w"), ("measured", "asked")])
def test_a_column_of_the_sample_cannot_leave_out_the_zeros(key, column):
    with pytest.raises(planner.InputError, match=f"sample.{key} leaves such units out"):
        analyze(DATA[HAS_ROW], ZERO | {"sample": {key: column}})


def test_those_with_a_row_do_not_stand_for_the_take_up_of_the_zeros():
    file = ZERO | {"effects": [{"name": "took", "kind": "global", "compliers": True}]}
    found = analyze(DATA.assign(got=drawn(whole())[1])[HAS_ROW], file, received="got")
    assert "Give every unit a row, with its take-up" in found.refused[0].reason


def test_a_cross_section_has_no_rows_in_a_baseline_file():
    file = {"sample": {"cluster": "village"}, "baseline": {"data": UNITS}}
    with pytest.raises(planner.InputError, match="in no earlier survey"):
        analyze(DATA.assign(village=VILLAGE), file)


def test_an_unlisted_reserve_has_its_own_row_of_the_baseline_file():
    treated = drawn(whole())[1]
    swapped = np.arange(SIZE) % 8 < 3
    sex = np.where(swapped, 1 - UNITS["poor"], UNITS["poor"])
    ids = UNITS["id"] + 1000 * swapped
    data = pd.DataFrame({"id": ids, "y": treated * sex + 0.001 * noise()})
    data["for"] = UNITS["id"].astype(str).where(swapped, "")
    survey = pd.concat([UNITS.assign(sex=UNITS["poor"]), data.assign(sex=sex)[swapped]])
    file = {"baseline": {"data": survey[["id", "sex"]]}, "subgroups": [{"by": "sex"}]}
    _, men, women = analyze(data, file | {"sample": {"replaces": "for"}}).effects
    assert (men.estimate, women.estimate) == pytest.approx((0, 1), abs=0.001)


def test_a_subgroup_of_respondents_is_said_to_be_one():
    file = {"subgroups": [{"by": "sex"}]}
    data = DATA.assign(sex=UNITS["poor"])
    assert says(analyze(data[HAS_ROW], file), "are of respondents alone")
    assert not says(analyze(data, file), "are of respondents alone")


def test_quantiles_and_indices_go_by_the_weights():
    """A weight of three must do what three copies of the row would."""
    copies = np.where(noise() > 0, 3, 1)
    treated = drawn(whole())[1].repeat(copies)
    y, other = noise().repeat(copies), noise(2).repeat(copies)

    def estimate(**keys):
        data = DATA.assign(w=copies, first=noise(), other=noise(2))
        return analyze(data, WEIGHTED | {"outcomes": [{"name": "y"} | keys]}).effects[0].estimate

    def gap(values):
        return values[treated == 1].mean() - values[treated == 0].mean()

    def standard(values):
        return (values - values[treated == 0].mean()) / values[treated == 0].std()

    top = np.quantile(y, 0.9, method="inverted_cdf")
    assert estimate(winsorize=0.9) == pytest.approx(gap(np.minimum(y, top)))
    index = standard(standard(y) + standard(other))
    assert estimate(index=["first", "other"]) == pytest.approx(gap(index))


def test_surveyed_take_up_stands_for_its_own_village():
    """Large villages have less take-up, and a survey by arm asks fewer of their people."""
    village = np.repeat(np.arange(16), np.tile([40, 8], 8))
    units = pd.DataFrame({"id": np.arange(len(village)), "village": village})
    sizes = {"measured_untreated": [4, 4], "measured_treated": [4, 4]}
    study = planner.Study(
        units={"data": units, "id": "id", "group": "village"},
        effects=[{"name": "spillover", "kind": "indirect", "compliers": True}],
        design={"clusters": "village", "saturations": [0, 0.5], "arm_shares": [0.5, 0.5]} | sizes,
        analysis={"estimator": "hajek", "variance": "cluster_hac"},
    )
    plan = quick(study)
    schedule, treated = drawn(plan)
    measured = schedule.to_frame()["measured"] == 1
    data = units.assign(y=np.sin(units["id"]), got=treated * (village % 2))

    def first_stage(rows):
        return analyze(rows, None, plan, received="got").effects[0].first_stage.estimate

    of_everyone = first_stage(data.assign(y=data["y"].where(measured)))
    assert first_stage(data[measured]) == pytest.approx(of_everyone, abs=0.02)
