"""The sample-ratio check on rows: its law by enumeration, its size, and what it catches."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

import planner
from planner.analysis.sample_ratio import check_rows
from planner.analysis.trial import Realization
from planner.api.plan import trial_of
from planner.designs.lottery import simulated
from tests.helpers import GLOBAL, TRIAL, quick, villages

PLAIN = {"estimator": "difference"}
ZEROS = {"outcomes": [{"name": "y", "absent": "zero"}]}


def stated(frame, design=TRIAL, effects=GLOBAL, **tables):
    units = {"data": frame, "id": "id", "group": "village"}
    tables = {"analysis": PLAIN} | tables
    return quick(planner.Study(units=units, effects=effects, design=design, **tables))


def analyzed(plan, kept):
    schedule = planner.randomize(plan, "seed")
    frame = schedule.to_frame()
    data = frame.assign(y=np.random.default_rng(0).normal(size=len(frame)))[kept(frame)]
    return planner.analyze(plan, schedule, data[["id", "y"]], analysis=ZEROS, sensitivity=False)


def test_the_p_value_is_that_of_listing_every_draw_within_strata():
    frame = villages(10, 2).assign(district=lambda it: it["village"] >= 4)
    experiment = trial_of(stated(frame, TRIAL | {"strata": "district"})).experiment
    lost = {0, 1, 4, 5, 6}
    has_row = ~frame["village"].isin(lost).to_numpy()
    draws = product(combinations(range(4), 2), combinations(range(4, 10), 3))
    counts = np.array([len(lost & {*north, *south}) for north, south in draws])
    seen = set()
    for seed in range(60):
        draw = experiment.draw(simulated(np.random.default_rng(seed), 1))
        found = len(lost & set(frame["village"][draw.treated[0]]))
        expected = min(2 * min((counts <= found).mean(), (counts >= found).mean()), 1)
        assert check_rows(Realization(experiment, draw), has_row).p_value == pytest.approx(expected)
        seen.add(found)
    assert len(seen) >= 4


@pytest.mark.parametrize(
    "design",
    [
        TRIAL | {"first_stage": "bernoulli", "arm_shares": [0.8, 0.2]},
        TRIAL | {"saturations": [0, 0.5]},
    ],
)
def test_it_keeps_its_size_when_units_go_missing_together(design):
    frame = villages(60, 6)
    effects = [{"name": "total", "kind": "overall", "saturation": design["saturations"][1]}]
    experiment = trial_of(stated(frame, design, effects)).experiment
    rng = np.random.default_rng(1)
    has_row = rng.random(len(frame)) < rng.beta(0.6, 0.6, 60)[frame["village"]]
    p_values = np.array(
        [
            check_rows(Realization(experiment, experiment.draw(simulated(rng, 1))), has_row).p_value
            for _ in range(250)
        ]
    )
    assert 0.01 < (p_values <= 0.2).mean() <= 0.2


@pytest.fixture(scope="module")
def trial():
    return stated(villages(400, 6))


def test_lost_treated_clusters_are_flagged_and_counted_in_clusters(trial):
    lost = lambda it: (it["treated"] == 1) & (it["cluster"].astype(int) % 10 == 0)  # noqa: E731
    result = analyzed(trial, lambda it: ~lost(it))
    worst = result.sample_ratio.least_likely
    clusters = result.sample_ratio.without_row / 6
    assert (worst.counted, worst.lacking, worst.among) == ("clusters", "all rows", 200)
    assert (worst.found, worst.expected) == (clusters, clusters / 2)
    assert result.warnings[0].startswith("Sample ratio mismatch: of the 200 clusters")
    assert "do not fall evenly" in repr(result)


def test_some_units_lost_from_many_treated_clusters_are_flagged(trial):
    chance = np.random.default_rng(2).random(2400)
    result = analyzed(trial, lambda it: chance > 0.2 + 0.15 * it["treated"])
    assert not result.sample_ratio.passed
    assert result.sample_ratio.least_likely.lacking == "more rows than most"
    even = analyzed(trial, lambda it: chance > 0.3)
    assert even.sample_ratio.passed and not any("mismatch" in each for each in even.warnings)


def test_treated_units_lost_within_clusters_are_flagged():
    effects = [{"name": "direct", "kind": "direct", "saturation": 0.5}]
    plan = stated(villages(40, 10), {"clusters": "village", "saturations": [0.5]}, effects)
    chance = np.random.default_rng(3).random(400)
    result = analyzed(plan, lambda it: chance > 0.2 * it["treated"])
    assert not result.sample_ratio.passed and result.sample_ratio.least_likely.counted == "units"


def test_a_ramp_is_checked_by_who_had_started_in_each_period():
    periods = {"rollout": "ramp", "count": 3, "steps": [0.1, 0.5]}
    plan = stated(villages(200, 2), {"clusters": "village"}, periods=periods, analysis={})
    schedule = planner.randomize(plan, "seed")
    rows = schedule.to_frame().merge(pd.DataFrame({"period": [1, 2, 3]}), how="cross")
    rows["y"] = np.random.default_rng(4).normal(size=len(rows))
    place = rows["cluster"].astype(int)

    def check(lost):
        data = rows.loc[~lost, ["id", "period", "y"]]
        return planner.analyze(plan, schedule, data, analysis=ZEROS, sensitivity=False).sample_ratio

    # More are lost as the ramp rises, but on both sides alike.
    assert check((rows["period"] == 3) & (place % 2 == 0)).passed
    on_starting = check((rows["period"] == 2) & (rows["start"].fillna(0) == 2) & (place % 2 == 0))
    worst = on_starting.least_likely
    assert not on_starting.passed and (worst.period, worst.group, worst.among) == (2, "treated", 20)


def test_regions_that_are_lost_whole_are_no_sign_against_their_clusters():
    frame = villages(160, 2).assign(district=lambda it: it["village"] // 20)
    design = {"clusters": "village", "regions": "district", "region_shares": [0.1, 0.9]}
    effects = [{"name": "total", "kind": "total", "saturation": 1, "region_share": 0.9}]
    plan = stated(frame, design | {"saturations": [0, 1]}, effects, analysis={})
    experiment = trial_of(plan).experiment
    draw = experiment.draw(simulated(np.random.default_rng(0), 1))
    mostly_treated = pd.Series(draw.treated[0]).groupby(frame["district"]).mean().idxmax()
    has_row = (frame["district"] != mostly_treated).to_numpy()
    assert check_rows(Realization(experiment, draw), has_row).p_value == 1
