"""Databases of models, such as COMPADRE."""
