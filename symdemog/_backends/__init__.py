"""The four ways to evaluate a program: in floats, in many digits, in symbols, in batches."""
