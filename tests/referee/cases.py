"""Study k of a seed: a place, its potential outcomes, and what the planner is told."""

import zlib
from dataclasses import dataclass

import numpy as np
import pandas as pd

import planner
from tests.referee import places, requests
from tests.referee.outcomes import Outcomes, potential_outcomes

FAMILIES = {
    "cluster": (places.villages, requests.cluster_trial),
    "saturation": (places.villages, requests.saturation_trial),
    "network": (places.social_network, requests.network_trial),
    "map": (places.homes_on_a_map, requests.network_trial),
    "bipartite": (places.marketplace, requests.marketplace_trial),
    "individual": (places.strangers, requests.individual_trial),
}
# Families take turns, so that any dozen studies in a row has the same mix.
TURNS = [*FAMILIES, "cluster", "saturation", "network", "cluster", "saturation", "network"]


@dataclass(frozen=True)
class Case:
    seed: int
    index: int
    family: str
    place: places.Place
    outcomes: Outcomes
    units: pd.DataFrame
    # All that the planner is told, apart from the units and the ties themselves.
    told: dict
    attrition: float

    def study(self):
        tables = self.told | self.place.tables
        tables["units"] = self.told["units"] | {"data": self.units}
        return planner.Study(name=f"referee {self.seed}-{self.index}", **tables)

    def plan(self):
        return planner.optimize(self.study(), effort="quick", workers=1)

    @property
    def eligible(self):
        """For each unit that can be assigned, whether it can be treated."""
        if column := self.told["units"].get("eligible"):
            return self.units[column].to_numpy(bool)
        return np.ones(self.place.ties.shape[1], bool)

    @property
    def facts(self):
        """What is so, and the planner may not have been told."""
        degree = self.place.degree
        sizes = {"units": len(degree), "mean_degree": round(float(degree.mean()), 1)}
        sizes |= {"max_degree": int(degree.max()), "attrition": self.attrition}
        return sizes | self.place.facts | self.outcomes.facts


def stream(seed, index, name):
    """Give each part its own stream, so that a new part leaves the others as they were."""
    return np.random.default_rng([seed, index, zlib.crc32(name.encode())])


def generate(seed, index):
    """Give a case. Its `study()` and `plan()` are the planner's own objects."""
    family = TURNS[index % len(TURNS)]
    make_place, design_trial = FAMILIES[family]
    place = make_place(stream(seed, index, "place"))
    outcomes = potential_outcomes(stream(seed, index, "outcomes"), place)
    losses = stream(seed, index, "attrition")
    attrition = round(losses.uniform(0.03, 0.25), 2) if losses.random() < 0.35 else 0.0

    request = requests.known_columns(stream(seed, index, "columns"), place, outcomes)
    design_trial(stream(seed, index, "design"), place, request)
    requests.vary_the_effects(stream(seed, index, "effects"), place, outcomes, request)
    requests.limit_the_fieldwork(stream(seed, index, "limits"), place, request)
    requests.guess(stream(seed, index, "guesses"), place, outcomes, request, attrition)
    requests.state_demands(stream(seed, index, "demands"), place, outcomes, request)
    units = place.units.assign(**request.columns)
    return Case(seed, index, family, place, outcomes, units, request.tables(), attrition)
