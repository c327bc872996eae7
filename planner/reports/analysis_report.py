"""What an analysis shows: one screen, and the full report."""

from typing import TYPE_CHECKING

from planner.analysis.unseen_spillover import USUALLY_MISSING
from planner.records.level import Level
from planner.records.plan import DesignSummary
from planner.records.results import AnalysisRecord, EffectEstimate, JointTest
from planner.reports import (
    attrition,
    compliers,
    counts,
    decay,
    levels,
    methods,
    online,
    plan_report,
    prose,
    terms,
)
from planner.reports.achieved import main_cause, precision_tables
from planner.reports.blocks import (
    SMALLEST_P_SHOWN,
    Block,
    Grid,
    Items,
    Paragraph,
    chart,
    listed,
    number,
    p_value,
    percent,
    section,
)
from planner.reports.components import components
from planner.reports.estimates import ADJUSTMENTS, ends, label, outcomes_of, shown
from planner.reports.flow import flow_tables
from planner.reports.headline import headline
from planner.reports.nouns import Nouns, nouns_of
from planner.reports.results_tables import results_tables
from planner.reports.text import fitting, warning_blocks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ABOUT_PREDICTED = (
    "predicted is the std. error that the plan expected you to find here. The plan's own table "
    "shows the estimate's true spread, which a cautious std. error exceeds."
)


def summary(analysis: AnalysisRecord, design: DesignSummary) -> list[Block]:
    return [
        *_opening(analysis),
        *map(_on_one_screen, results_tables(analysis)),
        _findings(analysis),
        _checks(analysis, design),
        *_sensitivity(analysis),
    ]


def _on_one_screen(block: Block) -> Block:
    return fitting(block, "predicted", "std. error") if isinstance(block, Grid) else block


def _checks(analysis: AnalysisRecord, design: DesignSummary) -> Items:
    """The full report has a section for each of these."""
    lines = [
        *decay.findings(analysis.decay, analysis.level),
        *attrition.findings(analysis.attrition, analysis.effects),
    ]
    lines += counts.findings(analysis.assigned_counts, design)
    if not analysis.attrition:  # Which otherwise says who is missing.
        lines += online.row_findings(analysis.sample_ratio)
    return Items(tuple(lines))


def _opening(analysis: AnalysisRecord) -> list[Block]:
    return [
        Paragraph(headline(analysis), "lead"),
        *plan_report.refusals([each for each in analysis.refused if each.outcome is None]),
        _descriptions(analysis),
    ]


def full(
    analysis: AnalysisRecord, design: DesignSummary, figures: dict[str, "Figure"]
) -> list[Block]:
    def charts(kind: str, caption: str) -> list[Block | None]:
        return [chart(figures, name, caption) for name in figures if name.split()[0] == kind]

    level = analysis.level
    effects = charts(
        "effects", f"Estimates with their {levels.interval(level)}s. Hollow ones are exploratory."
    )
    plain = "Plain means, for description only: they are not weighted for the design."
    if design.regions is not None:
        plain += " They pool the regions at all shares, so their gap is not one of the effects."
    outcomes = charts("outcomes", plain)
    precision = charts(
        "precision", "The bar is the range that the plan predicted for nine draws out of ten."
    )
    how = (
        f"{analysis.design} {_by_assignment(analysis)} {methods.described(analysis.effects, 'is')} "
        f"The plan's fingerprint is {analysis.fingerprint}."
    )
    lead, *described = _opening(analysis)
    nouns = nouns_of(design)
    return [
        lead,
        *filter(None, effects),
        *described,
        *warning_blocks(analysis.warnings),
        *section("Effects", *results_tables(analysis), _findings(analysis)),
        *section(
            "By distance",
            *charts("decay", decay.caption(level)),
            *decay.blocks(analysis.decay, level),
        ),
        *section("Outcomes", *outcomes, *_iccs(analysis)),
        *section("Achieved against predicted precision", *precision, *precision_tables(analysis)),
        *section(
            f"Flow of {nouns.drawn}s and {nouns.observed}s",
            *_what_is_counted(nouns),
            *flow_tables(analysis, nouns),
        ),
        *section(
            "Assigned counts",
            *counts.blocks(analysis.assigned_counts, design),
            *map(Paragraph, online.row_findings(analysis.sample_ratio)),
        ),
        *section("Attrition", *attrition.blocks(analysis.attrition, level)),
        *section("Diagnostics", *_sensitivity(analysis), *_diagnostics(analysis, nouns)),
        *section("Methods", Paragraph(how), Items(analysis.notes)),
    ]


