"""Make a partition one that a field team can work: clusters in one piece, and none tiny."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from planner.arrays import Floats, Ints, Sparse, indicator, renumber, rows_of, with_data
from planner.optimization.proposers.partitions.annealing import Bounds
from planner.optimization.proposers.partitions.surrogates import Graph

ADJACENT = 6  # Nearest places. A point on a plane has six neighbors on average.
SHORT_TIE = 0.25  # Of the places' spread. Ties that ignore distance are about as long as that is.
# On a map, no cluster is under these shares of the size that a typical unit's has, and the median.
OF_TYPICAL = 1 / 3
OF_MEDIAN = 1 / 4
NEAREST_TRIED = 3  # Clusters, for one that has no tie to any with room.


@dataclass(frozen=True, eq=False)
class Map:
    """The nodes' places, where ties go by distance."""

    points: Floats
    adjacent: Sparse  # Tied, or among each other's nearest.

    @classmethod
    def of(cls, graph: Graph, points: Floats) -> "Map | None":
        edges = graph.edges
        if not edges.nnz:
            return None
        lengths = np.linalg.norm(points[rows_of(edges)] - points[edges.indices], axis=1)
        if np.median(lengths) >= SHORT_TIE * np.sqrt(points.var(axis=0).sum()):
            return None
        count = min(ADJACENT + 1, len(points))
        nearest = np.asarray(KDTree(points).query(points, range(1, count + 1))[1]).ravel()
        pairs = (np.repeat(np.arange(len(points)), count), nearest)
        near = sparse.csr_array((np.ones(len(nearest)), pairs), shape=edges.shape)
        return cls(points, sparse.csr_array(near + edges))

    def pieces(self, labels: Ints) -> Ints:
        """Split each cluster into its connected pieces."""
        adjacent = self.adjacent
        inside = with_data(adjacent, labels[rows_of(adjacent)] == labels[adjacent.indices]).copy()
        inside.eliminate_zeros()
        return renumber(csgraph.connected_components(inside, directed=False)[1])


def fieldable(
    labels: Ints, graph: Graph, place: Map | None, smallest: int | None, bounds: Bounds
) -> Ints:
    """`smallest` is the least size that the study states. Off a map, there is no other."""
    if place is None:
        return labels if smallest is None else _absorbed(labels, graph, None, smallest, bounds)
    if smallest is not None:
        return _absorbed(place.pieces(labels), graph, place, smallest, bounds)
    sizes = np.bincount(labels, graph.size)
    typical = float(sizes @ sizes / sizes.sum())
    labels = _absorbed(place.pieces(labels), graph, place, OF_TYPICAL * typical, bounds)
    median = float(np.median(np.bincount(labels, graph.size)))
    return _absorbed(labels, graph, place, OF_MEDIAN * median, bounds)


def _absorbed(
    labels: Ints, graph: Graph, place: Map | None, smallest: float, bounds: Bounds
) -> Ints:
    """Join each small cluster to the one with room that it is most tied to, or else nearest."""
    labels = renumber(labels)
    while True:
        merged = graph.merged(labels)
        sizes = merged.size.copy()
        small = [each for each in np.argsort(sizes, kind="stable") if sizes[each] < smallest]
        nearest = _nearest(labels, graph, place, sizes)
        joined = np.arange(len(sizes))
        count = len(sizes)
        for cluster in small:
            # One that has just grown waits for the next round, when its ties are known again.
            if count <= bounds.fewest or sizes[cluster] > merged.size[cluster]:
                continue
            for other in joined[[*_most_tied(merged.edges, cluster), *nearest[cluster]]]:
                if other != cluster and sizes[other] + sizes[cluster] <= bounds.largest:
                    joined[cluster] = other
                    sizes[other] += sizes[cluster]
                    count -= 1
                    break
        if count == len(sizes):
            return labels
        labels = renumber(joined[labels])


def _most_tied(edges: Sparse, cluster: int) -> Ints:
    row = slice(edges.indptr[cluster], edges.indptr[cluster + 1])
    others: Ints = edges.indices[row][np.argsort(-edges.data[row], kind="stable")]
    return others


def _nearest(labels: Ints, graph: Graph, place: Map | None, sizes: Floats) -> Ints:
    """Give each cluster a few others: the nearest on a map, and else the next in size."""
    if place is None:
        order = np.argsort(sizes, kind="stable")
        rank = np.argsort(order)
        return order[np.clip(rank[:, None] + [1, -1], 0, len(sizes) - 1)]
    centers = indicator(labels) @ (place.points * graph.size[:, None]) / sizes[:, None]
    ranks = range(1, min(NEAREST_TRIED + 1, len(sizes)) + 1)
    return np.asarray(KDTree(centers).query(centers, ranks)[1], np.int64)
