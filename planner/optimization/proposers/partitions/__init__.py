"""Clusters from a network: starts, multilevel annealing, and an exact program."""
