"""What was slow to read, kept as JSON and an array of numbers. Reading it back runs nothing."""

from __future__ import annotations

import json
import os
import sys
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from symdemog._errors import InputError, warn
from symdemog._files.text import PathLike, replacing

_MOST_BYTES = 500_000_000


def cache_folder(chosen: PathLike | None = None) -> Path:
    """The ``chosen`` one, or else ``SYMDEMOG_CACHE``, or else the user's own place for caches."""
    usual = {"win32": "~/AppData/Local", "darwin": "~/Library/Caches"}.get(sys.platform, "~/.cache")
    own = Path(os.environ.get("XDG_CACHE_HOME") or usual, "symdemog")
    return Path(os.path.expanduser(chosen or os.environ.get("SYMDEMOG_CACHE") or own))


def recall(path: Path) -> tuple[Any, np.ndarray] | None:
    """What was kept, or None if it is absent or fails the archive's checksums."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
                return None
            numbers = np.frombuffer(archive.read("numbers.f8"), dtype="<f8")
            return json.loads(archive.read("contents.json")), numbers
    except (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error):
        return None


def keep(path: Path, contents: Any, numbers: np.ndarray) -> None:
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with (
            replacing(path) as scratch,
            zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        ):
            archive.writestr("contents.json", json.dumps(contents))
            archive.writestr("numbers.f8", numbers.astype("<f8").tobytes())
    except (OSError, InputError):
        warn(
            f"The cache in {path.parent} cannot be written, so the next read will be as slow. "
            "Set SYMDEMOG_CACHE to another folder."
        )
