"""Products of random matrices, in floats. Each result comes with its own error."""
