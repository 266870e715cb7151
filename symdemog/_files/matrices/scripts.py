"""The entry points of the reader of scripts."""

from symdemog._files.scripts.reading import is_script, script_blocks

__all__ = ["is_script", "script_blocks"]
