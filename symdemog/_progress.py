"""Showing how far a long job has come."""

from __future__ import annotations

import io
import sys
from typing import Any

from tqdm import tqdm

# Seconds before a bar appears unasked.
DELAY = 2


def progress_bar(progress: bool | None, label: str, **options: Any) -> Any:
    """A bar on standard error. Unless it is asked for, it appears only once the wait is long."""
    options |= {"delay": DELAY if progress is None else 0, "mininterval": 0.5, "leave": False}
    if not (sys.stderr is None or sys.stderr.isatty() or "ipykernel" in sys.modules):
        options |= {"file": _Lines(), "mininterval": 10, "bar_format": "{desc}: {percentage:.0f}%"}
    return tqdm(desc=label, disable=progress is False or sys.stderr is None, **options)


class _Lines(io.StringIO):
    """For a log, where a bar cannot be redrawn: each state is a line."""

    last = ""

    def write(self, text: str) -> int:
        if text.strip() not in ("", self.last):
            self.last = text.strip()
            print(self.last, file=sys.stderr)
        return len(text)
