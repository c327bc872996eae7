"""Estimators and variances in words, with their sources."""

from collections.abc import Iterable
from typing import Literal

from planner.estimation.estimators.registry import ESTIMATORS
from planner.records.plan import EffectForecast
from planner.records.results import EffectEstimate

HE = "He and Tchetgen Tchetgen"
_WEIGHTS = {
    "capped": ", with no weight above a twentieth of the population (or 50)",
    "conditional": f", with conditional weights ({HE})",
    "cluster": ", with weights on the arms of neighboring clusters (Leung 2025)",
    "exposure": f", with exposure-level weights ({HE})",
    "marginal": f", with marginal weights ({HE})",
}
_SOURCES = {
    "horvitz_thompson": " (Aronow and Samii 2017)",
    "hajek": f" (Aronow and Samii 2017; {HE})",
    "assisted": " (a working regression, plus the Hájek mean of its residuals)",
    "baseline": " (Yu, Airoldi, Borgs and Chayes)",
}
_VARIANCES = {
    "cluster_hac": f"a variance that allows for dependence within and across clusters ({HE})",
    "cluster_hac_corrected": f"a variance corrected for complete randomization ({HE})",
    "network_hac": f"a variance over overlapping neighborhoods ({HE})",
    "pairwise": "the conservative pairwise variance (Aronow and Samii 2017)",
    "cauchy_schwarz": "the Cauchy-Schwarz variance bound (Lu, Shi and Ding)",
    "neyman": "Neyman's variance within strata",
    "two_stage": "the two-stage variance (Hudgens and Halloran 2008)",
    "between_clusters": "the variance between clusters",
    "treated_clusters": "the variance among treated clusters",
    "overlap_bound": "a variance bound from overlapping neighborhoods",
    "effect_bound": "a variance bound from stated limits on effects",
    "none": "no variance, as none is honest with an unknown network",
}


def title(estimator: str) -> str:
    return ESTIMATORS[estimator].traits.title


def titles(estimators: Iterable[str]) -> str:
    """Name each estimator once."""
    return " and ".join(title(estimator) for estimator in dict.fromkeys(estimators))


def ignores_spillover(estimator: str) -> bool:
    return estimator == "difference"


def fits_covariates(estimator: str) -> bool:
    return estimator in ("assisted", "regression")


def described(
    effects: Iterable[EffectForecast | EffectEstimate], verb: Literal["is", "will be"]
) -> str:
    """Describe each effect's method once, however many outcomes it has."""
    return " ".join(dict.fromkeys(_described(effect, verb) for effect in effects))


def _described(effect: EffectForecast | EffectEstimate, verb: str) -> str:
    estimator = f"the {title(effect.estimator)} estimator{_SOURCES.get(effect.estimator, '')}"
    weights = _WEIGHTS.get(effect.weights or "", "")
    variance = _VARIANCES[effect.variance]
    return (
        f"The effect {effect.name} ({effect.meaning}) {verb} estimated by {estimator}{weights}, "
        f"using {variance}. It relies on this: {effect.assumes}."
    )
