"""Optional dependencies, imported on use."""

from __future__ import annotations

import importlib
from typing import Any

from symdemog._errors import SymdemogError


class MissingExtraError(SymdemogError, ImportError):
    """An optional dependency is not installed."""


def optional(module: str, extra: str) -> Any:
    """The module, or an error that says which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module.partition('.')[0]}, which cannot be imported ({error}). "
            f'In a clone of symdemog, install it with: pip install ".[{extra}]"'
        ) from None
