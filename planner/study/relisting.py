"""Set a new listing against a study's: who is new, who is gone, and the inputs with both."""

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from planner.arrays import Bools, Floats, Ints, rows_of
from planner.errors import InputError
from planner.files import values
from planner.files.inputs import Inputs, gather
from planner.files.networks import BuiltNetwork
from planner.files.table import Table, locate
from planner.files.units import UnitTable
from planner.keys.inputs import Ties
from planner.keys.settings import Settings
from planner.notices import Notice, notice
from planner.population.network import Network
from planner.study.resolved import ResolvedStudy

MOST_WITHDRAWN = 0.5  # At once. A listing that lacks more is likelier only a part of one.


@dataclass(frozen=True, eq=False, kw_only=True)
class Relisting:
    """The arrays go by all units that were ever listed."""

    study: ResolvedStudy
    is_new: Bools
    withdrawn: Bools
    warnings: list[Notice]


def relist(study: ResolvedStudy, was_withdrawn: Bools, listing: object, ties: object) -> Relisting:
    """Those who were listed before keep their rows and their ties, which precede the draw."""
    before, now = study.units, _read_listing(study, listing)
    row = locate(before.ids, now.ids)
    added = locate(now.ids, before.ids) < 0
    _require_same_study(before, now, gone=(row < 0) & ~was_withdrawn, added=added)
    if ties is not None and not (added.any() and has_listed_ties(study)):
        raise InputError(
            "--ties is for units that are added to a plan whose network is a list of ties. Leave "
            "it out."
        )
    warnings = [*now.warnings, *_changed_columns(before, now, row)]
    if added.any():
        inputs = _inputs_with(study, _both(before, now, added), ties)
        study = ResolvedStudy(study.settings, inputs)
        warnings += inputs.network.warnings
    ids = study.units.ids
    return Relisting(
        study=study,
        is_new=locate(ids, before.ids) < 0,
        withdrawn=locate(ids, now.ids) < 0,
        warnings=warnings,
    )


def _read_listing(study: ResolvedStudy, listing: object) -> UnitTable:
    """Read it by the study's keys, but for the numbers of the old file's rows."""
    keys = study.units.keys
    if keys.id is None:
        raise InputError(
            "The plan's units have no ids, only row numbers, so a new listing cannot be matched to "
            "them. Only a plan whose study names units.id can be amended."
        )
    changes: dict[str, object] = {"skip_rows": None} if keys.skip_rows else {}
    data: dict[str, object] = {"network": study.inputs.network, **_treatment_units(study)}
    if isinstance(listing, str | PathLike):
        changes["file"] = str(listing)
    elif listing is None:
        raise InputError("Give the new listing: a DataFrame, or the path of a file.")
    else:
        data["units"] = listing
    settings = study.settings.model_copy(update={"units": keys.model_copy(update=changes)})
    return gather(settings, data, Path()).units


def _treatment_units(study: ResolvedStudy) -> dict[str, object]:
    units = study.inputs.treatment_units
    return {} if units is None else {"treatment_units": units.table}


def _require_same_study(before: UnitTable, now: UnitTable, *, gone: Bools, added: Bools) -> None:
    source = now.table.source
    if gone.any() and added.any():
        cause = values.likely_cause(now.ids[added], before.ids[gone])
        if cause is not None:
            raise InputError(
                f"{source}: {gone.sum():,} of the plan's ids are not in it, such as "
                f"{before.ids[gone].iloc[0]!r}, and it looks as if {cause}. Save the ids as text."
            )
    if gone.sum() > MOST_WITHDRAWN * (gone.sum() + (~added).sum()):
        raise InputError(
            f"{source} lacks {gone.sum():,} of the plan's units, such as "
            f"{before.ids[gone].iloc[0]!r}. Give the whole new listing of [units], with those who "
            "stay. To withdraw more than half, amend twice."
        )


def _changed_columns(before: UnitTable, now: UnitTable, row: Ints) -> list[Notice]:
    stays = row >= 0
    warnings = []
    for name in before.table.frame.columns.intersection(now.table.frame.columns):
        old, new = before.table.frame[name][stays], now.table.frame[name].iloc[row[stays]]
        if all(pd.api.types.is_float_dtype(each) for each in (old, new)):
            differs = ~np.isclose(old, new, rtol=1e-6, atol=0, equal_nan=True)
        else:
            differs = values.as_text(old).to_numpy() != values.as_text(new).to_numpy()
        if differs.any():
            example = before.ids[stays][differs].iloc[0]
            warnings.append(
                notice(
                    "listing_changed_column", column=name, units=int(differs.sum()), example=example
                )
            )
    return warnings


