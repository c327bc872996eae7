"""The verb `detect_spillover`: is there any spillover at all?"""

import numpy as np
import pandas as pd
from scipy import special

from planner.analysis.estimates import Observed
from planner.api.analysis import observe
from planner.api.arguments import require_seed
from planner.api.audit import ScheduleSource, load_schedule
from planner.api.plan import Plan
from planner.api.result import Result, flat_frame
from planner.api.study import resolved
from planner.arrays import Bools
from planner.errors import IdentificationError, InputError
from planner.estimation.detection import TwoArmTest, focal_test
from planner.estimation.spillover_statistics import STATISTICS
from planner.execution import running
from planner.forecast.detection import TestChoice, statistic_for
from planner.keys.analysis import TestKeys
from planner.optimization.effort import EFFORTS
from planner.optimization.focal import choose_focal
from planner.records.results import TestRecord
from planner.reports import summaries
from planner.reports.blocks import Block
from planner.study.endline import DataSource, Endline, as_table

FEWEST_DRAWS = 19  # With fewer, p cannot reach 0.05.


class SpilloverTest(Result[TestRecord]):
    """Made by `detect_spillover`."""

    def __init__(self, record: TestRecord) -> None:
        self._keep(record=record)

    def to_frame(self) -> pd.DataFrame:
        return flat_frame((self._record,))

    def _blocks(self) -> list[Block]:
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
) -> SpilloverTest:
    """Test the hypothesis that no unit's treatment affects another's outcome.

    The focal units are the plan's; if it has none, they are chosen now from the network and the
    design alone. `statistic` overrides the plan's.
    """
    require_seed(seed)
    if statistic is not None and statistic not in STATISTICS:
        raise InputError(
            f"The statistic {statistic!r} is unknown. Use one of {', '.join(STATISTICS)}."
        )
    if draws < FEWEST_DRAWS:
        raise InputError(
            f"With {draws} redraws p cannot reach 0.05. Ask for at least {FEWEST_DRAWS}."
        )
    keys = resolved(plan._study).settings.spillover_test or TestKeys()
    with running():
        endline = Endline(as_table(data, [outcome]), resolved(plan._study).inputs.units)
        observed = observe(load_schedule(plan, schedule), endline, outcome)
        if keys.method == "two_arm":
            return SpilloverTest(_two_arm(plan, observed, endline.warnings))
        choice = TestChoice(statistic or keys.statistic, keys.neighbor)
        return SpilloverTest(
            _on_focal_units(plan, observed, keys, choice, draws, seed, endline.warnings)
        )


def _focal_units(
    plan: Plan, observed: Observed, keys: TestKeys, choice: TestChoice
) -> tuple[Bools, float | None]:
    planned, experiment = plan._record.spillover_test, observed.experiment
    if planned is not None and plan._declaration.focal is not None:
        return (
            plan._declaration.focal,
            planned.power if planned.statistic == choice.statistic else None,
        )
    model = resolved(plan._study).model
    # The plan's seed, not the test's, so that trying other seeds cannot shop for focal units.
    sets = choose_focal(experiment, model, TestChoice(), EFFORTS["quick"], plan.seed)
    chosen = next(each for each in sets if each.rule == keys.focal)
    return chosen.focal, chosen.power.power if chosen.power and choice == TestChoice() else None


def _on_focal_units(
    plan: Plan,
    observed: Observed,
    keys: TestKeys,
    choice: TestChoice,
    draws: int,
    seed: int,
    warnings: list[str],
) -> TestRecord:
    experiment = observed.experiment
    if not experiment.population.network.degree.any():
        raise InputError(
            "A test for spillover needs a network, or groups. Add [network] to the study."
        )
    if experiment.survey.sizes is not None:
        raise IdentificationError(
            "The test needs a survey that does not depend on the assignment, and this plan "
            "samples by arm. Plan with [spillover_test] in the study."
        )
    focal, power = _focal_units(plan, observed, keys, choice)
    statistic = statistic_for(choice, plan._model, focal, observed.seen)
    units = statistic.focal.units
    # A ratio is linearized about the focal units' own mean: the others' outcomes move with redraws.
    among_focal = Observed(
        observed.name, np.where(focal, observed.values, np.nan), experiment, observed.drawn
    )
    outcomes = among_focal.single[None, units] if len(units) else np.empty((1, 0))
    found = focal_test(
        experiment.design, statistic, observed.drawn, outcomes, draws, np.random.default_rng(seed)
    )
    p_value = float(found.p_value()[0])
    if lost := int((focal & observed.due & ~observed.seen).sum()):
        warnings = [
            *warnings,
            f"{lost:,} focal units have no outcome. The test assumes that others' treatments did "
            "not cause that.",
        ]
    if found.smallest_p_value > 0.05:
        warnings = [
            *warnings,
            f"The design has so few redraws that p cannot fall below {found.smallest_p_value:.2g}.",
        ]
    return TestRecord(
        outcome=observed.name,
        method="focal",
        statistic=choice.statistic,
        value=found.observed[0],
        p_value=p_value,
        p_value_error=found.error_of(p_value),
        smallest_p_value=found.smallest_p_value,
        draws=len(found.redrawn),
        exact=found.chances is not None,
        rule=keys.focal,
        focal_units=len(units),
        predicted_power=power,
        warnings=tuple(warnings),
    )


def _two_arm(plan: Plan, observed: Observed, warnings: list[str]) -> TestRecord:
    test = TwoArmTest(observed.experiment)
    for procedure in (test.whole, test.single):
        procedure.require_all_means(procedure.estimator.weigh(observed.draws))
    value = float(test.statistic(observed.draws, np.nan_to_num(observed.single)[None, None])[0, 0])
    if np.isnan(value):
        raise IdentificationError(
            "The two-arm test needs outcomes from at least two clusters in each arm."
        )
    planned = plan._record.spillover_test
    return TestRecord(
        outcome=observed.name,
        method="two_arm",
        statistic="two_arm",
        value=value,
        p_value=float(2 * special.ndtr(-abs(value))),
        p_value_error=0.0,
        smallest_p_value=0.0,
        draws=0,
        exact=False,
        rule="none",
        focal_units=0,
        predicted_power=planned.power if planned else None,
        warnings=tuple(warnings),
    )
