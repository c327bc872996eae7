"""From a draw, an analysis file and data to the inquiries that an analysis answers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from planner.analysis.chance import check_counts
from planner.analysis.inquiry import Inquiry
from planner.analysis.sample_ratio import RowRatio, check_rows
from planner.errors import IdentificationError, InputError
from planner.keys.log import EVENTS
from planner.keys.outcomes import OutcomeKeys
from planner.notices import Notice
from planner.records.attrition import CountCheck
from planner.study.analysis_file import OpenedFile
from planner.study.collected import Wanted, collect
from planner.study.endline import DataSource, Endline
from planner.study.inquiries import Inquiries
from planner.study.log_data import UnitLog
from planner.study.randomization import Randomization
from planner.study.underway import so_far


@dataclass(frozen=True, eq=False, kw_only=True)
class Asked:
    randomization: Randomization  # With the sample that the data have.
    file: OpenedFile
    endline: Endline
    reader: Inquiries
    inquiries: list[Inquiry]  # One for each outcome.

    @property
    def notes(self) -> list[Notice]:
        return [*self.endline.notes, *self.reader.notes]

    @property
    def warnings(self) -> list[Notice]:
        about_draw = self.randomization.analysis_warnings()
        return [*about_draw, *self.endline.warnings, *self.reader.warnings]

    def assigned_counts(self) -> CountCheck | None:
        keys = self.randomization.registration.study.settings.design
        return check_counts(self.randomization.realization, from_data=keys.counts == "observed")

    def sample_ratio(self) -> RowRatio | None:
        realization, has_row = self.randomization.realization, self.endline.has_row
        if self.file.keys.log is not None:  # Its table has a row of zeros for the silent.
            has_row = self.endline.observed(EVENTS, realization).values[0] > 0
        return check_rows(realization, has_row)


def wanted_of(
    file: OpenedFile,
    outcomes: Sequence[OutcomeKeys],
    period: str | None = None,
    received: str | None = None,
) -> Wanted:
    return Wanted(
        outcomes=outcomes,
        sample=file.keys.sample,
        period=period,
        received=received,
        by_subgroup=bool(file.keys.subgroups) or any(it.subgroup for it in file.keys.effects),
    )


def ask(
    randomization: Randomization, file: OpenedFile, data: DataSource, wanted: Wanted, *, early: bool
) -> Asked:
    """`early` says that the experiment has not run its course, so nothing is as registered."""
    randomization, table, endline = collect(randomization, data, wanted)
    reader = Inquiries(
        randomization, file, table, endline, [*wanted.columns, wanted.received or ""]
    )
    return Asked(
        randomization=randomization,
        file=file,
        endline=endline,
        reader=reader,
        inquiries=[so_far(reader.about(each), early=early) for each in wanted.outcomes],
    )


def at_each_step(
    randomization: Randomization, file: OpenedFile, log: UnitLog, wanted: Wanted, place: int
) -> Iterator[Inquiry | None]:
    """Ask about one outcome as the log stood after each step. None: there was too little yet.

    Ask about the whole log first, which raises whatever is wrong for good.
    """
    alone = replace(wanted, outcomes=[wanted.outcomes[place]])
    for table in log.tables():
        try:
            yield ask(randomization, file, table, alone, early=True).inquiries[0]
        except (InputError, IdentificationError):
            yield None
