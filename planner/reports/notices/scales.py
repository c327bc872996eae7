"""What is said of effects on compliers, of counts, and of effects that are ratios."""
