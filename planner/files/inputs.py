"""Gather a study's tables and network, from files or from objects in memory."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeGuard

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse

from planner.arrays import Sparse
from planner.errors import InputError
from planner.files import stand_in
from planner.files.columns import columns_in_use
from planner.files.edges import Edges, blank_ends, ignored_ends
from planner.files.graphs import edges_of_graph
from planner.files.networks import BuiltNetwork, TieSource, build_network
from planner.files.reader import read_table, table_of_frame
from planner.files.rows import require_units_only
from planner.files.table import Table
from planner.files.tie_sources import edges_of_frame, read_edge_file
from planner.files.units import UnitTable, read_units
from planner.keys.inputs import Reading, Ties, Units
from planner.keys.settings import Settings
from planner.keys.sizing import STAND_IN_COLUMNS
from planner.notices import notice
from planner.population.periods import Periods


@dataclass(frozen=True, eq=False)
class Inputs:
    units: UnitTable
    treatment_units: UnitTable | None
    network: BuiltNetwork
    listing: "Inputs | None" = None  # As they were read, if these repeat them over periods.
    periods: Periods | None = None

    @property
    def treated_table(self) -> UnitTable:
        """The table of the units that are clustered and treated."""
        return self.treatment_units or self.units


def gather(settings: Settings, data: Mapping[str, object], folder: Path) -> Inputs:
    """`data` holds, by section, the objects that stand in for files."""
    keys = settings.network or Ties()
    given = data.get("network")
    source = None
    if settings.units.file or "units" in data or not settings.units.is_listing:
        table = _unit_source(settings, "units", data, folder)
    else:
        source = _tie_source(settings, given, folder, None)
        table = _named_in(source, settings, "units")
    units = read_units(table, settings, "units")
    if isinstance(given, BuiltNetwork):  # From a saved plan.
        return Inputs(units, _treatment_units(settings, data, folder, None), given)
    if source is None:
        in_file_order = units.ids.iloc[np.argsort(units.table.rows)].reset_index(drop=True)
        source = _tie_source(settings, given, folder, in_file_order)
    treatment = _treatment_units(settings, data, folder, source)
    network = build_network(keys, units, treatment, source)
    # Arrow keeps the memory of a long edge list for its next table, and none is coming.
    del source
    pa.default_memory_pool().release_unused()
    return Inputs(units, treatment, network)


def path_in(folder: Path, name: str) -> Path:
    # A study written on Windows should open anywhere.
    return Path(os.path.normpath(folder / Path(name.replace("\\", "/")).expanduser()))


def _unit_source(
    settings: Settings, section: str, data: Mapping[str, object], folder: Path
) -> Table:
    keys: Units = getattr(settings, section)
    given = data.get(section)
    if isinstance(given, Table):  # From a saved plan.
        return given
    if keys.cluster_size is not None:
        if given is not None:
            raise InputError("units.cluster_size stands in place of a listing. Remove one.")
        return stand_in.from_counts(keys)
    table = table_of_frame(given, f"The DataFrame of {section}", keys, section)
    if table is None:
        if given is not None or keys.file is None:
            raise InputError(f"[{section}] needs `file`, or in Python a DataFrame as `data`.")
        uses = columns_in_use(settings, section)
        wanted = [keys.size or keys.id, *(use.column for use in uses if "=" not in use.column)]
        if keys.size is not None:
            wanted = [name for name in wanted if name not in STAND_IN_COLUMNS]
        table = read_table(path_in(folder, keys.file), keys, wanted=wanted, section=section)
    return table if keys.size is None else stand_in.from_clusters(table, keys)


def _treatment_units(
    settings: Settings, data: Mapping[str, object], folder: Path, ties: TieSource
) -> UnitTable | None:
    keys = settings.treatment_units
    if keys is None:
        return None
    if keys.file or "treatment_units" in data:
        table = _unit_source(settings, "treatment_units", data, folder)
    else:
        table = _named_in(ties, settings, "treatment_units")
    return read_units(table, settings, "treatment_units")


def _tie_source(
    settings: Settings, given: object, folder: Path, ids: pd.Series | None
) -> TieSource:
    keys = settings.network or Ties()
    bipartite = settings.treatment_units is not None
    if given is None:
        if not keys.file:
            return None
        return read_edge_file(path_in(folder, keys.file), keys, ids, bipartite=bipartite)
    if isinstance(given, pd.DataFrame) and _is_square_by_name(given):
        given = given.rename_axis("unit")  # A matrix, whose index must count as a column.
    table = table_of_frame(given, "The DataFrame of the network", keys, "network")
    if table is not None:
        return edges_of_frame(table, keys, ids, bipartite=bipartite)
    if _is_sparse(given):
        return sparse.coo_array(given, dtype=np.float64)
    if hasattr(given, "is_directed"):  # Importing networkx to ask would slow every study.
        return edges_of_graph(given, "The networkx graph", keys, ids)
    raise InputError(
        f"The network is a {type(given).__name__}. Give a DataFrame of edges, a networkx graph or "
        "a scipy.sparse matrix."
    )


def _is_square_by_name(frame: pd.DataFrame) -> bool:
    return len(frame) == frame.shape[1] > 2 and set(map(str, frame.index)) == set(map(str, frame))


def _is_sparse(given: object) -> TypeGuard[Sparse]:
    """Accept any of scipy's formats, since each converts as the usual one does."""
    return sparse.issparse(given)


def _named_in(ties: TieSource, settings: Settings, section: str) -> Table:
    """List the units that the edges name, for a study with no table of them."""
    id_column = getattr(settings, section).id
    if not isinstance(ties, Edges) or id_column is None:
        raise InputError(
            f"[{section}] needs `file`, or in Python a DataFrame as `data`; or `id` and an edge "
            "list that names them. With no listing yet, give `cluster_size`."
        )
    keys = settings.network or Ties()
    unit, neighbor = (ties.table.text(end, "the ties") for end in ties.ends)
    if section == "units" and ties.table.has_lines:
        require_units_only(ties.table, ties.ends[0])
    ties.table.check()
    if section == "treatment_units":
        columns = [neighbor]
    elif settings.treatment_units is not None:
        columns = [unit]
    else:
        columns = [unit, neighbor] if ties.nodes is None else [unit, neighbor, ties.nodes]
    text = pd.concat(columns).drop_duplicates()
    named = ~blank_ends(text, np.ones(len(text), bool), keys) & ~ignored_ends(text, keys)
    frame = pd.DataFrame({id_column: text[named].array})
    table = Table.of(frame, ties.table.source, Reading(skip_rows=()), section)
    if section == "units":
        table.notes.append(notice("units_from_ties", key="units", table=table.name))
    return table
