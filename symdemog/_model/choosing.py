"""Which kind of model a file describes."""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Mapping
from typing import Any

from symdemog._arguments import with_known_keys
from symdemog._errors import InputError
from symdemog._model import kinds
from symdemog._model.base import BaseModel
from symdemog._model.kinds.matrix import Model

_SECTIONS = ("definitions", "parameters")
_ENDINGS = (("last_age", "repeat"), ("last_age", "die"))


def from_fields(table: Mapping[str, Any], origin: str) -> BaseModel:
    """A model of the kind that the keys mark, or else an ordinary one."""
    keys = {key.strip().lower() for key in table}
    every = _kinds()
    marked = [kind for kind in every if keys.intersection(kind._file_marks)]
    marked = marked or [kind for kind in every if kind._is_told_by(table)]
    kind = max(marked, key=lambda kind: len(keys.intersection(kind._file_keys)), default=Model)
    marks = [mark for each in every for mark in each._file_marks]
    common = ("format", "name", "source", "description", *_SECTIONS)
    # A slip in the one key that marks another kind should be told as such.
    others = (*marks, "recruitment") if kind is Model else ()
    fields = with_known_keys(table, (*common, *kind._file_keys, *others), origin)
    fields.pop("format", None)
    for section in _SECTIONS:
        values = fields.get(section)
        for key, value in values.items() if isinstance(values, dict) else ():
            is_key = key in (*common, *kind._file_keys, *marks)
            if (is_key and isinstance(value, list)) or (key, value) in _ENDINGS:
                raise InputError(
                    f"{origin}: {key} is inside [{section}]. Move it above the first [table]."
                )
    return kind._from_file(fields, origin)


def _kinds() -> list[type[BaseModel]]:
    """Every kind that has a file. Those in ``kinds`` are found there, so that none is listed."""
    for module in pkgutil.iter_modules(kinds.__path__):
        importlib.import_module(f"{kinds.__name__}.{module.name}")
    found = [BaseModel]
    for kind in found:
        found += kind.__subclasses__()
    return [kind for kind in found if any(map(vars(kind).get, ("_file_marks", "_is_told_by")))]
