"""What happened in the field: who was measured, who took the treatment up, and the raw means."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from planner.analysis.attrition import attrition_warnings
from planner.analysis.groups import Group, by_arm, by_condition
from planner.analysis.observed import Observed
from planner.arrays import Bools, Floats
from planner.designs.assignments import Assignments
from planner.designs.experiment import Experiment
from planner.notices import Notice, notice
from planner.records.results import CellsBy, OutcomeCell

SHARE_STEPS = 4  # The treated share of neighbors is shown to the nearest quarter.


@dataclass(frozen=True, kw_only=True)
class Flow:
    """One group's numbers from assignment to analysis."""

    group: Group
    clusters: int
    clusters_analyzed: int
    units: int
    treated: int
    measured: int
    analyzed: int
    treated_measured: int
    treated_analyzed: int
    take_up: float  # NaN if it is not known who received the treatment.
    crossover: float
    # By amendments. `units` and `clusters` count all that were ever in the draw.
    added: int = 0
    clusters_added: int = 0
    withdrawn: int = 0
    clusters_withdrawn: int = 0


def groups_of(experiment: Experiment, draw: Assignments) -> dict[Group, Bools]:
    """Split all who were ever enrolled by arm, or else by treatment."""
    arms = experiment.design.arms
    if arms is not None and experiment.design.clustered:
        groups = by_arm(arms, experiment.home_arms(draw)[0])
        return {group: inside & experiment.ever_enrolled for group, inside in groups.items()}
    if experiment.population.network.bipartite:
        return {Group("all"): experiment.ever_enrolled}
    return by_condition(experiment.design, draw.condition[0])


def counts_by_group(experiment: Experiment, draw: Assignments, marked: Bools) -> dict[Group, int]:
    groups = groups_of(experiment, draw)
    return {group: int((inside & marked).sum()) for group, inside in groups.items()}


@dataclass(frozen=True, eq=False)
class Fieldwork:
    observed: Observed
    received: Floats | None  # By unit: 1, 0, or NaN where it is not known.

    @property
    def take_up(self) -> float:
        return self._share_received(self.observed.own_treatment)

    @property
    def crossover(self) -> float:
        return self._share_received(~self.observed.own_treatment)

    def _share_received(self, among: Bools) -> float:
        if self.received is None:
            return np.nan
        known = self.received[among & ~np.isnan(self.received)]
        return float(known.mean()) if len(known) else np.nan

    @cached_property
    def flow(self) -> tuple[Flow, ...]:
        observed = self.observed
        home = observed.experiment.home
        treated = observed.own_treatment
        added, withdrawn = observed.experiment.batch > 0, observed.experiment.withdrawn

        def clusters(units: Bools) -> Bools:
            """Mark those that hold any of the units."""
            return np.bincount(home, units) > 0

        return tuple(
            Flow(
                group=group,
                clusters=int(clusters(inside).sum()),
                clusters_analyzed=int(clusters(inside & observed.seen).sum()),
                units=int(inside.sum()),
                treated=int((inside & treated).sum()),
                measured=int((inside & observed.due).sum()),
                analyzed=int((inside & observed.seen).sum()),
                treated_measured=int((inside & treated & observed.due).sum()),
                treated_analyzed=int((inside & treated & observed.seen).sum()),
                take_up=self._share_received(inside & treated),
                crossover=self._share_received(inside & ~treated),
                added=int((inside & added).sum()),
                clusters_added=int((clusters(inside) & ~clusters(~added)).sum()),
                withdrawn=int((inside & withdrawn).sum()),
                clusters_withdrawn=int((clusters(inside) & ~clusters(~withdrawn)).sum()),
            )
            for group, inside in groups_of(observed.experiment, observed.draw).items()
        )

    def warnings(self, needed: Bools) -> list[Notice]:
        """`needed` marks the units that some effect is about. No one else is missed."""
        observed = self.observed
        warnings = attrition_warnings(observed.among(needed))
        if unasked := int((observed.has_value & ~observed.due).sum()):
            warnings.append(notice("outside_sample", outcome=observed.name, units=unasked))
        return warnings


def outcome_cells(observed: Observed) -> tuple[OutcomeCell, ...]:
    """Give the outcome's plain mean by own treatment, at each level of others' treatment."""
    by, levels = _levels_of_exposure(observed)
    design = observed.experiment.design
    sets: list[tuple[float, str | None, Bools]]
    sets = [(level, None, levels == level) for level in np.unique(levels)]
    if design.treatments and by == "saturation":  # Arms may share one.
        arms = by_arm(design.require_arms("A mean by arm"), observed.arm)
        sets = [(arm.saturation or 0, arm.arm_name, inside) for arm, inside in arms.items()]
    cells = []
    for level, arm_name, at_level in sets:
        for group, has_condition in by_condition(design, observed.own_condition).items():
            inside = observed.seen & at_level & has_condition
            if inside.any():
                cells.append(
                    OutcomeCell(
                        outcome=observed.name,
                        by=by,
                        level=level,
                        treated=group.kind == "treated",
                        treatment=group.treatment,
                        arm=arm_name,
                        units=int(inside.sum()),
                        mean=observed.mean_of(observed.linearized[inside], inside),
                    )
                )
    return tuple(cells)


def _levels_of_exposure(observed: Observed) -> tuple[CellsBy, Floats]:
    experiment = observed.experiment
    if (periods := experiment.population.periods) is not None:
        return "period", periods.period + 1.0  # Means over all of them would mix in the trend.
    arms = experiment.design.arms
    if arms is not None:
        # With whole clusters treated and ties between them, the neighbors' share says more.
        arms_say_most = experiment.design.clustered and not (
            arms.all_or_nothing and experiment.crossing
        )
        if arms_say_most or not experiment.population.network.degree.any():
            return "saturation", np.array(arms.saturations)[observed.arm]
    rounded = np.round(observed.treated_share * SHARE_STEPS) / SHARE_STEPS
    return "treated share of neighbors", rounded
