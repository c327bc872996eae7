"""The units of a study, as positions and arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from planner.arrays import Bools, Floats, Ints
from planner.population.network import Network
from planner.population.periods import Periods
from planner.population.rounds import Rounds


@dataclass(frozen=True, eq=False)
class Population:
    """Outcome units, treatment units (the same, unless bipartite) and the network between them."""

    network: Network
    eligible: Bools  # By treatment unit.
    network_known: bool = True
    listed: bool = True  # False: people found after the draw, who have no assignment of their own.
    group: Ints | None = None
    treatment_group: Ints | None = None
    covariates: Floats | None = None  # Units x covariates, complete, with the baseline among them.
    covariate_names: tuple[str, ...] = ()
    baseline: Floats | None = None
    points: Floats | None = None  # Where the treatment units are.
    periods: Periods | None = None  # If treatment changes between them, a unit is one in a period.
    listing: "Population | None" = None  # It is then that of one period.
    rounds: Rounds | None = None  # If a parallel trial is measured in several.
    new: Bools | None = None  # Users whom a hash assigned, and of whom nothing else is known.

    def require_periods(self) -> Periods:
        if self.periods is None:
            raise ValueError("This population has one period.")
        return self.periods

    @property
    def in_a_period(self) -> "Population":
        """The listed units, once each, with the ties of one period."""
        return self.listing or self

    @property
    def size(self) -> int:
        return self.network.size

    @property
    def named_covariates(self) -> dict[str, Floats]:
        """The listed covariates, the baseline first. Those without names are numbered."""
        if self.covariates is None:
            return {}
        numbers = [f"covariate {place + 1}" for place in range(self.covariates.shape[1])]
        return dict(zip(self.covariate_names or numbers, self.covariates.T, strict=True))

    @property
    def baseline_sd(self) -> float:
        """Zero if there is no baseline, or it is constant and so is no covariate."""
        if self.baseline is None or not np.ptp(self.baseline):
            return 0.0
        return float(self.baseline.std())

    @property
    def other_covariates(self) -> dict[str, Floats]:
        """The listed covariates, without the baseline."""
        listed = list(self.named_covariates.items())
        return dict(listed[1:] if self.baseline_sd else listed)

    @cached_property
    def key(self) -> Ints:
        """The treatment unit that stands for each unit: itself, or its nearest eligible one."""
        return self.nearest_eligible if self.network.bipartite else np.arange(self.size)

    @cached_property
    def nearest_eligible(self) -> Ints:
        """Each unit if it is eligible, else its nearest eligible neighbor, else -1."""
        nearest = self.network.nearest(1, self.eligible)[:, 0]
        if self.network.bipartite:
            return nearest
        return np.where(self.eligible, np.arange(self.size), nearest)

    def own_treatment(self, treated: Bools, key: Ints | None = None) -> Bools:
        """Give each outcome unit's own treatment. In a bipartite study it is a key's, or none."""
        if key is not None:
            return treated[..., key] & (key >= 0)
        if self.network.bipartite:
            return np.zeros((*treated.shape[:-1], self.size), bool)
        return treated
