"""Whether treatment seems to have changed a column that is said to precede it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from planner.analysis.estimates import estimate_effect
from planner.analysis.hypothesis import Hypothesis
from planner.analysis.observed import Observed
from planner.analysis.trial import Realization
from planner.arrays import Floats
from planner.effects.estimand import Estimand
from planner.errors import IdentificationError
from planner.estimation.procedure import Procedure
from planner.notices import Notice, notice

FALSE_ALARMS = 0.01  # Among all the columns and effects.


class ClearestEffect(NamedTuple):
    name: str
    p_value: float
    adjusted_p_value: float  # For all the columns and effects.


def clearest_effects(
    procedures: Sequence[Procedure], realization: Realization, columns: Mapping[str, Floats]
) -> dict[str, ClearestEffect]:
    """Estimate each effect on each column. The procedures must not adjust for these columns."""
    contrasts = [
        _as_difference(each)
        for each in procedures
        if each.estimand.effect.is_contrast and not each.estimator.traits.from_baseline
    ]
    if not contrasts:
        return {}
    by_column = {}
    for name, values in columns.items():
        column = Observed.under(realization, name, values[None])
        p_values = {each.estimand.effect.name: _p_value(each, column) for each in contrasts}
        clearest = min(p_values, key=lambda effect: p_values[effect])
        adjusted = min(p_values[clearest] * len(contrasts) * len(columns), 1.0)
        by_column[name] = ClearestEffect(clearest, p_values[clearest], adjusted)
    return by_column


def moved_by_treatment(
    procedures: Sequence[Procedure], realization: Realization, columns: Mapping[str, Floats]
) -> list[Notice]:
    return [
        notice("column_moved", column=column, effect=effect.name, p_value=effect.p_value)
        for column, effect in clearest_effects(procedures, realization, columns).items()
        if effect.adjusted_p_value < FALSE_ALARMS
    ]


def _as_difference(procedure: Procedure) -> Procedure:
    """A covariate need not suit the outcome's scale."""
    effect = procedure.estimand.effect
    if effect.reported_as == "difference" and not effect.compliers:
        return procedure
    plain = replace(effect, reported_as="difference", compliers=False)
    return procedure.estimand.memo.get(
        (_as_difference, procedure.method),
        lambda: Procedure(Estimand(plain, procedure.experiment), procedure.method),
    )


def _p_value(procedure: Procedure, column: Observed) -> float:
    try:
        estimate = estimate_effect(procedure, column, relative=False)
    except IdentificationError:
        return 1.0
    p_value = estimate.p_value(Hypothesis())
    if estimate.redraws and p_value <= estimate.smallest_p_value("both"):
        # Redraws cannot give a p small enough for many tests, so a normal tail takes over.
        distance = abs(estimate.inference.estimate.item()) / estimate.inference.std_error.item()
        p_value = min(p_value, 2 * float(special.ndtr(-distance)))
    return float(np.nan_to_num(p_value, nan=1))
