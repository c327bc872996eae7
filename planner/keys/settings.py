"""A study's sections together, and the report of their faults."""

from itertools import chain
from typing import Any, Self, TypeVar

from pydantic import ValidationError, model_validator
from pydantic_core import ErrorDetails

from planner.effects.scales import fault_in
from planner.errors import InputError
from planner.keys.analysis import AnalysisKeys, TestKeys
from planner.keys.design import Comparison, DesignKeys
from planner.keys.detect import size_of
from planner.keys.doses import EffectTables
from planner.keys.hashing import check_hashed_study
from planner.keys.inputs import Ties, Units
from planner.keys.limits import CostKeys, LimitKeys
from planner.keys.model import ModelKeys
from planner.keys.outcomes import OF_THE_COLUMNS, OutcomeKeys, require_distinct_names
from planner.keys.periods import PeriodKeys
from planner.keys.ramps import DESIGN_KEYS, check_ramp_or_switchback, require_whole_rollout
from planner.keys.regions import check_regions, missing_of_regions
from planner.keys.section import Section, require
from planner.keys.sizing import check_sizing
from planner.keys.stepped import check_steps
from planner.keys.treatment_rules import check_design, check_guesses, fault_in_effect
from planner.keys.treatments import TreatmentKeys, check_treatments, conditions_of
from planner.records.level import Level

Keys = TypeVar("Keys", bound=Section)

_NUMBERS = {  # What was wanted, by pydantic's name for the fault.
    **dict.fromkeys(("float_parsing", "float_type", "finite_number"), "a number"),
    **dict.fromkeys(("int_parsing", "int_type", "int_from_float"), "a whole number"),
}
_HOW_TO_TYPE = "Use a point for decimals, and no spaces, commas, units or signs such as $."


class Settings(Section):
    name: str = ""
    units: Units
    treatment_units: Units | None = None
    network: Ties | None = None
    treatments: tuple[TreatmentKeys, ...] = ()
    effects: EffectTables = ()
    outcomes: tuple[OutcomeKeys, ...] = ()
    model: ModelKeys | None = None
    limits: LimitKeys = LimitKeys()
    costs: CostKeys = CostKeys()
    design: DesignKeys = DesignKeys()
    periods: PeriodKeys | None = None
    compare: tuple[Comparison, ...] = ()
    analysis: AnalysisKeys = AnalysisKeys()
    spillover_test: TestKeys | None = None

    @model_validator(mode="before")
    @classmethod
    def _model_of_first_outcome(cls, values: object) -> object:
        """The design is chosen for [model], for which the first outcome's guesses can stand."""
        if not isinstance(values, dict) or "model" in values:
            return values
        match values.get("outcomes"):
            case [{"model": dict(guesses)} as first, *_]:
                model = {key: it for key, it in guesses.items() if key not in OF_THE_COLUMNS}
                values = values | {"model": model}
                if "denominator" in first and isinstance(units := values.get("units"), dict):
                    values["units"] = {"denominator": first["denominator"]} | units
        return values

    @model_validator(mode="after")
    def _asks_something(self) -> Self:
        names = [effect.name for effect in self.effects]
        require(
            names or self.spillover_test,
            "The study asks nothing. Add an [[effects]] table, or [spillover_test].",
        )
        require(len(set(names)) == len(names), "Two effects have the same name. Rename one.")
        require(
            not names or any(effect.weight for effect in self.effects),
            "Give at least one effect a weight above 0.",
        )
        for name in chain.from_iterable(self.analysis.joint or ()):
            require(name in names, f"analysis.joint names {name!r}, which is not an effect.")
        for name in chain.from_iterable(self.analysis.differences):
            require(name in names, f"analysis.differences names {name!r}, which is not an effect.")
        require_distinct_names(self.outcomes)
        for name in chain.from_iterable(each.effects or () for each in self.outcomes):
            require(name in names, f"outcomes.effects names {name!r}, which is not an effect.")
        require(self.limits.budget is None or self.has_costs, "limits.budget needs [costs].")
        return self

    @property
    def has_costs(self) -> bool:
        costs = self.costs
        priced = costs.treated or any(each.cost for each in self.treatments)
        return bool(costs.cluster or costs.visit or priced or costs.measured)

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        for effect in self.effects:
            detect = size_of(effect.detect, effect.scale, self.model)
            if fault := fault_in(effect.scale, detect=detect, compliers=effect.compliers):
                raise ValueError(fault)
        check_sizing(self)
        return self

    @model_validator(mode="after")
    def _treatments_agree(self) -> Self:
        check_treatments(self.treatments)
        check_guesses(self.treatments, self.model)
        check_design(self.design, self.conditions, "design")
        for keys in self.compare:
            check_design(keys, self.conditions, "compare")
        for effect in self.effects:
            if fault := fault_in_effect(effect, self.conditions):
                raise ValueError(fault)
        require(
            len(self.conditions) <= 2 or not self.tests_by_two_arms,
            'The two-arm test is for one treatment. Use spillover_test.method = "focal".',
        )
        require(
            len(self.conditions) <= 2 or not (self.periods and self.periods.changes_treatment),
            'A rollout over periods is for one treatment. List one, or use rollout = "parallel".',
        )
        return self

    @property
    def conditions(self) -> tuple[str, ...]:
        """The name of each condition, by its code; none if the study lists no treatments."""
        design = self.design
        return conditions_of(self.treatments, design.arms or (), factorial=design.factorial)

    @property
    def level(self) -> Level:
        return Level(self.analysis.alpha, self.analysis.side, self.limits.power)

    @property
    def min_coverage(self) -> float:
        floor = self.limits.min_coverage
        return floor if self.limits.has("min_coverage") else self.level.coverage_like(floor)

    @model_validator(mode="after")
    def _regions_agree(self) -> Self:
        check_regions(self)
        return self

    @model_validator(mode="after")
    def _can_be_hashed(self) -> Self:
        check_hashed_study(self)
        return self

    @model_validator(mode="after")
    def _periods_agree(self) -> Self:
        check_steps(self.periods, [self.design, *self.compare], self.effects, self.model)
        check_ramp_or_switchback(self.periods, [self.design, *self.compare], self.limits)
        if self.periods is None:
            for key in ("cluster_autocorrelation", "unit_autocorrelation", "trend", "carried_over"):
                stated = self.model is not None and self.model.has(key)
                require(not stated, f"model.{key} needs [periods]. Add that, or remove the key.")
        elif self.periods.changes_treatment:
            waves = None if self.periods.by_steps else self.design.waves
            others = {"[treatment_units]": self.treatment_units, "design.waves": waves}
            for name, stated_too in others.items():
                require(
                    stated_too is None,
                    f"{name} does not go with the rollout {self.periods.rollout!r}. Remove one.",
                )
        return self

    @property
    def tests_by_two_arms(self) -> bool:
        return self.spillover_test is not None and self.spillover_test.method == "two_arm"

    def stated(self) -> dict[str, Any]:
        """Give back just what was stated, as plain data."""
        return self.model_dump(mode="json", exclude_unset=True)


