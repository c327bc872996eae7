"""Effects, weights, variances, intervals and randomization tests."""
