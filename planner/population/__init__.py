"""Units, the sparse network between them, and geography."""