def _what_is_counted(nouns: Nouns) -> list[Block]:
    if not nouns.over_periods:
        return []
    counted = "The last four columns count unit-periods: each unit once in each period."
    if nouns.in_spells:
        counted += " A spell is the run of periods for which one cluster keeps one draw."
    return [Paragraph(counted, "small")]


def _by_assignment(analysis: AnalysisRecord) -> str:
    if any(effect.first_stage is not None for effect in analysis.effects):
        return "But for the effects on compliers, analysis is by assignment."
    return "Analysis is by assignment."


def _iccs(analysis: AnalysisRecord) -> list[Block]:
    rows = []
    for icc in analysis.iccs:
        interval = "n/a" if icc.ci_low is None else f"{icc.ci_low:.3f} to {icc.ci_high:.3f}"
        rows.append([icc.outcome, f"{icc.estimate:.3f}", interval])
    blocks: list[Block] = [
        Grid(["outcome", "ICC, net of treatment", levels.interval(analysis.level)], "lrr", rows)
    ]
    if rare := [icc.outcome for icc in analysis.iccs if icc.rare]:
        few = f"With so few events in {listed(rare)}, the ICC may be above its interval."
        blocks.append(Paragraph(few, "small"))
    return blocks


def _sensitivity(analysis: AnalysisRecord) -> list[Block]:
    rows = [
        [
            label(analysis, effect),
            other.label,
            shown(effect, other.estimate),
            ends(effect, other),
        ]
        for effect in analysis.effects
        for other in effect.sensitivity
    ]
    if not rows:
        return []
    about = "If the network misses some spillover"
    if any(other.missing_ties for effect in analysis.effects for other in effect.sensitivity):
        about += f" (model.missing_ties sets the share; {percent(USUALLY_MISSING)} is its default)"
    columns = ["effect", "by a linear model, if", "estimate", levels.interval(analysis.level)]
    return [Paragraph(f"{about}:"), Grid(columns, "llrr", rows)]


def _descriptions(analysis: AnalysisRecord) -> Items:
    """Say what each effect is, and what it rests on, before any number is read."""
    meanings = {effect.name: effect.meaning for effect in analysis.effects}
    # A long analysis has few ways to rest on something, so each is said once.
    resting: dict[str, dict[str, None]] = {}
    for effect in analysis.effects:
        resting.setdefault(_rests_on(effect), {})[effect.name] = None
    descriptions = [f"{name}: {meaning}." for name, meaning in meanings.items()]
    if len(meanings) == 1 and len(resting) == 1:
        descriptions[0] += f" It {next(iter(resting))}."
    else:
        descriptions += [f"{_each(list(it), meanings)} {words}." for words, it in resting.items()]
    descriptions += _adjustments(analysis)
    if any(effect.missing for effect in analysis.effects):
        descriptions.append("Missing outcomes are assumed to be like those that were seen.")
    return Items((*descriptions, analysis.design))


def _each(names: list[str], among: dict[str, str]) -> str:
    if len(names) == 1:
        return f"The effect {names[0]}"
    return "Each effect" if len(names) == len(among) else f"Each of {listed(names)}"


def _rests_on(effect: EffectEstimate) -> str:
    return {
        "design": f"is design-based: it {prose.design_assumes(effect)}",
        "assumption": f"assumes: {effect.assumes}",
        "model": f"rests on a model: {effect.assumes}",
    }[effect.validity]


def _adjustments(analysis: AnalysisRecord) -> list[str]:
    """Name the estimator and the covariates, and for which results if they differ."""
    ways: dict[str, list[EffectEstimate]] = {}
    for effect in analysis.effects:
        adjusted = (
            f" Adjusted for {terms.covariates(effect.covariates)}." if effect.covariates else ""
        )
        way = f"the {methods.title(effect.estimator)} estimator.{adjusted}"
        ways.setdefault(way, []).append(effect)
    if len(ways) == 1:
        return [f"Estimated by {way}" for way in ways]
    return [f"{_these(analysis, its)}: estimated by {way}" for way, its in ways.items()]


def _these(analysis: AnalysisRecord, effects: list[EffectEstimate]) -> str:
    """Name some results, by their outcomes alone where that says the same."""
    names = []
    for outcome, every in outcomes_of(analysis).items():
        its = [effect for effect in effects if effect.outcome == outcome]
        if len(its) == len(every):
            names.append(outcome)
        elif its:
            effect_names = listed([effect.name for effect in its])
            names.append(
                f"{effect_names} on {outcome}" if len(analysis.models) > 1 else effect_names
            )
    return "; ".join(names) if any(" and " in name for name in names) else listed(names)


