"""Every error that a user can cause. Each message names the cause and the remedy."""

from collections.abc import Sequence


class PlannerError(Exception):
    """The root of all errors that the planner raises on purpose."""


class InputError(PlannerError):
    """A file, column, key or argument cannot be used as it is."""

    @classmethod
    def listing(cls, source: str, faults: Sequence[str]) -> "InputError":
        """Report all of one source's faults together."""
        if len(faults) == 1:
            return cls(f"{source}: {faults[0]}")
        return cls(f"{source} has {len(faults)} faults:" + "".join(f"\n- {f}" for f in faults))


class LimitError(PlannerError):
    """No design can meet the study's limits."""


class CancelledError(PlannerError):
    """The caller cancelled the work."""


class IdentificationError(PlannerError):
    """The design, or this draw of it, cannot answer the question asked."""

    def __init__(self, message: str, units: Sequence[int] = ()) -> None:
        super().__init__(message)
        # Positions of the first culprits; the layer that knows ids names them.
        self.units = tuple(units)

    def about(self, effect: str) -> "IdentificationError":
        """Say which effect the refusal concerns."""
        return IdentificationError(f"The effect {effect!r} is not identified. {self}", self.units)

    def naming(self, ids: Sequence[str]) -> "IdentificationError":
        """Give the culprits their ids."""
        if not self.units:
            return self
        named = ", ".join(repr(ids[unit]) for unit in self.units)
        return IdentificationError(f"{self} The first are {named}.")
