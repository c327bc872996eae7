"""Let go of an outcome's working arrays once it is analyzed, so that memory holds one at a time."""

from collections.abc import Iterable, Sequence

from planner.analysis.estimates import Estimate
from planner.analysis.inquiry import Inquiry
from planner.analysis.trial import Trial

# Units x outcomes. Up to here the redraws take at most 320 MB, and a later analysis reuses them.
MOST_KEPT = 20_000


def tidy_after(
    place: int, estimates: Iterable[Estimate], inquiries: Sequence[Inquiry], planned: Trial
) -> None:
    """`estimates` are those of the inquiry at `place`. What is asked for again is made again."""
    trial = inquiries[place].trial
    if len(inquiries) == 1 or len(inquiries) * trial.experiment.population.size <= MOST_KEPT:
        return
    still_needed = trial is planned or any(each.trial is trial for each in inquiries[place + 1 :])
    for estimate in estimates:
        estimate.forget_weighting()
        if not still_needed:
            estimate.procedure.forget()
