"""Closed forms as objects: SymPy expressions, print, and code in other languages."""
