"""The schedule: who is treated, who is measured, and what goes to the field."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from planner.analysis.assignment import arm_counts, balance_of, region_counts
from planner.api.plan import Plan, registration_of
from planner.api.result import Result
from planner.designs.official import DRAW_VERSION
from planner.execution import running
from planner.files import export_folder, handover
from planner.files.assignment_sql import script
from planner.files.reader import open_table
from planner.files.writer import write_table
from planner.records.results import ScheduleRecord
from planner.reports import summaries
from planner.reports.blocks import Block
from planner.reports.cluster_picture import picture_of
from planner.reports.groups import balance_table
from planner.reports.notices import word_all
from planner.reports.nouns import nouns_of
from planner.study.features import balance_features
from planner.study.field_lists import field_lists
from planner.study.period_data import assignment_in
from planner.study.randomization import Randomization, draw_officially, read_assignment
from planner.study.schedule_tables import SCHEDULE, redraw_table, schedule_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Schedule(Result[ScheduleRecord]):
    """Made by `randomize`, `load_schedule` or `Schedule.from_frame`."""

    _randomization: Randomization

    def __init__(self, randomization: Randomization) -> None:
        super().__init__(_record(randomization))
        self._keep(_randomization=randomization)

    @classmethod
    def from_frame(
        cls,
        plan: Plan,
        data: pd.DataFrame,
        treated: str = "treated",
        saturation: str | None = None,
        *,
        period: str | None = None,
    ) -> "Schedule":
        """Take an assignment that was made elsewhere, and check it against the plan's design.

        `treated` is a column, or conditions such as "delay=0,intensive=1". `saturation` is a column
        that holds each cluster's assigned saturation; it is needed if counts do not show the arm.
        `period` names the column of periods, if the data have a row for each unit in each.

        With several treatments, `treated` is a column of their names (by default `treatment`), or
        a rule for each, such as "cash: group=1; food: group=2".
        """
        study = registration_of(plan).study
        table = assignment_in(open_table(data, "The data"), study, treated, period)
        return cls(read_assignment(registration_of(plan), table, treated, saturation))

    def to_frame(self) -> pd.DataFrame:
        """Give the schedule, with one row for each unit that could be treated or measured."""
        return schedule_table(self._randomization)

    def save(self, path: str | PathLike[str], *, force: bool = False) -> None:
        """Write the schedule as .csv, .tsv, .xlsx, .dta or .parquet."""
        write_table(self.to_frame(), Path(path), SCHEDULE, force)

    def balance(self) -> pd.DataFrame:
        """Give each covariate's design-weighted mean by arm, and their largest gap in sd."""
        study = self._randomization.registration.study
        features = balance_features(study, study.settings.design)
        balance = balance_of(self._randomization.realization, features.matrix)
        return balance_table(balance, features.names)

    def redraws(self, count: int, seed: int = 0) -> pd.DataFrame:
        """Give other assignments from the same law, for use in other software."""
        return redraw_table(self._randomization, count, seed)

    def figures(self, *, locations: bool = False) -> dict[str, "Figure"]:
        """Give pictures of the draw by name. Only with `locations` do they show exact positions."""
        from planner.reports.design_figures import of_draw

        return of_draw(picture_of(self._randomization, locations))

    def hand_over(
        self,
        folder: str | PathLike[str],
        *,
        columns: str | Sequence[str] = (),
        listing: object = None,
        locations: bool = False,
        redraws: int = 0,
        force: bool = False,
    ) -> tuple[str, ...]:
        """Write all that the field team and the analyst need into one folder, and give warnings.

        `columns` are added to the lists. Those that the plan lacks come from `listing`, a
        DataFrame or a file with the units' ids; a bipartite study may give a list of two.
        `locations` adds each unit's exact position to the lists and maps. The subfolder `blind`
        is for those who must not know the treatments.
        """
        from planner.reports.handover import assemble

        handover.HANDOVER.require_free(Path(folder), force)
        names = [columns] if isinstance(columns, str) else list(columns)
        listings = listing if isinstance(listing, list | tuple) else [listing]
        given = [each for each in listings if each is not None]
        lists = field_lists(self._randomization, names, given, locations)
        contents, warnings = assemble(
            self._randomization, lists, self.balance(), redraws=redraws, locations=locations
        )
        handover.write(Path(folder), contents, force)
        return warnings

    def export(self, folder: str | PathLike[str], *, force: bool = False) -> tuple[str, ...]:
        """Write clusters.parquet, assignment.sql and vectors.csv for production, and give notes.

        With design.assignment = "hash" the SQL computes each arm. Otherwise it looks the arm up,
        and the notes say what a hash would cost.
        """
        from planner.study.shipping import shipment_of

        export_folder.EXPORT_FOLDER.require_free(Path(folder), force)
        with running():
            shipment = shipment_of(self._randomization)
        notes = word_all(shipment.notes)
        sql = script(shipment.query, [f"The assignment of {self._record.fingerprint}.", *notes])
        export_folder.write(Path(folder), shipment.table, sql, shipment.vectors, force)
        return notes

    def _summary(self) -> list[Block]:
        design = self._randomization.registration.record.design
        return summaries.schedule(self._record, nouns_of(design))


def randomization_of(schedule: Schedule) -> Randomization:
    return schedule._randomization  # noqa: SLF001


def randomize(plan: Plan, seed: str | int) -> Schedule:
    """Make the official draw. The same plan and seed always give the same schedule."""
    return Schedule(draw_officially(registration_of(plan), seed))


def _record(randomization: Randomization) -> ScheduleRecord:
    realization, lottery = randomization.realization, randomization.lottery
    periods = realization.experiment.population.periods
    treated = realization.draw.treated[0]
    if periods is not None:
        treated = periods.fold(treated).any(axis=0)
    return ScheduleRecord(
        fingerprint=randomization.registration.record.fingerprint,
        seed=None if lottery is None else lottery.seed,
        draw_version=DRAW_VERSION,
        units=len(treated),
        treated=int(treated.sum()),
        periods=None if periods is None else periods.count,
        measured=int(realization.measured.sum()),
        cost=randomization.cost,
        arms=arm_counts(realization),
        treatments={
            name: int((realization.draw.condition == code).sum())
            for code, name in enumerate(realization.experiment.design.treatments, 1)
        },
        regions=region_counts(realization),
        warnings=word_all(randomization.warnings()),
    )
