"""Models from files and from pasted text, and the examples that come with the package."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from symdemog._errors import InputError, listing, unknown
from symdemog._files.changing import assemble_several, with_yearly_rates
from symdemog._files.kinds import file_form, text_form
from symdemog._files.life_tables import read_life_table
from symdemog._files.limits import MOST_BYTES
from symdemog._files.matrices.assembly import File, assemble
from symdemog._files.matrices.doubts import warn_if_misspelt, warn_if_transposed
from symdemog._files.matrices.latex import is_latex
from symdemog._files.model_file import model_from_table
from symdemog._files.options import FILE_OPTIONS, Options, split_options
from symdemog._files.scripts.reading import is_script
from symdemog._files.sources import blocks_of, life_table_among
from symdemog._files.text import PathLike, read_text, without_fence
from symdemog._files.toml import parse_toml, read_toml
from symdemog._model.base import PARTS
from symdemog._model.entries import MOST_STAGES, too_many_stages
from symdemog._model.kinds.matrix import Model

EXAMPLES = Path(__file__).parents[1] / "_examples"

_FILES = (*PARTS, "parameters", "environments")
_OPTIONS = (*_FILES, "stages", "weights", *asdict(Options()))
# These apply to the file just before them, since several files may be one workbook.
_OWN = ("sheet", "range", "matrix")
_OF_LIFE_TABLE = (*FILE_OPTIONS, "matrix", "kind", "columns", "year", "step")

Sources = dict[str | None, tuple[Any, dict[str, str]]]


def load(
    source: PathLike | None = None,
    *,
    projection: PathLike | None = None,
    survival: PathLike | None = None,
    fertility: PathLike | None = None,
    clonal: PathLike | None = None,
    parameters: PathLike | Mapping[str, Any] | None = None,
    stages: Sequence[str] | None = None,
    kind: str | None = None,
    sheet: str | None = None,
    range: str | None = None,
    matrix: str | None = None,
    columns: Mapping[str, str] | None = None,
    year: int | str | None = None,
    step: float | None = None,
    labels: str | None = None,
    transpose: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    environments: PathLike | None = None,
    weights: Sequence[Any] | None = None,
) -> Any:
    """Read a model from a file, from one file for each matrix, or from pasted text.

    A file is a TOML model, a life table, or holds matrices: as CSV, TSV, text or xlsx, as a list
    of arcs, or as R, MATLAB, Python or LaTeX write them. One matrix with no name is the projection
    matrix. ``parameters`` is a mapping or a table, and ``stages`` names or orders the stages.

    With ``kind="environments"`` or ``"seasons"``, every matrix in the file is one of those. Or
    ``environments`` names a table of yearly values of the parameters,
    and ``weights`` their chances.

    ``model.reading`` says how the file was read. The rest is needed only where that, or a message,
    calls for it. ``kind`` says what the file is; ``sheet``, ``range``, ``matrix`` and ``year`` pick
    a part of it; ``columns`` names the column for a role, as in ``{"births": "fx"}``; ``labels`` is
    "both", "rows", "columns" or "none"; ``transpose=True`` says that individuals go from a row to
    a column; ``decimal`` is "point" or "comma". See ``docs/reading-files.md``.

    >>> sd.growth_rate(sd.load("[0 3; 0.5 0.5]"))
    1.5
    >>> sd.load(survival=r"0 & 0 \\\\ s_0 g & s", fertility="[0 f; 0 0]").formulas().loc["2", "1"]
    's_0*g'
    """
    given: dict[str, Any] = dict(zip(_FILES, (projection, survival, fertility, clonal, parameters)))
    given |= {"environments": environments, "weights": weights}
    given |= {"stages": stages, "sheet": sheet, "labels": labels, "transpose": transpose}
    given |= {"decimal": decimal, "encoding": encoding, "matrix": matrix, "kind": kind}
    given |= {"range": range, "columns": columns, "year": year, "step": step}
    return _load(source, {key: x for key, x in given.items() if x is not None}, None)


def _load(source: Any, given: dict[str, Any], folder: Path | None, expected: str = "") -> Any:
    values = dict(given.pop("parameters")) if hasattr(given.get("parameters"), "items") else {}
    names: dict[str | None, Any] = {None: source} if source is not None else {}
    names |= {part: given.pop(part) for part in _FILES if part in given}
    sources = _sources(names, given, folder)
    weights, table = given.pop("weights", None), sources.pop("environments", None)
    if weights is not None and not table and given.get("kind") != "environments":
        raise InputError("weights are for kind=environments, or for a table of environments.")
    model = _model(sources, given, values, None if table else weights, expected)
    if table is None:
        return model
    path = ",".join([str(table[0]), *(f"{key}={x}" for key, x in table[1].items())])
    return with_yearly_rates(model, path, weights)


def _model(
    sources: Sources, given: dict[str, Any], values: dict[str, Any], weights: Any, expected: str
) -> Any:
    stages = given.pop("stages", None)
    if not set(sources) - {"parameters"}:
        raise InputError("load needs a file or a matrix as text, or survival= and fertility=.")
    files: list[File] = []
    for part, (name, own) in sources.items():
        options, origin = Options.of(**given | own), _origin(name)
        extra = [*filter(None, sources), *["stages"] * (stages is not None), *given, *own]
        form, text = "text" if _is_pasted(name) else file_form(name), ""
        if form == "text":
            form = text_form(text := _text(name, options), origin, options.kind)
        if form == "model":
            allowed = ("encoding",) if options.is_series else ("encoding", "kind")
            _refuse([x for x in extra if x not in allowed], "a model file", origin)
            model = _from_toml(parse_toml(text, origin), origin)
            return model.at(values) if values else model
        blocks = blocks_of(form, text, origin, part, options, expected)
        is_alone = part is None and not options.is_series
        if is_alone and (found := life_table_among(blocks, origin, options, expected)):
            _refuse([key for key in extra if key not in _OF_LIFE_TABLE], "a life table", origin)
            model = read_life_table(*found, options, "" if _is_pasted(name) else Path(name).stem)
            return model.at(values) if values else model
        files.append(File(form, blocks, part, options))
    origin = " and ".join(dict.fromkeys(_origin(name) for name, _ in sources.values()))
    if files[0].options.is_series:
        return assemble_several(files, origin, stages, values, weights)
    return assemble(files, origin, stages, values)


def _sources(names: dict[Any, Any], given: dict[str, Any], folder: Path | None) -> Sources:
    """Each part's file and own options. Other options that follow a name are added to ``given``."""
    sources: Sources = {}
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
                    {},
                )
            elif key in _OWN and part in sources:
                sources[part][1][key] = value
            else:
                given[key] = value.split(",") if key in ("stages", "weights") else value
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


def files_named(name: str) -> list[str]:
    """The files in what ``file_or_example`` takes, without their options."""
    return [str(file) for file, _ in _sources({None: name}, {}, None).values()]


def file_or_example(name: str, folder: Path | None = None, expected: str = "") -> Any:
    """What ``load`` reads (relative to ``folder``), or else the example of that name.

    A table whose header shows no kind is taken for one of the ``expected`` kind.
    """
    path = Path(name) if folder is None else folder / name
    is_there = os.path.isfile(path) if name in ("", *examples()) else os.path.exists(path)
    if re.fullmatch(r"[\w -]*", name) and not is_there:
        return example(name)
    return _load(path, {}, None, expected) if is_there else _load(name, {}, folder, expected)
