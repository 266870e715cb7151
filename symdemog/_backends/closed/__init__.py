"""The closed-form back end: rational functions that stay factored and nested."""
