"""The network as the search for clusters sees it, and the surrogates of error on it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse, special
from scipy.sparse import csgraph

from planner.arrays import (
    Bools,
    Floats,
    Ints,
    Sparse,
    divide,
    first_of_each,
    indicator,
    pattern_of,
    renumber,
    with_data,
)
from planner.designs.counting import log_choose
from planner.errors import LimitError
from planner.forecast.factors import NetworkFactor
from planner.memo import TravelsLight
from planner.optimization.problem import Problem
from planner.optimization.proposers.partitions.annealing import Bounds
from planner.optimization.proposers.partitions.division import Region
from planner.optimization.proposers.partitions.fieldable import Map, fieldable
from planner.optimization.proposers.partitions.surrogates import (
    CutError,
    Graph,
    WeightError,
)
from planner.population.network import GroupNetwork
from planner.population.tallies import tally

CEILING = 48  # A unit's cost levels off once its weight is this fraction of the population.
LOWEST_CEILING = 8.0  # So that in a small population three clusters still cost more than one.
LARGEST_NEIGHBORHOOD = 5000  # A hub's cost is at the ceiling under any partition.
MOST_MEMBERS = 60  # With this many of a neighborhood in it, a cluster's factor has stopped growing.
LARGEST_LOCATION = 0.1  # Of the units. Coordinates that more share are a town's, or a blank's.
ROOM_TO_ABSORB = 4 / 3  # A cluster that is tiny is under a third of a full one.
FEWEST_FOR_TWO_ARMS = 4
LEAST_BIAS = 1e-3  # In sd. With no spillover guessed, fewer cut ties still break ties.
LEAST_OWN_NOISE = 0.05  # A share of the variance; it keeps the price finite as the icc nears one.


@dataclass(frozen=True, eq=False)
class AssumedArms:
    """The arms for which the weights' surrogate is built."""

    saturations: tuple[float, ...]
    shares: Floats

    def factors(self, largest: int) -> Floats:
        """Give a cluster's factor in a squared weight, by the neighborhood's members in it."""
        members = np.arange(min(largest, MOST_MEMBERS) + 1)
        size, treated = members[:, None], members[None, :]
        rates = np.array(self.saturations)[:, None, None]
        logs = special.xlogy(treated, rates) + special.xlog1py(np.abs(size - treated), -rates)
        design = np.maximum(np.tensordot(self.shares, np.exp(logs), 1), 1e-300)
        squares = (np.exp(2 * logs + log_choose(size, treated)) / design).sum(axis=2)
        factors = np.exp(np.log(squares).mean(axis=0))
        return np.pad(factors, (0, largest + 1 - len(factors)), mode="edge")


@dataclass(frozen=True, eq=False)
class _Neighborhoods:
    members: Sparse  # Neighborhoods x treatment units.
    counted: Bools
    weight: Floats  # By neighborhood, relative to the mean.
    network_share: float  # Of the variance of the population's mean, from noise shared along ties.


@dataclass(frozen=True, eq=False)
class _Pins:
    counted: Bools  # The neighborhoods that these are of.
    inside: Sparse  # Nodes x neighborhoods: members held.
    outside: Sparse | None  # Neighborhoods x the pieces of other regions: the same.
    most: int  # Members of one neighborhood.


