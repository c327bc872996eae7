"""The verbs, and the objects that users hold."""
