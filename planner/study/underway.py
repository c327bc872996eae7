"""An analysis before the end: of the waves that have started, or of the periods that were run.

The plan registered and forecast the whole experiment, so such results are exploratory.
"""

from dataclasses import replace
from functools import partial

from planner.analysis.inquiry import Inquiry
from planner.analysis.trial import Realization
from planner.arrays import Bools
from planner.designs.official import draw_waves
from planner.designs.underway import after_wave
from planner.errors import IdentificationError, InputError
from planner.notices import Notice, notice
from planner.study.outcome_plans import Precedent, plan_for, registered_outcomes
from planner.study.randomization import Randomization
from planner.study.registration import Registration

OPTION = "--wave"


def at_wave(randomization: Randomization, wave: int | None) -> tuple[Randomization, list[Notice]]:
    """Take those whose wave is still to come as controls, if one is."""
    if wave is None:
        return randomization, []
    plan, realization = randomization.registration, randomization.realization
    declaration = plan.declaration
    if plan.experiment.population.periods is not None:
        raise InputError(
            f"This plan knows who is treated in each period. Leave out {OPTION}, and give the "
            "outcomes of the periods that have been measured."
        )
    if declaration.waves is None:
        raise InputError(f"{OPTION} is for a plan with design.waves. Leave it out.")
    last = len({*declaration.waves, 1.0})
    if isinstance(wave, bool) or wave not in range(1, last + 1):
        raise InputError(f"{OPTION} is {wave!r}. Give the last wave that had started: 1 to {last}.")
    declaration = replace(declaration, waves=None)
    if wave == last:
        return randomization.under(replace(plan, declaration=declaration)), []
    started = _started(randomization, wave)
    design, draw = after_wave(
        realization.experiment.design, realization.draw, started, plan.declaration.waves or (), wave
    )
    so_far = _settled_afresh(replace(plan, declaration=replace(declaration, design=design)))
    treated = int(draw.treated.sum())
    note = notice(
        "analyzed_at_wave",
        wave=wave,
        waves=last,
        treated=treated,
        waiting=int(realization.draw.treated.sum()) - treated,
    )
    as_run = Realization(so_far.experiment, draw)
    return replace(randomization, registration=so_far, realization=as_run), [note]


def _started(randomization: Randomization, wave: int) -> Bools:
    declaration, realization = randomization.registration.declaration, randomization.realization
    if randomization.lottery is None:
        raise InputError(f"{OPTION} needs the schedule that `planner randomize` wrote. Give that.")
    if declaration.history is not None:
        raise InputError(
            "An amendment's units have waves of their own, which may have started at other "
            f"times. Leave out {OPTION}, or give the plan and schedule from before the amendment."
        )
    if declaration.survey.follows_assignment:
        raise InputError(
            "The plan's sample was drawn by arm, for the complete rollout, and does not stand for "
            f"those who are waiting. Leave out {OPTION}, and analyze it after the last wave."
        )
    shares = declaration.waves or ()
    return draw_waves(declaration.design, realization.draw, shares, randomization.lottery) <= wave


def _settled_afresh(plan: Registration) -> Registration:
    """The plan's methods were chosen for other arms. These too are chosen without any outcome."""
    settings = plan.study.settings
    nothing = Precedent(
        settings=settings.model_copy(update={"effects": ()}), effects=(), refused=(), scenarios=()
    )
    record = plan_for(plan, settings, {}, nothing, plan.experiment).record
    if record.refused and not record.effects:
        raise IdentificationError(f"At this wave: {record.refused[0].reason}")
    plan = replace(plan, record=record)
    return replace(plan, record=record.model_copy(update={"outcomes": registered_outcomes(plan)}))


def so_far(inquiry: Inquiry, *, early: bool) -> Inquiry:
    """Narrow an outcome's effects to the periods that have it."""
    trial, observed = inquiry.trial, inquiry.observed
    periods = trial.experiment.population.periods
    if periods is not None:
        run = int(periods.period[observed.has_value].max(initial=0)) + 1
        if run == periods.count:
            return inquiry
        # Made once, so that their procedures too are kept for the next analysis.
        analyses = tuple(
            (trial.procedures.get((effect, run), partial(effect.up_to, run, periods)), method)
            for effect, method in trial.analyses
        )
        inquiry = replace(
            inquiry,
            trial=replace(trial, analyses=analyses),
            observed=observed.among(periods.period < run),
        )
    elif not early:
        return inquiry
    return replace(inquiry, registered=frozenset(), forecast_for=frozenset())
