"""An outcome as it came back from the field."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from planner.analysis.trial import Realization
from planner.arrays import Bools, Floats, Ints
from planner.designs.assignments import Assignments
from planner.designs.experiment import Experiment
from planner.estimation.missing import among_respondents


@dataclass(frozen=True, eq=False)
class Observed:
    name: str
    values: Floats  # Rows x units, NaN where missing: one row, or a numerator and a denominator.
    experiment: Experiment
    draw: Assignments  # Before anyone went missing.

    @classmethod
    def under(cls, realization: Realization, name: str, values: Floats) -> "Observed":
        experiment, draw = realization.experiment, realization.draw
        if draw.sampling is None and experiment.survey.is_sample:
            # A sample drawn elsewhere: those with an outcome are it.
            draw = experiment.measuring(draw, ~np.isnan(values.sum(axis=0, keepdims=True)))
        return cls(name, values, experiment, draw)

    @property
    def is_ratio(self) -> bool:
        return len(self.values) == 2

    @cached_property
    def due(self) -> Bools:
        """The units that were to be measured."""
        return self.experiment.measured(self.draw)

    @cached_property
    def has_value(self) -> Bools:
        return np.asarray(~np.isnan(self.values).any(axis=0))

    @cached_property
    def seen(self) -> Bools:
        """The units that were to be measured, and were."""
        return self.due & self.has_value

    @property
    def missing(self) -> Bools:
        return self.due & ~self.seen

    @property
    def attrition(self) -> float:
        return float(1 - self.seen.sum() / self.due.sum())

    @cached_property
    def draw_among_respondents(self) -> Assignments:
        """The draw, with weights by which respondents stand for the missing."""
        return among_respondents(self.experiment, self.draw, self.seen[None])

    @cached_property
    def filled(self) -> Floats:
        """The values, with zero for the unseen, who have no weight."""
        return np.where(self.seen, self.values, 0)

    @property
    def seen_values(self) -> Floats:
        """The outcome, or its numerator, of the seen units alone."""
        return self.filled[0, self.seen]

    @cached_property
    def linearized(self) -> Floats:
        """One value for each unit, NaN if unseen: the outcome, or a ratio's first-order term."""
        values = self.filled[0]
        if self.is_ratio:
            numerator, denominator = self.filled.sum(axis=1) / self.seen.sum()
            ratio = numerator / denominator
            values = ratio + (values - ratio * self.filled[1]) / denominator
        return np.where(self.seen, values, np.nan)

    @cached_property
    def own_treatment(self) -> Bools:
        return self.experiment.population.own_treatment(self.draw.treated[0])

    @cached_property
    def treated_share(self) -> Floats:
        """Of each unit's neighbors."""
        return np.asarray(self.experiment.population.network.treated_share(self.draw.treated)[0])

    @cached_property
    def arm(self) -> Ints:
        """Of each unit's cluster."""
        return np.asarray(self.experiment.home_arms(self.draw)[0])
