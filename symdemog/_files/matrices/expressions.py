"""The few forms of R, MATLAB and Python that write a matrix out."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from symdemog._errors import InputError
from symdemog._formula.parser import MOST_NESTING, plain_signs
from symdemog._model.entries import MOST_STAGES, too_many_stages

NAME = r"(?:[^\W\d][\w.]*+|`[^`\n]+`)"
_CALL = re.compile(r"(?s)([\w.]+)\s*\((.*)\)")
_KEYWORD = re.compile(rf"""(?s)\s*({NAME}|"[^"]*"|'[^']*')\s*=(?!=)(.*)""")
_UNCHANGED = (
    "as.matrix",
    "array",
    "np.array",
    "numpy.array",
    "np.matrix",
    "Matrix",
    "sympy.Matrix",
    "sp.Matrix",
)
_MOST_ITEMS = MOST_STAGES**2


class Piece(str):
    """Text between separators."""

    endswith_newline = False


@dataclass(frozen=True)
class Vector:
    """``items`` are formulas as text, or, in a list of R, any values."""

    items: list[Any]
    names: list[str | None]


@dataclass(frozen=True)
class Table:
    rows: list[list[str]]
    left: list[str] | None = None
    top: list[str] | None = None
    corner: str = ""

    @property
    def is_square(self) -> bool:
        return len(self.rows) == len(self.rows[0])

    def checked(self) -> Table:
        if not self.rows or not self.rows[0]:
            raise InputError("the matrix is empty.")
        size = len(self.rows[0])
        for k, row in enumerate(self.rows, 1):
            if len(row) != size:
                raise InputError(f"row {k} has {len(row)} entries, and row 1 has {size}.")
            if not all(isinstance(cell, str) and cell for cell in row):
                raise InputError(f"row {k} holds something other than single rates.")
        if len(self.left or self.rows) != len(self.rows) or len(self.top or self.rows[0]) != size:
            raise InputError("the number of names is not that of the rows or columns.")
        return self

    def transposed(self) -> Table:
        corner = {"from": "to", "to": "from"}.get(self.corner, "")
        return Table([list(row) for row in zip(*self.rows)], self.top, self.left, corner)

    def with_entry(self, index: list[Value], value: Value) -> Table:
        places = []
        for key, names, size in zip(
            index, (self.left, self.top), (len(self.rows), len(self.rows[0]))
        ):
            counts = [str(k + 1) for k in range(size)]
            options = names or [] if isinstance(key, Text) else counts
            places += [options.index(key)] if isinstance(key, str) and key in options else []
        if not len(places) == len(index) == 2 or not isinstance(value, str):
            raise InputError("only one entry inside the matrix can be set, as in A[2, 1] <- 0.5.")
        (i, j), rows = places, list(self.rows)
        rows[i] = [*rows[i][:j], value, *rows[i][j + 1 :]]
        return replace(self, rows=rows)


class Text(str):
    """A string of the script."""


Value = str | Vector | Table | None


def strings(is_r: bool) -> str:
    """The pattern of a string. Outside R, an apostrophe after a value transposes it."""
    return (
        r""""(?:[^"\\\n]|\\.)*+"|`[^`\n]*`|""" + ("" if is_r else r"(?<![\w\])'.])") + r"'[^'\n]*'"
    )


def pieces(text: str, separators: str) -> list[Piece]:
    """``text`` cut at the separators that are outside all brackets and strings."""
    found, depth, start = [], 0, 0
    for match in re.finditer(rf"{strings(False)}|[()\[\]{{}}{separators}]", text):
        sign = match[0]
        depth += (sign in "([{") - (sign in ")]}")
        if depth < 0 or depth > MOST_NESTING:
            break
        if depth == 0 and sign in separators:
            found.append(Piece(text[start : match.start()]))
            found[-1].endswith_newline, start = sign == "\n", match.end()
    if depth:
        raise InputError(
            f"the brackets of {text[start:].strip()[:40]!r} do not match, or nest too deep."
        )
    return [*found, Piece(text[start:])]


def _encloses(text: str) -> bool:
    """Whether the brackets inside ``text`` match among themselves."""
    try:
        pieces(text, ";")
    except InputError:
        return False
    return True


