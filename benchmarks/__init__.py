"""Speed and memory, measured against plain NumPy and SymPy. Run with ``python -m benchmarks``."""
