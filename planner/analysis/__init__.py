"""From observed data to estimates, tests and checks of the fieldwork."""
