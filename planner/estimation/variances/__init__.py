"""Variance estimators: quadratic forms in the weighted residuals."""
