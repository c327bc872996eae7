"""Search for partitions: several starts and cluster counts, each improved on the surrogates."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from planner import streams
from planner.arrays import Ints, renumber
from planner.optimization.candidate import Partition
from planner.optimization.effort import Effort
from planner.optimization.proposers.partitions import starts
from planner.optimization.proposers.partitions.annealing import Bounds
from planner.optimization.proposers.partitions.multilevel import improve
from planner.optimization.proposers.partitions.space import AssumedArms, SearchSpace
from planner.records.plan import PartitionKind

LARGE_NETWORK = 500_000  # Ends of ties. Beyond this, a quick search is METIS and the cut alone.
METIS_IMBALANCE = 1.04  # Its parts may be 3% above the mean, and must still fit the size limit.
ROOM_TO_GROW = 1.3  # A cluster's size over the mean: enough to follow communities of unequal size.
RUNG_RATIO = 3  # Between the cluster counts that are tried. Error changes slowly with the count.
# Nodes in a cluster at the top rung, at most. Noise that a cluster shares falls only with the
# count, so on a large network a few dozen clusters would waste most of its size.
TOP_RUNG_SIZE = 500
COUNTS_TUNED = 4  # For the usual practice, up to this many times the fewest allowed:
WIDEST_TUNING = 12
SMALLEST_MEAN_SIZE = 4  # Nodes. Smaller clusters are hardly different from individuals.
# How far noise shared along ties should count against large clusters is known only roughly, so
# runs alternate between these two weights and the forecast decides.
NETWORK_NOISE = (0.5, 0.0)

Start = Literal["plain_metis", "metis", "modularity", "spatial"]


@dataclass(frozen=True, eq=False)
class Run:
    """One start, and how to improve it."""

    start: Start | Ints  # Or the labels of nodes.
    parts: int
    effort: Effort
    arms: AssumedArms | None  # None: no use for the weights' surrogate.
    network_noise: float = 0.0
    lower_the_cut: bool = True
    seed: streams.Seed = ()


def opening_runs(
    space: SearchSpace, arms: AssumedArms | None, least_cut: Ints | None, effort: Effort, seed: int
) -> list[Run]:
    """Start in several ways at the fewest clusters allowed, and from METIS at larger counts."""
    least = _fewest_parts(space)
    top_rung = max(least * RUNG_RATIO ** (effort.rungs - 1), len(space.size) // TOP_RUNG_SIZE)
    most = max(least, min(len(space.size) // SMALLEST_MEAN_SIZE, top_rung))
    ladder = np.unique(np.geomspace(least, most, effort.rungs).round().astype(int)).tolist()
    kinds: list[Start] = ["plain_metis"]
    if space.population.points is not None:
        kinds.append("spatial")
    if effort.restarts or space.graph.edges.nnz < LARGE_NETWORK:
        kinds.append("modularity")
        for _ in range(effort.restarts - 1):
            kinds += ["metis", "modularity"]
    else:
        arms = None  # The weights' surrogate costs several times as much as the cut's.
    runs = [
        Run(kind, least, effort, arms, NETWORK_NOISE[place % 2]) for place, kind in enumerate(kinds)
    ]
    lighter = replace(effort, sweeps=effort.sweeps // 2, cycles=max(1, effort.cycles - 1))
    runs += [Run("metis", parts, lighter, arms) for parts in ladder[1:]]
    if (group := space.population.treatment_group) is not None and effort.restarts:
        parts = int(np.clip(group.max() + 1, least, most))
        runs.append(Run(space.by_node(group), parts, lighter, arms))
    if least_cut is not None:
        runs.append(Run(least_cut, 1, effort, arms))
    return [
        replace(run, seed=streams.PARTITION_SEARCH.seed(seed, place))
        for place, run in enumerate(runs)
    ]


def _fewest_parts(space: SearchSpace) -> int:
    fitting = int(np.ceil(METIS_IMBALANCE * space.size.sum() / space.bounds.largest))
    return max(space.bounds.fewest, fitting)


def plain_runs(space: SearchSpace, effort: Effort, seed: int) -> list[Run]:
    """Cut at several counts, and improve nothing."""
    least = _fewest_parts(space)
    most = min(len(space.size) // SMALLEST_MEAN_SIZE, least * WIDEST_TUNING)
    count = COUNTS_TUNED if space.graph.edges.nnz < LARGE_NETWORK else effort.rungs - 1
    # On a large network, the larger counts are the better guess.
    ladder = np.unique(np.geomspace(max(least, most), least, count).round().astype(int)).tolist()
    run = Run("plain_metis", least, effort, arms=None, lower_the_cut=False)
    return [
        replace(run, parts=parts, seed=streams.USUAL_PRACTICE.seed(seed, parts)) for parts in ladder
    ]


def refining_runs(
    space: SearchSpace, cluster: Ints, arms: AssumedArms, effort: Effort, seed: int
) -> list[Run]:
    """Start from a leader's clusters, and fit them to its arms."""
    return [
        Run(
            start=space.by_node(cluster),
            parts=max(1, int(len(cluster) / np.bincount(cluster).max())),
            effort=effort,
            arms=arms,
            network_noise=weight,
            lower_the_cut=False,
            seed=streams.PARTITION_REFINEMENT.seed(seed, place),
        )
        for place, weight in enumerate(sorted(NETWORK_NOISE))
    ]


