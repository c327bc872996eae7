"""Partitions, saturations, strata and focal units, and the choice among candidates."""
