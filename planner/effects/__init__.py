"""The questions that a study can ask. Each kind of effect is one class, listed in `registry.py`."""