def partitions_from(space: SearchSpace, run: Run) -> list[Partition]:
    """Take one start through both surrogates, and give the partition after each."""
    rng = np.random.default_rng(run.seed)
    roomy = max(np.ceil(ROOM_TO_GROW * space.size.sum() / run.parts), space.size.max())
    bounds = Bounds(min(float(roomy), space.bounds.largest), space.bounds.fewest)
    labels = starts.within_bounds(_start(space, run, bounds, rng), space.size, bounds)
    sweeps, cycles = run.effort.sweeps_on(space.graph.edges.nnz), run.effort.cycles
    partitions = []
    if isinstance(run.start, str) and run.start == "plain_metis":
        name = "plain METIS" if starts.has_metis() else "plain Louvain"
        partitions.append(_partition(space, name, "metis", labels))
    if run.lower_the_cut:
        labels = improve(space.cut_error(labels), labels, bounds, sweeps, cycles, rng)
        partitions.append(_partition(space, "clusters that cut few ties", "searched", labels))
    if run.arms is not None:
        surrogate = space.weight_error(labels, run.arms, run.network_noise, bounds.largest)
        # Its sweeps cost several times as much, and it starts from a good partition.
        labels = improve(surrogate, labels, bounds, max(2, sweeps // 3), max(1, cycles - 1), rng)
        name = "clusters that keep neighborhoods whole"
        partitions.append(_partition(space, name, "searched", labels))
    return partitions


def _start(space: SearchSpace, run: Run, bounds: Bounds, rng: np.random.Generator) -> Ints:
    if not isinstance(run.start, str):
        return run.start
    if run.start == "modularity":
        # At a resolution of one, communities are mostly larger than the limit allows.
        return starts.modularity(space.graph, bounds, rng.uniform(1, 3), rng)
    if run.start == "spatial" and space.centers is not None:
        return starts.spatial(space.centers, space.size, run.parts)
    if not starts.has_metis():
        return starts.even_parts(space.graph, run.parts, rng)
    seed = int(rng.integers(2**30))
    return starts.metis(space.graph, run.parts, seed, weighted=run.start != "plain_metis")


def _partition(space: SearchSpace, name: str, kind: PartitionKind, labels: Ints) -> Partition:
    # A visit costs the same for one isolated unit.
    if space.problem.costs.cluster and space.map is None:
        typical = (np.bincount(labels, space.size) ** 2).sum() / space.size.sum()
        labels = starts.packed(labels, space.size, typical / 3, space.bounds)
    return Partition(name, kind, renumber(space.fieldable(labels)[space.node]))
