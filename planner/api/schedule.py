"""The schedule: who is treated, who is measured, and what goes to the field."""

import unicodedata
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from planner.api.official_draw import DRAW_VERSION, OfficialLottery
from planner.api.plan import Plan
from planner.api.result import Result
from planner.api.study import resolved
from planner.arrays import Bools, Floats
from planner.designs.costs import clusters_visited
from planner.designs.experiment import Experiment
from planner.designs.first_stage import ranks_within
from planner.designs.lottery import simulated
from planner.designs.two_stage import Draws
from planner.errors import InputError
from planner.files import handover, values
from planner.files.plan_folder import cluster_table
from planner.files.table import Table
from planner.files.writer import write_table
from planner.records.results import ArmCount, ScheduleRecord
from planner.reports import summaries
from planner.reports.blocks import Block
from planner.study.assignments import Assignment, match_ids
from planner.study.features import balance_features

SEED_PREFIX = "seed: "  # It keeps a spreadsheet from reading the seed as a number, date or formula.


class Schedule(Result[ScheduleRecord]):
    """Made by `randomize`, `load_schedule` or `Schedule.from_frame`."""

    _plan: Plan
    _experiment: Experiment  # The plan's, unless counts were taken from the data.
    _draws: Draws
    _lottery: OfficialLottery | None

    def __init__(
        self, plan: Plan, experiment: Experiment, draws: Draws, lottery: OfficialLottery | None
    ) -> None:
        self._keep(plan=plan, experiment=experiment, draws=draws, lottery=lottery)
        self._keep(record=self._summarize())

    @classmethod
    def from_frame(
        cls, plan: Plan, data: pd.DataFrame, treated: str = "treated", saturation: str | None = None
    ) -> "Schedule":
        """Take an assignment that was made elsewhere, and check it against the plan's design.

        `treated` is a column, or conditions such as "delay=0,intensive=1". `saturation` is a column
        that holds each cluster's assigned saturation; it is needed if counts do not show the arm.
        """
        return cls._from_table(plan, Table.of(data, "The data"), treated, saturation)

    @classmethod
    def _from_table(
        cls, plan: Plan, table: Table, treated: str, saturation: str | None
    ) -> "Schedule":
        units, experiment = resolved(plan._study).inputs.treated_table, plan._experiment
        keys, rows = (
            resolved(plan._study).settings.design,
            np.argsort(match_ids(table, units, complete=True)),
        )
        marked = table.satisfies(treated, "--treated")[rows]
        levels = table.numbers(saturation, "--saturation")[rows] if saturation else None
        table.check()
        observed = keys.counts == "observed"
        given = Assignment(
            experiment.design, marked, units.ids, plan._declaration.cluster_labels, table.source
        )
        arms = given.arms(levels, observed)
        if observed:
            design = given.with_observed_counts(arms, not (keys.arm_shares or keys.arm_clusters))
            if not (keys.saturations or keys.treated) and not design.clustered:
                design = replace(design, saturations=(float(marked.sum() / design.sizes.sum()),))
            experiment = replace(experiment, design=design)
        given.require_possible(arms, observed, experiment.design)
        return cls(plan, experiment, Draws(arms[None], marked[None]), None)

    @cached_property
    def _measured(self) -> Bools:
        sampling = self._draws.sampling
        return self._experiment.frame if sampling is None else sampling[0] > 0

    def _summarize(self) -> ScheduleRecord:
        experiment, design, treated = (
            self._experiment,
            self._experiment.design,
            self._draws.treated[0],
        )
        arms, settings = self._draws.arms[0], resolved(self._plan._study).settings
        costs, budget, warnings = settings.costs, settings.limits.budget, []
        measured = self._measured
        cost = (
            costs.cluster * clusters_visited(experiment)
            + costs.treated * treated.sum()
            + costs.measured * measured.sum()
        )
        if budget is not None and cost > budget:
            warnings.append(f"This draw costs {cost:,.0f}, above the budget of {budget:,.0f}.")
        declared = self._plan._declaration
        texts = pd.concat(
            [
                resolved(self._plan._study).inputs.treated_table.ids,
                pd.Series([*declared.cluster_labels, *declared.stratum_labels], dtype=values.TEXT),
            ]
        )
        if (risky := values.runs_as_formula(texts)).any():
            warnings.append(
                f"{risky.sum():,} ids or labels, such as {texts[risky].iloc[0]!r}, would run as "
                "formulas if a CSV were opened in a spreadsheet. Hand over .xlsx, where they stay "
                "text."
            )
        taking_part = design.sizes > 0
        counts = [
            ArmCount(
                saturation=saturation,
                clusters=int((here := (arms == arm) & taking_part).sum()),
                units=int(here[design.cluster].sum()),
                treated=int(treated[here[design.cluster]].sum()),
                measured=int(measured[here[experiment.home]].sum()),
            )
            for arm, saturation in enumerate(design.saturations)
        ]
        return ScheduleRecord(
            fingerprint=declared.fingerprint,
            seed=self._lottery.seed if self._lottery else None,
            draw_version=DRAW_VERSION,
            units=len(treated),
            treated=int(treated.sum()),
            measured=int(measured.sum()),
            cost=float(cost),
            arms=tuple(counts),
            warnings=tuple(warnings),
        )

    def _survey_frame(self) -> pd.DataFrame:
        """Give the survey's columns, by outcome unit."""
        declared, experiment = self._plan._declaration, self._experiment
        focal = np.zeros(len(self._measured), bool) if declared.focal is None else declared.focal
        frame = pd.DataFrame(
            {"id": declared.outcome_ids, "measured": self._measured * 1, "focal": focal * 1}
        )
        if self._lottery is not None and self._draws.sampling is not None:
            cell, _, sampled = experiment.survey_cells(self._draws)
            place = ranks_within(cell[0] + 1, self._lottery("measured", len(frame)))[0]
            frame["reserve"] = np.where(
                experiment.frame, np.maximum(place + 1 - sampled[0, cell[0]], 0), 0
            ).astype(int)
        return frame

    def to_frame(self) -> pd.DataFrame:
        """Give the schedule, with one row for each unit that could be treated or measured."""
        design, declared = self._experiment.design, self._plan._declaration
        arms, treated = self._draws.arms[0], self._draws.treated[0]
        frame = cluster_table(declared).assign(
            saturation=np.array(design.saturations)[arms[design.cluster]]
            * (design.sizes > 0)[design.cluster],
            treated=treated * 1,
            probability=design.treatment_probabilities(),
            probability_in_arm=design.rates[design.cluster, arms[design.cluster]] * design.eligible,
        )
        if self._experiment.population.network.bipartite:
            frame = frame.assign(measured=0, focal=0)
        else:
            frame = frame.join(self._survey_frame().drop(columns="id"))
        if self._lottery is None:
            return frame
        if declared.waves is not None:
            level = (
                np.where(design.sizes > 0, arms, len(design.saturations))
                if design.clustered
                else treated + 2 * ~design.eligible
            )
            frame["wave"] = self._lottery.waves(level.astype(int))[design.lot]
        return frame.assign(seed=SEED_PREFIX + self._lottery.seed, fingerprint=declared.fingerprint)

    def save(self, path: str | PathLike[str], *, force: bool = False) -> None:
        """Write the schedule as .csv, .tsv, .xlsx, .dta or .parquet."""
        write_table(self.to_frame(), Path(path), force=force)

    def balance(self) -> pd.DataFrame:
        """Give each covariate's design-weighted mean by arm, and their largest gap in sd."""
        design, keys = self._experiment.design, resolved(self._plan._study).settings.design
        known = balance_features(resolved(self._plan._study), keys)
        features, names = known.matrix, known.names
        if features is None:
            features = np.empty((len(design.cluster), 0))
        if design.clustered:
            arm = self._draws.arms[0, design.cluster]
            chance = design.first.probabilities[design.cluster, arm]
            groups = {
                f"saturation {s:.3g}": arm == place for place, s in enumerate(design.saturations)
            }
            features, names = (
                np.column_stack([features, design.sizes[design.cluster]]),
                [*names, "cluster size"],
            )
        else:
            treated = self._draws.treated[0]
            chance = np.abs(~treated - design.treatment_probabilities())
            groups = {"untreated": ~treated, "treated": treated}
        return handover.balance_table(features, names, groups, design.eligible / chance)

    def redraws(self, count: int, seed: int = 0) -> pd.DataFrame:
        """Give other assignments from the same law, for use in other software."""
        if not 0 < count * len(self._plan._declaration.ids) <= handover.MOST_REDRAWN:
            raise InputError(
                f"Ask for at least one redraw, and at most {handover.MOST_REDRAWN:,} cells in all."
            )
        treated: Floats = self._experiment.design.draw(
            simulated(np.random.default_rng(seed), count)
        ).treated
        frame = pd.DataFrame(
            treated.T.astype(np.int8), columns=[f"draw_{n}" for n in range(1, count + 1)]
        )
        frame.insert(0, "id", self._plan._declaration.ids)
        return frame

    def hand_over(
        self, folder: str | PathLike[str], *, redraws: int = 0, force: bool = False
    ) -> None:
        """Write all that the field team and the analyst need into one folder."""
        bipartite = self._experiment.population.network.bipartite
        tables = {"balance": self.balance()} | (
            {"redraws": self.redraws(redraws)} if redraws else {}
        )
        survey = self._survey_frame() if bipartite else None
        handover.write(
            Path(folder), self.to_frame(), survey, tables, self._plan.preanalysis(), force
        )

    def _blocks(self) -> list[Block]:
        return summaries.schedule(self._record)


def randomize(plan: Plan, seed: str | int) -> Schedule:
    """Make the official draw. The same plan and seed always give the same schedule."""
    text = unicodedata.normalize("NFC", str(seed)).strip(values.SPACES)
    if not isinstance(seed, str | int) or not text or not text.isprintable():
        raise InputError('The seed must be one line of text, such as "lottery of 3 March".')
    if resolved(plan._study).settings.design.counts == "observed":
        raise InputError(
            'design.counts = "observed" describes an experiment that was already run. Remove it '
            "to draw a new one."
        )
    lottery = OfficialLottery(plan._declaration, text)
    return Schedule(plan, plan._experiment, plan._experiment.draw(lottery), lottery)
