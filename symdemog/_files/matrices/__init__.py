"""Models from matrices as people keep them: in tables, in scripts and in papers."""
