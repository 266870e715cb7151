"""The one language of the command line and of claims."""
