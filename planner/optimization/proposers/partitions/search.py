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
from planner.optimization.proposers.partitions.division import Region
from planner.optimization.proposers.partitions.multilevel import improve, improve_by_nodes
from planner.optimization.proposers.partitions.space import AssumedArms, SearchSpace
from planner.records.plan import PartitionKind

LARGE_NETWORK = 500_000  # Ends of ties. Beyond this, a quick search starts from METIS alone.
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

FEW_TIES_CUT = "clusters that cut few ties"
KEPT_WHOLE = "clusters that keep neighborhoods whole"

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
    ladder = _rungs(space, effort)
    least, most = ladder[0], most_parts(space, effort)
    kinds: list[Start] = ["plain_metis"]
    if space.population.points is not None:
        kinds.append("spatial")
    if effort.restarts or space.graph.edges.nnz < LARGE_NETWORK:
        kinds.append("modularity")
        for _ in range(effort.restarts - 1):
            kinds += ["metis", "modularity"]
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


def _rungs(space: SearchSpace, effort: Effort) -> list[int]:
    """Give the cluster counts to try, the fewest first."""
    counts = np.geomspace(_fewest_parts(space), most_parts(space, effort), effort.rungs)
    return sorted({round(count) for count in counts})


def most_parts(space: SearchSpace, effort: Effort) -> int:
    least, nodes = _fewest_parts(space), len(space.size)
    top_rung = max(least * int(RUNG_RATIO ** (effort.rungs - 1)), nodes // TOP_RUNG_SIZE)
    return max(least, min(nodes // SMALLEST_MEAN_SIZE, top_rung))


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
    bounds = bounds_for(space, run.parts)
    labels = starts.within_bounds(_start(space, run, bounds, rng), space.size, bounds)
    partitions = []
    if isinstance(run.start, str) and run.start == "plain_metis":
        name = "plain METIS" if starts.has_metis() else "plain Louvain"
        partitions.append(as_partition(space, name, "metis", labels))
    stages = improved(space, run, labels, bounds, rng)
    return partitions + [as_partition(space, name, "searched", it) for name, it in stages.items()]


def bounds_for(space: SearchSpace, parts: int) -> Bounds:
    roomy = max(np.ceil(ROOM_TO_GROW * space.size.sum() / parts), space.size.max())
    return Bounds(min(float(roomy), space.bounds.largest), space.bounds.fewest)


def improved(
    space: SearchSpace,
    run: Run,
    labels: Ints,
    bounds: Bounds,
    rng: np.random.Generator,
    region: Region | None = None,
) -> dict[str, Ints]:
    """Give the labels of all nodes, or of a region's, after each surrogate, by name."""
    sweeps, cycles = run.effort.sweeps_on(space.graph.edges.nnz), run.effort.cycles
    stages = {}
    if run.lower_the_cut:
        labels = improve(space.cut_error(labels, region), labels, bounds, sweeps, cycles, rng)
        stages[FEW_TIES_CUT] = labels
    if run.arms is not None:
        surrogate = space.weight_error(labels, run.arms, run.network_noise, bounds.largest, region)
        # Its sweeps cost several times as much, and it starts from a good partition.
        sweeps = max(2, sweeps // 3)
        if region is None or run.effort.restarts:
            labels = improve(surrogate, labels, bounds, sweeps, max(1, cycles - 1), rng)
        else:
            labels = improve_by_nodes(surrogate, labels, bounds, sweeps, rng)
        stages[KEPT_WHOLE] = labels
    return stages


def _start(space: SearchSpace, run: Run, bounds: Bounds, rng: np.random.Generator) -> Ints:
    if not isinstance(run.start, str):
        return run.start
    if run.start == "modularity":
        # At a resolution of one, communities are mostly larger than the limit allows.
        return starts.modularity(space.graph, bounds, rng.uniform(1, 3), rng)
    if run.start == "spatial" and space.centers is not None:
        return starts.spatial(space.centers, space.size, run.parts)
    return starts.in_parts(space.graph, run.parts, rng, weighted=run.start != "plain_metis")


def as_partition(space: SearchSpace, name: str, kind: PartitionKind, labels: Ints) -> Partition:
    # A visit costs the same for one isolated unit.
    if space.problem.costs.cluster and space.map is None:
        typical = (np.bincount(labels, space.size) ** 2).sum() / space.size.sum()
        labels = starts.packed(labels, space.size, typical / 3, space.bounds)
    return Partition(name, kind, renumber(space.fieldable(labels)[space.node]))
