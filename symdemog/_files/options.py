"""Options that settle how a file is read, written after its name: ``rates.xlsx,sheet=2019``.

They travel with the name, so they work wherever a file is named: in any command, for each of
several files in one command, and in a claims file.
"""

from __future__ import annotations

import codecs
import os
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from symdemog._errors import InputError, unknown

FILE_OPTIONS = ("sheet", "decimal", "encoding")
LABELS = ("both", "rows", "columns", "none")
_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_TRUTHS = {"true": True, "yes": True, "false": False, "no": False}


@dataclass(frozen=True)
class Options:
    """None stands for "find it out from the file"."""

    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    labels: str | None = None
    transpose: bool | None = None
    matrix: str | None = None

    @classmethod
    def of(cls, **given: Any) -> Options:
        """From keywords or from text, checked."""
        words = {key: str(value).strip() for key, value in given.items() if value is not None}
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
        )


def _chosen(words: dict[str, str], key: str, choices: dict[str, Any]) -> Any:
    if key in words and words[key].lower() not in choices:
        raise unknown(f"choice of {key}", words[key], [x for x in choices if x.isalpha()])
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
