"""What monitoring shows: one screen, and the full report."""

from typing import TYPE_CHECKING

from planner.records.monitoring import Look, MonitorRecord, WatchedEffect
from planner.reports import levels, online, scales
from planner.reports.blocks import (
    Block,
    Chart,
    Column,
    Grid,
    Items,
    Paragraph,
    count,
    listed,
    section,
    table,
)
from planner.reports.text import warning_blocks

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def summary(record: MonitorRecord) -> list[Block]:
    return [Paragraph(_headline(record), "lead"), _latest(record), _findings(record)]


def full(record: MonitorRecord, figures: dict[str, "Figure"]) -> list[Block]:
    caption = (
        f"The estimate from the start to the end of each {record.step}, with intervals that hold "
        "together. A dashed line is a guardrail's margin."
    )
    lead, *rest = summary(record)
    return [
        lead,
        *(Chart(figure, caption) for figure in figures.values()),
        *warning_blocks(record.warnings),
        *section(f"At the end of {record.step} {record.look}", *rest),
        *section("Every look", *(it for each in record.effects for it in _history(record, each))),
        *section(
            "Methods",
            Paragraph(f"The plan's fingerprint is {record.fingerprint}."),
            Items(record.notes),
        ),
    ]


def _headline(record: MonitorRecord) -> str:
    when = f"{record.step.capitalize()} {record.look} of {record.planned} planned"
    if record.look > record.planned:
        when = f"{record.step.capitalize()} {record.look}, past the {record.planned} planned"
    deciding = [each for each in record.effects if each.decides]
    found = [_finding(each) for each in deciding if each.clear]
    advice = {
        "guardrail breached": "stop the test",
        "effect found": "you can stop",
        "ended": "the test has run its course",
        "continue": "keep going",
    }[record.decision]
    if not record.checks_passed:
        advice = f"a check of the data failed; read the warnings. If the data are sound, {advice}"
    sentences = [f"{when}: {advice}."]
    if found:
        sentences.append(f"The effect {listed(found)}.")
    elif deciding:
        outcomes = list(dict.fromkeys(each.outcome for each in deciding))
        sentences.append(f"No effect on {listed(outcomes)} can be told from none.")
    sentences += online.guardrails_in_brief(record.guardrails)
    if record.checks_passed and record.sample_ratio and not record.sample_ratio.passed:
        sentences.append(
            "But more units are silent on one side of the draw. Before you act, make sure that "
            "this is treatment's doing and no fault of the log, as with log.exposure."
        )
    return " ".join(sentences)


def _finding(effect: WatchedEffect) -> str:
    above = (effect.looks[-1].estimate or 0) > scales.no_effect(effect.scale)
    raises = above != (effect.scale == "efficacy")
    return f'"{effect.name}" {"raises" if raises else "lowers"} {effect.outcome}'


def _ends(effect: WatchedEffect, look: Look) -> str:
    if look.ci_low is None:
        return "n/a"
    low, high = (scales.shown(effect.scale, end) for end in (look.ci_low, look.ci_high))
    return f"{low} to {high}"


def _interval(record: MonitorRecord) -> str:
    return f"always-valid {levels.interval(record.level)}"


def _latest(record: MonitorRecord) -> Grid:
    effects = record.effects
    verdicts = {(it.outcome, it.effect): f"guardrail: {it.verdict}" for it in record.guardrails}
    status = [
        verdicts.get((it.outcome, it.name), "an effect" if it.clear else "") for it in effects
    ]
    return table(
        Column("outcome", [each.outcome for each in effects], "l"),
        Column("effect", [each.name for each in effects], "l"),
        Column("estimate", [scales.shown(each.scale, each.looks[-1].estimate) for each in effects]),
        Column(_interval(record), [_ends(each, each.looks[-1]) for each in effects]),
        Column("", status, "l"),
    )


def _history(record: MonitorRecord, effect: WatchedEffect) -> list[Block]:
    looks = effect.looks
    widening = ["n/a" if it.widening is None else f"× {it.widening:.2f}" for it in looks]
    rows = table(
        Column(record.step, [str(each.look) for each in looks]),
        Column("estimate", [scales.shown(effect.scale, each.estimate) for each in looks]),
        Column(_interval(record), [_ends(effect, each) for each in looks]),
        Column("width, over a single look's", widening),
    )
    return [Paragraph(f"{effect.name} on {effect.outcome}", "title"), rows]


def _findings(record: MonitorRecord) -> Items:
    findings = [
        *map(online.guardrail_finding, record.guardrails),
        *online.trigger_findings(record.triggers),
        *online.row_findings(record.sample_ratio),
        *dict.fromkeys(f"{each.name}: {each.meaning}." for each in record.effects),
        *dict.fromkeys(
            f"{each.name} on {each.outcome} assumes: {each.assumes}."
            for each in record.effects
            if each.validity != "design"
        ),
        f"Each estimate is of all the time so far. The intervals of every {record.step} hold "
        "together, so you may stop on any. An estimate that made you stop early tends to be too "
        "large.",
    ]
    shared = {it.family: it.shares_error_with + 1 for it in record.effects if it.shares_error_with}
    for family, size in shared.items():
        results = count(size, "result")
        findings.append(
            f"The {results} of the family {family} share their error, which widens each interval."
            if family
            else f"The {results} share their error, which widens each interval. To keep it for "
            "the main outcome, list that first, with a `family` of its own."
        )
    guarded = {each.outcome for each in record.guardrails}
    if any(not each.decides and each.outcome not in guarded for each in record.effects):
        findings.append("Only the first outcome's family can stop the test.")
    if record.level.direction:
        findings.append(levels.stated(record.level))
    return Items(tuple(findings))
