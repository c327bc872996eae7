"""From columns of ids to the key units, whose treatments an effect holds fixed."""

from collections.abc import Sequence

import numpy as np

from planner.arrays import Ints
from planner.errors import InputError
from planner.files.inputs import Inputs
from planner.files.table import locate
from planner.population.network import Network
from planner.population.population import Population


def key_units(column: str | None, inputs: Inputs, population: Population) -> Ints | None:
    """Give each unit's one key unit, or -1."""
    if column is None:
        return None
    if column == "nearest":
        return population.nearest_eligible
    return _named_in(column, "effects.key", inputs)


def key_ties(columns: Sequence[str] | None, inputs: Inputs) -> Network | None:
    """Tie each unit to the key units in its row, the first column's as the nearest."""
    if columns is None:
        return None
    keys = np.column_stack([_named_in(column, "effects.key_set", inputs) for column in columns])
    units, places = np.nonzero(keys >= 0)
    shape = (len(keys), len(inputs.treated_table.ids))
    # As in a bipartite study, a unit's own treatment counts only if it is among its keys.
    return Network.from_pairs(
        units, keys[units, places], shape, distances=places.astype(float), bipartite=True
    )


def _named_in(column: str, study_key: str, inputs: Inputs) -> Ints:
    table = inputs.units.table
    text = table.text(column, study_key)
    key = locate(text, inputs.treated_table.ids).astype(np.int64)
    unknown = (key < 0) & (text != "").to_numpy(bool)
    if unknown.any():
        raise InputError(
            f"{table.source}: the column {column!r} names a key unit that is not in the "
            f"study, such as {text[unknown].iloc[0]!r}, in {table.where(unknown)}. Correct "
            "it, or leave it blank."
        )
    return key
