"""Models: what all kinds have in common, how formulas see them, and the kinds themselves."""
