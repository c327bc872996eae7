"""The verb `simulate`: run the whole experiment on simulated outcomes."""

from dataclasses import replace

import numpy as np
import pandas as pd

from planner.api.arguments import require_seed
from planner.api.audit import ScheduleSource, load_schedule
from planner.api.plan import Plan
from planner.api.result import Result, flat_frame
from planner.api.study import resolved
from planner.arrays import divide
from planner.designs.experiment import Experiment
from planner.errors import InputError
from planner.estimation.effects import Effect, Method
from planner.estimation.procedure import Procedure
from planner.execution import fan_out, running
from planner.forecast.methods import estimand_for
from planner.forecast.model import PlanningModel
from planner.forecast.prediction import predict
from planner.forecast.results import Forecast
from planner.records.results import SimulatedEffect, SimulationRecord
from planner.reports import summaries
from planner.reports.blocks import Block
from planner.streams import Seed

RUNS_PER_TASK = 250


class Simulation(Result[SimulationRecord]):
    """Made by `simulate`."""

    def __init__(self, record: SimulationRecord) -> None:
        self._keep(record=record)

    def to_frame(self) -> pd.DataFrame:
        """Give one row for each effect and scenario."""
        return flat_frame(self._record.effects)

    def _blocks(self) -> list[Block]:
        return summaries.simulation(self._record)


def _run(
    shared: tuple[Experiment, list[tuple[Effect, Method]], PlanningModel], task: tuple[Seed, int]
) -> list[Forecast]:
    experiment, methods, model = shared
    procedures = [Procedure(estimand_for(effect, experiment), method) for effect, method in methods]
    return predict(procedures, model, *task, stress=False)


def simulate(
    plan: Plan,
    runs: int = 1000,
    seed: int = 0,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Simulation:
    """Check a plan's forecast: draw, simulate and analyze, `runs` times in each scenario."""
    require_seed(seed)
    if runs < 2 or not plan.effects:
        raise InputError("A simulation needs at least 2 runs, and a plan with an effect.")
    starts = range(0, runs, RUNS_PER_TASK)
    tasks = [((seed, 20, start), min(RUNS_PER_TASK, runs - start)) for start in starts]
    with running(workers, scheduler):
        parts = fan_out("Simulating", _run, (plan._experiment, plan._methods, plan._model), tasks)
    rows, warnings = [], []
    for planned, found in zip(
        plan._record.effects, map(Forecast.joined, zip(*parts, strict=True)), strict=True
    ):
        intervals = found.require_intervals()
        for place, predicted in enumerate(planned.scenarios):
            error, half = (
                values[~found.failed, place] for values in (intervals.error, intervals.half_width)
            )
            count, rmse = (
                max(len(error), 1),
                float(np.sqrt(divide((error**2).sum(), len(error), np.nan))),
            )
            scale = np.nan if np.isnan(half).all() else 1 / runs
            row = SimulatedEffect(
                name=planned.name,
                scenario=predicted.scenario,
                truth=found.truth[place],
                bias=error.sum() / count,
                rmse=rmse,
                rmse_error=float(
                    divide(np.sqrt(((error**2 - rmse**2) ** 2).sum()), 2 * rmse * count)
                ),
                coverage=(np.abs(error) <= half).sum() * scale,
                power=(np.abs(error + found.truth[place]) > half).sum() * scale,
                reported_std_error=found.reported_std_error[place],
                predicted_rmse=predicted.rmse,
                predicted_coverage=predicted.coverage,
                predicted_power=predicted.power,
            )
            rows.append(row)
            noise = np.hypot(row.rmse_error or 0, predicted.rmse_error or 0)
            if abs(rmse - (predicted.rmse or 0)) > max(0.1 * rmse, 3 * noise):
                warnings.append(
                    f"{row.name}: in the scenario {row.scenario!r} the simulated RMSE is "
                    f"{rmse:.3g}, and the forecast was {predicted.rmse:.3g}."
                )
    return Simulation(
        SimulationRecord(runs=runs, seed=seed, effects=tuple(rows), warnings=tuple(warnings))
    )


def simulate_endline(plan: Plan, schedule: ScheduleSource, seed: int = 0) -> pd.DataFrame:
    """Give simulated outcomes for a schedule, in the plan's first scenario.

    The columns are the id and `outcome`; a ratio outcome has `numerator` and `denominator` too.
    """
    require_seed(seed)
    drawn, rng = load_schedule(plan, schedule), np.random.default_rng(seed)
    model, units = (
        replace(plan._model, scenarios=plan._model.scenarios[:1]),
        resolved(plan._study).inputs.units,
    )
    outcome = model.outcomes(model.signals(drawn._draws, rng), rng)[0, 0]
    outcome = np.where(drawn._measured & model.stays(1, rng)[0], outcome, np.nan)
    frame = pd.DataFrame({units.keys.id or "id": units.ids, "outcome": outcome})
    if units.keys.denominator is None:
        return frame
    denominator = units.numbers(units.keys.denominator)
    return frame.assign(numerator=outcome * denominator, denominator=denominator)
