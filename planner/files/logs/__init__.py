"""Logs of events, which DuckDB reads without holding them in memory."""
