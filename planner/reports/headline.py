"""What an analysis found, in words: the first lines of its report."""

from planner.effects.registry import EFFECTS
from planner.records.level import Level
from planner.records.results import AnalysisRecord, EffectEstimate
from planner.reports import levels, online, scales
from planner.reports.blocks import count
from planner.reports.estimates import adjusted_p, ends, outcomes_of, shown

MOST_STATED = 3  # Results. The others are counted, and left to the tables.


def headline(analysis: AnalysisRecord) -> str:
    """State the first outcome's registered results, or else its first ones."""
    registered = [effect for effect in analysis.effects if effect.registered]
    first = (registered or list(analysis.effects))[0]
    peers = [it for it in outcomes_of(analysis)[first.outcome] if it.registered == first.registered]
    stated = peers[:MOST_STATED]
    sentences = [_finding(analysis, effect) for effect in stated]
    sentences += online.guardrails_in_brief(analysis.guardrails)
    if not first.registered:
        sentences.append("No result here was registered: all are exploratory.")
    others = [effect for effect in analysis.effects if effect not in stated]
    if others:
        sentences.append(_the_rest(analysis, others))
    return " ".join(sentences)


def _is_clear(effect: EffectEstimate, level: Level) -> bool:
    null = scales.no_effect(effect.scale)
    if not (EFFECTS[effect.kind].is_contrast and effect.excludes(null)):
        return False
    above = effect.ci_low is not None and effect.ci_low > null
    return level.finds(above=above, below=not above)


def _survives(analysis: AnalysisRecord, effect: EffectEstimate) -> bool:
    adjusted = adjusted_p(analysis, effect)
    return adjusted is not None and adjusted <= analysis.alpha


def _tests_no_effect(effect: EffectEstimate, level: Level) -> bool:
    return effect.side == level.side and effect.null == scales.no_effect(effect.scale)


def _finding(analysis: AnalysisRecord, effect: EffectEstimate) -> str:
    level = analysis.level
    interval = f"{levels.interval(level)} {ends(effect, effect)}"
    if effect.ci_low is None:
        unbounded = effect.first_stage is not None and effect.first_stage.unbounded
        interval = "its interval has no ends" if unbounded else "no interval"
    size = shown(effect, effect.estimate)
    if effect.scale != "difference":
        size = f"{scales.with_article(effect.scale)} of {size}"
    figures = f"is {size} ({interval})"
    if not EFFECTS[effect.kind].is_contrast:
        return f'The mean "{effect.name}" of {effect.outcome} {figures}.'
    if interval == "no interval" and effect.estimate is not None and not _is_clear(effect, level):
        return f'The effect "{effect.name}" on {effect.outcome} {figures}.'  # Nothing was tested.
    caveats = []
    if (
        _is_clear(effect, level)
        and _tests_no_effect(effect, level)
        and not _survives(analysis, effect)
    ):
        caveats.append("chance could explain it once the other tests are allowed for")
    if any(it.outcome == effect.outcome and not it.passed for it in analysis.triggers):
        caveats.append("treatment changes who triggers, which biases it")
    if effect.interval_warnings:
        caveats.append("the interval may be too narrow")
    but = f", but {' and '.join(caveats)}" if caveats else ""
    return f'The effect "{effect.name}" {_verdict(effect, level)}: it {figures}{but}.'


def _verdict(effect: EffectEstimate, level: Level) -> str:
    if level.direction and not _is_clear(effect, level):
        raises = (level.direction > 0) != (effect.scale == "efficacy")
        return f"is not shown to {'raise' if raises else 'lower'} {effect.outcome}"
    if effect.estimate is None or not _is_clear(effect, level):
        return f"on {effect.outcome} cannot be told from none"
    above = effect.estimate > scales.no_effect(effect.scale)
    raises = not above if effect.scale == "efficacy" else above
    return f"{'raises' if raises else 'lowers'} {effect.outcome}"


def _the_rest(analysis: AnalysisRecord, others: list[EffectEstimate]) -> str:
    level = analysis.level
    parts = []
    for registered, kind in ((True, "registered"), (False, "exploratory")):
        results = [effect for effect in others if effect.registered == registered]
        if not results:
            continue
        part = count(len(results), f"further {kind} result")
        if all(_tests_no_effect(it, level) for it in results):
            clear = sum(_is_clear(it, level) and _survives(analysis, it) for it in results)
            alpha = levels.exactly(level.alpha)
            part += f" ({clear or 'none'} significant at {alpha} after adjustment)"
        parts.append(part)
    return f"The tables give {' and '.join(parts)}."
