"""The column that says how much each cluster counts in an effect."""

from planner.effects.averaging import ClusterWeights
from planner.errors import InputError
from planner.files.units import UnitTable


def cluster_weights(column: str | None, units: UnitTable) -> ClusterWeights | None:
    if column is None:
        return None
    values = units.numbers(column)
    about = f"{units.table.source}: the column {column!r} (effects.cluster_weight)"
    if (values < 0).any():
        raise InputError(f"{about} is negative in {units.table.where(values < 0)}. Correct it.")
    if not values.any():
        raise InputError(f"{about} is zero everywhere. Give some cluster a weight.")
    return ClusterWeights(column, values / values.max())
