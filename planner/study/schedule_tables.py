"""A randomization as the tables that go to the field and to other software."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from planner import streams
from planner.arrays import Array
from planner.designs.assignments import Assignments
from planner.designs.lottery import simulated
from planner.designs.official import draw_waves
from planner.errors import InputError
from planner.files.stata import Labelled
from planner.files.writer import table_kind
from planner.study import period_tables, treatment_columns
from planner.study.randomization import Randomization

SEED_PREFIX = "seed: "  # It keeps a spreadsheet from reading the seed as a number, date or formula.
MOST_REDRAWN = 500_000_000  # Cells, of a byte each.

_ALWAYS = {"id", "cluster", "stratum", "saturation", "treated", "probability", "probability_in_arm"}
_OF_THE_SURVEY = {"measured", "focal", "reserve", "survey_class", "sampling_weight"}
_AT_MOST = _ALWAYS | _OF_THE_SURVEY | {"amendment", "withdrawn", "wave", "seed", "fingerprint"}
_AT_MOST |= {"region", "region_share"}


def _is_schedule(columns: Iterable[str]) -> bool:
    stems = {re.sub(r"_\d+$", "", name) for name in columns} - {period_tables.START}
    return _ALWAYS <= stems <= {*_AT_MOST, *treatment_columns.COLUMNS}


SCHEDULE = table_kind("schedule", _is_schedule)


def assigned_by_slot(randomization: Randomization) -> pd.DataFrame:
    """Give one row for each treatment unit, in each period if treatment changes."""
    declaration = randomization.registration.declaration
    experiment, draw = randomization.realization.experiment, randomization.realization.draw
    design = experiment.design
    arms = design.require_arms("A schedule")
    arm = arms.of(draw)[0, arms.cluster]
    taking_part = arms.sizes[arms.cluster] > 0
    once_started, _ = arms.when_all_started(draw)
    table = declaration.slot_table().assign(
        saturation=np.where(taking_part, np.array(arms.saturations)[arm], 0),
        treated=draw.treated[0].astype(int),
        probability=design.treatment_probabilities(),
        probability_in_arm=np.where(design.eligible, once_started.rates[arms.cluster, arm], 0),
    )
    if (regions := design.regions) is not None:
        share = np.array(regions.shares)[regions.levels(draw)[0, regions.of_slot]]
        table.insert(list(table).index("saturation"), "region_share", share)
    if experiment.population.periods is None:
        conditions = randomization.registration.study.settings.conditions
        table = treatment_columns.with_treatments(table, design, draw, conditions)
    return table


def schedule_table(randomization: Randomization) -> pd.DataFrame:
    """Give one row for each treatment unit."""
    declaration = randomization.registration.declaration
    experiment, draw = randomization.realization.experiment, randomization.realization.draw
    design = experiment.design
    table = assigned_by_slot(randomization)
    if experiment.population.network.bipartite:
        table = table.assign(measured=0, focal=0)
    else:
        table = table.join(survey_table(randomization).drop(columns="id"))
    if (periods := experiment.population.periods) is not None:
        never_stops = design.require_arms("A schedule").first_periods is not None
        listing = declaration.cluster_table()
        table = period_tables.folded(table, listing, periods, never_stops=never_stops)
    elif (rounds := randomization.registration.study.settings.periods) is not None:
        table = period_tables.with_start(table, rounds.before or 0)
    lottery = randomization.lottery
    if lottery is None:
        return table
    if declaration.waves is not None:
        table["wave"] = draw_waves(design, draw, declaration.waves, lottery)
    fingerprint = randomization.registration.record.fingerprint
    return table.assign(seed=SEED_PREFIX + lottery.seed, fingerprint=fingerprint)


def calendar_table(randomization: Randomization) -> pd.DataFrame | None:
    """Give what is to be done in each period, by cluster; None if there is one period."""
    registration = randomization.registration
    keys = registration.study.settings.periods
    if keys is None or keys.count is None or registration.study.population.network.bipartite:
        return None
    # Cities that are switched singly need their own rows: a count would not say which to switch.
    by_cluster = registration.record.design.randomizes == "clusters" or keys.rollout == "switchback"
    by = "cluster" if by_cluster else "stratum"
    return period_tables.calendar(schedule_table(randomization), keys.count, by)


def survey_table(randomization: Randomization) -> pd.DataFrame:
    """Give one row for each outcome unit."""
    declaration = randomization.registration.declaration
    realization = randomization.realization
    table = pd.DataFrame(
        {
            "id": declaration.labels.units,
            "measured": realization.measured.astype(int),
            "focal": 0 if declaration.focal is None else declaration.focal.astype(int),
        }
    )
    experiment, draw = realization.experiment, realization.draw
    if (withdrawn := experiment.survey.withdrawn) is not None:  # The plan was amended.
        table = table.assign(amendment=experiment.batch, withdrawn=withdrawn.astype(int))
    if draw.sampling is None:
        return table
    if randomization.lottery is not None:
        table["reserve"] = experiment.reserves(draw, randomization.lottery)
    if experiment.survey.classes is not None:
        table["survey_class"] = experiment.survey_cells(draw).cell[0] + 1
        table["sampling_weight"] = draw.sampling[0] * realization.measured
    return table


def redraw_table(randomization: Randomization, count: int, seed: int) -> pd.DataFrame:
    """Give other assignments from the same law, one to a column."""
    table = _numbered("draw_", _redraws(randomization, count, seed).condition)
    return _slot_ids(randomization).join(table)


def _slot_ids(randomization: Randomization) -> pd.DataFrame:
    registration = randomization.registration
    labels, periods = registration.declaration.labels, registration.study.population.periods
    if labels.listed is None or periods is None:
        return pd.DataFrame({"id": labels.slots})
    return pd.DataFrame({"id": list(labels.listed) * periods.count, "period": periods.period + 1})


def ritest_tables(randomization: Randomization, count: int, seed: int) -> dict[str, Labelled]:
    """Give the same redraws as Stata's ritest reads them: treated1, treated2 and so on by id.

    Their saturations are by cluster, in a table of their own: Stata's smallest edition holds 2,048
    variables.
    """
    labels = randomization.registration.declaration.labels
    arms = randomization.realization.experiment.design.require_arms("Each redraw's saturation")
    draws = _redraws(randomization, count, seed)
    treated = _slot_ids(randomization).join(_numbered("treated", draws.condition))
    saturations = np.where(arms.sizes > 0, np.array(arms.saturations)[arms.of(draws)], 0.0)
    saturation = _numbered("saturation", saturations)
    saturation.insert(0, "cluster", labels.clusters)
    title = "Who is treated in each redraw of the design"
    if randomization.realization.experiment.design.treatments:
        title = "Each unit's treatment in each redraw: 0 for control, and then as listed"
    return {
        "ritest_treated": Labelled(treated, title),
        "ritest_saturation": Labelled(saturation, "Each cluster's saturation in each redraw"),
    }


def _redraws(randomization: Randomization, count: int, seed: int) -> Assignments:
    design = randomization.realization.experiment.design
    if not 0 < count * design.slots <= MOST_REDRAWN:
        raise InputError(f"Ask for at least one redraw, and at most {MOST_REDRAWN:,} cells in all.")
    return design.draw(simulated(streams.EXPORTED_REDRAWS.rng(seed), count))


def _numbered(stem: str, by_draw: Array) -> pd.DataFrame:
    names = [f"{stem}{number}" for number in range(1, len(by_draw) + 1)]
    return pd.DataFrame(by_draw.T, columns=names)
