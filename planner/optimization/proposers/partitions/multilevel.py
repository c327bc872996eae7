"""Multilevel search: move pieces of clusters as well as single units."""

import numpy as np

from planner.arrays import Floats, Ints, renumber, rows_of, with_data
from planner.execution import stop_if_cancelled
from planner.optimization.proposers.partitions.annealing import Bounds, anneal_cut
from planner.optimization.proposers.partitions.surrogates import Graph, Surrogate

COLD = 0.02  # In typical moves: at this heat hardly a node leaves its best cluster.
ENOUGH_TO_MELT = 20  # Sweeps. With fewer, a melted partition would not have time to set.
GROWTH = 4  # How much larger the nodes of each level may be.
ENOUGH_SHRINKAGE = 0.8  # A level with more than this share of the nodes adds no new moves.


def improve(
    surrogate: Surrogate,
    labels: Ints,
    bounds: Bounds,
    sweeps: int,
    cycles: int,
    rng: np.random.Generator,
) -> Ints:
    """Return a partition that is no worse; each cycle starts cooler than the last."""
    best = renumber(labels)
    least = surrogate.value(best)
    for cycle in range(cycles):
        heat = surrogate.hot * (1 - cycle / cycles) * min(1, sweeps / ENOUGH_TO_MELT)
        improved = renumber(_cycle(surrogate, best, bounds, heat, sweeps, rng))
        if (value := surrogate.value(improved)) < least:
            best = improved
            least = value
    return best


def improve_by_nodes(
    surrogate: Surrogate, labels: Ints, bounds: Bounds, sweeps: int, rng: np.random.Generator
) -> Ints:
    """Move single nodes only, for most of a cycle's gain in a quarter of its time."""
    moved = labels.copy()
    heat = surrogate.hot * min(1, sweeps / ENOUGH_TO_MELT)
    surrogate.anneal(moved, bounds, _cooling(heat, sweeps), rng)
    return renumber(min(labels, moved, key=surrogate.value))


def _cycle(
    surrogate: Surrogate,
    labels: Ints,
    bounds: Bounds,
    heat: float,
    sweeps: int,
    rng: np.random.Generator,
) -> Ints:
    """Anneal the nodes, then their pieces as nodes of a coarser level, and then polish."""
    stop_if_cancelled()
    labels = labels.copy()
    surrogate.anneal(labels, bounds, _cooling(heat, sweeps), rng)
    piece = _pieces(surrogate.graph, labels, rng)
    count = int(piece.max()) + 1
    if count > ENOUGH_SHRINKAGE * len(labels):
        return labels
    coarse = np.empty(count, np.int64)
    coarse[piece] = renumber(labels)
    # Pieces hold more ties than nodes, so it takes more heat to move them.
    moved = _cycle(
        surrogate.merged(piece), coarse, bounds, heat * np.sqrt(2), max(2, sweeps // 2), rng
    )[piece]
    surrogate.anneal(moved, bounds, _cooling(heat / 3, sweeps // 3), rng)
    return moved if surrogate.value(moved) < surrogate.value(labels) else labels


def _cooling(heat: float, sweeps: int) -> Floats:
    return np.concatenate([np.linspace(heat, min(heat, COLD), sweeps), np.zeros(2)])


def _pieces(graph: Graph, labels: Ints, rng: np.random.Generator) -> Ints:
    """Gather tightly tied nodes of the same cluster into pieces."""
    edges = graph.edges
    inside = with_data(edges, edges.data * (labels[rows_of(edges)] == labels[edges.indices])).copy()
    inside.eliminate_zeros()
    # Jitter breaks ties differently in each cycle.
    inside.data *= 1 + 0.5 * rng.random(inside.nnz)
    tied = np.diff(inside.indptr) > 0
    largest = GROWTH * float(graph.size[tied].mean()) if tied.any() else 0.0
    piece = np.arange(len(labels))
    arrays = Graph(inside, graph.size).arrays
    anneal_cut(arrays, graph.size, graph.size, piece, Bounds(largest, 1), 0.0, np.zeros(2), rng)
    return renumber(piece)
