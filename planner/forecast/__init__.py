"""The planning model, and the precision that it predicts."""
