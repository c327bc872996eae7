"""An outcome among the units that met a trigger, such as opening the page that was changed.

It is the ratio of two means over all units: the outcome of those who triggered, and the share who
did. So it needs no method of its own, and its variance allows for how many trigger by chance.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from planner.analysis.observed import Observed
from planner.analysis.placebo import FALSE_ALARMS, clearest_effects
from planner.analysis.trial import Realization
from planner.arrays import Floats
from planner.effects.narrowing import BETWEEN_CLAUSES
from planner.estimation.procedure import Procedure
from planner.notices import Notice, notice
from planner.records.online import TriggerCheck
from planner.records.plan import Validity


@dataclass(frozen=True, eq=False, kw_only=True)
class Trigger:
    name: str
    met: Floats  # By unit: 1, 0, or NaN if it is not known.
    baseline: Floats | None = None  # The outcome's, as `centered` gives it.

    def narrowed(self, observed: Observed) -> Observed:
        values = np.where(self.met == 0, 0, observed.values * self.met)
        if not observed.is_ratio:
            values = np.vstack([values, self.met])
        return replace(observed, values=values, recorded=None, triggered=self.met == 1)

    def centered(self, earlier: Floats) -> Floats:
        """Give a baseline the form of the ratio's first-order term, which it has to predict."""
        known = (self.met == 1) & ~np.isnan(earlier)
        if not known.any():
            return np.zeros(len(earlier))
        return np.where(known, earlier - earlier[known].mean(), 0)

    def meaning(self, of_all: str) -> str:
        return BETWEEN_CLAUSES.join([of_all, f"among units that met the trigger {self.name}"])

    def validity(self, of_all: Validity) -> Validity:
        return "assumption" if of_all == "design" else of_all

    def assumes(self, of_all: str) -> str:
        return f"{of_all}; no one's treatment changes who meets the trigger {self.name}"


def check_trigger(
    trigger: Trigger, observed: Observed, procedures: Sequence[Procedure], realization: Realization
) -> TriggerCheck:
    """Treatment may change how many trigger, or swap some for others. Their baseline shows that."""
    columns = {"share": trigger.met}
    if trigger.baseline is not None:
        columns["baseline"] = trigger.baseline
    effects = clearest_effects(procedures, realization, columns).values()
    p_value = min((each.adjusted_p_value for each in effects), default=None)
    return TriggerCheck(
        outcome=observed.name,
        trigger=trigger.name,
        units=int(observed.seen.sum()),
        triggered=int((observed.seen & (trigger.met == 1)).sum()),
        p_value=p_value,
        passed=p_value is None or p_value >= FALSE_ALARMS,
    )


def trigger_warnings(checks: Sequence[TriggerCheck]) -> list[Notice]:
    return [notice("trigger_follows_treatment", check=each) for each in checks if not each.passed]
