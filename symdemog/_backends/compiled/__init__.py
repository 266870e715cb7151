"""The compiled back end: straight-line code, run on blocks of draws."""
