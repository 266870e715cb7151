"""Matrices in scripts of R, MATLAB and Python, which are read and never run."""
