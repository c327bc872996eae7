"""Ratios far from one, as of a vaccine that prevents most cases, on simulated villages."""

import numpy as np
import pandas as pd
import pytest

import planner
from tests.helpers import quick

COUNTS = {"outcome": "count", "mean": 2, "direct": -0.6}


def vaccine_trial(scale, model, villages=40, **design):
    rng = np.random.default_rng(2)
    village = np.arange(800) * villages // 800
    rate = 2 * np.exp(0.5 * rng.normal(size=villages))[village] * rng.gamma(3, 1 / 3, len(village))
    units = pd.DataFrame({"id": np.arange(800), "village": village, "before": rng.poisson(rate)})
    study = planner.Study(
        units={"data": units, "id": "id", "group": "village", "baseline": "before"},
        effects=[{"name": "vaccine", "kind": "global", "scale": scale}],
        design={"clusters": "village", "saturations": [0, 1]} | design,
        model=model | {"spillover": 0},
    )
    return quick(study), rng.poisson(rate)


def analyzed(plan, seed, if_treated, if_not):
    schedule = planner.randomize(plan, seed)
    data = schedule.to_frame().astype({"id": int})
    data["y"] = np.where(data["treated"] == 1, if_treated[data["id"]], if_not[data["id"]])
    return planner.analyze(plan, schedule, data[["id", "y"]], "y", sensitivity=False)


def test_an_unexpectedly_strong_vaccine_is_estimated_closely_in_pairs_with_a_baseline():
    plan, cases = vaccine_trial("rate_ratio", COUNTS, stratum_size=2, balance=["before"])
    despite_it = np.random.default_rng(0).binomial(cases, 0.1)
    found = [analyzed(plan, f"run {run}", despite_it, cases).effects[0] for run in range(40)]
    ends = np.array([(each.estimate, each.ci_low, each.ci_high) for each in found])
    error, low, high = np.log(ends.T * cases.sum() / despite_it.sum())
    chance_alone = np.sqrt(2 / despite_it.sum())  # A Poisson count of half of the cases.
    assert np.sqrt(np.mean(error**2)) < 1.4 * chance_alone
    assert np.median(high - low) < 1.5 * 3.92 * chance_alone
    assert np.mean((low <= 0) & (high >= 0)) >= 0.9


@pytest.mark.parametrize(("villages", "left"), [(12, 0.1), (12, 0.6), (40, 0.1)])
def test_few_villages_share_their_slopes_and_a_far_ratio_is_then_warned_of(villages, left):
    plan, cases = vaccine_trial("efficacy", COUNTS, villages)
    assert plan.effects[0].common_slopes == (villages == 12)
    despite_it = np.random.default_rng(0).binomial(cases, left)
    (effect,) = analyzed(plan, "seed", despite_it, cases).effects
    warned = any("share the covariates' slopes" in each for each in effect.interval_warnings)
    assert warned == ((villages, left) == (12, 0.1))


def test_an_odds_ratio_is_refused_if_everyone_on_one_side_has_the_event():
    plan, cases = vaccine_trial("odds_ratio", {"outcome": "binary", "mean": 0.5, "direct": 0.2})
    for run in range(5):  # Rounding takes that side's mean now above one, and now below.
        with pytest.raises(planner.IdentificationError, match="between 0 and 1"):
            analyzed(plan, f"run {run}", np.ones(800), 1.0 * (cases > 1))
