"""What is asked of each outcome, as a study of its own: the plan's keys, and a later file's."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

from planner.analysis.guardrails import Margin
from planner.effects.registry import EFFECTS
from planner.effects.scales import RATIO_SCALES, no_effect
from planner.errors import InputError
from planner.keys.analysis import AnalysisKeys
from planner.keys.analysis_file import AnalysisFile
from planner.keys.effects import EffectKeys
from planner.keys.model import ModelKeys
from planner.keys.outcomes import NO_BASELINE, OF_THE_COLUMNS, OutcomeKeys
from planner.keys.section import Section
from planner.keys.settings import Settings, checked

# Guesses about the fieldwork and the network, which hold for every outcome.
OF_THE_STUDY = ("take_up", "attrition", "missing_ties", "mean_degree", "competition")


def _stated(section: Section | None) -> dict[str, Any]:
    return {} if section is None else section.model_dump(exclude_unset=True)


def outcomes_asked(
    settings: Settings, file: AnalysisFile, names: Sequence[str], source: str
) -> list[OutcomeKeys]:
    """Give the named outcomes, or else the plan's; and the file's. Its keys go before a plan's.

    If there are none, each metric of a log is one.
    """
    planned = {outcome.name: outcome for outcome in settings.outcomes}
    later = {outcome.name: outcome for outcome in file.outcomes}
    # A registered outcome that is asked for by its column is still the registered one.
    by_column = {each.column: each.name for each in reversed(settings.outcomes)}
    names = [name if name in planned | later else by_column.get(name, name) for name in names]
    asked = [*(names or planned), *later] or [metric.name for metric in file.metrics]
    return [
        checked(
            OutcomeKeys,
            {"name": name} | _stated(planned.get(name)) | _stated(later.get(name)),
            source,
        )
        for name in dict.fromkeys(asked)
    ]


def with_file(
    settings: Settings,
    file: AnalysisFile,
    joint_tests: Sequence[tuple[str, ...]],
    source: str,
) -> Settings:
    """Add a file's effects and [analysis]. `joint_tests` are the plan's, which stay as they are."""
    if not (file.effects or file.analysis.model_fields_set):
        return settings
    effects = {effect.name: effect for effect in settings.effects}
    for effect in file.effects:
        if effects.setdefault(effect.name, effect) != effect:
            raise InputError(
                f"{source}: the plan registered another effect as {effect.name!r}. Give this one "
                "a name of its own."
            )
    tests = {
        "joint": (*joint_tests, *(file.analysis.joint or ())),
        "differences": (*settings.analysis.differences, *file.analysis.differences),
    }
    analysis = _stated(settings.analysis) | _stated(file.analysis) | tests
    require_effects(list(effects), list(chain(*tests["joint"], *tests["differences"])), source)
    changes = {
        "effects": tuple(effects.values()),
        "analysis": checked(AnalysisKeys, analysis, source),
    }
    return settings.model_copy(update=changes)


def require_effects(known: Sequence[str], named: Sequence[str], source: str) -> None:
    if unknown := [name for name in named if name not in known]:
        raise InputError(
            f"{source} names the effect {unknown[0]!r}, which neither it nor the plan states. "
            f"The effects are {', '.join(known)}."
        )


def for_outcome(settings: Settings, outcome: OutcomeKeys, source: str) -> Settings:
    """Give the study as if it were about this outcome alone."""
    units = settings.units.model_copy(update=_columns(settings, outcome))
    same_columns = units == settings.units
    model = _guesses(settings, outcome, same_columns=same_columns, source=source)
    if outcome.model is not None and (outcome.denominator or not is_first(settings, outcome)):
        units = units.model_copy(update={"denominator": outcome.denominator})
    effects = tuple(
        _on_scale(effect, "difference" if outcome.index else outcome.scale, source)
        for effect in settings.effects
        if outcome.effects is None or effect.name in outcome.effects
    )
    changes = {"units": units, "model": model, "effects": effects, "outcomes": ()}
    return settings.model_copy(update=changes)


def margin_of(outcome: OutcomeKeys, settings: Settings, source: str) -> Margin | None:
    """`settings` are the outcome's own. The margin is on the scale of their effects."""
    if outcome.margin is None:
        return None
    effects = [effect for effect in settings.effects if EFFECTS[effect.kind].is_contrast]
    about = f"{source}: the margin of {outcome.name!r}"
    scales = {effect.scale for effect in effects}
    if len(scales) != 1:
        raise InputError(
            f"{about} needs comparisons that are all on one scale. Give that outcome a `scale`, "
            "or name its `effects`."
        )
    (scale,) = scales
    ratio = RATIO_SCALES.get(scale)
    if outcome.margin == no_effect(scale) or not (ratio is None or ratio.allows(outcome.margin)):
        raise InputError(
            f"{about} is {outcome.margin:g}. Give the worst effect that you would accept, on the "
            f"scale {scale!r}, where {no_effect(scale):g} is none. A lift of -0.01 is a fall of 1%."
        )
    names = tuple(effect.name for effect in effects)
    return Margin(outcome=outcome.name, size=outcome.margin, scale=scale, effects=names)


def is_first(settings: Settings, outcome: OutcomeKeys) -> bool:
    """Say whether it is the outcome that the study's [model] describes."""
    return bool(settings.outcomes) and settings.outcomes[0].name == outcome.name


def _columns(settings: Settings, outcome: OutcomeKeys) -> dict[str, object]:
    """The study's baseline, if the outcome has another, is still worth adjusting for."""
    units = settings.units
    baseline = outcome.baseline or units.baseline
    covariates = outcome.covariates
    if covariates is None:
        covariates = units.covariates
        if units.baseline and baseline not in (units.baseline, NO_BASELINE):
            covariates = (units.baseline, *covariates)
    changes: dict[str, object] = {}
    if baseline != units.baseline:
        changes["baseline"] = None if baseline == NO_BASELINE else baseline
    if covariates != units.covariates:
        changes["covariates"] = covariates
    return changes


def _guesses(
    settings: Settings, outcome: OutcomeKeys, *, same_columns: bool, source: str
) -> ModelKeys | None:
    """Without guesses of its own, an outcome's method is chosen on the study's."""
    if outcome.model is None and (same_columns or settings.model is None):
        return settings.model
    guesses = _stated(settings.model)
    if outcome.model is not None and not is_first(settings, outcome):
        guesses = {key: value for key, value in guesses.items() if key in OF_THE_STUDY}
    if not same_columns:
        guesses = {key: value for key, value in guesses.items() if key not in OF_THE_COLUMNS}
    return checked(ModelKeys, guesses | _stated(outcome.model), source)


def _on_scale(effect: EffectKeys, scale: str | None, source: str) -> EffectKeys:
    if scale is None or scale == effect.scale or effect.compliers:  # Those are differences.
        return effect
    # A size to detect is on the effect's own scale.
    return checked(EffectKeys, _stated(effect) | {"scale": scale, "detect": None}, source)
