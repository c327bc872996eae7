"""What the other tables of a study may say beside a ramp or a switchback."""

from collections.abc import Sequence

from planner.errors import InputError
from planner.keys.design import DesignKeys
from planner.keys.limits import LimitKeys
from planner.keys.periods import PeriodKeys
from planner.keys.section import require

ONLY_FOR = {"steps": "ramp", "degree": "ramp", "trend": "ramp", "spell": "switchback"}
_EVERY_DESIGN = {"clusters", "keep_together", "strata", "first_stage", "measured", "measure"}
DESIGN_KEYS = {
    "ramp": _EVERY_DESIGN | {"balance", "stratum_size", "constrained", "assignment"},
    "switchback": _EVERY_DESIGN | {"arm_shares", "saturations"},
}
SHARE_TREATED = {"ramp": "periods.steps", "switchback": "design.arm_shares"}


def check_ramp_or_switchback(
    periods: PeriodKeys | None, designs: Sequence[DesignKeys], limits: LimitKeys
) -> None:
    if periods is None:
        return
    for key, rollout in ONLY_FOR.items():
        require(
            getattr(periods, key) is None or periods.rollout == rollout,
            f'periods.{key} needs rollout = "{rollout}". Change that, or remove the key.',
        )
    if periods.rollout not in DESIGN_KEYS:
        return
    for design in designs:
        _check_design(design, periods.rollout)
    if periods.rollout == "ramp":
        _check_steps(periods, limits.max_treated_share)
    else:
        _check_spells(periods)


def _check_design(design: DesignKeys, rollout: str) -> None:
    for key, field in DesignKeys.model_fields.items():
        require(
            key in DESIGN_KEYS[rollout] or getattr(design, key) == field.default,
            f"design.{key} does not go with a {rollout}, which treats whole clusters in the share "
            f"that {SHARE_TREATED[rollout]} gives. Remove it.",
        )
    require(
        design.measure in (None, "random"),
        f"A {rollout} measures everyone, or a simple random sample. Remove design.measure.",
    )
    require(
        design.saturations in (None, (0, 1))
        and (design.arm_shares is None or len(design.arm_shares) == 2),
        "A switchback has two arms, the untreated and the treated. Remove design.saturations, and "
        "give design.arm_shares their two shares.",
    )


def _check_steps(periods: PeriodKeys, most: float | None) -> None:
    available = (periods.count or 0) - periods.before_start
    require(
        available > 0,
        f"The ramp begins after {periods.before_start} untreated periods, which leaves it none. "
        "Raise periods.count.",
    )
    steps = periods.steps
    if steps is None:
        return
    require(
        list(steps) == sorted(steps),
        "periods.steps falls, but no one leaves treatment in a ramp. List the shares treated in "
        "rising order.",
    )
    require(
        len(steps) <= available,
        f"periods.steps has {len(steps)} steps, and only {available} periods follow the "
        f"{periods.before_start} before the ramp. Raise periods.count, or lower periods.before.",
    )
    require(
        most is None or steps[-1] <= most,
        f"periods.steps rises to {steps[-1]:g}, above limits.max_treated_share. Change one.",
    )


def _check_spells(periods: PeriodKeys) -> None:
    require(
        not periods.before,
        "A switchback begins with its first period. Remove periods.before, and count only the "
        "periods of the experiment.",
    )
    require(
        (periods.spell or 1) < (periods.count or 0),
        "With a periods.spell as long as the experiment, no cluster would ever switch. Shorten it, "
        'or use the rollout "parallel".',
    )


def require_whole_rollout(periods: PeriodKeys, design: DesignKeys, source: str) -> None:
    """Refuse to guess the design of a finished experiment. Shorter spells would also fit it."""
    key = "steps" if periods.rollout == "ramp" else "spell"
    missing = [] if design.clusters else ['design.clusters (a column, or "none")']
    if getattr(periods, key) is None:
        missing.append(f"periods.{key}")
    if missing:
        raise InputError(
            f"{source}: to analyze an experiment designed elsewhere, state its whole design. It "
            f"lacks {' and '.join(missing)}. If it was planned here, give the plan folder instead."
        )
    if periods.rollout == "switchback":
        _require_stated_draw(design, source)


def _require_stated_draw(design: DesignKeys, source: str) -> None:
    """The weights rest on the chance that spells in a row are alike, which no data can show."""
    missing = [] if design.first_stage else ['design.first_stage ("bernoulli" or "complete")']
    if design.arm_shares is None:
        missing.append("design.arm_shares (the shares of spells untreated and treated)")
    if missing:
        raise InputError(
            f"{source}: to analyze a switchback designed elsewhere, state how it was drawn. It "
            f"lacks {' and '.join(missing)}."
        )
