"""Propose partitions: several starts and cluster counts, each improved on a surrogate."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse, special

from planner.arrays import Floats, Ints, indicator, pattern_of, renumber, with_data
from planner.designs.two_stage import Design, log_choose
from planner.errors import LimitError
from planner.execution import fan_out
from planner.optimization.partitions import starts
from planner.optimization.partitions.exact import least_cut
from planner.optimization.partitions.multilevel import improve
from planner.optimization.partitions.surrogates import Bounds, CutError, Graph, WeightError
from planner.optimization.problem import Effort, Partition, Problem, Proof

CEILING = 48  # A unit's cost levels off once its weight is this fraction of the population.
LARGEST_NEIGHBORHOOD = 5000  # A hub's cost is at the ceiling under any partition.
LARGE_NETWORK = 500_000  # Ends of ties. Beyond this, a quick search is METIS and the cut alone.


@dataclass(frozen=True, eq=False)
class Arms:
    """The arms for which the weights' surrogate is built."""

    saturations: tuple[float, ...]
    shares: Floats

    @classmethod
    def of(cls, design: Design) -> "Arms":
        return cls(design.saturations, design.first.probabilities.mean(axis=0))

    def factors(self, largest: int) -> Floats:
        """Give a cluster's factor in a squared weight, by the neighborhood's members in it."""
        size, treated = np.ogrid[: min(largest, 60) + 1, : min(largest, 60) + 1]
        rates = np.array(self.saturations)[:, None, None]
        logs = special.xlogy(treated, rates) + special.xlog1py(np.abs(size - treated), -rates)
        design = np.maximum(np.tensordot(self.shares, np.exp(logs), 1), 1e-300)
        squares = (np.exp(2 * logs + log_choose(size, treated)) / design).sum(axis=2)
        factors = np.exp(np.log(squares).mean(axis=0))
        return np.pad(factors, (0, largest + 1 - len(factors)), mode="edge")


@dataclass(frozen=True, eq=False)
class Task:
    start: str
    parts: int
    seed: tuple[int, ...]
    effort: Effort
    arms: Arms | None
    caution: float  # How much noise shared along the network counts against large clusters.
    labels: Ints | None = None  # By node, for a given start.


class Terrain:
    """The network as the search sees it: nodes are units, or groups that must stay whole."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.population = problem.population
        together = problem.stated.keep_together
        count = self.population.network.treatment_size
        self.node: Ints = np.arange(count) if together is None else renumber(together)
        self.size: Floats = np.bincount(self.node).astype(float)
        self.noise = max((s.noise for s in problem.model.scenarios), key=lambda n: n.variances[1])

    @cached_property
    def bounds(self) -> Bounds:
        limits, units = self.problem.limits, len(self.node)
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
        return float(max(largest, self.size.max())), min(limits.min_clusters, len(self.size))

    @cached_property
    def graph(self) -> Graph:
        network, eligible = self.population.network, self.population.eligible
        flow = with_data(network.shares, network.shares.data * eligible[network.shares.indices])
        if network.bipartite:
            flow = indicator(np.maximum(self.population.key, 0), len(eligible)) @ flow
        graph = Graph(sparse.csr_array(flow + flow.T), np.ones(len(eligible)))
        merge = network.bipartite or len(self.size) < len(self.node)
        return graph.merged(self.node) if merge else graph

    def _shared_in_groups(self, labels: Ints) -> float:
        """Give the share of pairs in a cluster that are also in one group."""
        group, cluster = self.population.treatment_group, labels[self.node]
        if group is None:
            return 0.0
        cells = np.unique(cluster * (group.max() + 1) + group, return_counts=True)[1]
        return float((cells**2.0).sum() / (np.bincount(cluster) ** 2.0).sum())

    def cut_error(self, labels: Ints) -> CutError:
        spillover = max(abs(s.spillover + s.interaction / 2) for s in self.problem.model.scenarios)
        variance = 4 * self.noise.variances[1] * self._shared_in_groups(labels)
        bias = max(spillover, 1e-3 * self.noise.sd)
        return CutError(self.graph, self.population.size, bias, variance)

    @cached_property
    def _neighborhoods(self) -> tuple[sparse.csr_array, Floats, float]:
        """Give nodes x neighborhoods, each neighborhood's weight, and the mean shared noise."""
        network = self.population.network
        members = network.neighborhoods.among(self.population.eligible).members
        loadings, (own, group, shared) = network.noise_loadings, self.noise.variances
        # A unit whose noise many others share is worth more than one.
        company = loadings @ (loadings.T @ np.ones(network.size))
        weight = own + group + shared * np.sqrt(company)
        kept = np.diff(members.indptr) <= LARGEST_NEIGHBORHOOD
        pins = sparse.csr_array(indicator(self.node) @ pattern_of(members[kept]).T)
        part = shared * company.mean() / (own + group + shared * company.mean())
        return pins, weight[kept] / weight.mean(), float(part)

    def weight_error(self, labels: Ints, task: Task, largest: float) -> WeightError:
        assert task.arms is not None
        pins, weight, shared = self._neighborhoods
        icc = self.noise.icc * self._shared_in_groups(labels) / max(1 - self.noise.icc, 0.05)
        scale = self.population.size / len(self.node)
        price = 2 * (icc * scale + task.caution * shared / largest) * scale
        factors = task.arms.factors(int(pins.sum(axis=0).max(initial=1)))
        ceiling = max(self.population.size / CEILING, 8.0)
        return WeightError(self.graph, pins, weight, factors, ceiling, price)

    def start(self, task: Task, bounds: Bounds, rng: np.random.Generator) -> Ints:
        if task.labels is not None:
            return task.labels
        if task.start == "modularity":
            return starts.modularity(self.graph, bounds, rng.uniform(1, 3), rng)
        if task.start == "spatial" and (points := self.population.points) is not None:
            centers = indicator(self.node) @ points / self.size[:, None]
            return starts.spatial(centers, self.size, task.parts)
        seed = int(rng.integers(2**30))
        return starts.metis(self.graph, task.parts, seed, weighted=task.start != "plain")

    def by_node(self, cluster: Ints) -> Ints:
        labels = np.empty(len(self.size), np.int64)
        labels[self.node] = cluster
        return labels

    def partition(self, name: str, labels: Ints, *, plain: bool = False) -> Partition:
        if self.problem.costs.cluster:  # A visit costs the same for one isolated unit.
            typical = (np.bincount(labels, self.size) ** 2).sum() / self.size.sum()
            labels = starts.packed(labels, self.size, typical / 3, self.bounds)
        return Partition(name, renumber(labels[self.node]), "metis" if plain else "searched")


