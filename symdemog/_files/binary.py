"""Matrices in the data files of R and MATLAB. Nothing in a file is run."""

from __future__ import annotations

import io
import math
from typing import Any

import numpy as np

from symdemog._errors import InputError, listing, located
from symdemog._files.matrices.blocks import Block
from symdemog._files.matrices.printed import text_blocks
from symdemog._files.options import Options
from symdemog._files.r_objects import RValue, is_database, is_r_data, read_r_objects
from symdemog._files.scripts.arrays import QUOTE, Array, Items, Value, corner_of
from symdemog._files.scripts.choice import (
    Found,
    blocks_of,
    matrices_in,
    named,
    one_model,
    series_of,
)
from symdemog._files.scripts.reading import is_script, script_blocks
from symdemog._files.text import PathLike, read_bytes, read_text
from symdemog._model.entries import MOST_STAGES, too_many_stages

_NOTHING = Items([], [])
_MOST_DEPTH = 20
RESAVE = "In MATLAB or Octave, load it and save it again with save('FILE.mat', '-v7')."


def blocks_of_binary(path: PathLike, options: Options) -> list[Block]:
    """The one matrix or model in the file, or that which the option ``matrix`` names."""
    data, origin = read_bytes(path), str(path)
    is_r = not (origin.lower().endswith(".mat") or data.startswith(b"MATLAB"))
    if not is_r_data(data) and b"\0" not in data[:1000]:
        text = read_text(path, options.encoding)  # as dput or write.csv wrote it under this name
        return (
            script_blocks(text, origin, options) if is_script(text) else text_blocks(text, origin)
        )
    with located(origin):
        variables = _from_r(data) if is_r else _from_matlab(data)
    found = [x for name, value in variables.items() for x in _matrices(name, value)]
    # With no matrix, a data frame may be a life table or a list of arcs.
    frames = [(k, x) for k, x in variables.items() if isinstance(x, Array) and x.is_frame]
    if not (found := found or [Found((name,) if name else (), x) for name, x in frames]):
        held = f", only {listing(variables)}" if any(variables) else ""
        raise InputError(f"{origin}: there is no square matrix of numbers in it{held}.")
    if options.is_series:
        wanted = named(found, options.matrix, origin) if options.matrix else found
        return series_of(wanted, origin, _spelled, [])
    chosen = one_model(named(found, options.matrix, origin) if options.matrix else found, origin)
    titles = [x.title for x in chosen.values()]
    left = [x.title for x in found if x.title not in titles]
    left += sorted(variables.keys() - {x.path[0] for x in found if x.path} - {""})
    with located(origin):
        for x in chosen.values():
            if isinstance(x.array, InputError):
                raise InputError(f"{x.title or 'the matrix'}: {x.array}")
            if x.array.cells.shape[1] > MOST_STAGES:
                raise too_many_stages()
    return blocks_of(chosen, origin, _spelled, options.matrix, left)


def _matrices(name: str, value: Value | InputError) -> list[Found]:
    return list(matrices_in(value, (name,) if name else ()))


def _spelled(cell: Any) -> str:
    if isinstance(cell, str):
        return cell.removeprefix(QUOTE)
    return "NA" if cell is None or math.isnan(cell) else repr(float(cell)).removesuffix(".0")


def _from_r(data: bytes) -> dict[str, Value | InputError]:
    objects = read_r_objects(data, None)
    try:
        if any(is_database(x.named()) for x in objects.values()):
            raise InputError(
                "this is a COMPADRE database. Read it with read_compadre or 'symdemog table'."
            )
        return {name: _r_value(x, 0) for name, x in objects.items()}
    except InputError:
        raise
    except (ValueError, TypeError, AttributeError, LookupError):
        raise InputError("the R objects in it are damaged. Save it again.") from None


def _r_value(value: RValue, depth: int) -> Value | InputError:
    dimnames = value.attribute("dimnames") or value.attribute("Dimnames")
    names = tuple(x.texts() for x in dimnames.items())
    corner = corner_of(dimnames.attribute("names").texts() or ())
    if value.is_a("mcmc"):
        return InputError("these are draws, for symdemog sweep or monte_carlo.")
    if value.is_a("data.frame"):
        return _frame(value)
    if value.kind == "S4" and value.attribute("Dim"):
        cells = _sparse(value)
        return cells if isinstance(cells, InputError) else Array(cells, names, corner)
    if value.kind in ("VEC", "S4") and depth < _MOST_DEPTH:
        if value.kind == "S4":
            slots = value.attributes()
            return Items([_r_value(x, depth + 1) for x in slots.values()], [*slots])
        inner = [_r_value(x, depth + 1) for x in value.items()]
        keys = value.attribute("names").texts() or _cell_names(names, len(inner))
        return Items(inner, [*keys])
    array = value.array() if value.attribute("dim") else None
    if array is None or (value.kind == "LGL" and not np.isnan(array).all()):
        return InputError("it is not a matrix of numbers.") if value.attribute("dim") else _NOTHING
    return Array(array, names, corner)


