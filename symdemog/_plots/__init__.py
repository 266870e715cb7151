"""Plots. Each takes and returns a Matplotlib axes."""
