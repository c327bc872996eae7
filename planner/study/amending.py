"""Amend a plan after its draw: add and withdraw units, and move no one who was assigned."""

from dataclasses import dataclass

import numpy as np

from planner.analysis.fieldwork import groups_of
from planner.analysis.groups import Group
from planner.arrays import Bools
from planner.designs.additions import merged
from planner.errors import InputError
from planner.files.amended import amended
from planner.files.amendment import Amendment
from planner.notices import Notice, notice
from planner.records.amendment import Changes
from planner.study.placement import Placement
from planner.study.randomization import Randomization, draw_officially, one_line
from planner.study.registration import Registration
from planner.study.relisting import relist


@dataclass(frozen=True, eq=False, kw_only=True)
class Amended:
    """Its registration has the new fingerprint, and else still says what the earlier plan did."""

    randomization: Randomization
    amendment: Amendment
    changes: Changes
    changes_by_arm: dict[Group, Changes]
    warnings: list[Notice]


def amend_draw(
    drawn: Randomization, listing: object, ties: object, reason: str, seed: str | int | None
) -> Amended:
    if drawn.registration.study.population.periods is not None:
        raise InputError(
            "A plan whose treatment changes between periods cannot be amended. Leave the rows of "
            "units that have left out of the data, where they count as missing."
        )
    if drawn.registration.declaration.design.regions is not None:
        raise InputError(
            "A plan with regions cannot be amended: new clusters would move their regions' shares. "
            "Leave the rows of units that have left out of the data, where they count as missing."
        )
    if drawn.lottery is None:
        raise InputError(
            "The schedule has no seed, so its draw cannot be redone and extended. Give the one "
            "that `planner randomize` wrote."
        )
    reason = one_line(reason, 'The reason must be one line of text, such as "flood in Kisumu".')
    schedule_seed = drawn.lottery.seed
    drawn = drawn.of_listed
    before = drawn.registration
    if before.study.settings.design.hashed and seed is not None and one_line(seed) != schedule_seed:
        raise InputError(
            "A hash plan's rule has assigned the added units already, and another seed would move "
            "them. Leave out the seed."
        )
    was_withdrawn = _withdrawn(before)
    relisting = relist(before.study, was_withdrawn, listing, ties)
    study, is_new, withdrawn = relisting.study, relisting.is_new, relisting.withdrawn
    was_withdrawn = merged(is_new, was_withdrawn, 0)
    if not is_new.any() and (withdrawn == was_withdrawn).all():
        raise InputError(
            "The new listing has the very units that the plan has, so there is nothing to amend. "
            "Columns that were measured later go in the data."
        )
    adds_slots = is_new.any() and not study.population.network.bipartite
    if adds_slots and before.declaration.design.treatments:
        raise InputError(
            "A plan with several treatments can have units withdrawn, but none added. Take the new "
            "units out of the listing, and plan them as a study of their own."
        )
    placement = Placement(before, study, is_new, len(before.record.amendments) + 1)
    amendment = Amendment(
        reason=reason,
        schedule_seed=schedule_seed,
        seed=schedule_seed if seed is None else one_line(seed),
        added=tuple(placement.newcomers()),
        clusters=tuple(placement.new_clusters()),
        withdrawn=tuple(study.units.ids[withdrawn]),
    )
    declaration = amended(before.declaration, amendment, before.record.fingerprint)
    assert declaration.history is not None
    record = before.record.model_copy(update={"fingerprint": declaration.history.fingerprints[-1]})
    randomization = draw_officially(Registration(study, declaration, record), schedule_seed)
    _require_no_one_moved(draw_officially(before, schedule_seed), randomization, is_new)
    realization = randomization.realization
    groups = groups_of(realization.experiment, realization.draw)
    enrolled = realization.experiment.ever_enrolled
    warnings = [*relisting.warnings, *placement.warnings(), *randomization.warnings()]
    if drawn.about_sample:
        warnings.append(notice("edited_sample_not_kept"))
    if realization.experiment.survey.sizes is not None and is_new.any():
        warnings.append(notice("added_surveyed_apart"))
    return Amended(
        randomization=randomization,
        amendment=amendment,
        changes=_changes(randomization, enrolled, is_new, was_withdrawn),
        changes_by_arm={
            group: _changes(randomization, inside, is_new, was_withdrawn)
            for group, inside in groups.items()
        },
        warnings=warnings,
    )


def _withdrawn(registration: Registration) -> Bools:
    withdrawn = registration.declaration.survey.withdrawn
    return np.zeros(registration.study.population.size, bool) if withdrawn is None else withdrawn


def _require_no_one_moved(before: Randomization, after: Randomization, is_new: Bools) -> None:
    """Treatments stay by construction. A weighted survey follows ties, which may have changed."""
    old, new = before.realization.draw, after.realization.draw
    batches = after.realization.experiment.design.batches
    earlier = batches <= len(before.registration.record.amendments)
    assert (new.condition[:, earlier] == old.condition).all()
    if old.sampling is None or new.sampling is None:
        return
    if (new.sampling[:, ~is_new] != old.sampling).any():
        raise InputError(
            "The added units displace others' nearest neighbors, on which the plan's weighted "
            "survey rests, so its sample would change. This plan can only have units withdrawn."
        )


def _changes(after: Randomization, among: Bools, is_new: Bools, was_withdrawn: Bools) -> Changes:
    experiment = after.realization.experiment
    withdrawn, home = experiment.withdrawn, experiment.home
    leaving = among & withdrawn & ~was_withdrawn

    def clusters_only_of(units: Bools, others: Bools) -> int:
        return len(np.setdiff1d(home[units], home[others])) if experiment.design.clustered else 0

    return Changes(
        units_added=int((among & is_new).sum()),
        clusters_added=clusters_only_of(among & is_new, ~is_new),
        units_withdrawn=int(leaving.sum()),
        clusters_withdrawn=clusters_only_of(leaving, ~withdrawn),
        units_restored=int((among & was_withdrawn & ~withdrawn).sum()),
    )
