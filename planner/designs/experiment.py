"""A population, the design that treats it, and the survey that measures it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from planner.arrays import Bools, Floats, Ints, apply, divide, indicator, renumber
from planner.designs.assignments import Assignments, Conditions
from planner.designs.counting import ranks_within
from planner.designs.law import Law
from planner.designs.lottery import Lottery, Stage, lowest
from planner.designs.quotas import quotas
from planner.population.network import GroupNetwork, Sets
from planner.population.population import Population

MEASURED = Stage("measured", per="unit")

# Units x arms x (untreated, treated) x (not enclosed, enclosed). Where ties have no say, the last
# axis has one entry.
SurveyClasses: TypeAlias = NDArray[np.int8]


@dataclass(frozen=True, eq=False)
class Survey:
    """Whose outcomes are measured: everyone in the frame, or a random sample of it."""

    enrolled: Bools | None = None  # The units that the effects refer to; None: all.
    frame: Bools | None = None  # A narrower choice made before the draw, such as cluster cores.
    sizes: Ints | None = None  # Arms x (untreated, treated): the most to measure in a cluster.
    sample: int | None = None  # Or a random sample of this size.
    classes: SurveyClasses | None = (
        None  # Higher ones are sampled at higher rates; None: all alike.
    )
    batch: Ints | None = None  # The amendment that added each unit. Each batch is sampled apart.
    withdrawn: Bools | None = None  # They stay in the draw, but no effect refers to them.
    weights: Floats | None = None  # The user's own: how much each unit counts in an effect.

    @property
    def is_sample(self) -> bool:
        return self.sizes is not None or self.sample is not None

    @property
    def follows_assignment(self) -> bool:
        return self.sizes is not None or self.classes is not None


class SurveyCells(NamedTuple):
    """The sets of units within which a survey samples, for each draw."""

    cell: Ints  # Draws x units; -1 outside the frame.
    present: Floats  # Draws x cells.
    sampled: Floats


class Sites(NamedTuple):
    """What a survey by arm visits: each cluster, and apart from it each batch of its newcomers."""

    of_unit: Ints
    cluster: Ints  # By site.


@dataclass(frozen=True, eq=False)
class Experiment:
    population: Population
    design: Law
    survey: Survey = field(default_factory=Survey)

    @cached_property
    def ever_enrolled(self) -> Bools:
        enrolled = self.survey.enrolled
        return np.ones(self.population.size, bool) if enrolled is None else enrolled

    @cached_property
    def withdrawn(self) -> Bools:
        if self.survey.withdrawn is None:
            return np.zeros(self.population.size, bool)
        return self.ever_enrolled & self.survey.withdrawn

    @cached_property
    def enrolled(self) -> Bools:
        return self.ever_enrolled & ~self.withdrawn

    @cached_property
    def sampled_from(self) -> Bools:
        """The frame as it was when the sample was drawn, with those who were withdrawn since."""
        frame = self.survey.frame
        return self.ever_enrolled if frame is None else self.ever_enrolled & frame

    @cached_property
    def frame(self) -> Bools:
        """The units that may be measured."""
        return self.sampled_from & ~self.withdrawn

    @cached_property
    def batch(self) -> Ints:
        """By outcome unit: the amendment that added it, or 0."""
        batch = self.survey.batch
        return np.zeros(self.population.size, np.int64) if batch is None else batch

    @cached_property
    def sites(self) -> Sites:
        clusters = self.design.require_arms("A survey that samples by arm").clusters
        cluster = np.tile(np.arange(clusters), int(self.batch.max()) + 1)
        return Sites(self.home + clusters * self.batch, cluster)

    @cached_property
    def home(self) -> Ints:
        """Each outcome unit's cluster: its key unit's, or the first if it has none.

        Under a design without arms, the lots stand for clusters.
        """
        arms = self.design.arms
        cluster = self.design.dependence.lot if arms is None else arms.cluster
        key = self.population.key
        return np.where(key >= 0, cluster[key], 0)

    def own(self, draws: Assignments, key: Ints | None = None) -> Conditions:
        """Give each outcome unit's condition. In a bipartite study it is a key's, or control."""
        if key is not None:
            condition: Conditions = draws.condition.take(key, axis=1) * (key >= 0)
            return condition
        if self.population.network.bipartite:
            return np.zeros((len(draws), self.population.size), np.int8)
        return draws.condition

    def home_arms(self, draws: Assignments) -> Ints:
        """Give the arm of each outcome unit's cluster; without arms, all are in the first."""
        arms = self.design.arms
        if arms is None:
            return np.zeros((len(draws), self.population.size), np.int64)
        return arms.of(draws).take(self.home, axis=1)

    @cached_property
    def home_lot(self) -> Ints:
        """The nearly independent sets of outcome units from which variances are estimated."""
        network = self.population.network
        design = self.design
        key = self.population.key
        if not (design.clustered or design.eligible.all() or isinstance(network, GroupNetwork)):
            key = self.population.nearest_eligible  # One who cannot be treated follows a neighbor.
        alone = design.slots + np.arange(len(key))
        lot = np.where(key >= 0, design.dependence.lot[key], alone)
        # A single group shows no spread. It is then taken as any network of overlapping ties is.
        if isinstance(network, GroupNetwork) and not self.in_one_group:
            pairs = np.unique(lot * len(lot) + network.group)
            if len(pairs) == len(np.unique(lot)):  # Lots lie within groups, which bind them.
                return network.group
        return renumber(lot)

    @cached_property
    def in_one_group(self) -> bool:
        """Whether the network is one of groups, and all that may be measured share one."""
        network = self.population.network
        return isinstance(network, GroupNetwork) and len(np.unique(network.group[self.frame])) == 1

    def lots_of(self, sets: Sets) -> Sets:
        """Replace the slots of each set by the lots that can treat them."""
        dependence = self.design.dependence
        return sets.among(self.design.eligible).touching(dependence.lot, dependence.lots)

    @cached_property
    def crossing(self) -> bool:
        """Whether any unit can be affected by a lot other than its own."""
        touched = self.lots_of(self.population.network.neighborhoods)
        own = self.design.dependence.lot[self.population.key]
        if (touched.sizes[self.frame] > 1).any():
            return True
        elsewhere = touched.sizes - touched.members[touched.row, own]
        return bool((elsewhere[self.frame] > 0).any())

    def given_arms(self, draw: Assignments) -> "Experiment":
        """Return the experiment in which the clusters' arms are those of one draw."""
        arms = self.design.require_arms("An effect given the arms")
        return replace(self, design=arms.given_arms(draw))

    def draw(self, lottery: Lottery) -> Assignments:
        """Draw the assignment, and then the survey's sample."""
        draws = self.design.draw(lottery)
        if not self.survey.is_sample:
            return draws
        cells = self.survey_cells(draws)
        measured = lowest(lottery(MEASURED, self.population.size), cells.cell, cells.sampled)
        return self.measuring(draws, measured)

    def measuring(self, draws: Assignments, measured: Bools) -> Assignments:
        """Attach sampling weights: the measured units stand for their whole cell."""
        cells = self.survey_cells(draws)
        cell = np.maximum(cells.cell, 0)
        measured = measured & self.sampled_from
        count = cells.present.shape[1]
        sampled = np.array([np.bincount(*row, count) for row in zip(cell, measured, strict=True)])
        weights = np.take_along_axis(divide(cells.present, sampled), cell, axis=1)
        return replace(draws, sampling=weights * measured)

    def measured(self, draw: Assignments) -> Bools:
        """Mark the units that are to be measured under one draw."""
        if draw.sampling is None:
            return self.frame
        return np.greater(draw.sampling.ravel(), 0) & self.frame

    def reserves(self, draw: Assignments, lottery: Lottery) -> Ints:
        """Give each unit's place among its cell's reserves, from 1; 0 if it is not one.

        The lottery must give the numbers that drew the sample, as the official one does.
        """
        cells = self.survey_cells(draw)
        cell = cells.cell[0]
        place = ranks_within(cell + 1, lottery(MEASURED, self.population.size))[0]
        beyond_sample = np.maximum(place + 1 - cells.sampled[0, cell], 0)
        return np.where(self.frame, beyond_sample, 0).astype(np.int64)

    def survey_cells(self, draws: Assignments) -> SurveyCells:
        count, frame = len(draws), self.sampled_from
        if self.survey.classes is not None:
            return self._cells_by_class(draws, self.survey.classes)
        if self.survey.sizes is None:
            return self._cells_by_batch(count)
        arms = self.design.require_arms("A survey that samples by arm")
        own = self.population.own_treatment(draws.treated)
        site, cluster = self.sites
        summing = indicator(site, len(cluster))
        present = np.stack([apply(summing, frame & side) for side in (~own, own)], axis=2)
        sampled = np.minimum(present, self.survey.sizes[arms.of(draws).take(cluster, axis=1)])
        cell = np.where(frame, 2 * site + own, -1)
        return SurveyCells(cell, present.reshape(count, -1), sampled.reshape(count, -1))

    def _cells_by_batch(self, draws: int) -> SurveyCells:
        """Later batches are sampled at the rate of the first, rounded up."""
        present = np.bincount(self.batch, self.sampled_from).astype(float)
        first = min(present[0], self.survey.sample or np.inf)
        sampled = np.ceil(divide(present * first, present[0]))
        cell = np.where(self.sampled_from, self.batch, -1)
        return SurveyCells(*(np.tile(each, (draws, 1)) for each in (cell, present, sampled)))

    def _cells_by_class(self, draws: Assignments, classes: SurveyClasses) -> SurveyCells:
        states = self.survey_states(draws, by_ties=classes.shape[-1] > 1)
        frame = self.sampled_from & (self.batch == 0)
        cell = np.where(frame, classes[states], -1).astype(np.int64)
        count = int(classes.max()) + 1
        present = np.array([np.bincount(row, minlength=count) for row in cell[:, frame]], float)
        sampled = quotas(present, self.survey.sample or len(frame))
        if not self.batch.any():
            return SurveyCells(cell, present, sampled)
        # The plan gave later units no class, so each batch of them is one.
        later = self._cells_by_batch(len(draws))
        return SurveyCells(
            np.where(later.cell > 0, count - 1 + later.cell, cell),
            np.hstack([present, later.present[:, 1:]]),
            np.hstack([sampled, later.sampled[:, 1:]]),
        )

    def survey_states(self, draws: Assignments, *, by_ties: bool) -> tuple[Ints, Ints, Ints, Ints]:
        """Give each unit's place in a table of survey classes, as draws x units."""
        arm = self.home_arms(draws)
        own = self.population.own_treatment(draws.treated).astype(np.int64)
        enclosed = self._enclosed(draws) if by_ties else np.zeros(arm.shape, bool)
        unit = np.broadcast_to(np.arange(self.population.size), arm.shape)
        return unit, arm, own, enclosed.astype(np.int64)

    def _enclosed(self, draws: Assignments) -> Bools:
        """Mark the units whose eligible neighbors all share their arm, or else their treatment."""
        design, population = self.design, self.population
        arms = design.require_arms("A weighted survey")
        level = draws.condition if len(arms.saturations) == 1 else arms.of(draws)[:, arms.cluster]
        own = level[:, np.maximum(population.key, 0)]
        enclosed = np.zeros(own.shape, bool)
        eligible = design.eligible & (design.batches == 0)  # A newcomer changes no one's class.
        for each in np.unique(own):
            others = population.network.treated_count(eligible & (level != each))
            enclosed |= (own == each) & (others == 0)
        return enclosed
