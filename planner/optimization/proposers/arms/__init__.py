"""Saturations, and the number of clusters and of measured units in each arm."""
