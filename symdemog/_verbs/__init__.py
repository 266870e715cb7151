"""The verbs: what can be done with any quantity."""
