"""The numeric and the precise back end: one evaluator over two kinds of number."""
