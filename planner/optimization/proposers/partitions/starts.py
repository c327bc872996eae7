"""Starting partitions of several kinds, since no one kind is best on every network."""

import threading
from importlib.util import find_spec

import numpy as np

from planner.arrays import Floats, Ints, renumber
from planner.optimization.proposers.partitions.annealing import Bounds, anneal_cut
from planner.optimization.proposers.partitions.surrogates import Graph

MEAN_WEIGHT = 20  # METIS takes whole weights; this keeps them to about 5%.
LOUVAIN_SWEEPS = 6  # At each level. Greedy moves have all but stopped by then.
PARTS_IMBALANCE = 1.03  # As in METIS.
# Low enough that the size limit ends the merging, and high enough that hubs do not draw in all.
PARTS_RESOLUTION = 1.0

_metis_lock = threading.Lock()  # METIS keeps its random state in a global.


def has_metis() -> bool:
    return find_spec("pymetis") is not None


def metis(graph: Graph, parts: int, seed: int, *, weighted: bool = True) -> Ints:
    """Return parts of nearly equal size with few edges between them."""
    edges = graph.edges
    parts = min(parts, len(graph.size) // 2)
    if parts < 2 or edges.nnz == 0:  # METIS returns one part, or crashes, on these.
        return np.arange(len(graph.size))

    import pymetis

    weights = None
    if weighted:
        weights = np.ceil(edges.data * (MEAN_WEIGHT / edges.data.mean())).astype(np.int64)
    with _metis_lock:
        result = pymetis.part_graph(
            parts,
            pymetis.CSRAdjacency(edges.indptr, edges.indices),
            vweights=_light_enough(graph.size, parts) if graph.size.max() > 1 else None,
            eweights=weights,
            options=pymetis.Options(seed=seed),
        )
    return np.asarray(result.vertex_part, np.int64)


def in_parts(graph: Graph, parts: int, rng: np.random.Generator, *, weighted: bool = True) -> Ints:
    """Cut with METIS, or with what stands in for it."""
    if not has_metis():
        return even_parts(graph, parts, rng)
    return metis(graph, parts, int(rng.integers(2**30)), weighted=weighted)


def _light_enough(size: Floats, parts: int) -> Ints:
    """Count no node as over half a part. METIS would leave parts empty, and say so on stdout."""
    weights: Ints = size.astype(np.int64)
    while weights.max() > (most := weights.sum() // (2 * parts)):
        weights = np.minimum(weights, most)
    return weights


def even_parts(graph: Graph, parts: int, rng: np.random.Generator) -> Ints:
    """Stand in for METIS: communities of at most a part's size, with the small ones joined."""
    mean = graph.size.sum() / parts
    bounds = Bounds(max(np.ceil(PARTS_IMBALANCE * mean), graph.size.max()), 1)
    labels = modularity(graph, bounds, PARTS_RESOLUTION, rng)
    labels = modularity(graph.merged(labels), bounds, 0.0, rng)[labels]
    return packed(labels, graph.size, mean / 2, bounds)


def modularity(graph: Graph, bounds: Bounds, resolution: float, rng: np.random.Generator) -> Ints:
    """Return Louvain's communities, held to the size limit."""
    mass: Floats = np.asarray(graph.edges.sum(axis=1), float)
    price = resolution / (2 * max(mass.sum(), 1e-12))
    community: Ints = np.arange(len(mass))
    while True:
        labels: Ints = np.arange(len(mass))
        greedy = np.zeros(LOUVAIN_SWEEPS)
        anneal_cut(graph.arrays, graph.size, mass, labels, bounds, price, greedy, rng)
        labels = renumber(labels)
        if labels.max() + 1 == len(mass):
            return community
        community = labels[community]
        graph = graph.merged(labels)
        mass = np.bincount(labels, mass).astype(float)


def spatial(points: Floats, size: Floats, parts: int) -> Ints:
    """Return compact parts of equal size, by halving along the longest axis."""
    labels = np.zeros(len(points), np.int64)
    waiting = [(np.arange(len(points)), 0, parts)]
    while waiting:
        nodes, first, count = waiting.pop()
        if count == 1 or len(nodes) < 2:
            labels[nodes] = first
            continue
        nodes = nodes[np.argsort(points[nodes, points[nodes].var(axis=0).argmax()], kind="stable")]
        running = np.cumsum(size[nodes])
        half = count // 2
        split = max(1, int(np.searchsorted(running, running[-1] * half / count, side="right")))
        waiting += [(nodes[:split], first, half), (nodes[split:], first + half, count - half)]
    return labels


def within_bounds(labels: Ints, size: Floats, bounds: Bounds) -> Ints:
    """Split clusters until none is too large and there are enough. Annealing mends the seams."""
    labels = renumber(labels)
    fresh = int(labels.max()) + 1
    for label in np.flatnonzero(np.bincount(labels, size) > bounds.largest):
        current = int(label)
        filled = 0.0
        for node in np.flatnonzero(labels == label):
            if filled + size[node] > bounds.largest:
                current = fresh
                fresh += 1
                filled = 0.0
            labels[node] = current
            filled += size[node]
    while fresh < min(bounds.fewest, len(labels)):
        divisible = np.where(np.bincount(labels) > 1, np.bincount(labels, size), 0)
        nodes = np.flatnonzero(labels == divisible.argmax())
        labels[nodes[len(nodes) // 2 :]] = fresh
        fresh += 1
    return renumber(labels)


def packed(labels: Ints, size: Floats, smallest: float, bounds: Bounds) -> Ints:
    """Join the clusters below a size, such as isolated units, into clusters of about that size."""
    labels = renumber(labels)
    sizes = np.bincount(labels, size)
    small = np.flatnonzero(sizes < smallest / 2)
    joined = np.arange(len(sizes))
    joined[small] = len(sizes) + (np.cumsum(sizes[small]) - sizes[small]) // max(smallest, 1)
    return within_bounds(joined[labels], size, bounds)
