"""Questions asked of any quantity: its uncertainty, comparisons, targets and grids."""
