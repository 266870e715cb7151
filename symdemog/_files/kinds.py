"""What a file is, decided before it is read.

Its name and its first bytes give its form, and the header of a table gives its kind. A table is a
matrix only on evidence: a square of numbers may as well be a life table, or rates, or draws.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable
from itertools import islice, takewhile
from typing import Any, NamedTuple, NoReturn

import numpy as np

from symdemog._errors import InputError, listing, warn
from symdemog._files.ages import age_of
from symdemog._files.headings import (
    ARC_ROLES,
    PARAMETER_ROLES,
    SOURCES,
    key,
    life_heading,
    names_a_rate,
)
from symdemog._files.matrices.blocks import Matrix
from symdemog._files.matrices.labels import CORNER, is_value
from symdemog._files.matrices.latex import is_latex
from symdemog._files.numerals import is_number
from symdemog._files.options import SERIES, Options, remedy
from symdemog._files.rows import HEAD, Row, counts, width
from symdemog._files.scripts.reading import is_script
from symdemog._files.text import PathLike, read_bytes
from symdemog._files.workbooks import is_workbook
from symdemog._formula.tree import Formula

_MOST_TITLES = 30
_MODEL_FILE = re.compile(
    r"(?im)^[ \t]*(?:\[+(?:survival|fertility|projection|clonal|parameters|definitions"
    r"|transitions|life_table)\]+\s*$"
    r"|(?:format|stages|name|source|last_age)\s*=\s*(?:1\s*$|[\[\"“]))"
)
_SAMPLER = re.compile(r"(?i)\w+__|\.(?:chain|iteration|draw)|deviance|iter(?:ation)?")
_STAGE = re.compile(
    r"(?i)(?<![a-z])(?:seed|juv|(?:sub|pre|non)?.?(?:adult|breed)|young|old|small|medium|large|egg"
    r"|larv|pup|nymph|instar|hatchling|fledgling|chick|calf|calves|cub|fawn|yearling|newborn|fry"
    r"|(?:im)?mature|sapling|tree|plant|rosette|flowering|vegetative|dormant|stage|class|size)"
)
_SYMBOL = re.compile(r"[a-zα-ω]{1,2}\d*|phi|psi|alpha|beta|gamma|sigma|.*[_\[].*|\w+\.\d+")
_ADVICE = {
    "life-table": "a life table, which is a whole model. Give it alone",
    "draws": "a table of draws. Give it with the model whose parameters it holds: symdemog sweep "
    "MODEL growth_rate --draws FILE",
    "parameters": "a table of parameters. Give it with its matrix, as in MATRIX,parameters=FILE",
    "rates": "a table of rates, whose headings name no stages. Build the model from "
    "its rates with sd.lefkovitch or sd.leslie, or write out the matrix",
    "table": "a table whose columns are no stages. If it holds draws, give it to symdemog sweep. "
    "If it is a life table, name its columns, as in FILE,columns=age:A,survivorship:B,births:C",
}


class Verdict(NamedTuple):
    """A kind, and the row that showed it. ``is_turned``: the headings run down the first column."""

    kind: str
    header: Row | None = None
    is_turned: bool = False


def file_form(path: PathLike) -> str:
    """ "workbook", "binary" or "text". Exports often carry the wrong extension."""
    name = str(path).lower()
    if is_workbook(path):
        return "workbook"
    # Octave's "save -text" and MATLAB's "save -ascii" write text under this name.
    if name.endswith(".mat") and b"\0" not in read_bytes(path)[:1000]:
        return "text"
    return "binary" if name.endswith((".rdata", ".rda", ".rds", ".mat")) else "text"


def text_form(text: str, origin: str, told: str | None) -> str:
    """ "model", "script", "latex" or "table". Also by contents: Notepad adds .txt to a name."""
    if told in ("model", "script"):
        return told
    # R prints a list without names so.
    if told not in (None, "matrix", *SERIES) or (told in SERIES and text.startswith("[[1]]\n")):
        return "table"
    name = origin.lower()
    is_code = name.endswith((".r", ".m", ".py")) and bool(re.search(r"<-|= *[^\s=]|\w\(", text))
    if name.endswith(".toml") or (not is_code and _MODEL_FILE.search(text[:100_000])):
        return "model"
    if not is_code and is_latex(text):
        return "latex"
    return "script" if is_code or is_script(text) else "table"


def kind_of(rows: Iterable[Row], options: Options, known: Collection[str] | None) -> Verdict:
    """The kind that a header shows; "matrix" if none does, which ``check_evidence`` follows up.

    ``known`` are the parameters, which may look like headings. It is None before they are read.
    """
    head = list(islice((row for row in rows if any(row.cells)), HEAD))
    is_told = options.kind == "life-table" or options.year or options.step or "age" in options.roles
    if options.kind in ("matrix", "draws") or (options.labels and not is_told):
        return Verdict(options.kind or "matrix")
    titles = _above_the_numbers(head)
    for row, below in zip(titles, [*head[1:], Row(0, [])]):
        roles = ARC_ROLES | {key(heading): role for role, heading in options.columns}
        if {"from", "to"} <= {roles.get(key(cell)) for cell in row.cells} and not is_told:
            return Verdict("arcs", row)
        if _heads_life_table(row.cells, below.cells, options) and options.kind != "arcs":
            return Verdict("life-table", row)
    if options.kind == "arcs":
        return Verdict("arcs", next((x for x in titles[:1] if _is_header(x.cells)), None))
    body = [row for row in head if width(row.cells) > 2]
    side, first = ([row.cells[j] for row in body] for j in (0, 1))
    if body and age_of(first[0]) and _heads_life_table(side, first, options):
        return Verdict("life-table", body[0], True)
    header = next((x for x in reversed(titles) if _is_header(x.cells)), None)
    if is_told:
        return Verdict("life-table", header)
    if header is None:
        return Verdict("matrix")
    run = takewhile(lambda row: any(map(is_number, row.cells)), head[head.index(header) + 1 :])
    return Verdict(_table_kind(header.cells, [row.cells for row in run], known), header)


def _above_the_numbers(head: list[Row]) -> list[Row]:
    """The rows that may be a header. A title may hold numbers, but two such rows are the body."""
    filled = [k for k, row in enumerate(head[:_MOST_TITLES]) if _is_numeric(row.cells)]
    return head[: filled[1] if len(filled) > 1 else _MOST_TITLES]


def _is_numeric(cells: list[str]) -> bool:
    return sum(map(is_number, cells)) >= max(2, sum(map(bool, cells)) / 2)


def _is_header(cells: list[str]) -> bool:
    names = list(filter(None, cells))
    return len(names) > 1 and not any(map(is_value, names))


def _heads_life_table(cells: list[str], below: list[str], options: Options) -> bool:
    if options.roles and {*map(key, options.roles.values())} <= {*map(key, cells)}:
        return not {*options.roles} & {"from", "to", "rate"}
    if len(cells) > 100 or _is_numeric(cells):
        return False
    found = [heading for cell in cells if (heading := life_heading(cell)).meanings]
    ages = [x for x in found if x.meanings == ("age",)]
    others = [x for x in found if x not in ages]
    if any(x.is_usual for x in ages) and any(x.is_usual for x in others):
        return True
    # One letter says little: "age, N, J, A" may head a matrix, whose rows seldom start with 0.
    starts = [age.start for x in below[:3] if (age := age_of(x)) and age.start.is_integer()]
    named = [
        life_heading(x) for x in cells if len(key(x)) > 1 or (0 in starts[:1] and x in "lNnpq")
    ]
    is_framed = bool(below and key(below[0])) and key(below[0]) in map(key, cells)
    if (
        ages
        and starts
        and not is_framed
        and any({*x.meanings} & {*SOURCES, "deaths", "death rate"} for x in named)
    ):
        return True
    return any(x.is_usual and x.meanings == ("survivorship",) for x in others) and len(others) > 1


def _table_kind(header: list[str], body: list[list[str]], known: Collection[str] | None) -> str:
    names = list(filter(None, header))
    stages = names[bool(header[0] and CORNER.fullmatch(header[0])) :]
    is_title = len(names) < max((sum(map(bool, row)) for row in body), default=0) - 1
    is_framed = {key(next(filter(None, row))) for row in body} & {*map(key, names)}
    if not body or is_title or is_framed or "matrix" in map(key, stages[-1:]):
        return "matrix"
    if any(map(_SAMPLER.fullmatch, names)):
        return "draws"
    is_long = len(body) > len(names) + 1 and not _name_stages(stages)
    if not is_long and (known is None or any(name in known for name in names)):
        return "matrix"
    if {"name", "value"} <= {PARAMETER_ROLES.get(key(name)) for name in names}:
        return "parameters"
    if {"rate"} < {ARC_ROLES.get(key(name)) for name in names} - {None, "matrix"}:
        return "arcs"
    if _name_rates(stages):
        return "rates"
    is_counted = len(body) > 2 and counts([row[0] for row in body]) and bool(header[0])
    is_counted = is_counted and len(body) >= len(header) and not _name_stages(stages)
    return "table" if is_long or is_counted else "matrix"


def _name_rates(names: list[str]) -> bool:
    rates, others = sum(map(names_a_rate, names)), [x for x in names if not names_a_rate(x)]
    is_most = rates > len(others) or (rates == len(others) and not any(map(_STAGE.match, others)))
    return is_most and not _name_stages(names)


def _name_stages(names: list[str]) -> bool:
    """Whether names are words for stages, or ranges, or letters or numbers in their order."""
    stems = {re.sub(r"\d+\+?$", "", name) for name in names}
    is_series = len(stems) == 1 and not re.fullmatch(r"[a-z]|.{1,3}[_.]", stems.pop())
    is_series |= "".join(names).lower() == "abcdefghijklmnopqrstuvwxyz"[: len(names)]
    are_stages = [
        bool(age_of(x) or re.match(r"(?i)[<>\[(\d]|age.?\d", x))
        or (bool(_STAGE.search(x)) and not re.search(r"(?i)surv|fec|fert|rate|^[a-z]{1,3}[_.]", x))
        for x in names
    ]
    return is_series or 2 * sum(are_stages) > len(names)


def check_evidence(matrix: Matrix, axis: str) -> None:
    """Refuse numbers that nothing but their square shape makes a matrix.

    ``axis`` is the one that has names: "rows", "columns", "both" or "none".
    """
    rates = np.zeros((matrix.size, matrix.size))
    for cell, rate in matrix.cells.items():
        rates[cell] = _number(rate)
    first = [f"{x:g}" for x in rates[:, 0]]
    if matrix.stages is None and len(first) > 2 and counts(first) and (0, 1) in matrix.cells:
        raise InputError(
            f"{matrix.origin}: the first column counts the rows, as the ages of a life table "
            "do. Give a life table a header, such as 'age, lx, mx'. If this is a matrix, "
            "give the option kind=matrix, as in FILE,kind=matrix."
        )
    # Offspring lie above the diagonal, so what is on and below it sums to at most 1 in a column.
    survival = min(np.tril(x)[1:].sum(axis=0).max(initial=0) for x in (rates, rates.T))
    if matrix.stages and axis != "both":
        _check_names(matrix, matrix.stages, axis, rates, survival)
    if survival > 2 and (rates[:, :2] == rates[:, :2].round()).all():
        warn(
            f"{matrix.origin}: this was read as a matrix of rates per individual, but its whole "
            f"numbers look like counts, or like the numbers of rows. {remedy('kind=matrix')}"
        )


def _check_names(
    matrix: Matrix, names: list[str], axis: str, rates: np.ndarray, survival: float
) -> None:
    """Names on one axis alone may as well be those of any other table."""
    for letter, part in (("U", "survival"), ("F", "fertility")):
        if names == [f"{letter}{k + 1}" for k in range(matrix.size)]:
            warn(
                f"{matrix.origin}: Rcompadre heads the {part} matrix {letter}1, {letter}2, but "
                "this was read as the whole projection matrix. Write survival=FILE,fertility=FILE. "
                "If it is the whole, give the option kind=matrix."
            )
    if _name_rates(names):
        refuse(Verdict("rates", Row(0, names)), matrix.origin)
    has_formulas = any(getattr(rate, "names", None) for rate in matrix.cells.values())
    if axis == "rows" or has_formulas or _name_stages(names):
        return
    # Draws of one parameter are alike, and the rates out of one stage are not.
    are_alike = matrix.size > 1 and (rates.max(axis=0) < 3 * rates.min(axis=0)).all()
    is_sparse = matrix.size > 3 and (rates == 0).mean() >= 1 / 4
    if is_sparse or (survival <= 1.05 and not are_alike):
        return
    are_symbols = any(map(_SYMBOL.fullmatch, names))
    if (survival > 2 and matrix.size > 2) or (are_symbols and (are_alike or survival > 2)):
        refuse(Verdict("table", Row(0, names)), matrix.origin)
    warn(
        f"{matrix.origin}: {listing(names)} were read as the stages of a matrix, though "
        f"they may be the columns of another table. {remedy('kind=matrix')}"
    )


def _number(rate: Any) -> float:
    if isinstance(rate, Formula):
        return math.nan if rate.names else float(rate.value_at(float))
    return float(rate or 0)


def refuse(verdict: Verdict, origin: str) -> NoReturn:
    """Say what a table is, in the words of its kind, if it is no model."""
    names = listing(filter(None, verdict.header.cells), 6) if verdict.header else ""
    start = f"by its header ({names}), this is" if names else "this is"
    raise InputError(
        f"{origin}: {start} {_ADVICE[verdict.kind]}. If it is a matrix after all, give the option "
        "kind=matrix, as in FILE,kind=matrix."
    )
