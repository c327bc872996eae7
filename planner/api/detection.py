"""The verb `detect_spillover`: is there any spillover at all?"""

import math
import threading
from dataclasses import replace

import pandas as pd

from planner.analysis import spillover
from planner.api.arguments import require_count, require_seed
from planner.api.audit import ScheduleSource, load_schedule
from planner.api.hypothesis import hypothesis_of, side_warnings
from planner.api.plan import Plan, registration_of
from planner.api.result import Result, flat_frame
from planner.api.schedule import randomization_of
from planner.errors import InputError
from planner.estimation import between_shares
from planner.estimation.spillover_statistics import STATISTICS
from planner.execution import running
from planner.keys.outcomes import OutcomeKeys
from planner.keys.sample import SampleKeys
from planner.records.results import TestRecord
from planner.reports import summaries
from planner.reports.analysis_record import spillover_record
from planner.reports.blocks import Block
from planner.study.collected import Wanted, collect
from planner.study.endline import DataSource
from planner.study.focal import focal_units_for


class SpilloverTest(Result[TestRecord]):
    """Made by `detect_spillover`."""

    def to_frame(self) -> pd.DataFrame:
        return flat_frame((self._record,))

    def _summary(self) -> list[Block]:
        return summaries.spillover_test(self._record)


def detect_spillover(
    plan: Plan,
    schedule: ScheduleSource,
    data: DataSource,
    outcome: str,
    seed: int = 0,
    *,
    draws: int = 10_000,
    statistic: str | None = None,
    cancel: threading.Event | None = None,
    null: float = 0.0,
    side: str | None = None,
    period: str | None = None,
) -> SpilloverTest:
    """Test the hypothesis that no unit's treatment affects another's outcome.

    The focal units are the plan's; if it has none, they are chosen now from the network and the
    design alone. `statistic` overrides the plan's. Setting `cancel` stops the work. With regions
    and no planned test, the statistic is "region_share", which tests spillover between clusters.

    `null` tests instead that spillover is that much times the treated share of a unit's neighbors.
    `side` is "both", "upper" (there is more spillover than the null says) or "lower"; left out, it
    is analysis.side. `period` is as in `analyze`.
    """
    require_seed(seed)
    level = registration_of(plan).level
    hypothesis = hypothesis_of(null, side, level.side)
    known = [*STATISTICS, between_shares.STATISTIC]
    if statistic is not None and statistic not in known:
        raise InputError(f"The statistic {statistic!r} is unknown. Use one of {', '.join(known)}.")
    require_count(draws, "redraws")
    fewest = math.ceil(round(1 / level.alpha, 6)) - 1
    if draws < fewest:
        raise InputError(
            f"With {draws} redraws p cannot reach {level.alpha:g}. Ask for at least {fewest}."
        )
    with running(cancel=cancel):
        randomization = randomization_of(load_schedule(plan, schedule))
        keys = OutcomeKeys.model_construct(name=outcome)
        wanted = Wanted(outcomes=[keys], sample=SampleKeys(), period=period, listed_only=True)
        randomization, _, endline = collect(randomization, data, wanted)
        realization = randomization.realization
        observed = endline.observed(outcome, realization)
        trial = randomization.registration.trial
        by_default = statistic is None and spillover.goes_by_shares(trial)
        if by_default or statistic == between_shares.STATISTIC:
            result = spillover.detect_between_shares(
                trial, observed, hypothesis=hypothesis, draws=draws, seed=seed
            )
        elif trial.spillover_test.method == "two_arm":
            result = spillover.detect_by_two_arms(trial, observed, hypothesis)
        else:
            choice = trial.spillover_test.choice
            if statistic is not None:
                choice = replace(choice, statistic=statistic)
            focal = focal_units_for(trial, realization.experiment, choice)
            result = spillover.detect_on_focal_units(
                trial, observed, focal, choice, hypothesis=hypothesis, draws=draws, seed=seed
            )
    warnings = [
        *randomization.analysis_warnings(),
        *endline.warnings,
        *side_warnings(hypothesis, level.side),
    ]
    return SpilloverTest(spillover_record(result, warnings))
