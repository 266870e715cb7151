"""Short closed forms: in named eigenvectors, sums over a life and the generation time."""
