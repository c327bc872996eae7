"""A log's metrics, guardrails, triggers and the sample ratio, as records and in words."""

from collections.abc import Sequence

from planner.analysis.sample_ratio import RowRatio
from planner.notices import Notice, notice
from planner.records.online import Guardrail, MetricsRecord, RowCheck, RowCount, TriggerCheck
from planner.reports import scales
from planner.reports.blocks import Block, Grid, Items, Paragraph, count, listed, number, p_value
from planner.reports.groups import group_name

MOST_STATED = 3  # Guardrails, in a report's first lines.


def metrics_summary(record: MetricsRecord) -> list[Block]:
    silent = "" if record.without_events is None else f", {record.without_events:,} with no events"
    lead = f"The table has {count(record.rows, 'row')}{silent}."
    means = [[name, number(mean)] for name, mean in record.means.items()]
    return [Paragraph(lead, "lead"), Grid(["column", "mean"], "lr", means), Items(record.notes)]


def row_check(ratio: RowRatio | None) -> RowCheck | None:
    if ratio is None:
        return None
    least_likely = None
    if (worst := ratio.least_likely) is not None:
        least_likely = RowCount(
            group=group_name(worst.group),
            counted=worst.counted,
            lacking=worst.lacking,
            period=worst.period,
            among=worst.among,
            found=worst.found,
            expected=worst.expected,
        )
    return RowCheck(
        due=ratio.due,
        without_row=ratio.without_row,
        p_value=ratio.p_value,
        passed=ratio.passed,
        least_likely=least_likely,
    )


def row_warnings(check: RowCheck | None) -> list[Notice]:
    if check is None or check.passed:
        return []
    return [notice("rows_uneven", worst=check.least_likely, p_value=check.p_value)]


def row_findings(check: RowCheck | None) -> list[str]:
    if check is None or not check.without_row:
        return []
    verdict = "fall evenly" if check.passed else "do not fall evenly"
    return [
        f"Sample ratio: the {check.without_row:,} of {check.due:,} with no row {verdict} on the "
        f"sides of the draw (p is {p_value(check.p_value)})."
    ]


def trigger_findings(checks: Sequence[TriggerCheck]) -> list[str]:
    findings = []
    for check in checks:
        tested = "No effect of the plan can test whether treatment changes who does."
        if check.p_value is not None:
            verdict = (
                "Nothing shows that treatment changes" if check.passed else "Treatment changes"
            )
            tested = f"{verdict} who does (p is {p_value(check.p_value)})."
        findings.append(
            f"{check.outcome}: {check.triggered:,} of {check.units:,} met the trigger "
            f"{check.trigger}. {tested}"
        )
    return findings


def guardrail_finding(guardrail: Guardrail) -> str:
    falls = guardrail.margin < scales.no_effect(guardrail.scale)
    margin = f"its margin of {scales.size(guardrail.scale, guardrail.margin)}"
    safe, harmful = ("above", "below") if falls else ("below", "above")
    verdict = {
        "holds": f"holds: the whole interval is {safe} {margin}",
        "breached": f"is breached: the whole interval is {harmful} {margin}",
        "undecided": f"is undecided: an effect {harmful} {margin} is not ruled out",
    }[guardrail.verdict]
    return f"The guardrail on {guardrail.outcome}, for {guardrail.effect}, {verdict}."


def guardrails_in_brief(guardrails: Sequence[Guardrail]) -> list[str]:
    """Give the worst verdict alone, with the margins in words, in which a wrong sign would show."""
    several = len({each.effect for each in guardrails}) > 1
    for verdict in ("breached", "undecided"):
        names = [
            f"{each.outcome} (for {each.effect})" if several else each.outcome
            for each in guardrails
            if each.verdict == verdict
        ]
        if names:
            subject = "guardrail on {} is" if len(names) == 1 else "guardrails on {} are"
            return [f"The {subject.format(listed(names))} {verdict}."]
    limits = list(dict.fromkeys(map(_limit, guardrails)))
    if not limits:
        return []
    subject = "The guardrail holds" if len(limits) == 1 else f"All {len(limits)} guardrails hold"
    return [f"{subject}: {listed(limits)}." if len(limits) <= MOST_STATED else f"{subject}."]


def _limit(guardrail: Guardrail) -> str:
    scale, margin = guardrail.scale, guardrail.margin
    rises = (margin > scales.no_effect(scale)) != (scale == "efficacy")
    size = scales.size(scale, abs(margin - scales.no_effect(scale)))
    if scales.is_ratio(scale):
        size = f"{scales.with_article(scale)} of {number(margin)}"
    return f"any {'rise' if rises else 'fall'} in {guardrail.outcome} is less than {size}"


def guardrail_warnings(guardrails: Sequence[Guardrail]) -> list[Notice]:
    return [
        notice("moved_away_from_margin", outcome=each.outcome, effect=each.effect)
        for each in guardrails
        if each.moved_away
    ]
