"""Plan, randomize and analyze experiments in which one unit's treatment can affect another.

The names in `__all__` are the public interface. They load on first use, so that importing the
package is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from planner.errors import CancelledError, IdentificationError, InputError, LimitError, PlannerError
from planner.version import __version__

if TYPE_CHECKING:
    from planner.api.aggregation import Metrics, aggregate
    from planner.api.amending import amend
    from planner.api.analysis import Analysis, analyze
    from planner.api.audit import Verification, load_schedule, verify
    from planner.api.comparison import Comparison, what_if
    from planner.api.detection import SpilloverTest, detect_spillover
    from planner.api.duration import Duration, forecast_duration
    from planner.api.monitoring import Monitoring, monitor
    from planner.api.plan import Plan, load_plan
    from planner.api.planning import optimize
    from planner.api.revision import Revision, revise
    from planner.api.schedule import Schedule, randomize
    from planner.api.simulation import Simulation, simulate, simulate_endline
    from planner.api.study import Study, load_study
    from planner.exposures.registry import register_mapping

__all__ = [
    "Analysis",
    "CancelledError",
    "Comparison",
    "Duration",
    "IdentificationError",
    "InputError",
    "LimitError",
    "Metrics",
    "Monitoring",
    "Plan",
    "PlannerError",
    "Revision",
    "Schedule",
    "Simulation",
    "SpilloverTest",
    "Study",
    "Verification",
    "__version__",
    "aggregate",
    "amend",
    "analyze",
    "detect_spillover",
    "forecast_duration",
    "load_plan",
    "load_schedule",
    "load_study",
    "monitor",
    "optimize",
    "randomize",
    "register_mapping",
    "revise",
    "simulate",
    "simulate_endline",
    "verify",
    "what_if",
]

_HOMES = {
    "exposures.registry": ("register_mapping",),
    "api.aggregation": ("Metrics", "aggregate"),
    "api.amending": ("amend",),
    "api.analysis": ("Analysis", "analyze"),
    "api.audit": ("Verification", "load_schedule", "verify"),
    "api.comparison": ("Comparison", "what_if"),
    "api.detection": ("SpilloverTest", "detect_spillover"),
    "api.duration": ("Duration", "forecast_duration"),
    "api.monitoring": ("Monitoring", "monitor"),
    "api.plan": ("Plan", "load_plan"),
    "api.planning": ("optimize",),
    "api.revision": ("Revision", "revise"),
    "api.schedule": ("Schedule", "randomize"),
    "api.simulation": ("Simulation", "simulate", "simulate_endline"),
    "api.study": ("Study", "load_study"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"planner.{module}"), name)
        raise AttributeError(f"module 'planner' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__all__)
