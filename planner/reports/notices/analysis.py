"""Notices about the draw, the fieldwork, an analysis and a simulation."""