def _findings(analysis: AnalysisRecord) -> Items:
    findings = [online.guardrail_finding(each) for each in analysis.guardrails]
    findings += online.trigger_findings(analysis.triggers)
    findings += [
        f"{label(analysis, effect)}: {finding}"
        for effect in analysis.effects
        for finding in _findings_on(effect, analysis.level)
    ]
    findings += [_joint_test(test) for test in analysis.joint_tests if test.p_value is not None]
    if any(effect.predicted_std_error is not None for effect in analysis.effects):
        findings.append(_ABOUT_PREDICTED)
    if analysis.about_forecast is not None:
        findings.append(analysis.about_forecast)
    if analysis.level.direction:
        findings.append(levels.stated(analysis.level))
    return Items((*findings, *_about_families(analysis), *_test_rules(analysis)))


def _about_families(analysis: AnalysisRecord) -> list[str]:
    explores = not all(effect.registered for effect in analysis.effects)
    has_families = any(effect.family for effect in analysis.effects)
    is_holm = analysis.adjustment == "holm"
    sentences = []
    if explores:
        sentences.append(
            "A result is exploratory unless the plan stated its effect, outcome and method."
        )
    if explores or has_families or not is_holm:
        what = "chance of a false finding" if is_holm else "expected share of false findings"
        within = "each family" if has_families else "all the tests"
        apart = ", with the registered and the exploratory apart" if explores else ""
        sentences.append(
            f"{ADJUSTMENTS[analysis.adjustment]} limits the {what} in {within}{apart}."
        )
    return sentences


def _test_rules(analysis: AnalysisRecord) -> list[str]:
    ordinary: dict[str, list[EffectEstimate]] = {}
    fisher: dict[str, list[EffectEstimate]] = {}
    for effect in analysis.effects:
        ordinary.setdefault(effect.p_value_rule, []).append(effect)
        if (test := effect.fisher_test) is not None:
            fisher.setdefault(f"tests that {test.hypothesis}. {test.procedure}", []).append(effect)
    return [
        f"{subject} {rule}" if len(rules) == 1 else f"{subject} for {_these(analysis, its)} {rule}"
        for subject, rules in (("p", ordinary), ("Fisher p", fisher))
        for rule, its in rules.items()
    ]


def _findings_on(effect: EffectEstimate, level: Level) -> list[str]:
    findings = compliers.findings(effect.first_stage, level)
    if effect.bias_allowed:
        findings.append(
            "the interval is widened, and p raised, to allow for a bias of up to "
            f"{number(effect.bias_allowed)} (from analysis.max_spillover)."
        )
    if effect.precision is not None and effect.std_error and effect.predicted_std_error:
        ratio = effect.std_error / effect.predicted_std_error
        findings.append(
            f"the standard error is {ratio:.2f} times the predicted one"
            f"{main_cause(effect.precision)}."
        )
    if effect.design_based is not None:
        estimate = shown(effect, effect.design_based.estimate)
        interval = ends(effect, effect.design_based)
        findings.append(f"the design-based estimate is {estimate} ({interval}).")
    if effect.bounds is not None:
        low, high = effect.bounds
        findings.append(
            f"whatever the missing outcomes were, the estimate would lie from {number(low)} to "
            f"{number(high)}."
        )
    return findings


def _joint_test(test: JointTest) -> str:
    result = p_value(test.p_value)
    if test.p_value is not None and test.p_value >= SMALLEST_P_SHOWN:
        result = f"= {result}"
    return f"Joint test that {', '.join(test.effects)} are all zero on {test.outcome}: p {result}."


def _diagnostics(analysis: AnalysisRecord, nouns: Nouns) -> list[Block]:
    summaries = []
    neighborhoods = []
    for effect in analysis.effects:
        name = label(analysis, effect)
        summaries.append(f"{name}: {' '.join(effect.diagnostics.summary)}")
        for other in effect.diagnostics.neighborhoods:
            estimate = shown(effect, other.estimate)
            neighborhoods.append([name, other.label, estimate, ends(effect, other)])
    return [
        Items(tuple(summaries)),
        *components(
            [(label(analysis, each), each.diagnostics) for each in analysis.effects],
            nouns,
            analysis.level,
        ),
        Grid(
            ["effect", "if spillover came from", "estimate", levels.interval(analysis.level)],
            "llrr",
            neighborhoods,
        ),
    ]
