"""What is said of who was measured, where that is not as planned."""
