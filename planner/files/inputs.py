"""Gather a study's tables and network, from files or from objects in memory."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeGuard

import numpy as np
import pandas as pd
from scipy import sparse

from planner.arrays import Sparse
from planner.errors import InputError
from planner.files.columns import columns_in_use
from planner.files.edges import (
    Edges,
    blank_ends,
    edges_of_graph,
    end_columns,
    ignored_ends,
    read_edge_file,
)
from planner.files.networks import BuiltNetwork, TieSource, build_network
from planner.files.reader import read_table
from planner.files.table import Table
from planner.files.units import UnitTable, read_units
from planner.keys.inputs import Ties, Units
from planner.keys.settings import Settings


@dataclass(frozen=True, eq=False)
class Inputs:
    units: UnitTable
    treatment_units: UnitTable | None
    network: BuiltNetwork

    @property
    def treated_table(self) -> UnitTable:
        """The table of the units that are clustered and treated."""
        return self.treatment_units or self.units


def gather(settings: Settings, data: Mapping[str, object], folder: Path) -> Inputs:
    """`data` holds, by section, the objects that stand in for files."""
    units = read_units(_unit_source(settings, "units", data, folder), settings, "units")
    keys = settings.network or Ties()
    given = data.get("network")
    if isinstance(given, BuiltNetwork):  # From a saved plan.
        return Inputs(units, _treatment_units(settings, data, folder, None), given)
    source = _tie_source(keys, given, folder, units)
    treatment = _treatment_units(settings, data, folder, source)
    return Inputs(units, treatment, build_network(keys, units, treatment, source))


def _path(folder: Path, name: str) -> Path:
    # A study written on Windows should open anywhere.
    return Path(os.path.normpath(folder / Path(name.replace("\\", "/")).expanduser()))


def _unit_source(
    settings: Settings, section: str, data: Mapping[str, object], folder: Path
) -> Table:
    keys: Units = getattr(settings, section)
    given = data.get(section)
    if isinstance(given, pd.DataFrame):
        return Table.of(given, f"The DataFrame of {section}", keys, section)
    if given is not None or keys.file is None:
        raise InputError(f"[{section}] needs `file`, or in Python a DataFrame as `data`.")
    columns = [use.column for use in columns_in_use(settings, section) if "=" not in use.column]
    return read_table(_path(folder, keys.file), keys, wanted=[keys.id, *columns], section=section)


def _treatment_units(
    settings: Settings, data: Mapping[str, object], folder: Path, ties: TieSource
) -> UnitTable | None:
    keys = settings.treatment_units
    if keys is None:
        return None
    if keys.file or "treatment_units" in data:
        table = _unit_source(settings, "treatment_units", data, folder)
    elif isinstance(ties, Edges) and keys.id is not None:
        table = _named_in_edges(ties.table, settings.network or Ties(), keys.id)
    else:
        raise InputError(
            "[treatment_units] needs `file`, or `id` and an edge list that names them."
        )
    return read_units(table, settings, "treatment_units")


def _tie_source(keys: Ties, given: object, folder: Path, units: UnitTable) -> TieSource:
    if given is None:
        if not keys.file:
            return None
        return read_edge_file(_path(folder, keys.file), keys, units.ids)
    if isinstance(given, pd.DataFrame):
        return Edges(Table.of(given, "The DataFrame of the network", keys, "network"))
    if _is_sparse(given):
        return sparse.coo_array(given, dtype=np.float64)
    if hasattr(given, "is_directed"):  # Importing networkx to ask would slow every study.
        return edges_of_graph(given, "The networkx graph", keys)
    raise InputError(
        f"The network is a {type(given).__name__}. Give a DataFrame of edges, a networkx graph or "
        "a scipy.sparse matrix."
    )


def _is_sparse(given: object) -> TypeGuard[Sparse]:
    """Accept any of scipy's formats, since each converts as the usual one does."""
    return sparse.issparse(given)


def _named_in_edges(edges: Table, keys: Ties, id_column: str) -> Table:
    """List the treatment units that the edges name, for a study with no table of them."""
    _, neighbor_column = end_columns(edges, keys)
    text = edges.text(neighbor_column, "network.neighbor").drop_duplicates()
    edges.check()
    named = ~blank_ends(text, np.ones(len(text), bool), keys) & ~ignored_ends(text, keys)
    return Table.of(pd.DataFrame({id_column: text[named]}), edges.source, section="treatment_units")
