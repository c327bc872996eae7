"""Plan, randomize and analyze experiments in which one unit's treatment can affect another.

The names in `__all__` are the public interface. They load on first use, so that importing the
package is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from planner.errors import CancelledError, IdentificationError, InputError, LimitError, PlannerError
from planner.version import __version__

if TYPE_CHECKING:
    from planner.exposures.registry import register_mapping
    from planner.workflow.analysis import Analysis, analyze
    from planner.workflow.audit import Verification, load_schedule, verify
    from planner.workflow.comparison import Comparison, what_if
    from planner.workflow.detection import SpilloverTest, detect_spillover
    from planner.workflow.plan import Plan, load_plan
    from planner.workflow.planning import optimize
    from planner.workflow.schedule import Schedule, randomize
    from planner.workflow.simulation import Simulation, simulate, simulate_endline
    from planner.workflow.study import Study, load_study

__all__ = [
    "Analysis",
    "CancelledError",
    "Comparison",
    "IdentificationError",
    "InputError",
    "LimitError",
    "Plan",
    "PlannerError",
    "Schedule",
    "Simulation",
    "SpilloverTest",
    "Study",
    "Verification",
    "__version__",
    "analyze",
    "detect_spillover",
    "load_plan",
    "load_schedule",
    "load_study",
    "optimize",
    "randomize",
    "register_mapping",
    "simulate",
    "simulate_endline",
    "verify",
    "what_if",
]

_HOMES = {
    "exposures.registry": ("register_mapping",),
    "workflow.analysis": ("Analysis", "analyze"),
    "workflow.audit": ("Verification", "load_schedule", "verify"),
    "workflow.comparison": ("Comparison", "what_if"),
    "workflow.detection": ("SpilloverTest", "detect_spillover"),
    "workflow.plan": ("Plan", "load_plan"),
    "workflow.planning": ("optimize",),
    "workflow.schedule": ("Schedule", "randomize"),
    "workflow.simulation": ("Simulation", "simulate", "simulate_endline"),
    "workflow.study": ("Study", "load_study"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"planner.{module}"), name)
        raise AttributeError(f"module 'planner' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__all__)
