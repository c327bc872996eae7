"""An outcome as it came back from the field."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from planner import streams
from planner.analysis.trial import Realization
from planner.arrays import Bools, Floats, Ints
from planner.designs.assignments import Assignments
from planner.designs.experiment import Experiment
from planner.designs.lottery import lowest
from planner.designs.quotas import quotas
from planner.estimation.missing import among_respondents
from planner.exposures.shapes import treated_neighbors
from planner.memo import Value


@dataclass(frozen=True, eq=False)
class Observed:
    name: str
    values: Floats  # Rows x units, NaN where missing: one row, or a numerator and a denominator.
    experiment: Experiment
    draw: Assignments  # Before anyone went missing.
    has_row: Bools | None = None  # In the data, even if its value is blank.
    sample_known: bool = True  # False: it is not known which of the absent were to be measured.
    weights_known: bool = True  # False: the user's weights do not cover all who were due.
    taken_as_zero: Bools | None = None  # The units with no row, if that was said to mean zero.
    members: Bools | None = None  # The units in question, if not all.
    recorded: Floats | None = None  # The values before a trend was taken out, if one was.
    triggered: Bools | None = None  # If it is among these alone, as a ratio over all units.

    @classmethod
    def under(
        cls, realization: Realization, name: str, values: Floats, has_row: Bools | None = None
    ) -> "Observed":
        experiment, draw = realization.experiment, realization.draw
        if draw.sampling is not None or not experiment.survey.is_sample:
            return cls(name, values, experiment, draw, has_row)
        has_value = ~np.isnan(values.sum(axis=0))
        draw = _with_sample_around(has_value, experiment, draw)
        return cls(name, values, experiment, draw, has_row, sample_known=False)

    def among(self, members: Bools) -> "Observed":
        """Return the outcome for an effect on these units: no one else counts, seen or not."""
        if self.members is None and members[self.experiment.enrolled].all():
            return self
        return replace(self, members=members)

    def only(self, kept: Bools) -> "Observed":
        """Return the outcome with every other unit's value blank."""
        return replace(self, values=np.where(kept, self.values, np.nan))

    @property
    def is_ratio(self) -> bool:
        return len(self.values) == 2

    @cached_property
    def due(self) -> Bools:
        """The units that were to be measured."""
        measured = self.experiment.measured(self.draw)
        return measured if self.members is None else measured & self.members

    @cached_property
    def has_value(self) -> Bools:
        return np.asarray(~np.isnan(self.values).any(axis=0))

    @cached_property
    def seen(self) -> Bools:
        """The units that were to be measured, and were."""
        return self.due & self.has_value

    @property
    def stands_for(self) -> Floats:
        """Each measured unit's weight in the population: the survey's, and the user's own."""
        given, sampling = self.experiment.survey.weights, self.draw.sampling
        weights = np.ones(len(self.due)) if sampling is None else sampling[0]
        return weights if given is None else weights * given

    def mean_of(self, values: Floats, among: Bools) -> float:
        """Average some units' values, by their sampling weights if the survey was weighted."""
        survey = self.experiment.survey
        weights = None if survey.weights is None else survey.weights[among]
        if survey.classes is not None and self.draw.sampling is not None:
            weights = self.draw.sampling[0, among]
        return float(np.average(values, weights=weights))

    @property
    def missing(self) -> Bools:
        return self.due & ~self.seen

    @property
    def attrition(self) -> float:
        return float(1 - self.seen.sum() / self.due.sum())

    @cached_property
    def draw_among_respondents(self) -> Assignments:
        """The draw, with weights by which respondents stand for the missing."""
        return among_respondents(self.experiment, self.draw, self.seen[None], self.members)

    @cached_property
    def filled(self) -> Floats:
        """The values, with zero for the unseen, who have no weight."""
        return self.values if self.seen.all() else np.where(self.seen, self.values, 0)

    @property
    def as_recorded(self) -> Floats:
        """The filled values that show the outcome's range, which a trend's removal can leave."""
        return self.filled if self.recorded is None else np.where(self.seen, self.recorded, 0)

    @property
    def seen_values(self) -> Floats:
        """The outcome, or its numerator, of the seen units alone."""
        return self.filled[0, self.seen]

    @cached_property
    def linearized(self) -> Floats:
        """One value for each unit, NaN if unseen: the outcome, or a ratio's first-order term."""
        return linearize(self.filled, self.seen)

    @cached_property
    def own_treatment(self) -> Bools:
        return self.experiment.population.own_treatment(self.draw.treated[0])

    @property
    def treated_share(self) -> Floats:
        """Of each unit's neighbors."""
        return self._share_given(None)

    @property
    def own_condition(self) -> Ints:
        return self.shared("own", lambda: np.asarray(self.experiment.own(self.draw)[0], np.int64))

    def own_and_share(self, treatment: int | None) -> tuple[Floats, Floats]:
        """Give whether each unit has one of several treatments, and its neighbors' share of it."""
        own = self.own_treatment if treatment is None else self.own_condition == treatment
        return own.astype(float), self._share_given(treatment)

    def _share_given(self, treatment: int | None) -> Floats:
        neighbors = treated_neighbors(self.experiment.population.network, self.draw.of(treatment))
        return np.asarray(neighbors.share[0])

    @property
    def by_treatment(self) -> Floats:
        """Treatments x (own, share) x units."""
        each = self.experiment.design.each_treatment
        return self.shared("by_treatment", lambda: np.array(list(map(self.own_and_share, each))))

    @property
    def arm(self) -> Ints:
        """Of each unit's cluster."""
        return self.shared("arm", lambda: np.asarray(self.experiment.home_arms(self.draw)[0]))

    def shared(self, name: Hashable, compute: Callable[[], Value]) -> Value:
        """Compute once, for every outcome, what follows from the draw and the network alone."""
        experiment = self.experiment
        key = (Observed, name, experiment.design, experiment.population.network)
        return self.draw.memo.get(key, compute)


def linearize(filled: Floats, seen: Bools) -> Floats:
    """Give the first row, or the first-order term of the two rows' ratio; NaN for the unseen."""
    values = filled[0]
    if len(filled) == 2:
        numerator, denominator = filled.sum(axis=1) / seen.sum()
        ratio = numerator / denominator
        values = ratio + (values - ratio * filled[1]) / denominator
    return values if seen.all() else np.where(seen, values, np.nan)


def _with_sample_around(has_value: Bools, experiment: Experiment, draw: Assignments) -> Assignments:
    """Recover a sample that was drawn elsewhere from the units that have an outcome.

    Where they are fewer than the design measures, others are taken at random to be the missing.
    """
    cells = experiment.survey_cells(draw)
    cell = cells.cell[0]
    answered = np.bincount(cell[has_value & (cell >= 0)], minlength=cells.sampled.shape[1])
    counts = np.maximum(cells.sampled, answered)
    if experiment.survey.classes is not None:
        # Another kind of sample may have been taken, so the classes only post-stratify it.
        counts = quotas(cells.present, experiment.survey.sample or 0, at_least=answered * 1.0)
    place_in_line = streams.uniform(streams.TYPICAL_ATTRITION.rng(), (1, len(cell))) + ~has_value
    measured = lowest(place_in_line, cell, counts)
    return experiment.measuring(draw, measured)
