"""Assignments written out by hand."""

import numpy as np

from planner.designs.arms import ARMS
from planner.designs.assignments import Assignments


def assignment(treated, arms=(0,)):
    return Assignments.binary(np.array([treated], bool), {ARMS: np.array([arms])})
