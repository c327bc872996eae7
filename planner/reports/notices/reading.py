"""Notices about the files that were read, and about the guesses that were filled in."""
