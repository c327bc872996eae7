"""Variances by name."""

from planner.estimation.variances import (
    additive,
    between_spells,
    cluster_hac,
    network_hac,
    neyman,
    over_steps,
    pairwise,
    redraw,
    three_level,
    unit_effects,
)
from planner.estimation.variances.base import Variance

VARIANCES: dict[str, type[Variance]] = {
    "cluster_hac": cluster_hac.ClusterHac,
    "cluster_hac_corrected": cluster_hac.CorrectedHac,
    "network_hac": network_hac.NetworkHac,
    "pairwise": pairwise.Pairwise,
    "cauchy_schwarz": pairwise.CauchySchwarz,
    "neyman": neyman.Neyman,
    "two_stage": neyman.HudgensHalloran,
    "between_clusters": neyman.BetweenClusters,
    "redraw": redraw.Redraw,
    "three_level": three_level.ThreeLevelVariance,
    "treated_clusters": additive.TreatedClusters,
    "cluster_effects": additive.ClusterEffects,
    "unit_effects": unit_effects.UnitEffects,
    "overlap_bound": additive.OverlapBound,
    "effect_bound": additive.EffectBound,
    "between_groups": over_steps.BetweenGroups,
    "overlap_bound_over_steps": over_steps.OverlapBoundOverSteps,
    "effect_bound_over_steps": over_steps.EffectBoundOverSteps,
    "between_spells": between_spells.BetweenSpells,
    "none": additive.NoVariance,
}
FOR_ANY_DEPENDENCE = "pairwise"
FOR_ANY_SIZE = "cluster_hac"
# The others take an outcome to be settled by its neighborhood, or the lots to be the clusters.
FOR_REGIONS = ("cluster_hac", "neyman", "redraw", "three_level", "none")
