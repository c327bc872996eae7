"""Simulated populations: who the units are, and whose treatment reaches whom."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import cKDTree

FEWEST_UNITS, MOST_UNITS = 300, 1200


@dataclass(frozen=True)
class Place:
    units: pd.DataFrame
    # A row for each unit, and a column for each that can be assigned; 1 where treatment reaches.
    ties: sparse.csr_array
    # Units with the same label have part of their outcomes in common.
    community: np.ndarray
    facts: dict
    # How a study names all this: keys of [units], and whole tables.
    unit_keys: dict = field(default_factory=dict)
    tables: dict = field(default_factory=dict)

    @property
    def bipartite(self):
        return "treatment_units" in self.tables

    @property
    def assigned_ids(self):
        table = self.tables["treatment_units"]["data"] if self.bipartite else self.units
        return pd.Index(table["id"])

    def lists_buyers(self, schedule):
        """A marketplace may randomize its buyers. Each then sees all sellers treated, or none."""
        return self.bipartite and not schedule["id"].isin(self.assigned_ids).any()

    @property
    def degree(self):
        return self.ties.sum(axis=1).astype(int)


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def unequal_groups(rng, groups, spread):
    """Give each unit's group. Sizes are log-normal, and at least 3."""
    units = int(log_uniform(rng, max(FEWEST_UNITS, 8 * groups), MOST_UNITS))
    shares = rng.lognormal(0, spread, groups)
    sizes = 3 + rng.multinomial(units - 3 * groups, shares / shares.sum())
    return np.repeat(np.arange(groups), sizes)


def people(rng, community):
    """Give what a listing records. Wealth runs in communities, and regions hold several."""
    size, groups = len(community), community.max() + 1
    wealth = 0.5 * rng.normal(size=groups)[community] + 0.87 * rng.normal(size=size)
    regions = int(np.clip(groups // 6, 2, rng.integers(2, 7)))
    return pd.DataFrame(
        {
            "id": [f"u{unit}" for unit in range(size)],
            "community": [f"c{label}" for label in community],
            "region": [f"r{label}" for label in community * regions // groups],
            "age": np.round(18 + rng.gamma(3, 7, size)),
            "female": (rng.random(size) < rng.uniform(0.35, 0.6)).astype(int),
            "wealth": wealth.round(3),
            "poor": (wealth + rng.normal(size=size) < rng.uniform(0, 1)).astype(int),
            "has_phone": (wealth + 2 * rng.normal(size=size) > -1).astype(int),
        }
    )


def matrix(rows, columns, shape):
    counts = sparse.coo_array((np.ones(len(rows)), (rows, columns)), shape=shape).tocsr()
    return (counts > 0).astype(float)


def mutual(first, second, size):
    first, second = first[first != second], second[first != second]
    return matrix(np.r_[first, second], np.r_[second, first], (size, size))


def pick_partners(rng, homes, community, popularity, mixing):
    """Pick a partner for each home, by popularity: from it, or with chance `mixing` from all."""
    partners = rng.choice(len(community), len(homes), p=popularity / popularity.sum())
    local = rng.random(len(homes)) >= mixing
    for home in np.unique(homes):
        members, asking = np.flatnonzero(community == home), local & (homes == home)
        chances = popularity[members] / popularity[members].sum()
        partners[asking] = rng.choice(members, asking.sum(), p=chances)
    return partners


def villages(rng):
    count, spread = 2 * round(log_uniform(rng, 6, 40)), rng.uniform(0.15, 0.75)
    village = unequal_groups(rng, count, spread)
    return Place(
        units=people(rng, village),
        ties=mutual(*np.nonzero(village[:, None] == village), len(village)),
        community=village,
        facts={"villages": count, "largest": int(np.bincount(village).max())},
        unit_keys={"group": "community"},
    )


def social_network(rng):
    """A block model whose units differ in popularity, in two of five with a power law's hubs."""
    count, mixing, hubs = int(rng.integers(10, 46)), rng.uniform(0.03, 0.25), rng.random() < 0.4
    community = unequal_groups(rng, count, rng.uniform(0.2, 0.6))
    size = len(community)
    popularity = 1 + rng.pareto(1.6, size) if hubs else rng.lognormal(0, 0.4, size)
    ends = round(size * rng.uniform(4, 12) / 2)
    first = rng.choice(size, ends, p=popularity / popularity.sum())
    second = pick_partners(rng, community[first], community, popularity, mixing)
    ties = mutual(first, second, size)
    return Place(
        units=people(rng, community),
        ties=ties,
        community=community,
        facts={"communities": count, "mixing": round(mixing, 2), "hubs": bool(hubs)},
        tables={"network": ties},
    )


def homes_on_a_map(rng):
    """Homes around settlements of unequal size and density, tied within a radius."""
    count = int(rng.integers(14, 61))
    settlement = unequal_groups(rng, count, rng.uniform(0.2, 0.7))
    size = len(settlement)
    centers = rng.uniform(0, rng.uniform(600, 1400) * np.sqrt(count), (count, 2))
    centers = centers[np.argsort(centers[:, 0])]
    spread = 200 * rng.lognormal(0, 0.3, count)
    points = centers[settlement] + spread[settlement, None] * rng.normal(size=(size, 2))
    tree = cKDTree(points)
    reach = tree.query(points, [int(rng.integers(4, 12))])[0]
    radius = int(10 * np.ceil(np.median(reach) / 10))
    return Place(
        units=people(rng, settlement).assign(east=points[:, 0], north=points[:, 1]),
        ties=mutual(*tree.query_pairs(radius, output_type="ndarray").T, size),
        community=settlement,
        facts={"settlements": count, "radius": radius},
        unit_keys={"x": "east", "y": "north", "distance_unit": "m"},
        tables={"network": {"radius": f"{radius} m"}},
    )


def marketplace(rng):
    """Sellers are treated, and buyers, who mostly shop in their own market, are measured."""
    count, mixing = int(rng.integers(16, 51)), rng.uniform(0.02, 0.2)
    market = unequal_groups(rng, count, rng.uniform(0.2, 0.6))
    seller_market = np.repeat(np.arange(count), 2 + rng.poisson(rng.uniform(1, 5), count))
    popularity = rng.lognormal(0, rng.uniform(0.3, 1), len(seller_market))
    orders = 1 + rng.poisson(rng.uniform(0.5, 2) * rng.lognormal(0, 0.5, len(market)))
    buyer = np.repeat(np.arange(len(market)), orders)
    seller = pick_partners(rng, market[buyer], seller_market, popularity, mixing)
    units = people(rng, market)
    sellers = pd.DataFrame({"id": [f"s{each}" for each in range(len(seller_market))]})
    edges = pd.DataFrame(
        {"buyer": units["id"].to_numpy()[buyer], "seller": sellers["id"].to_numpy()[seller]}
    )
    return Place(
        units=units,
        ties=matrix(buyer, seller, (len(units), len(sellers))),
        community=market,
        facts={"markets": count, "sellers": len(sellers), "mixing": round(mixing, 2)},
        tables={
            "treatment_units": {"data": sellers, "id": "id"},
            "network": {"data": edges.drop_duplicates(), "unit": "buyer", "neighbor": "seller"},
        },
    )


def strangers(rng):
    site = unequal_groups(rng, int(rng.integers(8, 25)), 0.5)
    return Place(
        units=people(rng, site),
        ties=sparse.csr_array((len(site), len(site))),
        community=site,
        facts={},
        tables={"network": {"kind": "none"}},
    )
