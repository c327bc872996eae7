"""The sample-ratio check on the data's rows: whether they were lost on one side of the draw.

If treatment does not decide who has a row, the clusters that lack rows are a fixed set, and the
draw deals them to the arms. Given the arms' sizes, each arm's count is then a sum of hypergeometric
ones, whatever the clusters' sizes and however their units go missing together.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from planner.analysis.chance import IMPROBABLE
from planner.analysis.groups import Group, conditions_of, groups_of
from planner.analysis.trial import Realization
from planner.arrays import Bools, Floats, Ints, divide, renumber
from planner.designs.arms import Arms

Lacking = Literal["all rows", "more rows than most"]


@dataclass(frozen=True, eq=False, kw_only=True)
class _Deal:
    """One stage of the draw, which deals clusters or slots to groups. Arrays are by those."""

    counted: Literal["clusters", "units"]
    of_slot: Ints  # By slot: the one that it belongs to.
    alike: Ints  # Any two with the same number could have swapped groups.
    group: Ints
    groups: list[Group]


@dataclass(frozen=True, kw_only=True)
class Tally:
    group: Group
    counted: Literal["clusters", "units"]
    lacking: Lacking
    period: int | None
    among: int
    found: int
    expected: float
    p_value: float


@dataclass(frozen=True, kw_only=True)
class RowRatio:
    due: int
    without_row: int
    tallies: tuple[Tally, ...]  # Those that chance could move.

    @property
    def least_likely(self) -> Tally | None:
        return min(self.tallies, key=lambda tally: tally.p_value, default=None)

    @property
    def p_value(self) -> float:
        worst = self.least_likely
        return 1.0 if worst is None else min(worst.p_value * len(self.tallies), 1.0)

    @property
    def passed(self) -> bool:
        return self.p_value >= IMPROBABLE


def check_rows(realization: Realization, has_row: Bools) -> RowRatio | None:
    """Give None if the draw itself decides who is measured, or has no arms."""
    experiment = realization.experiment
    population, arms = experiment.population, experiment.design.arms
    knows_sample = realization.draw.sampling is not None or not experiment.survey.is_sample
    if arms is None or experiment.survey.follows_assignment:
        return None
    if not (population.listed and knows_sample):
        return None
    due = realization.measured
    periods = population.periods
    if periods is not None:  # The later ones may be still to come.
        due = due & (periods.period <= periods.period[has_row].max(initial=0))
    tallies: list[Tally] = []
    if (due & ~has_row).any():
        for period, units in _occasions(realization, arms, due & (population.key >= 0)):
            for deal in _deals(realization, arms, period):
                dealt = deal.of_slot[population.key[units]]
                tallies += _tallies(deal, dealt, has_row[units], period)
    return RowRatio(
        due=int(due.sum()), without_row=int((due & ~has_row).sum()), tallies=tuple(tallies)
    )


def _occasions(
    realization: Realization, arms: Arms, due: Bools
) -> Iterator[tuple[int | None, Bools]]:
    """In a ramp the sides change from one period to the next, so each is checked apart."""
    if arms.first_periods is None:
        yield None, due
        return
    period = realization.experiment.population.require_periods().period
    for each in np.unique(period[due]).tolist():
        yield each + 1, due & (period == each)


def _deals(realization: Realization, arms: Arms, period: int | None) -> Iterator[_Deal]:
    design, draw = realization.experiment.design, realization.draw
    if design.clustered:
        group: Ints = arms.of(draw)[0]
        groups = groups_of(arms)
        if period is not None:
            started = [first is not None and first <= period for first in arms.first_periods or ()]
            group, groups = np.array(started, np.int64)[group], conditions_of(design)
        within = arms.stratum if design.regions is None else design.regions.of_cluster
        alike = _same_in(within, *arms.chances.round(12).T)
        yield _Deal(
            counted="clusters", of_slot=arms.cluster, alike=alike, group=group, groups=groups
        )
    if not arms.all_or_nothing:
        yield _Deal(
            counted="units",
            of_slot=np.arange(design.slots),
            alike=_same_in(arms.cluster, design.eligible, design.batches),
            group=draw.condition[0].astype(np.int64),
            groups=conditions_of(design),
        )


def _same_in(*columns: Ints | Bools | Floats) -> Ints:
    labels: Ints = np.zeros(len(columns[0]), np.int64)
    for column in map(renumber, columns):
        labels = renumber(labels * (column.max() + 1) + column)
    return labels


def _tallies(deal: _Deal, dealt: Ints, has_row: Bools, period: int | None) -> Iterator[Tally]:
    """`dealt` and `has_row` are by unit."""
    due = np.bincount(dealt, minlength=len(deal.group))
    present = due > 0
    if not present.any():
        return
    share = divide(np.bincount(dealt, has_row, len(due)), due)[present]
    alike, group = renumber(deal.alike[present]), deal.group[present]
    sizes = np.bincount(alike)
    # Of two groups, either one's count gives the other's.
    places = np.unique(group).tolist()
    places = places[1:] if len(places) == 2 else places
    for lacking, marked in _marks(share).items():
        for place in places:
            inside = group == place
            counts = np.column_stack(
                [
                    sizes,
                    np.bincount(alike[marked], minlength=len(sizes)),
                    np.bincount(alike, inside),
                ]
            ).astype(np.int64)
            found = int((marked & inside).sum())
            least, chances = _law_of_total(counts)
            if len(chances) > 1:
                tails = chances[: found - least + 1].sum(), chances[found - least :].sum()
                yield Tally(
                    group=deal.groups[place],
                    counted=deal.counted,
                    lacking=lacking,
                    period=period,
                    among=int(inside.sum()),
                    found=found,
                    expected=float(counts[:, 1] @ (counts[:, 2] / sizes)),
                    p_value=min(2 * float(min(tails)), 1.0),
                )


def _marks(share: Floats) -> dict[Lacking, Bools]:
    """Whole clusters may be lost, or some units of many. The second is Mood's median test."""
    marks: dict[Lacking, Bools] = {"all rows": share == 0}
    thin = share < np.median(share)
    if (thin & (share > 0)).any():
        marks["more rows than most"] = thin
    return marks


def _law_of_total(counts: Ints) -> tuple[int, Floats]:
    """Give the least possible total of the marked who are inside, and the chances from it up.

    Each row of `counts` is a set: its size, how many are marked, and how many are inside.
    """
    # Imported here, since they are slow to load and complete data need neither.
    from scipy import signal, stats

    size, marked, inside = counts.T
    lowest = np.maximum(marked + inside - size, 0)
    is_open = np.minimum(marked, inside) > lowest
    laws = [np.ones(1)]
    for kind, times in zip(*np.unique(counts[is_open], axis=0, return_counts=True), strict=True):
        possible = np.arange(max(kind[1] + kind[2] - kind[0], 0), min(kind[1:]) + 1)
        chances = np.exp(stats.hypergeom.logpmf(possible, *kind))
        length = times * (len(possible) - 1) + 1
        laws.append(np.fft.irfft(np.fft.rfft(chances, length) ** times, length))
    while len(laws) > 1:  # In a queue, so that the long ones meet only at the end.
        laws.append(signal.convolve(laws.pop(0), laws.pop(0)))
    return int(lowest.sum()), np.maximum(laws[0], 0)
