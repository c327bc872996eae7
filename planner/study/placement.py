"""Where added units go: their clusters, the strata of new clusters, and the survey's frame.

Nothing here reads the draw, so no one's place depends on who was treated.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from planner.arrays import Bools, Ints, first_of_each, indicator, renumber
from planner.designs.additions import arm_shares, merged
from planner.designs.arms import Arms
from planner.designs.hashed import NEW
from planner.files.amendment import NewCluster, Newcomer
from planner.notices import Notice, notice
from planner.population import geography
from planner.study.columns import satisfying
from planner.study.registration import Registration
from planner.study.resolved import ResolvedStudy

UNPLACED = -1
FEWEST_IN_ARM = 2  # Clusters of a stratum. With fewer, it shows no spread of its own.


@dataclass(frozen=True, eq=False)
class Placement:
    """Arrays go by all units, unless they say otherwise."""

    before: Registration
    study: ResolvedStudy  # With the added units.
    is_new: Bools
    batch: int

    @property
    def _arms(self) -> Arms:
        return self.before.declaration.design.require_arms("An amendment")

    @property
    def _bipartite(self) -> bool:
        return self.study.population.network.bipartite

    @property
    def _each_alone(self) -> bool:
        """A hash makes each new user a cluster of their own, before any amendment lists them."""
        return self.study.settings.design.hashed and self.before.declaration.design.clustered

    def newcomers(self) -> Iterator[Newcomer]:
        if not self.is_new.any():
            return
        ids, in_frame = self.study.ids[1], self._in_frame()
        for unit in np.flatnonzero(self.is_new).tolist():
            yield Newcomer(
                id=ids[unit],
                cluster=None if self._bipartite else self._labels[self._cluster[unit]],
                eligible=bool(self._eligible[unit]),
                enrolled=bool(self._enrolled[unit]),
                in_frame=bool(in_frame[unit]),
            )

    def new_clusters(self) -> Iterator[NewCluster]:
        if self.is_new.any():
            labels = self._labels[self._arms.clusters :]
            for label, stratum in zip(labels, self._strata, strict=True):
                yield NewCluster(label=label, stratum=stratum)

    def warnings(self) -> Iterator[Notice]:
        if not self.is_new.any():
            return
        if left_out := int((self.is_new & ~self._enrolled).sum()):
            yield notice("added_outside_study", units=left_out)
        clusters = int(self._active.sum())
        if clusters and self.before.declaration.design.clustered and not self._each_alone:
            if self._by_coins:
                yield notice("added_clusters_by_coins", clusters=clusters)
            elif self._fewest_in_arm(clusters) < 1:
                yield notice("too_few_added_clusters", clusters=clusters)

    # Clusters.

    @cached_property
    def _first_listed(self) -> Bools:
        return merged(self.is_new, np.equal(self.before.experiment.batch, 0), 0)

    @cached_property
    def _drawn(self) -> Ints:
        """The clusters of those who were listed before."""
        return merged(self.is_new, self._arms.cluster, UNPLACED)

    @cached_property
    def _column(self) -> pd.Series | None:
        """A column of the listing that sorts the units into the clusters, or into parts of them."""
        if self._bipartite:
            return None
        settings = self.study.settings
        designs = (settings.design, *settings.compare)
        names = [each.clusters for each in designs] + [settings.design.keep_together]
        if not self.before.declaration.design.clustered:
            names += [each.strata for each in designs]
        for name in (*names, self.study.units.keys.group):
            if name is not None and name != "none":
                text = self.study.units.table.text(name, name)
                first = self._first_listed
                clusters = pd.Series(self._drawn[first]).groupby(text[first].to_numpy())
                if (clusters.nunique() == 1).all():
                    return text
        return None

    @cached_property
    def _own_clusters(self) -> bool:
        """Whether that column names the clusters themselves."""
        if self._column is None:
            return False
        labels = np.array(self.before.declaration.labels.clusters, object)
        first = self._first_listed
        return bool((self._column[first].to_numpy(object) == labels[self._drawn[first]]).all())

    @cached_property
    def _cluster(self) -> Ints:
        """New clusters are numbered after the others, in the order of their first units."""
        arms = self._arms
        if self._bipartite:
            key = self.study.population.key
            return np.where(key >= 0, arms.cluster[key], UNPLACED)
        if self._each_alone:
            return merged(self.is_new, arms.cluster, arms.clusters + np.arange(self.is_new.sum()))
        bundle = np.arange(len(self.is_new))
        if self._column is not None:
            bundle = pd.factorize(self._column)[0]
        of_bundle: Ints = np.full(bundle.max() + 1, UNPLACED)
        np.maximum.at(of_bundle, bundle, self._drawn)  # If it was split, its later cluster.
        together: Ints = np.zeros_like(of_bundle)  # Strata that the planner made get one more.
        if self._own_clusters:
            together = np.arange(len(of_bundle))
        elif self.before.declaration.design.clustered:
            of_bundle, together = self._by_ties(bundle, of_bundle)
        elif arms.clusters == 1:
            of_bundle[:] = 0
        cluster = np.where(self.is_new, of_bundle[bundle], self._drawn)
        # A cluster with no one to treat took no part in the draw, so its newcomers form another.
        idle = np.isin(cluster, np.setdiff1d(np.flatnonzero(arms.sizes == 0), self._passed_over))
        apart = self.is_new & self.study.population.eligible & idle
        new = apart | (cluster == UNPLACED)
        alike = np.where(apart, len(of_bundle) + cluster, together[bundle])
        cluster[new] = arms.clusters + pd.factorize(alike[new])[0]
        return cluster

    def _by_ties(self, bundle: Ints, of_bundle: Ints) -> tuple[Ints, Ints]:
        """Put each bundle in the cluster that it has most ties with, and then its own neighbors.

        Those that no tie leads to form new clusters; the second result says which go together.
        """
        summing = indicator(bundle)
        ties = summing @ self.study.population.network.thinned().ties @ summing.T
        ties = (ties + ties.T).tocsr()
        of_bundle = of_bundle.copy()
        while (waiting := np.flatnonzero(of_bundle == UNPLACED)).size:
            members = indicator(of_bundle + 1, self._arms.clusters + 1)[1:]
            strength = (ties[waiting] @ members.T).tocsr()
            tied = np.diff(strength.indptr) > 0
            if not tied.any():
                break
            strength.sort_indices()
            of_bundle[waiting[tied]] = np.asarray(strength.argmax(axis=1))[tied]
        return of_bundle, connected_components(ties, directed=False)[1]

    @cached_property
    def _first_units(self) -> Ints:
        """By new cluster."""
        units = np.flatnonzero(self._cluster >= self._arms.clusters)
        return units[first_of_each(renumber(self._cluster[units]))] if len(units) else units

    @cached_property
    def _labels(self) -> list[str]:
        """By cluster."""
        earlier = self.before.declaration.labels.clusters
        if self._each_alone:
            return [*earlier, *(NEW + self.study.units.ids.iloc[self._first_units])]
        if self._own_clusters and self._column is not None:
            own = self._column.iloc[self._first_units]
            return [*earlier, *own.mask(own.isin(earlier), own + f", added {self.batch}")]
        numbers = range(1, len(self._first_units) + 1)
        return [*earlier, *(f"added {self.batch}.{number}" for number in numbers)]

    # The strata of new clusters.

    @cached_property
    def _active(self) -> Bools:
        """By new cluster: whether it has a unit that can be treated."""
        new = np.arange(len(self._first_units)) + self._arms.clusters
        return np.isin(new, self._cluster[self._eligible])

    def _fewest_in_arm(self, clusters: int) -> int:
        shares = arm_shares(self.before.declaration.design)
        return int(clusters * shares[shares > 0].min() + 1e-9)

    @cached_property
    def _by_coins(self) -> bool:
        """Whether a unit is tied to more new clusters than one arm is sure to get.

        Complete randomization could then never put all its neighbors in that arm.
        """
        if self._arms.coupling == "independent" or not self._active.any():
            return False
        new = self._eligible & (self._cluster >= self._arms.clusters)
        sets = self.study.population.network.neighborhoods.among(new)
        touched = sets.touching(self._cluster, len(self._labels)).sizes.max()
        return bool(touched > max(1, self._fewest_in_arm(int(self._active.sum()))))

    @cached_property
    def _strata(self) -> list[str]:
        """By new cluster. They form one stratum, unless each of the study's own has enough."""
        labels = self._labels[self._arms.clusters :]
        if not self.before.declaration.design.clustered:
            return labels
        added = f"added {self.batch}"
        strata = pd.Series(added, range(len(labels)))
        column = self.study.settings.design.strata
        if self._by_coins:
            strata = pd.Series([f"{added}: {label}" for label in labels])
        elif column is not None and column != "none" and self._active.any():
            own = self.study.units.table.text(column, column).iloc[self._first_units]
            if self._fewest_in_arm(int(own[self._active].value_counts().min())) >= FEWEST_IN_ARM:
                strata = pd.Series([f"{added}: {label}" for label in own])
        return list(strata.where(self._active, f"{added}, not eligible"))

    # The survey.

    @cached_property
    def _passed_over(self) -> Ints:
        """The clusters that the plan did not enrol."""
        experiment = self.before.experiment
        return np.setdiff1d(experiment.home, experiment.home[experiment.ever_enrolled])

    @cached_property
    def _enrolled(self) -> Bools:
        passed_over = self._passed_over
        if len(passed_over):
            passed_over = np.append(passed_over, UNPLACED)
        return ~np.isin(self._cluster, passed_over)

    @cached_property
    def _eligible(self) -> Bools:
        if self._bipartite:
            return np.zeros(len(self.is_new), bool)
        of_new = (self.study.population.eligible & self._enrolled)[self.is_new]
        return merged(self.is_new, self.before.declaration.design.eligible, of_new)

    def _in_frame(self) -> Bools:
        units, design = self.study.units, self.before.record.design
        in_frame = satisfying(units, self.study.settings.design.measured)
        if in_frame is None:
            in_frame = np.ones(len(self.is_new), bool)
        if not design.measures_cores:
            return in_frame
        near = self.study.population.network
        if design.buffer is not None and units.points is not None:
            width = design.buffer / 1000
            reach = geography.chord(width) if units.keys.latitude else width
            near = geography.within_radius(units.points, reach)
        at_home = near.within(self._cluster, np.ones(near.size), share=False)
        return in_frame & np.equal(at_home, near.degree)
