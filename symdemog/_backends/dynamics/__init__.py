"""Maps ``x -> A(x) x``: their fixed points, cycles and bifurcations."""