class Evaluator:
    def __init__(self, values: Mapping[str, Value | InputError], is_r: bool) -> None:
        self.values, self.is_r = values, is_r

    def value(self, text: str) -> Value:
        text = text.strip()
        if re.fullmatch(r"[\d.]+", text):
            return text
        if text == "NULL":
            return None
        if re.fullmatch(strings(True), text) and text[0] != "`":
            return Text(re.sub(r"\\([\"\\])", r"\1", text[1:-1]))
        if isinstance(known := self.values.get(text.strip("`")), Vector | Table | Text):
            return known
        if match := re.fullmatch(r"(\d{1,4})L?:(\d{1,4})L?", text):
            return _vector([str(k) for k in range(int(match[1]), int(match[2]) + 1)])
        if (match := re.fullmatch(r"(?s)\[(.*)\](\.?')?", text)) and _encloses(match[1]):
            table = self._bracketed(match[1])
            return table.transposed() if match[2] else table
        call = _CALL.fullmatch(text)
        if call and _encloses(call[2]) and (result := self._call(call[1], call[2])) is not None:
            return result
        if re.search(r"\[|\b(?:c|matrix|[rc]bind)\s*\(", text):
            raise InputError(
                f"{text[:40]!r} is computed, and scripts are not run. Write each entry out, or "
                "save the matrix with write.csv or writematrix."
            )
        return self._formula(text)

    def _formula(self, text: str) -> str:
        text = " ".join(text.split())
        if not self.is_r:
            if re.search(r"\^\s*-?[\w.]+\s*\.?\^", text):
                raise InputError(
                    f"languages differ on the order of the powers in {text!r}. Add brackets."
                )
            return re.sub(r"\.([*/^])", r"\1", re.sub(r"\b(?:np|numpy|math)\.", "", text))
        text = re.sub(r"(?<![\w.])(\d+)L\b", r"\1", text)
        text = re.sub(r"\b([pq])logis\(", lambda m: "logistic(" if m[1] == "p" else "logit(", text)
        return re.sub(
            rf"(?<![\w.]){NAME}",
            lambda m: f"`{m[0]}`" if "." in m[0] and m[0][0] != "`" else m[0],
            text,
        )

    def _bracketed(self, inner: str) -> Table:
        if inner.lstrip().startswith("["):
            rows = re.findall(r"\[([^\[\];]*)\]", inner)
            if re.sub(r"\[[^\[\];]*\]|[\s,;]", "", inner):
                raise InputError("a matrix put together from blocks is not read. Write its rows.")
            rows = [row.replace("\n", " ") for row in rows]
            return Table([self._entries(row, "," not in row) for row in rows]).checked()
        if len(rows := [row for row in pieces(inner, "\n;") if row.strip()]) > MOST_STAGES:
            raise too_many_stages()
        return Table([self._entries(row, True) for row in rows]).checked()

    def _entries(self, row: str, spaced: bool) -> list[Any]:
        """As in MATLAB, ``a - b`` is one entry and ``a -b`` is two."""
        row = plain_signs(row).strip().removesuffix(",")
        if spaced:
            row = re.sub(r" ?(\.?[*/^]|,) ?", r"\1", " ".join(row.split()))
            row = re.sub(r" ?([-+]) ", "\0\\1\0", row)
        cells = pieces(row, ", " if spaced else ",")
        if len(cells) > MOST_STAGES:
            raise too_many_stages()
        return [self.value(cell.replace("\0", " ")) for cell in cells]

    def _call(self, function: str, inner: str) -> Value:
        readers: dict[str, Callable[[Vector], Value]] = {
            "c": self._joined,
            "expression": self._joined,
            "list": lambda x: x,
            "rep": self._repeated,
            "matrix": self._matrix,
            "structure": self._structure,
            "rbind": self._bound,
            "cbind": lambda x: self._bound(x).transposed(),
            "data.frame": lambda x: self._bound(x).transposed(),
        }
        if function not in (*(readers if self.is_r else ()), "t", "zeros", *_UNCHANGED):
            return None
        items, names = [], []
        for piece in pieces(inner, ","):
            keyword = _KEYWORD.fullmatch(piece)
            names.append(keyword[1].strip("`\"'") if keyword else None)
            items.append(self.value(keyword[2] if keyword else piece))
        if function in readers:
            return readers[function](Vector(items, names))
        if function == "zeros" and len(items) <= 2:
            return Table([["0"] * _count(items[-1])] * _count(items[0])).checked()
        if not isinstance(items[0], Table) or set(names[1:]) - {"dtype"}:
            raise InputError(f"{function}(...) is read only around a matrix that is written out.")
        return items[0].transposed() if function == "t" else items[0]

    def _joined(self, arguments: Vector) -> Vector:
        items: list[Any] = []
        for value in arguments.items:
            items += _flat(value)
            if len(items) > _MOST_ITEMS:
                raise too_many_stages()
        return _vector(items)

    def _repeated(self, arguments: Vector) -> Vector:
        given = _bind(arguments, "rep", "x", "times")
        items, times = _flat(given.get("x")), _count(given.get("times"), _MOST_ITEMS)
        if len(items) * times > _MOST_ITEMS:
            raise too_many_stages()
        return _vector(items * times)

    def _matrix(self, arguments: Vector) -> Table:
        given = _bind(arguments, "matrix", "data", "nrow", "ncol", "byrow", "dimnames")
        items = _flat(given.get("data", "NA"))
        height, length = (
            _count(self._constant(given[k])) if k in given else 0 for k in ("nrow", "ncol")
        )
        height = height or len(items) // (length or 1)
        length = length or len(items) // (height or 1)
        items = items * (height * length) if len(items) == 1 else items
        if len(items) != height * length or not items:
            raise InputError(
                f"{len(items)} entries do not fill {height} rows and {length} columns."
            )
        if (byrow := given.get("byrow", "F")) not in ("T", "TRUE", "F", "FALSE"):
            raise InputError("byrow must be TRUE or FALSE.")
        if byrow in ("T", "TRUE"):
            rows = [items[i * length : (i + 1) * length] for i in range(height)]
        else:
            rows = [items[i::height] for i in range(height)]
        return self.labelled(Table(rows), given.get("dimnames"))

    def _constant(self, value: Value) -> Any:
        if isinstance(value, str) and (match := re.fullmatch(rf"length\(({NAME})\)", value)):
            vector = self.values.get(match[1].strip("`"))
            return str(len(vector.items)) if isinstance(vector, Vector) else value
        return self.values.get(value, value) if isinstance(value, str) else value

    def _structure(self, arguments: Vector) -> Table:
        names = [{".Dim": "dim", ".Dimnames": "dimnames"}.get(x or "", x) for x in arguments.names]
        given = _bind(
            Vector(arguments.items, names),
            "structure",
            ".Data",
            "dim",
            "dimnames",
            "class",
            "row.names",
        )
        if isinstance(data := given.get(".Data"), Vector) and "row.names" in given:
            left = self.names(given["row.names"])
            table = self._bound(data).transposed()
            return replace(table, left=None if not left or left[0] == "NA" else left).checked()
        if len(shape := _flat(given.get("dim"))) != 2:
            raise InputError("the structure is not a matrix or a data frame.")
        return self._matrix(Vector([data, *shape, "F", given.get("dimnames")], [None] * 5))

    def _bound(self, arguments: Vector) -> Table:
        names = [name for name in arguments.names if name]
        if names and len(names) < len(arguments.items):
            raise InputError("name every row or column, or none.")
        return Table([_flat(row) for row in arguments.items], names or None).checked()

    def labelled(self, table: Table, dimnames: Value) -> Table:
        if dimnames is None:
            return replace(table, left=None, top=None).checked()
        if not isinstance(dimnames, Vector) or len(dimnames.items) != 2:
            raise InputError("dimnames must be a list of the names of the rows and the columns.")
        left, top = map(self.names, dimnames.items)
        return Table(table.rows, left, top, (dimnames.names[0] or "").lower()).checked()

    def names(self, value: Value) -> list[str] | None:
        items = _flat(value)
        if not all(isinstance(x, Text) or re.fullmatch(r"-?[\d.]+|NA", x) for x in items):
            raise InputError('names are read only if they are written out, as in c("a", "b").')
        return [str(x) for x in items] or None