def _cell_names(axes: tuple[list[str] | None, ...], count: int) -> list[str]:
    """The names in a list that has dimensions, as ``tapply`` and ``by`` make it."""
    names = [""]
    for axis in axes:
        names = [f"{name}${label}".lstrip("$") for label in axis or () for name in names]
    return names if len(names) == count else [""] * count


def _frame(value: RValue) -> Value:
    columns = {name: x.values() or [] for name, x in value.named().items()}
    lengths = set(map(len, columns.values()))
    if len(lengths) != 1 or not 0 < max(lengths) * len(columns) <= MOST_STAGES * (MOST_STAGES + 1):
        return _NOTHING
    rows = [[QUOTE + x if isinstance(x, str) else x for x in row] for row in zip(*columns.values())]
    left = value.attribute("row.names")
    names = left.texts() if left.kind == "STR" else None
    return Array(np.array(rows, dtype=object), (names, [*columns]), is_frame=True)


def _sparse(value: RValue) -> np.ndarray | InputError:
    """The general matrices of R's package Matrix."""
    slots = {name: x.values() or [] for name, x in value.attributes().items()}
    if max(slots["Dim"]) > MOST_STAGES:
        return too_many_stages()
    if value.is_a("dgeMatrix"):
        return np.array(slots["x"], float).reshape(slots["Dim"], order="F")
    is_triangular = value.is_a("dtCMatrix") and slots["diag"] == ["N"]
    if not (value.is_a("dgCMatrix") or is_triangular):
        return InputError("this class of matrix is not read. Save as.matrix() of it.")
    cells = np.zeros(slots["Dim"])
    columns = np.searchsorted(slots["p"], np.arange(len(slots["x"])), "right") - 1
    cells[np.array(slots["i"], int), columns] = np.array(slots["x"], float)
    return cells


def _from_matlab(data: bytes) -> dict[str, Value | InputError]:
    from scipy.io import loadmat

    if data.startswith((b"MATLAB 7.3", b"\x89HDF", b"Octave-1", b"\x1f\x8b")):
        kind = "of version 7.3 (HDF5)" if b"HDF" in data[:520] else "in Octave's own format"
        raise InputError(f"a MAT-file {kind} is not read. {RESAVE}")
    try:
        found = loadmat(io.BytesIO(data))
        return {k: _matlab_value(x, 0) for k, x in found.items() if not k.startswith("__")}
    except Exception as error:  # SciPy meets a damaged file with any error
        cause = str(error)[:100] or type(error).__name__
        raise InputError(f"cannot be read as MATLAB data ({cause}). Save it again.") from None


def _matlab_value(value: Any, depth: int) -> Value | InputError:
    if hasattr(value, "toarray"):
        if max(value.shape) > MOST_STAGES:
            return too_many_stages()
        if value.format == "csc":  # SciPy trusts its indices, and a wrong one crashes Python
            value.check_format(full_check=True)
        value = value.toarray()
    if not isinstance(value, np.ndarray) or depth > _MOST_DEPTH or not value.size:
        return _NOTHING
    if value.dtype.kind in "fiu":
        # A single 0.1 is 0.10000000149 as a double, and 0.1 is what was typed.
        return Array((value.astype(str) if value.dtype == np.float32 else value).astype(float))
    if value.dtype.kind == "O":
        inner = [_matlab_value(x, depth + 1) for x in value.ravel("F")]
        return Items(inner, [None] * len(inner))
    if not (fields := value.dtype.names):
        return InputError("it is not a matrix of real numbers.") if value.ndim > 1 else _NOTHING
    structs = [
        Items([_matlab_value(x[name], depth + 1) for name in fields], [*fields])
        for x in value.ravel("F")
    ]
    return structs[0] if len(structs) == 1 else Items([*structs], [None] * len(structs))
