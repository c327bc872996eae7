"""The days that a test needs, as a record and in words."""

from collections.abc import Sequence

from planner.analysis.duration import FARTHEST, Replay, Replays, as_lift, days_needed
from planner.analysis.inquiry import Inquiry
from planner.errors import IdentificationError
from planner.keys.detect import size_of
from planner.keys.effects import EffectKeys
from planner.records.level import level_fields
from planner.records.monitoring import DurationRecord, EffectDuration
from planner.reports import levels, scales
from planner.reports.blocks import Block, Column, Grid, Items, Paragraph, count, listed, table
from planner.reports.monitor_record import first_reason, refusal_warnings, refusals_on
from planner.reports.notices import word_all
from planner.reports.repeats import said_once
from planner.study.asked import Asked
from planner.study.log_windows import Window

SHOWN_DAYS = (3, 7, 14, 28)


def duration_record(
    asked: Asked, window: Window, replayed: Sequence[Replays], lift: float | None
) -> DurationRecord:
    plan = asked.randomization.registration
    stated = (*plan.study.settings.effects, *asked.file.keys.effects)
    to_detect = {each.name: _to_detect(each) for each in stated}
    effects = []
    refused = []
    for inquiry, replays in zip(asked.inquiries, replayed, strict=True):
        refused += refusals_on(inquiry, replays.refusals)
        for name, replay in replays.current.items():
            effects.append(_effect(name, replay, inquiry, lift or to_detect.get(name)))
    if not effects:
        raise IdentificationError(f"No days can be forecast. {first_reason(refused)}")
    return DurationRecord(
        **level_fields(asked.reader.level),
        name=plan.record.name,
        past_days=window.steps,
        most_days=FARTHEST * window.steps,
        effects=tuple(effects),
        refused=tuple(refused),
        notes=tuple(dict.fromkeys(word_all(asked.notes))),
        warnings=said_once([*asked.endline.warnings, *refusal_warnings(refused)]),
    )


def _to_detect(effect: EffectKeys) -> float | None:
    if effect.scale != "difference":
        return as_lift(size_of(effect.detect, effect.scale, None), effect.scale)
    is_share = str(effect.detect).strip().endswith("%")
    return size_of(effect.detect, "relative", None) if is_share else None


def _effect(name: str, replay: Replay, inquiry: Inquiry, lift: float | None) -> EffectDuration:
    if (margin := inquiry.margin) is not None:
        lift = as_lift(margin.size, margin.scale)
    by_days = replay.forecasts()
    days = days_with_looks = None
    if lift is not None:
        days = days_needed([each.detectable for each in by_days], lift)
        days_with_looks = days_needed([each.detectable_with_looks for each in by_days], lift)
    return EffectDuration(
        name=name,
        outcome=inquiry.observed.name,
        is_guardrail=margin is not None,
        lift=lift,
        days=days,
        days_with_looks=days_with_looks,
        by_days=tuple(by_days),
    )


def summary(record: DurationRecord) -> list[Block]:
    sized = [each for each in record.effects if each.lift is not None]
    blocks: list[Block] = [Paragraph(_headline(record, sized) + _unsized(record, sized), "lead")]
    if sized:
        blocks.append(_needed(record, sized))
    about = f"The lift that one look at the end can detect {levels.with_power(record.level)}:"
    return [*blocks, Paragraph(about), _detectable(record), _cautions(record, sized)]


def _headline(record: DurationRecord, sized: Sequence[EffectDuration]) -> str:
    if not sized:
        return "No lift is stated to be detected, so no days are chosen. Give one with --lift."
    power = levels.with_power(record.level)
    if beyond := [each.outcome for each in sized if each.days is None]:
        return (
            f"Even {count(record.most_days, 'day')} would not do for {beyond[0]}, {power}. More "
            "units, a longer baseline or `winsorize` help where more days do not."
        )
    once = max(each.days or 0 for each in sized)
    looks = [each.days_with_looks for each in sized]
    daily = f"over {record.most_days}" if None in looks else max(each or 0 for each in looks)
    return (
        f"The test needs {count(once, 'day')} {power} if you look only at the end, and {daily} if "
        "you look every day."
    )


def _unsized(record: DurationRecord, sized: Sequence[EffectDuration]) -> str:
    others = [it.outcome for it in record.effects if it.lift is None]
    others += [it.outcome or it.name for it in record.refused]
    if not (sized and others):
        return ""
    return (
        f" That leaves out {listed(list(dict.fromkeys(others)))}, which may need more: days are "
        "chosen only for an effect or a margin that is stated as a lift."
    )


def _days(record: DurationRecord, days: int | None) -> str:
    if days is None:
        return f"over {record.most_days}"
    return f"{days}*" if days > record.past_days else str(days)


def _needed(record: DurationRecord, sized: Sequence[EffectDuration]) -> Grid:
    aims = [
        f"{'rule out' if each.is_guardrail else 'detect'} {scales.shown('relative', each.lift)}"
        for each in sized
    ]
    return table(
        Column("outcome", [each.outcome for each in sized], "l"),
        Column("effect", [each.name for each in sized], "l"),
        Column("to", aims, "l"),
        Column("days, one look", [_days(record, each.days) for each in sized]),
        Column("daily looks", [_days(record, each.days_with_looks) for each in sized]),
    )


def _detectable(record: DurationRecord) -> Grid:
    effects = record.effects
    by_length = [
        Column(
            f"{days} days{'*' if days > record.past_days else ''}",
            [scales.shown("relative", each.by_days[days - 1].detectable) for each in effects],
        )
        for days in SHOWN_DAYS
        if days <= record.most_days
    ]
    return table(
        Column("outcome", [each.outcome for each in effects], "l"),
        Column("effect", [each.name for each in effects], "l"),
        *by_length,
    )


def _cautions(record: DurationRecord, sized: Sequence[EffectDuration]) -> Items:
    cautions = [
        *record.notes,
        f"Beyond {count(record.past_days, 'day')} (*) the noise is extrapolated, as a part that "
        "lasts and a part that is fresh each day.",
        "The lift is taken to be the same for all units and from the first day. Run whole weeks, "
        "since weekdays differ.",
    ]
    if any(each.is_guardrail for each in sized):
        cautions.append("A guardrail's days are for a treatment that does it no harm at all.")
    return Items(tuple(cautions))
