"""The report on one model: its analyses, their order, and their look as text and as a page."""
