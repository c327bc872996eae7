"""Forecasts with stated figures, and small problems and candidates."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

import planner
from planner.api.study import resolved
from planner.effects.method import Method
from planner.forecast.methods import MethodForecast
from planner.optimization.candidate import ArmPlan, Candidate, Partition
from planner.optimization.effort import EFFORTS, Search
from planner.optimization.evaluation import Evaluation, Strategy
from planner.optimization.proposers.assembly import assemble
from planner.study.problem import problem_of
from tests.helpers import GLOBAL

QUICK = Search(EFFORTS["quick"], 0)


def tried(
    error=1.0,
    *,
    estimator="hajek",
    coverage=0.95,
    width=1.0,
    mde=1.0,
    bias=0.0,
    failures=0.0,
    validity="design",
    adjusts=False,
    variance=None,
    variances=((None,),),
    coverage_error=0.0,
    left_out=0,
    weight=1.0,
    scale=1.0,
    stated=None,
    gives_interval=True,
    truth=1.0,
    spillover_stated=True,
):
    """One method's forecast. A list gives a figure for each scenario."""
    forecast = SimpleNamespace(
        mse=np.atleast_1d(error),
        mse_at_detect=np.atleast_1d(error),
        truth=np.atleast_1d(truth),
        bias=np.atleast_1d(bias),
        coverage=np.atleast_1d(coverage),
        interval_width=np.atleast_1d(width),
        mde=np.atleast_1d(mde),
        failure_rate=failures,
        curve=None,
        coverage_error=np.atleast_1d(coverage_error),
        std_error=np.sqrt(np.maximum(np.atleast_1d(error) - np.square(bias), 0)),
        failed=np.zeros(1, bool),
        miss=np.atleast_2d(bias),
    )
    return MethodForecast(
        effect=SimpleNamespace(
            name="effect", weight=weight, detect=None, method=Method(estimator=stated)
        ),
        method=Method(estimator=estimator, variance=variance),
        validity=validity,
        adjusts=adjusts,
        variances=variances,
        gives_interval=gives_interval,
        assumes="nothing" if validity == "design" else "a model",
        meaning="",
        left_out=left_out,
        scale=scale,
        forecast=forecast,
        spillover_stated=spillover_stated,
    )


def named(name="", kind="searched", shown=False):
    """A candidate with no design, for rules that must not look at one."""
    return Candidate(Partition(name, kind, None), None, shown=shown)


def evaluation(*methods, name="", shown=False):
    """A candidate's methods for a single effect."""
    return Evaluation(named(name, shown=shown), (methods,))


def strategy(*effects, name="", kind="searched"):
    return Strategy(named(name, kind), effects)


def study_of(sizes, columns=None, units=None, **tables):
    """Villages of the given sizes, which are the clusters unless `design` says otherwise."""
    frame = pd.DataFrame({"village": np.repeat(np.arange(len(sizes)), sizes), **(columns or {})})
    frame["id"] = frame.index
    defaults = {"effects": GLOBAL, "model": {"icc": 0.1}, "design": {"clusters": "village"}}
    return planner.Study(
        units={"data": frame, "id": "id", "group": "village"} | (units or {}), **defaults | tables
    )


def problem_for(study):
    source = resolved(study)
    return problem_of(source, source.settings.design)


def problem_with(sizes, columns=None, units=None, **tables):
    return problem_for(study_of(sizes, columns, units, **tables))


def villages_of(problem, name="villages", kind="own"):
    return Partition(name, kind, problem.population.treatment_group)


def built(problem, saturations=(0.0, 1.0), shares=None, partition=None, **plan):
    """A candidate on the villages, with equal arms unless their shares are given."""
    if shares is None:
        shares = np.full(len(saturations), 1 / len(saturations))
    arms = ArmPlan(saturations, np.array(shares), **plan)
    return assemble(problem, partition or villages_of(problem), arms, QUICK)
