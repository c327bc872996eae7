"""Say once what would be said of several effects or outcomes in the same words."""

from collections.abc import Iterable
from dataclasses import replace

from planner.notices import Notice
from planner.reports.blocks import listed
from planner.reports.notices import word

# The codes whose words stay grammatical with several names in place of one.
_JOINABLE = {
    "effect": {"about_estimate"},
    "outcome": {
        "about_estimate",
        "clusters_lost",
        "estimate_refused",
        "missing_by_treatment",
        "not_in_baseline",
        "outcomes_missing",
        "outside_sample",
        "rows_absent",
        "subgroup_unknown",
        "subgroups_of_respondents",
    },
}


def said_once(notices: Iterable[Notice]) -> tuple[str, ...]:
    by_effects = _merged(notices, "effect", lead="")
    return tuple(dict.fromkeys(map(word, _merged(by_effects, "outcome", lead="each of "))))


def _merged(notices: Iterable[Notice], field: str, lead: str) -> list[Notice]:
    """Join the notices that differ only in one name."""
    alike: dict[str, list[Notice]] = {}
    for each in notices:
        joinable = each.code in _JOINABLE[field]
        alike.setdefault(word(_naming(each, field, "") if joinable else each), []).append(each)
    merged = []
    for first, *others in alike.values():
        names = list(dict.fromkeys(str(it.values.get(field)) for it in (first, *others)))
        merged.append(first if len(names) == 1 else _naming(first, field, lead + listed(names)))
    return merged


def _naming(notice: Notice, field: str, name: str) -> Notice:
    return replace(notice, values={**notice.values, field: name})
