"""Assignments written out by hand."""

import numpy as np

from planner.designs.two_stage import Draws


def assignment(treated, arms=(0,)):
    return Draws(np.array([arms]), np.array([treated], bool))
