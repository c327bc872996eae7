"""What narrows an effect, in words. docs/outputs.md gives the clauses and their order."""

from dataclasses import dataclass
from typing import Literal

BETWEEN_CLAUSES = "; "  # It is in no comparison's words, so a meaning can be shown in two parts.


@dataclass(frozen=True, kw_only=True)
class Narrowing:
    """How an effect departs from the plain mean over all units, any of which could be treated."""

    treats_eligible: bool
    treats_enrolled: bool
    among_eligible: bool
    among_enrolled: bool
    conditions: tuple[str, ...]  # That the units meet, in the study's own words.
    counts_equally: Literal["cluster", "group"] | None
    cores: int | None  # How many units are measured, if they are the clusters' cores.
    counts_by: str | None = None  # The column by which those are weighted, and so not equally.
    withdrawn: int = 0
    new_users: int = 0  # Those who count in it, and those who do not.
    new_left_out: int = 0
    weighted: bool = False  # By survey weights that the user gave.
    rounds: int = 1  # After treatment began, in a parallel trial.

    def applied_to(self, comparison: str) -> str:
        return BETWEEN_CLAUSES.join([comparison, *self._clauses()])

    def _clauses(self) -> list[str]:
        clauses = []
        if self.treats_eligible or self.treats_enrolled:
            treated = _units(eligible=self.treats_eligible, enrolled=self.treats_enrolled)
            clauses.append(f"only {treated} are treated")
        among = _units(eligible=self.among_eligible, enrolled=self.among_enrolled)
        if self.conditions:
            clauses.append(f"among {among} with {' and '.join(self.conditions)}")
        elif self.among_eligible or self.among_enrolled:
            clauses.append(f"among {among}")
        if self.withdrawn:
            clauses.append(f"without the {self.withdrawn:,} withdrawn")
        if self.new_users:
            clauses.append(f"with {_new(self.new_users)}, taken to have no ties")
        elif self.new_left_out:
            clauses.append(f"without the {_new(self.new_left_out)}")
        if self.weighted:
            clauses.append("weighted by the survey's weights")
        if self.counts_equally is not None:
            how = "equally" if self.counts_by is None else f"in proportion to {self.counts_by}"
            clauses.append(f"each {self.counts_equally} counts {how}")
        if self.cores is not None:
            clauses.append(
                f"only the {self.cores:,} units deepest inside their clusters are measured"
            )
        if self.rounds > 1:
            clauses.append(f"averaged over the {self.rounds} rounds after treatment began")
        return clauses


def leaving_out(meaning: str, left_out: int) -> str:
    """Add the last clause, which depends on the estimator: the units that it had to drop."""
    if not left_out:
        return meaning
    units = "unit" if left_out == 1 else "units"
    clause = f"leaving out {left_out:,} {units} that can never be seen as compared"
    return BETWEEN_CLAUSES.join([meaning, clause])


def comparison_in(meaning: str) -> str:
    return meaning.partition(BETWEEN_CLAUSES)[0]


def narrowing_in(meaning: str) -> str:
    return meaning.partition(BETWEEN_CLAUSES)[2]


def _new(users: int) -> str:
    return "1 new user" if users == 1 else f"{users:,} new users"


def _units(*, eligible: bool, enrolled: bool) -> str:
    units = "eligible units" if eligible else "units"
    return f"{units} in enrolled clusters" if enrolled else units
