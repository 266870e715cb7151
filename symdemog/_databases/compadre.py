"""The COMPADRE and COMADRE databases, as an R list (up to version 4) or a ``CompadreDB``."""

from __future__ import annotations

import hashlib
import os
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from symdemog._databases.cache import cache_folder, keep, recall
from symdemog._databases.database import Database
from symdemog._databases.stored import R_NAMES, Record
from symdemog._errors import InputError, located
from symdemog._files.limits import MOST_R_BYTES
from symdemog._files.r_objects import RValue, is_database, read_r_objects
from symdemog._files.text import PathLike

# Part of the cache's name. Raise it whenever ``_contents`` would return something else.
_FORMAT = 2
_MOST_STAGES = 2000


def read_compadre(
    path: PathLike, *, cache: bool | PathLike = True, progress: bool | None = None
) -> Database:
    """The models of a COMPADRE or COMADRE file, in the file's order, with their ``.metadata``.

    ``matA`` is the projection matrix and decides λ; ``matU``, ``matF`` and ``matC`` are survival,
    fertility and clonal reproduction. A damaged model keeps its place, and refuses only the
    questions that need its damaged matrix. Needs the ``compadre`` extra.

    The first read of a file is slow, so its result is kept in the user's cache folder, or in the
    folder ``cache``; False turns that off. ``progress`` shows or hides the progress bar, which
    otherwise appears after two seconds. See ``docs/databases.md``.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a COMPADRE file, not {type(path).__name__}.")
    try:
        with open(os.path.expanduser(path), "rb") as file:
            packed = file.read(MOST_R_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    if len(packed) > MOST_R_BYTES:
        raise InputError(f"{path}: the file is above the limit of {MOST_R_BYTES // 10**6} MB.")
    folder = cache_folder(None if isinstance(cache, bool) else cache)
    kept = folder / f"compadre-{_FORMAT}-{hashlib.sha256(packed).hexdigest()}.zip"
    if cache and (found := recall(kept)):
        try:
            return _database(*found)
        except (ValueError, LookupError, TypeError, AttributeError):
            pass  # not what was written here: read the file itself
    with located(str(path)):
        objects = list(read_r_objects(packed, progress).values())
        try:
            found = _contents(objects)
        except InputError:
            raise
        except (ValueError, TypeError, AttributeError):
            raise InputError("the R objects in it are damaged. Download it again.") from None
    if cache:
        keep(kept, *found)
    return _database(*found)


def _contents(objects: list[RValue]) -> tuple[dict[str, Any], np.ndarray]:
    """All but the matrices as plain data, and the entries of the matrices end to end."""
    databases = [parts for parts in map(RValue.named, objects) if is_database(parts)]
    if len(databases) != 1:
        raise InputError(
            f"holds {len(databases)} databases. Save each in a file of its own."
            if databases
            else "holds no COMPADRE database. Expected a CompadreDB object, or a list with "
            "the elements metadata, matrixClass and mat."
        )
    top, null = databases[0], RValue()
    columns = top.get("data", top.get("metadata", null)).named()
    models = (columns.pop("mat", None) or top["mat"]).items()
    classes = top.get("matrixClass", null).items()
    metadata = {name: x for name, column in columns.items() if (x := column.values()) is not None}
    for what, length in (
        ("matrixClass", len(classes)),
        *((k, len(x)) for k, x in metadata.items()),
    ):
        if length not in (0, len(models)):
            raise InputError(
                f"there are {len(models)} models but {length} entries in {what}, so they cannot "
                "be matched. Subset mat, matrixClass and metadata together."
            )
    entries, numbers = [], [np.zeros(0)]
    for position, model in enumerate(models):
        slots = model.named()
        stages = slots.get("matrixClass", classes[position] if classes else null).named()
        matrices, faults = _matrices(slots)
        numbers += [matrix.ravel() for matrix in matrices.values()]
        entries.append(
            {
                "size": len(next(iter(matrices.values()))),
                "parts": list(matrices),
                "faults": faults,
                "names": stages.get("MatrixClassAuthor", null).values(),
                "kinds": stages.get("MatrixClassOrganized", null).values(),
            }
        )
    version = {name: x.values() for name, x in top.get("version", null).named().items()}
    contents = {
        "version": {name: values[0] for name, values in version.items() if values},
        "metadata": {name: values for name, values in metadata.items() if values},
        "models": entries,
    }
    return contents, np.concatenate(numbers)


def _matrices(slots: dict[str, RValue]) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """A model's matrices, all of one size, and why any of them is replaced by missing values."""
    given = {part: slots[name].matrix() for part, name in R_NAMES.items() if slots.get(name)}
    square = [len(x) for x in given.values() if x is not None and len(x) == len(x.T)]
    size = next((length for length in square if length <= _MOST_STAGES), 1)
    matrices, faults = {}, {}
    for part, name in R_NAMES.items():
        matrix = given.get(part)
        if matrix is not None and matrix.shape == (size, size):
            matrices[part] = matrix
            continue
        matrices[part] = np.full((size, size), np.nan)
        if matrix is None:
            faults[part] = f"{name} is {'not a matrix of numbers' if part in given else 'absent'}."
        elif len(matrix) > _MOST_STAGES:
            faults[part] = f"{name} is above the limit of {_MOST_STAGES} stages."
        else:
            expected = f"the model has {size} stages" if square else "it must be square"
            faults[part] = f"{name} is {len(matrix)} by {len(matrix.T)}, but {expected}."
    return matrices, faults


def _database(contents: dict[str, Any], numbers: np.ndarray) -> Database:
    models, columns = contents["models"], contents["metadata"]
    blank = [None] * len(models)
    species = columns.get("SpeciesAccepted", blank)
    citation = [
        columns.get(name, blank) for name in ("Authors", "YearPublication", "Journal", "DOI.ISBN")
    ]
    records, start = [], 0
    for position, model in enumerate(models):
        size, parts = model["size"], model["parts"]
        end = start + len(parts) * size**2
        matrices = numbers[start:end].reshape(len(parts), size, size)
        records.append(
            Record(
                row=position + 1,
                name=_words(species[position]),
                source=", ".join(filter(None, (_words(x[position]) for x in citation))),
                stages=_distinct(_fitting(model["names"], size)),
                kinds=tuple(_fitting(model["kinds"], size)),
                matrices=dict(zip(parts, matrices)),
                faults=dict(model["faults"]),
            )
        )
        start = end
    if start != numbers.size:
        raise ValueError("the matrices do not fit their sizes")
    table = {name: _column(values) for name, values in columns.items()}
    return Database(records, pd.DataFrame(table, pd.RangeIndex(len(models))), contents["version"])


def _column(values: list[Any]) -> Any:
    return values if any(x is not None for x in values) else np.full(len(values), np.nan)


def _words(value: Any) -> str:
    """A field as one line of text."""
    text = "" if value is None else f"{value:.15g}" if isinstance(value, float) else str(value)
    return " ".join(text.split())


def _fitting(values: list[Any] | None, size: int) -> list[str]:
    return list(map(_words, values)) if values and len(values) == size else [""] * size


def _distinct(names: list[str]) -> tuple[str, ...]:
    """The authors' names for the stages, with the stage's number where one is absent or shared."""
    names = [name or str(number) for number, name in enumerate(names, start=1)]
    while len(counts := Counter(names)) < len(names):
        names = [f"{x} ({k})" if counts[x] > 1 else x for k, x in enumerate(names, start=1)]
    return tuple(names)