def validate(values: dict[str, object], source: str) -> Settings:
    return checked(Settings, values, source)


def checked(kind: type[Keys], values: dict[str, object], source: str) -> Keys:
    """Check a table of keys, and report every fault at once."""
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        faults: dict[str, str] = {}
        for fault in error.errors():
            faults.setdefault(_where(fault["loc"]), _what(fault))
        # A list whose entry was refused is also reported as too short; once is enough.
        lines = [
            f"{where}: {what}".removeprefix(": ")
            for where, what in faults.items()
            if not any(other.startswith(f"{where}[") for other in faults)
        ]
        raise InputError.listing(source, lines) from None


def require_whole_design(settings: Settings, source: str) -> None:
    """Refuse a study that leaves the planner any choice, if it describes a finished experiment."""
    design = settings.design
    arms = len(design.treated_shares or ())
    has_counts = bool(design.counts or design.treated_counts)
    has_share = design.treated or (has_counts and design.clusters == "none")
    missing = []
    if not design.clusters:
        missing.append('clusters (a column, or "none")')
    if not (arms or has_share or settings.tests_by_two_arms):
        missing.append("arms" if settings.treatments else "saturations")
    if design.regions is not None:
        missing += missing_of_regions(design)
    elif arms > 1 and not (design.arm_clusters or design.arm_shares or has_counts):
        missing.append("arm_clusters or arm_shares")
    if settings.periods is not None and settings.periods.rollout in DESIGN_KEYS:
        require_whole_rollout(settings.periods, design, source)
    elif missing:
        raise InputError(
            f"{source}: to analyze an experiment designed elsewhere, state its whole design. "
            f"[design] lacks {' and '.join(missing)}. If it was planned here, give the plan "
            "folder instead."
        )
    if design.constrained or design.balance or design.stratum_size:
        raise InputError(
            f"{source}: strata or constraints that the planner builds are known only to its plan. "
            "Give the plan folder, or name the strata's column in design.strata."
        )


def _where(location: tuple[str | int, ...]) -> str:
    """Write a fault's place as a user would: effects[2].saturation."""
    place = ""
    for part in location:
        if isinstance(part, int):
            place += f"[{part + 1}]"
        elif part.isidentifier() and part not in ("str", "float"):  # Not a union's member.
            place += f".{part}"
    return place.removeprefix(".")


def _what(fault: ErrorDetails) -> str:
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"])
    if fault["type"] == "missing" and fault["loc"] == ("units",):
        return "Add this table, with `file`, or with `cluster_size` if there is no listing yet."
    if fault["type"] == "missing":
        return "This is required. Add it."
    if fault["type"] == "model_type":
        return "This should be a table, written [name]."
    if fault["type"] == "tuple_type":
        return "This should be a list; tables in one are written [[name]]."
    given = fault["input"]
    if fault["type"] in ("float_parsing", "int_parsing"):
        return f"This should be {_NUMBERS[fault['type']]}, not {given!r}. {_HOW_TO_TYPE}"
    if fault["type"] in _NUMBERS:
        return f"This should be {_NUMBERS[fault['type']]}, not {given!r}."
    refusal = f"{fault['msg'].replace('Input', 'This', 1)}, not {given!r}."
    if _may_be_a_percent(fault):
        return f"{refusal} For {given:g}%, write {given / 100:g}."
    return refusal


def _may_be_a_percent(fault: ErrorDetails) -> bool:
    bounds, given = fault.get("ctx", {}), fault["input"]
    most = bounds.get("lt", bounds.get("le"))
    if most is None or not isinstance(given, int | float):
        return False
    return bool(most <= 1 <= given and (given < 100 * most or given == 100 * bounds.get("le", 0)))
