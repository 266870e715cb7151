"""Common life cycles, written out as ordinary models."""
