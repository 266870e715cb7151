"""Models from files and from pasted text, and the examples that come with the package."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from symdemog._errors import InputError, listing, unknown
from symdemog._files.binary import blocks_of_binary
from symdemog._files.life_tables import names_life_table, read_life_table
from symdemog._files.matrices.assembly import (
    File,
    assemble,
    blocks_of_text,
    blocks_of_workbook,
)
from symdemog._files.matrices.blocks import Block, part_named
from symdemog._files.matrices.doubts import warn_if_misspelt, warn_if_transposed
from symdemog._files.matrices.latex import is_latex
from symdemog._files.matrices.scripts import is_script
from symdemog._files.model_file import model_from_table
from symdemog._files.options import FILE_OPTIONS, Options, split_options
from symdemog._files.text import MOST_BYTES, PathLike, read_text, without_fence
from symdemog._files.toml import parse_toml, read_toml
from symdemog._files.workbooks import is_workbook
from symdemog._model.base import PARTS
from symdemog._model.entries import MOST_STAGES, too_many_stages
from symdemog._model.kinds.matrix import Model

EXAMPLES = Path(__file__).parents[1] / "_examples"

_FILES = (*PARTS, "parameters")
_OPTIONS = (*_FILES, "stages", *asdict(Options()))
_TOML = re.compile(
    r"(?im)^[ \t]*(?:\[+(?:survival|fertility|projection|clonal|parameters|definitions"
    r"|transitions|life_table)\]+\s*$"
    r"|(?:format|stages|name|source|last_age)\s*=\s*(?:1\s*$|[\[\"“]))"
)


def load(
    source: PathLike | None = None,
    *,
    projection: PathLike | None = None,
    survival: PathLike | None = None,
    fertility: PathLike | None = None,
    clonal: PathLike | None = None,
    parameters: PathLike | Mapping[str, Any] | None = None,
    stages: Sequence[str] | None = None,
    sheet: str | None = None,
    matrix: str | None = None,
    labels: str | None = None,
    transpose: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Any:
    """Read a model from a file, from one file for each matrix, or from pasted text.

    A file is a TOML model, a life table, or holds matrices: as CSV, TSV, text or xlsx, as a list
    of arcs, or as R, MATLAB, Python or LaTeX write them. One matrix with no name is the projection
    matrix. ``parameters`` is a mapping or a table, and ``stages`` names or orders the stages.

    The rest is needed only where a message asks for it. ``labels`` is "both", "rows", "columns" or
    "none"; ``transpose=True`` says that individuals go from a row to a column; ``decimal`` is
    "point" or "comma". See ``docs/reading-files.md``.

    >>> sd.growth_rate(sd.load("[0 3; 0.5 0.5]"))
    1.5
    >>> sd.load(survival=r"0 & 0 \\\\ s_0 g & s", fertility="[0 f; 0 0]").formulas().loc["2", "1"]
    's_0*g'
    """
    given: dict[str, Any] = dict(zip(_FILES, (projection, survival, fertility, clonal, parameters)))
    given |= {"stages": stages, "sheet": sheet, "labels": labels, "transpose": transpose}
    given |= {"decimal": decimal, "encoding": encoding, "matrix": matrix}
    return _load(source, {key: x for key, x in given.items() if x is not None}, None)


def _load(source: Any, given: dict[str, Any], folder: Path | None) -> Any:
    values = dict(given.pop("parameters")) if hasattr(given.get("parameters"), "items") else {}
    names: dict[str | None, Any] = {None: source} if source is not None else {}
    names |= {part: given.pop(part) for part in _FILES if part in given}
    sources = _sources(names, given, folder)
    stages = given.pop("stages", None)
    if not set(sources) - {"parameters"}:
        raise InputError("load needs a file or a matrix as text, or survival= and fertility=.")
    files: list[File] = []
    for part, (name, own_sheet) in sources.items():
        settings = given | ({"sheet": own_sheet} if own_sheet else {})
        options, origin = Options.of(**settings), _origin(name)
        extra = [*filter(None, sources), *["stages"] * (stages is not None), *settings]
        if not _is_pasted(name) and origin.lower().endswith((".rdata", ".rda", ".rds", ".mat")):
            blocks = blocks_of_binary(name, options)
        elif not _is_pasted(name) and is_workbook(name):
            blocks = blocks_of_workbook(name, options.sheet, part)
        elif _is_toml(text := _text(name, options), origin):
            _refuse([key for key in extra if key != "encoding"], "a model file", origin)
            model = _from_toml(parse_toml(text, origin), origin)
            return model.at(values) if values else model
        else:
            blocks = blocks_of_text(text, origin, part, options)
        if part is None and _is_life_table(blocks):
            _refuse([key for key in extra if key not in FILE_OPTIONS], "a life table", origin)
            if not os.path.isfile(os.path.expanduser(name)):
                raise InputError(f"{origin}: this is a life table. Save it in a file.")
            model = read_life_table(",".join([origin, *(f"{k}={x}" for k, x in settings.items())]))
            return model.at(values) if values else model
        files.append((blocks, part, options))
    origin = " and ".join(dict.fromkeys(_origin(name) for name, _ in sources.values()))
    return assemble(files, origin, stages, values)


def _sources(
    names: dict[Any, Any], given: dict[str, Any], folder: Path | None
) -> dict[str | None, tuple[Any, str | None]]:
    """Each part's file and sheet. Other options that follow a name are added to ``given``."""
    sources: dict[str | None, tuple[Any, str | None]] = {}
    for part, name in names.items():
        if not isinstance(name, str | os.PathLike):
            raise InputError(
                f"expected the name of a file or a matrix as text, not {type(name).__name__}. "
                "For arrays and tables, use Model."
            )
        if _is_pasted(name) and len(str(name)) > MOST_BYTES:
            raise InputError(f"the text is above the limit of {MOST_BYTES // 10**6} MB.")
        first, pairs = (name, []) if _is_pasted(name) else split_options(name, _OPTIONS)
        items: list[tuple[Any, Any]] = [(part, first)] if first or not pairs else []
        for key, value in [*items, *pairs]:
            if key in (*sources, *given):
                raise InputError(f"{name}: {key} is given twice.")
            if key in (None, *_FILES):
                part = key
                sources[part] = (
                    (value if folder is None or _is_pasted(value) else folder / value),
                    None,
                )
            elif key == "sheet" and part in sources:
                sources[part] = sources[part][0], value
            else:
                given[key] = value.split(",") if key == "stages" else value
    return sources


