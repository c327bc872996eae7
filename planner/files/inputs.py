"""Gather a study's tables and network, from files or from objects in memory."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from planner.errors import InputError
from planner.files.edges import end_columns, read_edge_file, real_ends, table_of_graph
from planner.files.networks import BuiltNetwork, build_network
from planner.files.reader import read_table
from planner.files.table import Table
from planner.files.units import UnitTable, columns_in_use, read_units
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


def gather(settings: Settings, data: dict[str, Any], folder: Path) -> Inputs:
    """`data` holds, by section, the objects that stand in for files."""
    units = read_units(_unit_source(settings, "units", data, folder), settings, "units")
    keys, treatment = settings.network or Ties(), None
    if isinstance(ready := data.get("network"), BuiltNetwork):
        source, directed = None, None
    else:
        source, directed = _edge_source(keys, ready, folder, units)
    if settings.treatment_units is not None:
        if settings.treatment_units.file or "treatment_units" in data:
            table = _unit_source(settings, "treatment_units", data, folder)
        else:
            table = _named_in_edges(source, keys, settings.treatment_units)
        treatment = read_units(table, settings, "treatment_units")
    if isinstance(ready, BuiltNetwork):
        return Inputs(units, treatment, ready)
    return Inputs(units, treatment, build_network(keys, units, treatment, source, directed))


def _path(folder: Path, name: str) -> Path:
    # A study written on Windows should open anywhere.
    return Path(os.path.normpath(folder / Path(name.replace("\\", "/")).expanduser()))


def _unit_source(settings: Settings, section: str, data: dict[str, Any], folder: Path) -> Table:
    keys: Units = getattr(settings, section)
    if isinstance(given := data.get(section), pd.DataFrame):
        table = Table.of(given, f"The DataFrame of {section}", keys)
        table.section = section
        return table
    if given is not None or keys.file is None:
        raise InputError(f"[{section}] needs `file`, or in Python a DataFrame as `data`.")
    wanted = [
        keys.id,
        *(name for name, _, _ in columns_in_use(settings, section) if "=" not in name),
    ]
    return read_table(_path(folder, keys.file), keys, wanted=wanted, section=section)


def _edge_source(keys: Ties, given: Any, folder: Path, units: UnitTable) -> tuple[Any, bool | None]:
    if given is None:
        return (
            read_edge_file(_path(folder, keys.file), keys, units.ids) if keys.file else (None, None)
        )
    if isinstance(given, pd.DataFrame):
        table = Table.of(given, "The DataFrame of the network", keys)
        table.section = "network"
        return table, None
    if sparse.issparse(given):
        return given, None
    if hasattr(given, "is_directed"):
        return table_of_graph(given, "The networkx graph", keys)
    raise InputError(
        f"The network is a {type(given).__name__}. Give a DataFrame of edges, a networkx graph or "
        "a scipy.sparse matrix."
    )


def _named_in_edges(edges: Any, keys: Ties, wanted: Units) -> Table:
    """List the treatment units that the edges name, for a study with no table of them."""
    if not isinstance(edges, Table) or wanted.id is None:
        raise InputError(
            "[treatment_units] needs `file`, or `id` and an edge list that names them."
        )
    text = edges.text(end_columns(edges, keys)[1], "network.neighbor").drop_duplicates()
    edges.check()
    blank, coded = real_ends(text, np.full(len(text), -1), keys)
    table = Table.of(pd.DataFrame({wanted.id: text[~blank & ~coded]}), edges.source)
    table.section = "treatment_units"
    return table
