"""Arguments, progress and exit codes; no statistics."""