def _is_pasted(name: Any) -> bool:
    if not isinstance(name, str) or os.path.exists(name):
        return False
    if "\n" in name:
        return True
    is_file = re.search(
        r"(?i)\.(?:csv|tsv|txt|xlsx|toml|tex|r|m|py|rdata|rda|rds|mat)(?:,|$)", name[:1000]
    )
    is_matrix = is_script(name) or is_latex(name) or re.search(r"\w ?; ?[\w.]", name)
    return bool(is_matrix and not is_file)


def _text(name: Any, options: Options) -> str:
    text = name if _is_pasted(name) else read_text(name, options.encoding)
    return without_fence(text.replace("\r\n", "\n").replace("\r", "\n"))


def _is_toml(text: str, origin: str) -> bool:
    """Also by its contents, since Notepad adds .txt to a name."""
    if origin.lower().endswith((".r", ".m", ".py")):
        return False
    return origin.lower().endswith(".toml") or bool(_TOML.search(text[:100_000]))


def _is_life_table(blocks: list[Block]) -> bool:
    """By its header alone, so that a fault further down is reported as a life table's."""
    if any(block.labels or part_named(block.name) in PARTS for block in blocks if len(blocks) > 1):
        return False
    heads = (row.cells for block in blocks if not block.labels for row in block.rows[:30])
    return any(map(names_life_table, heads))


def _refuse(extra: list[str], kind: str, origin: str) -> None:
    if extra:
        raise InputError(f"{origin}: {kind} is complete, and takes no {listing(extra)}.")


def _origin(name: Any) -> str:
    return "the text" if _is_pasted(name) else str(name)


def _from_toml(table: dict[str, Any], origin: str) -> Any:
    fields = {key.strip().lower(): value for key, value in table.items()}
    if isinstance(fields.get("stages"), list) and len(fields["stages"]) > MOST_STAGES:
        raise InputError(f"{origin}: {too_many_stages()}")
    model = model_from_table(table, origin)
    if isinstance(model, Model) and isinstance(fields.get("survival"), list):
        warn_if_transposed(model, ["survival"], "Check the rows, or write the matrix as arcs.")
    if isinstance(model, Model) and "stages" not in fields:
        warn_if_misspelt(model)
    return model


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
    """What ``load`` reads (relative to ``folder``), or else the example of that name."""
    path = Path(name) if folder is None else folder / name
    is_there = os.path.isfile(path) if name in ("", *examples()) else os.path.exists(path)
    if re.fullmatch(r"[\w -]*", name) and not is_there:
        return example(name)
    return _load(path, {}, None) if is_there else _load(name, {}, folder)
