"""Give a chosen design its labels: the user's own where they have them."""

import numpy as np

from planner.arrays import Bools, Ints
from planner.designs.experiment import Survey
from planner.designs.two_stage import Design
from planner.files.units import UnitTable
from planner.records.declaration import Declaration
from planner.study.resolved import ResolvedStudy

NOT_ENROLLED = "not enrolled"


def declare(
    study: ResolvedStudy,
    design: Design,
    survey: Survey,
    focal: Bools | None,
    *,
    individual: bool,
    own_clusters: bool,
) -> Declaration:
    """`own_clusters` says that the clusters are a column of the user's, and were not built."""
    keys, units = study.settings.design, study.treatment_units
    first_unit = np.unique(design.cluster, return_index=True)[1]
    if individual:
        clusters = strata = _labels(units, keys.strata, first_unit)
    else:
        column = keys.clusters or keys.keep_together or units.keys.group
        clusters = strata = _labels(units, column if own_clusters else None, first_unit)
        stratum = design.first.stratum
        if len(design.saturations) > 1:
            first_cluster = np.unique(stratum, return_index=True)[1]
            strata = _labels(units, keys.strata, first_unit[first_cluster])
        if design.clustered and not design.sizes[stratum == stratum.max()].any():
            strata[-1] = NOT_ENROLLED
    ids = units.ids.tolist()
    return Declaration(
        name=study.settings.name,
        ids=ids,
        outcome_ids=ids if units is study.units else study.units.ids.tolist(),
        cluster_labels=clusters,
        stratum_labels=strata,
        design=design,
        survey=survey,
        focal=focal,
        waves=keys.waves,
    )


def _labels(units: UnitTable, column: str | None, positions: Ints) -> list[str]:
    """Read a column at some units, or number them from 1."""
    if column is None or column == "none":
        return [str(number) for number in range(1, len(positions) + 1)]
    return list(units.table.text(column, column).iloc[positions])