def _vector(items: list[str]) -> Vector:
    return Vector(items, [None] * len(items))


def _flat(value: Value) -> list[str]:
    items: list[Any] = (
        value.items if isinstance(value, Vector) else [] if value is None else [value]
    )
    if not all(isinstance(item, str) and item for item in items):
        raise InputError("expected single rates. Is there a comma too many, or a matrix inside?")
    return items


def _count(value: Any, most: int = MOST_STAGES) -> int:
    if not isinstance(value, str) or not re.fullmatch("[0-9]{1,9}", value):
        raise InputError("a size must be written as a whole number.")
    if int(value) > most:
        raise too_many_stages()
    return int(value)


def _bind(arguments: Vector, function: str, *formal: str) -> dict[str, Any]:
    """Arguments by name, as R matches them: by the start of a name, and then by position."""
    given = {}
    for name, value in zip(arguments.names, arguments.items):
        if name is not None:
            fits = [name] if name in formal else [x for x in formal if x.startswith(name)]
            if len(fits) != 1 or fits[0] in given:
                raise InputError(f"the argument {name} of {function} is not understood.")
            given[fits[0]] = value
    unnamed = [value for name, value in zip(arguments.names, arguments.items) if name is None]
    free = [name for name in formal if name not in given]
    if len(unnamed) > len(free):
        raise InputError(f"{function} has too many arguments. Is c(...) missing?")
    return given | dict(zip(free, unnamed))
