"""Outcomes and looks share what follows from the draw, and give what each would give alone."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import planner
from planner.estimation.estimators.by_design import Hajek
from planner.estimation.variances.overlaps import Overlaps
from planner.forecast.factors import Factor
from tests.analysis import plans

GAPS = {"whole": [], "gaps": [0, 9, 40], "other gaps": [1, 9, 77], "same gaps": [0, 9, 40]}


def fresh_plan(variance):
    analysis = {"estimator": "hajek", "variance": variance}
    plan = plans.plan_of(network=plans.ties(), analysis=analysis)
    return plan, planner.randomize(plan, "a")


def outcomes():
    data = pd.DataFrame({"id": np.arange(plans.SIZE)})
    for seed, (name, gaps) in enumerate(GAPS.items()):
        data[name] = plans.noise(seed)
        data.loc[gaps, name] = np.nan
    return data


def figures(analysis, name):
    (effect,) = (each for each in analysis.effects if each.outcome == name)
    (model,) = (each for each in analysis.models if each.outcome == name)
    checks = [each.estimate for each in effect.sensitivity]
    return [effect.estimate, effect.ci_low, effect.p_value, model.sd, model.icc, *checks]


@pytest.mark.parametrize("variance", ["cluster_hac", "redraw"])
def test_each_outcome_gets_what_it_would_get_alone(variance, tmp_path):
    plan, schedule = fresh_plan(variance)
    plan.save(tmp_path / "plan")
    together = planner.analyze(plan, schedule, outcomes(), list(GAPS))
    for name in GAPS:
        opened = planner.load_plan(tmp_path / "plan")
        alone = planner.analyze(opened, planner.randomize(opened, "a"), outcomes(), name)
        assert_allclose(figures(together, name), figures(alone, name))


@pytest.mark.parametrize("variance", ["cluster_hac", "redraw"])
def test_a_later_look_weighs_and_simulates_nothing_again(variance, monkeypatch):
    plan, schedule = fresh_plan(variance)
    data = outcomes()
    first = planner.analyze(plan, schedule, data, "whole")
    for owner, name in [(Hajek, "weigh"), (Overlaps, "__init__"), (Factor, "sample")]:
        monkeypatch.delattr(owner, name)
    later = planner.analyze(plan, schedule, data.assign(whole=2 * data["whole"]), "whole")
    assert later.effects[0].ci_low == pytest.approx(2 * first.effects[0].ci_low, rel=1e-4)
