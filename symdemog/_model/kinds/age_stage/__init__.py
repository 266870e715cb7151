"""Models whose rates depend on both age and stage."""
