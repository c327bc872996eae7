"""The simulated populations of the papers, rebuilt from their descriptions."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from planner.designs.experiment import Experiment
from planner.effects.estimand import Estimand
from planner.effects.registry import make_effect
from planner.estimation.procedure import Procedure
from planner.population.geography import nearest_neighbors, within_radius
from planner.population.network import Network
from planner.population.population import Population


def procedure_for(design, network, method, **effect):
    experiment = Experiment(Population(network, design.eligible), design)
    return Procedure(Estimand(make_effect(name="effect", **effect), experiment), method)


@dataclass
class Spatial:
    """He and Tchetgen Tchetgen, section 6.1. A unit belongs to its own neighborhood."""

    points: np.ndarray
    network: Network
    beta: np.ndarray
    gamma: np.ndarray

    @classmethod
    def generate(cls, size, rho, rng):
        points = rng.uniform(-1, 1, (size, 2)) * np.sqrt(0.6 * size)
        near = within_radius(points, 1.5).ties.tocoo()
        far = rng.integers(size, size=(2, rng.poisson(rho * near.nnz / 2)))
        ends = np.hstack([[near.row, near.col], far[:, far[0] != far[1]]])
        return cls(
            points,
            Network.from_pairs(*ends, (size, size)),
            rng.normal(2, 1, size),
            rng.normal(1, 1, size),
        )

    @property
    def closed(self):
        return self.network.ties + sparse.eye_array(self.network.size)

    def outcomes(self, treated, rng):
        shocks = rng.normal(size=treated.shape)
        noise = shocks + shocks @ self.closed / (self.network.degree + 1)
        return (
            -1
            + (treated * self.beta) @ self.closed
            + treated * ((treated * self.gamma) @ self.closed)
            + noise
        )

    @property
    def overall_effect(self):
        """Of treating each unit with probability one half, against no one."""
        return np.mean(
            self.closed @ self.beta / 2 + self.gamma / 2 + self.network.ties @ self.gamma / 4
        )

    def k_medoids(self, count):
        distance, medoids, nearest = (
            cdist(self.points, self.points),
            [],
            np.full(len(self.points), np.inf),
        )
        for _ in range(count):
            medoids.append(np.minimum(distance, nearest).sum(axis=1).argmin())
            nearest = np.minimum(nearest, distance[medoids[-1]])
        for _ in range(20):
            labels = distance[medoids].argmin(axis=0)
            groups = [np.flatnonzero(labels == k) for k in range(count)]
            medoids = [
                units[distance[np.ix_(units, units)].sum(axis=1).argmin()] for units in groups
            ]
        return distance[medoids].argmin(axis=0)


@dataclass
class Nearest:
    """Alzubaidi, sections 2.8 and 3.8: three covariates, which also place the three neighbors."""

    covariates: np.ndarray
    network: Network

    @classmethod
    def generate(cls, rng, size=256):
        covariates = rng.normal(size=(size, 3))
        return cls(covariates, nearest_neighbors(covariates, 3))

    def outcomes(self, treated, spillover):
        return self.covariates.sum(axis=1) + treated[:, self.network.nearest(3)] @ np.array(
            spillover
        )
