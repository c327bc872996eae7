"""A study's names and columns, resolved into the arrays that the lower layers use."""
