"""The causes of a gap between predicted and achieved precision, in words."""

from planner.forecast.gap import GapCause, Step

REMAINDER = "remainder"
NAMES: dict[GapCause, str] = {
    "draw": "this draw's weights",
    "attrition": "attrition",
    "variance": "outcome variance",
    "icc": "correlation within clusters",
    "network_share": "correlation along the network",
    "levels": "the means that are compared",
    "first_stage": "take-up",
}
DETAILS: dict[GapCause, str] = {
    "draw": "this draw against the average one",
    "attrition": "{observed:.0%} missing, against {planned:.0%} planned",
    "variance": "sd {observed:.3g}, against {planned:.3g} planned",
    "icc": "icc {observed:.3f}, against {planned:.3f} planned",
    "network_share": "share {observed:.3f}, against {planned:.3f} planned",
    "levels": "their ratio, over a mean of {observed:.3g}, against {planned:.3g} planned",
    "first_stage": "a first stage of {observed:.3g}, against {planned:.3g} planned",
}


def cause_name(step: Step) -> str:
    return NAMES[step.cause]


def cause_detail(step: Step) -> str:
    detail = DETAILS[step.cause].format(observed=step.observed, planned=step.planned)
    if step.communities:
        along_ties = step.planned - step.communities
        detail += f": {along_ties:.3f} along ties plus {step.communities:.3f} in communities"
    return detail
