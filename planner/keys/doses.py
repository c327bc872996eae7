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


def _by_ring(keys: EffectKeys) -> list[EffectKeys]:
    edges = edges_of(keys)
    _check(keys, len(edges))
    # A unit whose dose never varies has no weight in any case, and nearly every map has some.
    unreachable = keys.unreachable if keys.has("unreachable") else "drop"
    keys = keys.model_copy(update={"estimator": ESTIMATOR, "unreachable": unreachable})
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
