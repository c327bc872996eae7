"""The fit that goes through the units in parts, against numpy's least squares."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from planner.estimation.weighting import UNITS_AT_ONCE, Fit


@pytest.mark.parametrize("units", [50, UNITS_AT_ONCE, 2 * UNITS_AT_ONCE + 7])
def test_a_fit_is_weighted_least_squares(units):
    rng = np.random.default_rng(0)
    features, outcomes = rng.normal(size=(2, 2, 3, units))
    features[:, 0] = 1
    weights = rng.random((2, units))
    fit = Fit.least_squares(features, weights, np.empty(0))
    for draw, root in enumerate(np.sqrt(weights)):
        expected = np.linalg.lstsq((features[draw] * root).T, (outcomes[draw] * root).T)[0]
        assert_allclose(fit.coefficients(outcomes)[draw], expected.T, atol=1e-12)
        assert_allclose(fit.solver[draw] @ outcomes[draw].T, expected, atol=1e-12)
    assert fit.reaches(np.eye(3)).all()
