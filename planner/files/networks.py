"""Build a study's network from whichever source it names."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from planner.errors import InputError
from planner.files.edges import EdgeList
from planner.files.table import Table
from planner.files.units import KILOMETERS, UnitTable
from planner.keys.inputs import Ties
from planner.population import geography
from planner.population.network import GroupNetwork, Network


@dataclass(frozen=True, eq=False)
class BuiltNetwork:
    network: Network
    kind: str  # "ties", "groups", "unknown" or "none".
    description: str
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def build_network(
    keys: Ties, units: UnitTable, treatment: UnitTable | None, source: Any, directed: bool | None
) -> BuiltNetwork:
    """`source` is a table of edges, a sparse matrix, or None for coordinates or a `kind`."""
    if source is None and not (keys.radius or keys.nearest):
        return of_kind(keys, units, treatment)
    notes: list[str] = []
    warnings: list[str] = []
    directed = keys.directed if keys.has("directed") or directed is None else directed
    if isinstance(source, Table):
        edges = EdgeList(source, keys, units.ids, treatment.ids if treatment else None, directed)
        network = _narrowed(edges.network(), keys)
        notes, warnings = edges.notes, edges.warnings
        how = "a directed edge list" if directed else "an edge list"
    elif source is not None:
        network, how = (
            _narrowed(_from_matrix(source, units, treatment, notes), keys),
            "a sparse matrix",
        )
    else:
        network, how = _from_places(keys, units, treatment), "coordinates"
    if not network.degree.any():
        raise InputError(
            f"The network from {how} has no ties between units. Check it, or if there is no "
            'spillover, set network.kind = "none".'
        )
    if alone := int((network.degree == 0).sum()):
        notes.append(
            f"{alone:,} units have no neighbor. They stay in the study, and get no spillover."
        )
    description = (
        f"{network.size:,} units with {network.degree.mean():.1f} neighbors on average "
        f"(at most {network.degree.max():,}), from {how}"
    )
    return BuiltNetwork(network, "ties", description, notes, warnings)


def of_kind(keys: Ties, units: UnitTable, treatment: UnitTable | None) -> BuiltNetwork:
    group, size = units.keys.group, len(units.ids)
    kind = keys.kind or ("groups" if group else "unknown")
    if treatment is not None:
        raise InputError(
            "A study with [treatment_units] needs network.file, radius or nearest to tie the two "
            "tables."
        )
    if keys.kind is None and keys.model_fields_set:
        raise InputError("[network] names no source. Add file, radius, nearest or kind.")
    if kind == "groups":
        if group is None:
            raise InputError('network.kind = "groups" needs units.group. Name that column.')
        codes, labels = units.codes(group)
        description = (
            f"{size:,} units in {len(labels):,} groups; spillover is taken to stay within a group"
        )
        return BuiltNetwork(GroupNetwork(codes), kind, description)
    told = "the network is unknown" if kind == "unknown" else "there is taken to be no spillover"
    return BuiltNetwork(Network.empty(size), kind, f"{size:,} units; {told}")


def kilometers(radius: str | float) -> float:
    found = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(m|km|mi|ft)\s*", str(radius).lower())
    if found is None or float(found[1]) == 0:
        raise InputError(
            f'network.radius is {radius!r}. Give a distance with its unit: "500 m", "2 km", "1 '
            'mi" or "900 ft".'
        )
    return float(found[1]) * KILOMETERS[found[2]]


def _narrowed(network: Network, keys: Ties) -> Network:
    if keys.radius is not None:
        if network.distances is None or keys.distance is None or keys.distance_unit is None:
            raise InputError(
                "With an edge list, network.radius needs network.distance and "
                "network.distance_unit."
            )
        reach = kilometers(keys.radius) / KILOMETERS[keys.distance_unit]
        network = network.keeping(network.distances <= reach * (1 + 1e-12))
    if keys.nearest is not None:
        if network.distances is None and not network.weighted:
            raise InputError(
                "With an edge list, network.nearest needs network.distance, rank or weight to "
                "order the neighbors."
            )
        network = network.keeping(network.ranks() < keys.nearest)
    return network


def _from_places(keys: Ties, units: UnitTable, treatment: UnitTable | None) -> Network:
    for table in filter(None, (units, treatment)):
        if table.points is None:
            raise InputError(
                f"network.radius and network.nearest need coordinates in [{table.table.section}]: "
                "latitude and longitude, or x and y."
            )
        if keys.radius is not None and table.keys.x and table.keys.distance_unit is None:
            raise InputError(
                f'A radius needs {table.table.section}.distance_unit, the unit of x and y: "m", '
                '"km", "mi" or "ft".'
            )
    if treatment is not None and bool(treatment.keys.x) != bool(units.keys.x):
        raise InputError("Give both tables latitude and longitude, or both x and y.")
    assert units.points is not None
    sources = treatment.points if treatment else None
    radius = np.inf if keys.radius is None else kilometers(keys.radius)
    if units.keys.latitude and keys.radius is not None:
        radius = geography.chord(radius)
    if keys.nearest is None:
        return geography.within_radius(units.points, radius, sources)
    return geography.nearest_neighbors(units.points, keys.nearest, radius, sources)


def _from_matrix(
    matrix: Any, units: UnitTable, treatment: UnitTable | None, notes: list[str]
) -> Network:
    """Rows and columns follow the tables' rows as they were given; entries are weights."""
    tables = (units, treatment or units)
    shape = (len(tables[0].ids), len(tables[1].ids))
    if matrix.shape != shape:
        raise InputError(
            f"The network's matrix is {matrix.shape}, but the tables make it {shape}. Give a row "
            "for each unit."
        )
    entries = sparse.coo_array(matrix, dtype=float).tocsr().tocoo()
    if not (np.isfinite(entries.data) & (entries.data >= 0)).all():
        raise InputError(
            "The network's matrix has negative or missing entries. Use weights of 0 or more."
        )
    rows, columns = (
        np.argsort(table.table.rows)[given]
        for table, given in zip(tables, (entries.row, entries.col), strict=True)
    )
    loops = (rows == columns) & (treatment is None) & (entries.data > 0)
    if loops.any():
        notes.append(f"{loops.sum():,} ties of a unit to itself were left out of the matrix.")
    kept = (entries.data > 0) & ~loops
    return Network.from_pairs(
        rows[kept],
        columns[kept],
        shape,
        weights=entries.data[kept],
        directed=True,
        bipartite=treatment is not None,
    )
