"""Laws over assignments: they draw, give exact probabilities and enumerate."""
