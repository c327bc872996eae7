"""Divide a very large network into regions that can be searched apart.

The division follows from the network and the seed alone, so the plan does not depend on how many
workers search the regions. Nodes are first gathered into tightly tied pieces. The graph of those is
small, and the borders between regions are drawn on it.
"""

from dataclasses import dataclass

import numpy as np

from planner.arrays import Floats, Ints, renumber
from planner.optimization.proposers.partitions import starts
from planner.optimization.proposers.partitions.annealing import Bounds, anneal_cut
from planner.optimization.proposers.partitions.surrogates import Graph

REGION_SIZE = 50_000  # Nodes. They fit a processor's cache, and hold some hundred clusters.
FEWEST_REGIONS = 4  # A smaller network is searched whole in little time, and somewhat better.
MENDING_SWEEPS = 2  # A third would move hardly a node.


def worth_dividing(size: Floats) -> bool:
    """`size` is that of each node."""
    return len(size) > FEWEST_REGIONS * REGION_SIZE


@dataclass(frozen=True, eq=False)
class Region:
    nodes: Ints
    graph: Graph  # Among those nodes.
    share: float  # Of all units.
    leaving: float  # Half the weight of its ties to other regions.
    piece: Ints  # Of every node, here and elsewhere.

    def among_all(self, labels: Ints) -> Ints:
        """Put its nodes' labels in their places, with -1 for the nodes of other regions."""
        spread = np.full(len(self.piece), -1)
        spread[self.nodes] = labels
        return spread


@dataclass(frozen=True, eq=False)
class Division:
    piece: Ints  # By node.
    region: Ints  # By piece.
    pieces: Graph

    @classmethod
    def of(cls, graph: Graph, size: float, room: float, rng: np.random.Generator) -> "Division":
        """Pieces grow to `size` units, and then to `room` by taking in their strays."""
        piece = starts.modularity(graph, Bounds(size, 1), starts.PARTS_RESOLUTION, rng)
        # Louvain never takes back an early move, and a region's border would make it final.
        greedy = np.zeros(MENDING_SWEEPS)
        anneal_cut(graph.arrays, graph.size, graph.size, piece, Bounds(room, 1), 0.0, greedy, rng)
        piece = renumber(piece)
        pieces = graph.merged(piece)
        count = len(piece) // REGION_SIZE
        region = starts.in_parts(pieces, count, rng)
        if region.max() >= count:  # With no ties between the pieces, each is left on its own.
            sizes = np.bincount(region, pieces.size)
            region = ((np.cumsum(sizes) - sizes) * count // sizes.sum()).astype(np.int64)[region]
        return cls(piece, renumber(region), pieces)

    @property
    def count(self) -> int:
        return int(self.region.max()) + 1

    def _nodes_of(self, number: int) -> Ints:
        """Give a region's nodes piece by piece, so that neighbors are near in memory."""
        nodes = np.flatnonzero((self.region == number)[self.piece])
        return nodes[np.argsort(self.piece[nodes], kind="stable")]

    def region_of(self, graph: Graph, number: int) -> Region:
        nodes = self._nodes_of(number)
        rows = graph.edges[nodes]
        inside = Graph(rows[:, nodes], graph.size[nodes])
        return Region(
            nodes=nodes,
            graph=inside,
            share=float(inside.size.sum() / graph.size.sum()),
            leaving=float(rows.data.sum() - inside.edges.data.sum()) / 2,
            piece=self.piece,
        )

    def joined(self, by_region: list[Ints]) -> Ints:
        """Give every node's label, from each region's own labels."""
        labels = np.empty(len(self.piece), np.int64)
        taken = 0
        for number, own in enumerate(by_region):
            labels[self._nodes_of(number)] = taken + own
            taken += int(own.max()) + 1
        return labels
