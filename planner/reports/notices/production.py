"""Notices about a plan that runs in production: its rule, new users and its record."""
