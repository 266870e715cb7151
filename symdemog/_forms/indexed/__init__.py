"""Closed forms with free indices: printed, evaluated and exported from a booklet."""
