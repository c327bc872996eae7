"""Time the Python peers. This runs in their own environment, on files that `speed` writes."""
