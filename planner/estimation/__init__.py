"""Weights, variances, intervals and randomization tests. Start at `procedure.py`."""
