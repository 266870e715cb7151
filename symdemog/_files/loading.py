"""Models from and to files, and the examples that come with the package."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from symdemog._errors import unknown
from symdemog._files.model_file import model_from_table
from symdemog._files.text import PathLike
from symdemog._files.toml import read_toml

EXAMPLES = Path(__file__).parents[1] / "_examples"


def load(path: PathLike) -> Any:
    """Read a model file. The format is described in ``docs/model-format.md``."""
    return model_from_table(read_toml(path), str(path))


def example(name: str) -> Any:
    """A model that comes with the package. ``examples()`` lists them.

    >>> sd.example("recruitment").source
    'Cooch, Cam and Caswell 2010, eq. 7'
    """
    return model_from_table(read_toml(example_path(name)), name)


def examples() -> list[str]:
    """The names of the models that come with the package."""
    return sorted(path.stem for path in EXAMPLES.glob("*.toml"))


def example_path(name: str) -> Path:
    if name not in examples():
        raise unknown("example", name, examples())
    return EXAMPLES / f"{name}.toml"


def file_or_example(name: str, folder: Path | None = None) -> Any:
    """A file (relative to ``folder``) if there is one of that name, and otherwise an example."""
    path = Path(name) if folder is None else folder / name
    if path.suffix or len(Path(name).parts) > 1 or (name not in examples() and path.exists()):
        return load(path)
    return load(path) if path.is_file() else example(name)
