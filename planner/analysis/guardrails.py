"""Whether an interval rules out more harm than an outcome's margin allows."""

from collections.abc import Mapping
from dataclasses import dataclass

from planner.effects.scales import no_effect
from planner.errors import InputError
from planner.records.online import Guardrail, Verdict
from planner.records.results import NO_INTERVAL, Interval
from planner.records.scales import Scale


@dataclass(frozen=True, kw_only=True)
class Margin:
    """Harm is a move from no effect towards the margin, and beyond it."""

    outcome: str
    size: float
    scale: Scale
    effects: tuple[str, ...]  # All that must be shown to be safe.

    def verdicts(self, intervals: Mapping[str, Interval]) -> list[Guardrail]:
        """Judge each effect by its interval. One that could not be estimated is undecided."""
        guardrails = []
        for name in self.effects:
            interval = intervals.get(name, NO_INTERVAL)
            guardrails.append(
                Guardrail(
                    outcome=self.outcome,
                    effect=name,
                    scale=self.scale,
                    margin=self.size,
                    verdict=self._verdict(interval, self.size),
                    moved_away=self._moved_away(interval),
                )
            )
        return guardrails

    def _verdict(self, interval: Interval, size: float) -> Verdict:
        if interval.ci_low is None or interval.ci_high is None or not interval.std_error:
            return "undecided"  # An outcome that never varied has not been shown to be safe.
        above, below = interval.ci_low > size, interval.ci_high < size
        if not (above or below):
            return "undecided"
        harm_is_a_fall = size < no_effect(self.scale)
        return "holds" if above == harm_is_a_fall else "breached"

    def _moved_away(self, interval: Interval) -> bool:
        """This is either good news, or harm that a margin of the wrong sign lets pass."""
        return self._verdict(interval, 2 * no_effect(self.scale) - self.size) == "breached"

    def require_lift(self) -> None:
        if self.scale != "relative":
            raise InputError(
                f"--relative gives every effect as a lift, and the margin of {self.outcome!r} is "
                'not one. Leave it out, or give that outcome scale = "relative" and a margin such '
                "as -0.01."
            )
