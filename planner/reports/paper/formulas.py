"""What is reported of an estimate's two sides, as arithmetic that R and Stata both read.

A side is a place to fill: {y1} is the outcome's added side and {y0} its subtracted one, {d1} and
{d0} are a ratio's denominator's, and {t1} and {t0} are take-up's.
"""

from planner.arrays import Floats
from planner.records.scales import Scale

_OF_LEVELS: dict[Scale, str] = {
    "difference": "{added} - {subtracted}",
    "relative": "{added} / {subtracted} - 1",
    "risk_ratio": "{added} / {subtracted}",
    "rate_ratio": "{added} / {subtracted}",
    "odds_ratio": "({added} / (1 - {added})) / ({subtracted} / (1 - {subtracted}))",
    "efficacy": "1 - {added} / {subtracted}",
}


def effect_on(variable: str, scale: Scale, totals: Floats | None) -> str:
    """`totals` is given for a ratio outcome: each side's weight, which a ratio would lose."""
    added, subtracted = f"{{{variable}1}}", f"{{{variable}0}}"
    if totals is not None:
        added, subtracted = _ratio(added, "{d1}", totals[0]), _ratio(subtracted, "{d0}", totals[1])
    return _OF_LEVELS[scale].format(added=added, subtracted=subtracted)


def _ratio(numerator: str, denominator: str, total: float) -> str:
    if total == 0:
        return "0"
    multiple = "" if abs(total - 1) < 1e-13 else f"{total:.17g} * "
    return f"({multiple}{numerator} / {denominator})"


def between(first: str, second: str, scale: Scale) -> str:
    """Give the difference between two effects; or on any other scale, the ratio of their ratios."""
    if scale == "difference":
        return f"{first} - {second}"
    as_ratio = {"relative": "(1 + {})", "efficacy": "(1 - {})"}.get(scale, "{}")
    return f"{as_ratio.format(first)} / {as_ratio.format(second)}"
