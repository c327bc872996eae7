"""Notices about a plan and its alternatives."""
