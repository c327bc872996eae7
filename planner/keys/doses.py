"""The [[effects]] tables of the kind `dose`. One with several rings becomes a table for each."""

from itertools import pairwise
from typing import Annotated

from pydantic import AfterValidator

from planner.effects.registry import EFFECTS
from planner.exposures.rings import suffix
from planner.keys.effects import EffectKeys
from planner.keys.section import require
from planner.population.geography import HOW_TO_WRITE, Distance

ESTIMATOR = "recentered"
FOR_A_COLUMN = {"estimator": "regression", "variance": "cluster_hac"}  # No redraw can move one.
_NOT_FOR_A_COLUMN = {*FOR_A_COLUMN, "weights", "average", "own", "given_arms", "compliers"}
_NOT_FOR_A_COLUMN |= {"rings", "ring", "radius_rule"}
MOST_RINGS = 12  # The work grows with their square, and thin rings tell little.


def edges_of(keys: EffectKeys) -> tuple[Distance, ...]:
    """Read the rings' outer edges."""
    about = f"The rings of the effect {keys.name!r}"
    edges = []
    for text in keys.rings or ():
        edge = Distance.read(text)
        if edge is None:
            raise ValueError(f"{about} include {text!r}. {HOW_TO_WRITE}")
        edges.append(edge)
    require(
        all(inner.kilometers < outer.kilometers for inner, outer in pairwise(edges)),
        f"{about} are their outer edges, so each must be larger than the one before.",
    )
    require(len(edges) <= MOST_RINGS, f"{about} are too many. Use at most {MOST_RINGS}.")
    return tuple(edges)


def _check(keys: EffectKeys, rings: int) -> None:
    about = f"The effect {keys.name!r}"
    require(
        keys.estimator in (None, ESTIMATOR) and keys.weights is None and keys.average == "units",
        f"{about} is of a dose, which has an estimator and weights of its own. Remove `estimator`, "
        "`weights` and `average`.",
    )
    require(
        rings or not (keys.has("rings") or keys.has("radius_rule")),
        f'{about} lists no rings. Add some, as in rings = ["5 km", "10 km"].',
    )
    require(
        (keys.ring or 0) <= rings, f"{about} has no ring {keys.ring}. `ring` counts its `rings`."
    )


def _recorded(keys: EffectKeys) -> EffectKeys:
    stated = keys.model_dump(exclude_defaults=True, include=_NOT_FOR_A_COLUMN)
    stray = sorted(key for key, value in stated.items() if value != FOR_A_COLUMN.get(key))
    require(
        not stray,
        f"The effect {keys.name!r} is a regression on a recorded column, and has no "
        f"{', '.join(stray)}. Remove it.",
    )
    return keys.model_copy(update=FOR_A_COLUMN)


def _by_ring(keys: EffectKeys) -> list[EffectKeys]:
    if not keys.has("unreachable"):
        # A unit whose dose never varies has no weight in any case, and nearly every map has some.
        keys = keys.model_copy(update={"unreachable": "drop"})
    if keys.recorded is not None:
        return [_recorded(keys)]
    edges = edges_of(keys)
    _check(keys, len(edges))
    keys = keys.model_copy(update={"estimator": ESTIMATOR})
    if not edges or keys.ring is not None:
        return [keys]
    return [
        keys.model_copy(update={"name": keys.name + suffix(edges, ring), "ring": ring})
        for ring in range(1, len(edges) + 1)
    ]


def _one_for_each_ring(tables: tuple[EffectKeys, ...]) -> tuple[EffectKeys, ...]:
    expanded = []
    for keys in tables:
        expanded += _by_ring(keys) if EFFECTS[keys.kind].by_dose else [keys]
    return tuple(expanded)


EffectTables = Annotated[tuple[EffectKeys, ...], AfterValidator(_one_for_each_ring)]
