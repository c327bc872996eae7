"""What is said of an amendment."""
