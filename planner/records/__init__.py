"""The validated study and the frozen results, as plain data."""
