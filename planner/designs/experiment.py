"""A population, the design that treats it, and the survey that measures it."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from planner.arrays import Bools, Floats, Ints, apply, divide, indicator, renumber
from planner.designs.lottery import Lottery, lowest
from planner.designs.two_stage import Design, Draws
from planner.population.network import GroupNetwork
from planner.population.population import Population


@dataclass(frozen=True, eq=False)
class Survey:
    """Whose outcomes are measured: everyone in the frame, or a random sample of it."""

    enrolled: Bools | None = None  # The units that the effects refer to; None: all.
    frame: Bools | None = None  # A narrower choice made before the draw, such as cluster cores.
    sizes: Ints | None = None  # Arms x (untreated, treated): the most to measure in a cluster.
    sample: int | None = None  # Or a simple random sample of this size.


@dataclass(frozen=True, eq=False)
class Experiment:
    population: Population
    design: Design
    survey: Survey = field(default_factory=Survey)

    @cached_property
    def enrolled(self) -> Bools:
        enrolled = self.survey.enrolled
        return np.ones(self.population.size, bool) if enrolled is None else enrolled

    @cached_property
    def frame(self) -> Bools:
        """The units that may be measured."""
        return self.enrolled if self.survey.frame is None else self.enrolled & self.survey.frame

    @cached_property
    def home(self) -> Ints:
        """Each outcome unit's cluster: its key unit's, or the first if it has none."""
        key = self.population.key
        return np.where(key >= 0, self.design.cluster[key], 0)

    @cached_property
    def home_lot(self) -> Ints:
        """The nearly independent sets of outcome units from which variances are estimated."""
        network, key = self.population.network, self.population.key
        if not (
            self.design.clustered or self.design.eligible.all() or isinstance(network, GroupNetwork)
        ):
            key = self.population.nearest_eligible  # One who cannot be treated follows a neighbor.
        lot = np.where(key >= 0, self.design.lot[key], len(self.design.lot) + np.arange(len(key)))
        if isinstance(network, GroupNetwork):
            pairs = np.unique(lot * len(lot) + network.group)
            if len(pairs) == len(np.unique(lot)):  # Lots lie within groups, which bind them.
                return network.group
        return renumber(lot)

    @cached_property
    def crossing(self) -> bool:
        """Whether any unit can be affected by a lot other than its own."""
        design = self.design
        sets = self.population.network.neighborhoods.among(design.eligible)
        touched = sets.touching(design.lot, len(design.lot_stratum))
        own = design.lot[self.population.key]
        elsewhere = touched.sizes - touched.members[touched.row, own]
        return bool((elsewhere[self.frame] > 0).any())

    def draw(self, lottery: Lottery) -> Draws:
        draws = self.design.draw(lottery)
        if self.survey.sizes is None and self.survey.sample is None:
            return draws
        cell, _, sampled = self.survey_cells(draws)
        measured = lowest(lottery("measured", self.population.size), cell, sampled)
        return self.measuring(draws, measured)

    def measuring(self, draws: Draws, measured: Bools) -> Draws:
        """Attach sampling weights: the measured units stand for their whole cell."""
        cell, present, _ = self.survey_cells(draws)
        cell, measured = np.maximum(cell, 0), measured & self.frame
        sampled = np.array(
            [np.bincount(*each, present.shape[1]) for each in zip(cell, measured, strict=True)]
        )
        return replace(
            draws, sampling=np.take_along_axis(divide(present, sampled), cell, axis=1) * measured
        )

    def survey_cells(self, draws: Draws) -> tuple[Ints, Floats, Floats]:
        """Give each unit's sampling cell, and each cell's units present and to be sampled."""
        if self.survey.sizes is None:
            cell = np.tile(np.where(self.frame, 0, -1), (len(draws), 1))
            present = np.full((len(draws), 1), float(self.frame.sum()))
            return cell, present, np.minimum(present, self.survey.sample or np.inf)
        own = self.population.own_treatment(draws.treated)
        summing = indicator(self.home, self.design.clusters)
        present = np.stack([apply(summing, self.frame & (own == z)) for z in (0, 1)], axis=2)
        sampled = np.minimum(present, self.survey.sizes[draws.arms])
        cell = np.where(self.frame, 2 * self.home + own, -1)
        return cell, present.reshape(len(draws), -1), sampled.reshape(len(draws), -1)
