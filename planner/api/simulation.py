"""The verb `simulate`: run the whole experiment on simulated outcomes, or on real ones."""

import threading

import pandas as pd

from planner.analysis.replay import replay_trial
from planner.analysis.simulated_rounds import simulate_rounds
from planner.analysis.simulation import simulate_outcomes, simulate_trial
from planner.api.arguments import require_count, require_seed
from planner.api.audit import ScheduleSource, load_schedule
from planner.api.plan import Plan, registration_of, trial_of
from planner.api.result import Result, flat_frame
from planner.api.schedule import randomization_of
from planner.errors import InputError
from planner.execution import running
from planner.records.level import level_fields
from planner.records.results import SimulationRecord
from planner.reports import summaries
from planner.reports.blocks import Block
from planner.reports.notices import word_all
from planner.reports.replay_record import replay_record
from planner.study.endline import DataSource, Endline
from planner.study.period_data import simulated_table


class Simulation(Result[SimulationRecord]):
    """Made by `simulate`."""

    def to_frame(self) -> pd.DataFrame:
        """Give one row for each effect and scenario."""
        return flat_frame(self._record.effects)

    def _summary(self) -> list[Block]:
        return summaries.simulation(self._record)


def simulate(
    plan: Plan,
    runs: int = 1000,
    seed: int = 0,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    cancel: threading.Event | None = None,
    data: DataSource | None = None,
    outcome: str | None = None,
) -> Simulation:
    """Check a plan's forecast: draw, simulate and analyze, `runs` times in each scenario.

    With `data` and `outcome`, replay real outcomes from before any treatment instead: as they are
    (an A/A test), and with the plan's guessed effects planted on them. `data` is a DataFrame or a
    file with the id column, and `outcome` a column or "numerator/denominator".

    Setting `cancel` stops the work.
    """
    require_seed(seed)
    require_count(runs, "runs")
    if runs < 2 or not plan.effects:
        raise InputError("A simulation needs at least 2 runs, and a plan with an effect.")
    if (data is None) != (outcome is None):
        raise InputError("To replay real outcomes, give both the data and the outcome.")
    with running(workers, scheduler, cancel):
        if data is not None and outcome is not None:
            return _replay(plan, data, outcome, runs, seed)
        results = simulate_trial(trial_of(plan), runs, seed)
    warnings = word_all(results.warnings)
    return Simulation(
        SimulationRecord(
            **level_fields(trial_of(plan).level),
            runs=runs,
            seed=seed,
            effects=results.effects,
            warnings=warnings,
        )
    )


def _replay(plan: Plan, data: DataSource, outcome: str, runs: int, seed: int) -> Simulation:
    if not isinstance(outcome, str):
        raise InputError(f"The outcome is {outcome!r}. Name one column, or numerator/denominator.")
    study, trial = registration_of(plan).study, trial_of(plan)
    if study.settings.periods is not None:
        raise InputError(
            "A replay takes one period of real outcomes, and this plan has several. Leave out the "
            "data to simulate its guesses, or replay the study without [periods]."
        )
    endline = Endline(data, [outcome], study)
    column = endline.column(outcome, trial.experiment.frame)
    keys = study.settings.model
    scale_stated = keys is not None and (
        any(keys.has(key) for key in ("sd", "mean", "pilot"))
        or bool(trial.model.population.baseline_sd)
    )
    results = replay_trial(trial, column, runs, seed, scale_stated=scale_stated)
    record = replay_record(
        results, outcome, runs, seed, data_notes=endline.notes, data_warnings=endline.warnings
    )
    return Simulation(record)


def simulate_endline(plan: Plan, schedule: ScheduleSource, seed: int = 0) -> pd.DataFrame:
    """Give simulated outcomes for a schedule, in the plan's first scenario.

    The columns are the id and `outcome`; a ratio outcome has `numerator` and `denominator` too.
    With [periods] there is a row for each unit in each, and a column `period`.
    If an effect is on compliers, `received` says who took the treatment up.
    """
    require_seed(seed)
    drawn = randomization_of(load_schedule(plan, schedule))
    realization, trial = drawn.realization, drawn.registration.trial
    if (rounds := trial.experiment.population.rounds) is None:
        outcomes, received = simulate_outcomes(trial, realization, seed)
    else:
        outcomes, received = simulate_rounds(trial.model.of_one_round, rounds, realization, seed)
    table = simulated_table(drawn.registration.study, outcomes)
    if any(effect.compliers for effect, _ in trial.analyses):
        return table.assign(received=received.astype(int))
    return table
