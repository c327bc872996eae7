"""The choice of a design. Start at `recommendation`, and then `choice`."""
