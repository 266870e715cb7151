"""Models: formulas, parameters, stages and matrices."""
