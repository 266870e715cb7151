"""The algebra in which quantities are written, and its derivative rules."""
