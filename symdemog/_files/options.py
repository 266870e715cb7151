"""Options that settle how a file is read, written after its name: ``rates.xlsx,sheet=2019``.

They travel with the name, so they work wherever a file is named: in any command, for each of
several files in one command, and in a claims file.
"""

from __future__ import annotations

import codecs
import math
import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from symdemog._errors import InputError, unknown

FILE_OPTIONS = ("sheet", "range", "decimal", "encoding")
SERIES = ("environments", "seasons")
AS_SERIES = " To read them all, give kind=environments or kind=seasons."
KINDS = ("matrix", "life-table", "arcs", "draws", "script", "model", *SERIES)
LABELS = ("both", "rows", "columns", "none")
_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_TRUTHS = {"true": True, "yes": True, "false": False, "no": False}


class Area(NamedTuple):
    """A range of cells: its lines, counted from 1, and its columns, counted from 0."""

    name: str
    lines: range
    columns: range


@dataclass(frozen=True)
class Options:
    """None stands for "find it out from the file"."""

    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    labels: str | None = None
    transpose: bool | None = None
    matrix: str | None = None
    kind: str | None = None
    range: Area | None = None
    columns: tuple[tuple[str, str], ...] = ()
    year: str | None = None
    step: float | None = None

    @property
    def roles(self) -> dict[str, str]:
        """The heading of the column that the user names for each role."""
        return dict(self.columns)

    @property
    def is_series(self) -> bool:
        """Whether every matrix in the file is wanted."""
        return self.kind in SERIES

    @classmethod
    def of(cls, **given: Any) -> Options:
        """From keywords or from text, checked."""
        words = {key: str(value).strip() for key, value in given.items() if value is not None}
        if "kind" in words:
            words["kind"] = re.sub(r"(?i)life[ _]?table", "life-table", words["kind"])
        try:
            if "encoding" in words:
                b"1234".decode(words["encoding"], "replace")
                words["encoding"] = codecs.lookup(words["encoding"]).name
        except (LookupError, ValueError):
            raise unknown("encoding", words["encoding"], ["utf-8", "cp1250", "mac-roman"]) from None
        return cls(
            words.get("sheet"),
            _chosen(words, "decimal", _MARKS),
            words.get("encoding"),
            _chosen(words, "labels", dict(zip(LABELS, LABELS))),
            _chosen(words, "transpose", _TRUTHS),
            words.get("matrix"),
            _chosen(words, "kind", dict(zip(KINDS, KINDS))),
            _area(words["range"]) if "range" in words else None,
            _columns(given.get("columns") or {}),
            words.get("year"),
            _step(words["step"]) if "step" in words else None,
        )


def _area(text: str) -> Area:
    corner = r"\$?([A-Z]{1,3})\$?([1-9][0-9]{0,6})"
    if not (match := re.fullmatch(f"{corner}:{corner}", text.upper())):
        raise InputError(f"range: expected two corners, as in range=B2:D4, not {text!r}.")
    top, bottom = sorted(map(int, match.group(2, 4)))
    left, right = sorted(
        sum((ord(letter) - ord("@")) * 26**k for k, letter in enumerate(reversed(letters)))
        for letters in match.group(1, 3)
    )
    return Area(match[0], range(top, bottom + 1), range(left - 1, right))


def _columns(given: Any) -> tuple[tuple[str, str], ...]:
    if isinstance(given, Mapping):
        pairs = [(str(role), str(heading)) for role, heading in given.items()]
    else:
        pairs = [item.partition(":")[::2] for item in re.split(r",(?= *\w+:)", str(given))]
    if not all(role.strip() and heading.strip() for role, heading in pairs):
        raise InputError("columns: expected ROLE:HEADING, as in columns=age:Year,births:fx.")
    return tuple((role.strip().lower(), heading.strip()) for role, heading in pairs)


def _step(text: str) -> float:
    if not re.fullmatch(r"[0-9]*\.?[0-9]+", text) or not 0 < float(text) < math.inf:
        raise InputError(f"step: expected the width of an age class, as in step=5, not {text!r}.")
    return float(text)


def _chosen(words: dict[str, str], key: str, choices: dict[str, Any]) -> Any:
    if key in words and words[key].lower() not in choices:
        raise unknown(f"choice of {key}", words[key], [x for x in choices if x[0].isalpha()])
    return choices[words[key].lower()] if key in words else None


def split_options(name: Any, known: Collection[str]) -> tuple[Any, list[tuple[str, str]]]:
    """The file's name, or "" if there is none, and the options after it, in order."""
    if not isinstance(name, str | os.PathLike) or os.path.exists(text := str(name)):
        return name, []
    first, *rest = re.split(
        r"(?:^|,) *([A-Za-z]+) *=", re.sub(r",transpose(?=,|$)", r"\g<0>=yes", text)
    )
    pairs = [(key.lower(), value.strip()) for key, value in zip(rest[::2], rest[1::2])]
    if not first and pairs and pairs[0][0] not in known and re.search(r"[/\\]", pairs[0][1]):
        return name, []  # a folder such as year=2019
    for key, value in pairs:
        if key not in known:
            raise InputError(f"{name}: {unknown('option', key, known)}")
        if not value:
            raise InputError(f"{name}: the option {key} has no value.")
    return (first, pairs) if pairs else (name, [])


def with_options(name: Any) -> tuple[Any, Options]:
    """The name of one file, and the options that any file may have."""
    path, pairs = split_options(name, FILE_OPTIONS)
    return path, Options.of(**dict(pairs))


def remedy(*choices: str) -> str:
    """The sentence that tells how to settle a doubt."""
    return f"Settle it with the option {' or '.join(choices)}, as in FILE,{choices[0]}."