class SearchSpace(TravelsLight):
    """Nodes are units, or the groups and locations that must stay whole."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.population = problem.population
        together = problem.stated.keep_together
        count = self.population.network.treatment_size
        self._together: Ints = np.arange(count) if together is None else renumber(together)
        self.node = self._with_locations_whole(self._together)
        self.size: Floats = np.bincount(self.node).astype(float)
        noises = [scenario.noise for scenario in problem.model.scenarios]
        self.noise = max(noises, key=lambda noise: noise.variance_from("group"))
        self.bounds = self._bounds()

    def _with_locations_whole(self, node: Ints) -> Ints:
        """Join the nodes at each location that a cluster could hold, if enough are then left."""
        points, limits = self.population.points, self.problem.limits
        if points is None:
            return node
        stated = "max_cluster_share" in limits.stated
        largest = (limits.max_cluster_share if stated else LARGEST_LOCATION) * len(node)
        location = renumber(np.unique(points, axis=0, return_inverse=True)[1].ravel())
        fits = np.bincount(location)[location] <= largest
        pairs = (node, np.where(fits, node[first_of_each(location)[location]], node))
        links = sparse.csr_array((np.ones(len(node)), pairs), shape=(node.max() + 1,) * 2)
        joined = renumber(csgraph.connected_components(links, directed=False)[1][node])
        sizes = np.bincount(joined)
        too_few = "min_clusters" in limits.stated and len(sizes) < limits.min_clusters
        return node if too_few or (stated and sizes.max() > largest) else joined

    def _bounds(self) -> Bounds:
        """Refuse limits on clusters that no partition can meet."""
        limits = self.problem.limits
        units = len(self.node)
        largest = np.floor(limits.max_cluster_share * units + 1e-9)
        if "max_cluster_share" in limits.stated and largest < self.size.max():
            raise LimitError(
                f"limits.max_cluster_share allows {largest:.0f} units in a cluster, but "
                f"{self.size.max():.0f} must stay together. Raise it to at least "
                f"{np.ceil(self.size.max() / units * 1000) / 1000}."
            )
        if "min_clusters" in limits.stated and limits.min_clusters > len(self.size):
            raise LimitError(
                f"limits.min_clusters is {limits.min_clusters}, but at most {len(self.size)} "
                "clusters can be made. Lower it, or add units."
            )
        # Otherwise the count could be met by a few giants and many specks.
        largest = min(largest, np.ceil(2 * units / limits.min_clusters))
        return Bounds(
            largest=float(max(largest, self.size.max())),
            fewest=min(limits.min_clusters, len(self.size)),
        )

    @property
    def worth_searching(self) -> bool:
        """Groups that spillover cannot leave are already the best clusters."""
        network = self.population.network
        has_ties = not isinstance(network, GroupNetwork) and bool(network.degree.any())
        return has_ties and self.bounds.largest >= 2

    @cached_property
    def graph(self) -> Graph:
        network, eligible = self.population.network, self.population.eligible
        if network.mutual and not network.weighted and eligible.all():
            # Each tie's other direction is known, so no transposing is needed.
            share = divide(1.0, network.degree)
            both = np.repeat(share, network.degree) + share[network.ties.indices]
            edges = with_data(network.ties, both)
        else:
            shares = network.shares
            flow = with_data(shares, shares.data * eligible[shares.indices])
            if network.bipartite:
                flow = indicator(np.maximum(self.population.key, 0), len(eligible)) @ flow
            edges = sparse.csr_array(flow + flow.T)
        graph = Graph(edges, np.ones(len(eligible)))
        merge = network.bipartite or len(self.size) < len(self.node)
        return graph.merged(self.node) if merge else graph

    def by_node(self, cluster: Ints) -> Ints:
        """Turn labels of units into labels of nodes."""
        labels = np.empty(len(self.size), np.int64)
        labels[self.node] = cluster
        return labels

    def keeps_together(self, cluster: Ints) -> bool:
        """Say whether clusters of the user's keep whole what the study says they must."""
        return bool((cluster[first_of_each(self._together)][self._together] == cluster).all())

    @cached_property
    def centers(self) -> Floats | None:
        points = self.population.points
        return None if points is None else indicator(self.node) @ points / self.size[:, None]

    @cached_property
    def map(self) -> Map | None:
        return None if self.centers is None else Map.of(self.graph, self.centers)

    def fieldable(self, labels: Ints) -> Ints:
        """To take in a tiny neighbor, a cluster may outgrow a limit that is only the default."""
        limits, bounds = self.problem.limits, self.bounds
        if "max_cluster_share" not in limits.stated:
            roomy = max(ROOM_TO_ABSORB * bounds.largest, 3 * (limits.min_cluster_size or 0))
            bounds = Bounds(roomy, bounds.fewest)
        if limits.min_cluster_size is not None and "min_clusters" not in limits.stated:
            bounds = Bounds(bounds.largest, FEWEST_FOR_TWO_ARMS)
        return fieldable(labels, self.graph, self.map, limits.min_cluster_size, bounds)

    def _shared_in_groups(self, labels: Ints, region: Region | None) -> float:
        """Give the share of pairs in a cluster that are also in one group."""
        group = self.population.treatment_group
        if group is None:
            return 0.0
        cluster = (labels if region is None else region.among_all(labels))[self.node]
        cluster, group = cluster[cluster >= 0], group[cluster >= 0]
        cells = np.unique(cluster * (group.max() + 1) + group, return_counts=True)[1]
        return float((cells**2.0).sum() / (np.bincount(cluster) ** 2.0).sum())

    def cut_error(self, labels: Ints, region: Region | None = None) -> CutError:
        """Give the surrogate for a difference in means, near a partition of all or of a region."""
        spillover = max(abs(scenario.mean_spillover) for scenario in self.problem.model.scenarios)
        in_groups = self._shared_in_groups(labels, region)
        whole = CutError(
            graph=self.graph,
            units=self.population.size,
            bias=max(spillover, LEAST_BIAS * self.noise.sd),
            # A difference between two halves has four times the variance of the whole mean.
            variance=4 * self.noise.variance_from("group") * in_groups,
        )
        if region is None:
            return whole
        units = region.share * whole.units
        return replace(
            whole, graph=region.graph, units=units, share=region.share, leaving=region.leaving
        )

    @cached_property
    def _neighborhoods(self) -> _Neighborhoods:
        network = self.population.network
        members = network.neighborhoods.among(self.population.eligible).members
        shared = self.noise.variance_from("network")
        unshared = float(self.noise.variances.sum()) - shared
        # A unit whose noise many others share is worth more than one.
        company = NetworkFactor(network).times(np.ones(network.size))
        weight = unshared + shared * np.sqrt(company)
        return _Neighborhoods(
            members=members,
            counted=np.diff(members.indptr) <= LARGEST_NEIGHBORHOOD,
            weight=weight / weight.mean(),
            network_share=float(shared * company.mean() / (unshared + shared * company.mean())),
        )

    @cached_property
    def _pins(self) -> _Pins:
        members, counted = self._neighborhoods.members, self._neighborhoods.counted
        inside = sparse.csr_array(indicator(self.node) @ pattern_of(members[counted]).T)
        return _Pins(counted, inside, outside=None, most=int(inside.sum(axis=0).max(initial=1)))

    @cached_property
    def _neighborhoods_of_unit(self) -> Sparse:
        members = self._neighborhoods.members
        is_symmetric = self.population.network.mutual and self.population.eligible.all()
        return members if is_symmetric else members.T.tocsr()

    def _pins_in(self, region: Region) -> _Pins:
        """A neighborhood with one member here costs the same wherever that member goes."""
        neighborhoods = self._neighborhoods
        count = len(region.nodes)
        own = region.among_all(np.arange(count))
        joined = self._neighborhoods_of_unit[np.flatnonzero(own[self.node] >= 0)].indices
        counted = neighborhoods.counted & (
            np.bincount(joined, minlength=len(neighborhoods.weight)) > 1
        )
        members = neighborhoods.members[counted]
        # The clusters of other regions are not known yet, so their pieces stand for them.
        labels = np.where(own >= 0, own, count + region.piece)[self.node]
        held = tally(members, labels, count + int(region.piece.max()) + 1)
        most = int(np.diff(members.indptr).max(initial=1))
        return _Pins(counted, held[:, :count].T.tocsr(), held[:, count:], most)

    def weight_error(
        self,
        labels: Ints,
        arms: AssumedArms,
        network_noise: float,
        largest: float,
        region: Region | None = None,
    ) -> WeightError:
        """Give the surrogate for estimators that weight by design, near a partition.

        `network_noise` says how far noise shared along ties counts against large clusters.
        """
        neighborhoods = self._neighborhoods
        pins = self._pins if region is None else self._pins_in(region)
        icc = self.noise.icc
        in_groups = self._shared_in_groups(labels, region)
        from_groups = icc * in_groups / max(1 - icc, LEAST_OWN_NOISE)
        from_network = network_noise * neighborhoods.network_share / largest
        scale = self.population.size / len(self.node)  # Outcome units for each treatment unit.
        return WeightError(
            graph=self.graph if region is None else region.graph,
            pins=pins.inside,
            outside=pins.outside,
            weight=neighborhoods.weight[pins.counted],
            factors=arms.factors(pins.most),
            ceiling=max(self.population.size / CEILING, LOWEST_CEILING),
            price=2 * (from_groups * scale + from_network) * scale,
        )
