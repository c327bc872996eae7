"""What the picture of a design's clusters shows, reduced to a size that stays light."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from planner.arrays import Floats, Ints, indicator
from planner.designs.experiment import Experiment
from planner.population.network import GroupNetwork

MOST_CLUSTERS, MOST_LINKS, MOST_POINTS = 250, 350, 20_000
GRID = 60  # A cluster's center is shown to this fraction of the map, so that no home can be found.


@dataclass(frozen=True, eq=False)
class Bubbles:
    position: Floats
    size: Floats
    links: Ints  # Pairs of bubbles.
    flow: Floats
    omitted: int


@dataclass(frozen=True, eq=False)
class Picture:
    experiment: Experiment
    locations: bool = False  # Whether exact positions may be shown.

    def flat_points(self) -> Floats | None:
        """Project points on the globe onto the plane that touches it at their center, north up."""
        points = self.experiment.population.points
        if points is None or points.shape[1] == 2:
            return points
        up = points.mean(axis=0)
        east = np.cross([0, 0, 1.0], up) + np.array([1e-9, 0, 0])
        axes = np.array([east, np.cross(up, east)])
        return points @ (axes / np.linalg.norm(axes, axis=1, keepdims=True)).T

    def bubbles(self) -> Bubbles:
        design, network = self.experiment.design, self.experiment.population.network
        shown = np.argsort(-design.sizes, kind="stable")[
            : min(MOST_CLUSTERS, (design.sizes > 0).sum())
        ]
        summing = indicator(design.cluster, design.clusters)[shown]
        flow = sparse.csr_array((len(shown), len(shown)))
        if not isinstance(network, GroupNetwork):
            flow = (
                indicator(self.experiment.home, design.clusters)[shown] @ network.shares @ summing.T
            )
        upper = sparse.triu(flow + flow.T, 1, format="coo")
        heaviest = np.argsort(-upper.data, kind="stable")[:MOST_LINKS]
        links, weights = np.column_stack([upper.row, upper.col])[heaviest], upper.data[heaviest]
        size = design.sizes[shown].astype(float)
        if (points := self.flat_points()) is None:
            position = _layout(size, links, weights)
        else:
            step = np.ptp(points, axis=0).max() / GRID or 1
            position = np.round(
                (summing @ points / summing.sum(axis=1)[:, None] - points.min(axis=0)) / step
            )
        return Bubbles(position, size, links, weights, int((design.sizes > 0).sum()) - len(shown))


def _layout(size: Floats, links: Ints, flow: Floats) -> Floats:
    """Place tied clusters near each other on evenly spaced slots, so that none overlap."""
    import networkx
    from scipy.optimize import linear_sum_assignment

    # Each bubble, largest first, takes the next stretch of a sunflower spiral.
    area = np.cumsum(size + size.mean() / 2) - size / 2
    angle = np.arange(len(size)) * np.pi * (3 - np.sqrt(5))
    slots: Floats = np.sqrt(area / area[-1])[:, None] * np.column_stack(
        [1.7 * np.cos(angle), np.sin(angle)]
    )
    graph = networkx.empty_graph(len(size))
    graph.add_weighted_edges_from(
        zip(*links.T.tolist(), (flow / flow.max(initial=1e-9)).tolist(), strict=True)
    )
    wanted = np.array(list(networkx.spring_layout(graph, seed=0).values()))
    cost = ((wanted[:, None] - slots) ** 2).sum(axis=2) + 20 * np.log(size[:, None] / size) ** 2
    return slots[linear_sum_assignment(cost)[1]]