def _both(before: UnitTable, now: UnitTable, added: Bools) -> Table:
    old, new = before.table.frame, now.table.frame[added]
    for name in old:
        if name not in new:
            raise InputError(f"{now.table.source} has no column {name!r}, which the plan uses.")
        if old[name].dtype != new[name].dtype:
            kind = "numbers" if pd.api.types.is_float_dtype(old[name]) else "categories"
            example = old[name].mode().tolist()[0]
            raise InputError(
                f"{now.table.source}: the column {name!r} held {kind} when the plan was made, and "
                f"does not now. Write it as it was then, with values such as {example!r}."
            )
    frame = pd.concat([old, new[old.columns]], ignore_index=True)
    return replace(Table.of(frame, now.table.source, None, "units"), saved=True)


def has_listed_ties(study: ResolvedStudy) -> bool:
    """Say whether the ties were given one by one, and do not follow from groups or a map."""
    keys = study.settings.network or Ties()
    of_edges = keys.file or keys.distance or keys.rank or keys.weight
    of_map = (keys.radius or keys.nearest) and study.units.points is not None and not of_edges
    return study.inputs.network.kind == "ties" and not of_map


def _inputs_with(study: ResolvedStudy, units: Table, ties: object) -> Inputs:
    data = {"units": units, **_treatment_units(study)}
    if not has_listed_ties(study):
        return gather(study.settings, data, Path())
    if ties is None or sparse.issparse(ties):
        raise InputError(
            "The plan's network is a list of ties, so the added units need theirs. Give the new "
            "list, by id, with --ties."
        )
    inputs = gather(_reading_ties(study.settings, ties), data | _as_data(ties), Path())
    is_new = locate(inputs.units.ids, study.units.ids) < 0
    listed = inputs.network
    network, ignored = _joined(study.population.network, listed.network, is_new)
    if (nearest := (study.settings.network or Ties()).nearest) is not None:
        network = network.keeping(network.ranks() < nearest)
    warnings = list(listed.warnings)
    if ignored:
        warnings.append(notice("later_ties_ignored", ties=ignored))
    if alone := int((network.degree[is_new] == 0).sum()):
        warnings.append(notice("added_without_ties", units=alone))
    description = (
        f"{network.size:,} units with {network.degree.mean():.1f} neighbors on average "
        f"(at most {network.degree.max():,}), from an edge list"
    )
    return replace(inputs, network=BuiltNetwork(network, "ties", description, [], warnings))


def _reading_ties(settings: Settings, ties: object) -> Settings:
    file = str(ties) if isinstance(ties, str | PathLike) else None
    keys = settings.network or Ties()
    changes: dict[str, object] = {"file": file} | ({"skip_rows": None} if keys.skip_rows else {})
    return settings.model_copy(update={"network": keys.model_copy(update=changes)})


def _as_data(ties: object) -> dict[str, object]:
    return {} if isinstance(ties, str | PathLike) else {"network": ties}


def _joined(before: Network, listed: Network, is_new: Bools) -> tuple[Network, int]:
    """Add the listed ties that have a new end. Also count the others that were not there before."""
    shape = listed.size, listed.treatment_size
    place = np.flatnonzero(~is_new)
    old_unit, old_neighbor = place[rows_of(before.ties)], before.ties.indices.astype(np.int64)
    unit, neighbor = rows_of(listed.ties), listed.ties.indices.astype(np.int64)
    taken = is_new[unit]
    if not before.bipartite:
        old_neighbor = place[old_neighbor]
        taken |= is_new[neighbor]
    known = np.isin(unit * shape[1] + neighbor, old_unit * shape[1] + old_neighbor)
    distances = None
    if before.distances is not None and listed.distances is not None:
        distances = np.append(before.distances, listed.distances[taken])
    joined = Network.from_pairs(
        np.append(old_unit, unit[taken]),
        np.append(old_neighbor, neighbor[taken]),
        shape,
        weights=np.append(before.ties.data, listed.ties.data[taken]),
        distances=distances,
        directed=True,
        bipartite=before.bipartite,
    )
    outside: Floats | None = None
    if before.outside is not None and listed.outside is not None:
        # A neighbor who was outside the study may be one of those who joined it.
        gained = np.bincount(unit[taken], listed.ties.data[taken], listed.size)
        outside = listed.outside.copy()
        outside[place] = np.maximum(before.outside - gained[place], 0)
    network = Network(
        joined.ties, bipartite=before.bipartite, distances=joined.distances, outside=outside
    )
    return network, int((~taken & ~known).sum())
