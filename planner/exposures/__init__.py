"""What a unit saw, and the probability of seeing it."""
