"""What a design is balanced on."""

from dataclasses import dataclass

import numpy as np

from planner.arrays import Floats
from planner.files.columns import COMPUTED_FEATURES
from planner.files.covariates import read_covariates
from planner.keys.design import DesignKeys
from planner.study.resolved import ResolvedStudy


@dataclass(frozen=True, eq=False)
class Features:
    matrix: Floats | None  # Treatment units x features; None if there are none.
    names: list[str]


def balance_features(study: ResolvedStudy, keys: DesignKeys) -> Features:
    """Give those that `design.balance` names; by default all that is known of the units."""
    units, network = study.treatment_units, study.population.network
    wanted = keys.balance or (
        *filter(None, (units.keys.baseline, *units.keys.covariates)),
        "degree",
    )
    columns = [name for name in wanted if name not in COMPUTED_FEATURES]
    covariates = read_covariates(units, columns)
    matrix, names = covariates.matrix, covariates.names
    degree = network.reach if network.bipartite else network.degree
    only_by_default = matrix is None and keys.balance is None
    if "degree" not in wanted or np.ptp(degree) == 0 or only_by_default:
        return Features(matrix, names)
    with_degree = np.column_stack([degree] if matrix is None else [matrix, degree])
    return Features(with_degree, [*names, "degree"])
