"""Formulas as users type them: the parser, the tree, and a model's parameters."""
