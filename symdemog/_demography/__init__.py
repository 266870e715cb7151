"""The quantities: one file a topic, and nothing but the mathematics."""
