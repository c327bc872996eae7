"""Estimators: each maps a batch of assignments to weights on the outcomes."""
