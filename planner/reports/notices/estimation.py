"""Notices about an estimator, its variance and its interval."""
