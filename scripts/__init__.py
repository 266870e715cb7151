"""Commands that write the generated parts of the manual. They are not installed."""

from pathlib import Path

ROOT = Path(__file__).parents[1]