def search(terrain: Terrain, task: Task) -> list[Partition]:
    """Run one start through both surrogates."""
    rng, effort = np.random.default_rng(task.seed), task.effort
    largest = max(np.ceil(1.3 * terrain.size.sum() / task.parts), terrain.size.max())
    bounds = (min(float(largest), terrain.bounds[0]), terrain.bounds[1])
    labels = starts.within_bounds(terrain.start(task, bounds, rng), terrain.size, bounds)
    found = [terrain.partition("plain METIS", labels, plain=True)] if task.start == "plain" else []
    ties = terrain.graph.edges.nnz
    if task.start != "refined":
        sweeps = effort.sweeps_on(ties)
        labels = improve(terrain.cut_error(labels), labels, bounds, sweeps, effort.cycles, rng)
        found.append(terrain.partition("clusters that cut few ties", labels))
    if task.arms is not None:
        surrogate = terrain.weight_error(labels, task, bounds[0])
        sweeps, cycles = max(2, effort.sweeps_on(ties) // 3), max(1, effort.cycles - 1)
        labels = improve(surrogate, labels, bounds, sweeps, cycles, rng)
        found.append(terrain.partition("clusters that keep neighborhoods whole", labels))
    return found


def propose(
    terrain: Terrain, arms: Arms | None, effort: Effort, seed: int
) -> tuple[list[Partition], Proof | None]:
    """Return searched partitions, and for a small network a bound on the least cut."""
    largest, fewest = terrain.bounds
    units, nodes = terrain.size.sum(), len(terrain.size)
    least = max(fewest, int(np.ceil(1.04 * units / largest)))
    most = max(least, min(nodes // 4, least * 3 ** (effort.rungs - 1)))
    ladder = np.unique(np.geomspace(least, most, effort.rungs).round().astype(int)).tolist()
    kinds = ["plain", *["spatial"] * (terrain.population.points is not None)]
    if effort.restarts or terrain.graph.edges.nnz < LARGE_NETWORK:
        kinds += ["modularity", *["metis", "modularity"] * max(effort.restarts - 1, 0)]
    else:
        arms = None  # The weights' surrogate costs several times as much as the cut's.
    tasks = [Task(kind, least, (), effort, arms, 0.5 * (1 - i % 2)) for i, kind in enumerate(kinds)]
    lighter = replace(effort, sweeps=effort.sweeps // 2, cycles=max(1, effort.cycles - 1))
    tasks += [Task("metis", parts, (), lighter, arms, 0.0) for parts in ladder[1:]]
    if (group := terrain.population.treatment_group) is not None and effort.restarts:
        parts = int(np.clip(group.max() + 1, least, most))
        tasks.append(Task("groups", parts, (), lighter, arms, 0.0, terrain.by_node(group)))
    exact = least_cut(terrain.graph, largest, effort.nodes) if effort.nodes else None
    if exact is not None:
        tasks.append(Task("exact", 1, (), effort, arms, 0.0, exact[0]))
    tasks = [replace(task, seed=(seed, 1, place)) for place, task in enumerate(tasks)]
    found = fan_out("Searching for clusters", search, terrain, tasks)
    return [partition for group in found for partition in group], None if exact is None else exact[
        1
    ]
