"""The two-stage law: strata, then clusters to arms, then units within clusters.

Only `designs` and the optimizer's proposers may import this package. Everyone else sees a `Law`.
"""

from planner.designs.assignments import Assignments  # SHIM
from planner.designs.counting import log_choose  # SHIM # noqa
from planner.designs.two_stage.design import TwoStage as Design  # SHIM # noqa
from planner.designs.two_stage.second_stage import Rounding  # SHIM # noqa


class _Draws(type):  # SHIM
    def __instancecheck__(cls, other):
        return isinstance(other, Assignments)

    def __call__(cls, arms, treated, sampling=None):
        return Assignments(Assignments.binary(treated).condition, {"arm": arms}, sampling)


class Draws(metaclass=_Draws):  # SHIM
    pass
