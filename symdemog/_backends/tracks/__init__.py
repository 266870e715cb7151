"""Closed forms for any number of stages, by solving the recurrences along each track of stages.

``outline``, ``booklet`` and ``values`` need no SymPy. The rest work in it.
"""
