"""What the other tables of a study may say beside design.assignment = "hash"."""

from typing import TYPE_CHECKING

from planner.keys.section import require

if TYPE_CHECKING:
    from planner.keys.design import DesignKeys
    from planner.keys.settings import Settings

HASH = 'design.assignment = "hash"'
_OR_A_TABLE = "or remove design.assignment, and `planner export` will ship the table of arms"
# By key: what it has that a hash of one label cannot, and what to do.
_BALANCED = ("makes one cluster's arm depend on the others'", "Remove it")
_COUNTED = "fixes a count, which a hash leaves to chance"
CANNOT_BE_HASHED = {
    "strata": _BALANCED,
    "stratum_size": _BALANCED,
    "balance": _BALANCED,
    "constrained": _BALANCED,
    "regions": ("fixes each region's count of treated clusters", "Remove it"),
    "first_stage": (_COUNTED, "Remove it"),
    "second_stage": (_COUNTED, "Remove it"),
    "rounding": (_COUNTED, "Remove it"),
    "arm_clusters": (_COUNTED, "Give design.arm_shares"),
    "treated": (_COUNTED, "Give design.saturations"),
    "treated_counts": (_COUNTED, "Give design.saturations alone"),
    "counts": (_COUNTED, "Remove it"),
}
# These values say only what a hash does anyway.
_AS_A_HASH_DOES = {
    "strata": "none",
    "first_stage": "bernoulli",
    "second_stage": "bernoulli",
    "rounding": "random",
}


def against_hashing(design: "DesignKeys") -> list[str]:
    """Name the stated keys that no hash can honor."""
    return [
        key
        for key in CANNOT_BE_HASHED
        if getattr(design, key) not in (None, _AS_A_HASH_DOES.get(key))
    ]


def check_hashed_design(design: "DesignKeys") -> None:
    for key in against_hashing(design):
        why, remedy = CANNOT_BE_HASHED[key]
        raise ValueError(f"`{key}` does not go with {HASH}: it {why}. {remedy}, {_OR_A_TABLE}.")


def check_hashed_study(settings: "Settings") -> None:
    if not settings.design.hashed:
        return
    periods = settings.periods
    rollout = None if periods is None else periods.rollout
    require(
        rollout != "switchback",
        f"A switchback cannot have {HASH}: it draws anew in each spell, so a label alone does not "
        "give the arm. Remove design.assignment, and `planner export` will ship the calendar.",
    )
    require(
        periods is None or periods.starts is None,
        f"periods.starts does not go with {HASH}: it {_COUNTED}. Give the shares that have "
        f"started in design.waves, {_OR_A_TABLE}.",
    )
    require(
        settings.design.waves is None or rollout == "stepped_wedge",
        f"design.waves does not go with {HASH}: waves go by rank among all clusters. Use "
        f'[periods] with the rollout "ramp" or "stepped_wedge", {_OR_A_TABLE}.',
    )
    section = "units" if settings.treatment_units is None else "treatment_units"
    units = settings.treatment_units or settings.units
    require(
        units.id is not None or not units.is_listing,
        f"{HASH} needs {section}.id, the ids that production knows its users by. Name that column.",
    )
