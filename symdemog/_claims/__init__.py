"""Checking a paper: a verdict on each printed formula and number."""
