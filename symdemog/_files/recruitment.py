"""Model files whose ``[recruitment]`` table stands for the matrices of a recruitment model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from symdemog._arguments import with_known_keys
from symdemog._errors import InputError, located
from symdemog._model.builders.recruitment import age_fields, rate_of, state_fields
from symdemog._model.builders.recruitment_measures import MEASURES, exact_measures
from symdemog._model.kinds.matrix import Model

_KEYS = ("format", "name", "source", "description", "recruitment", "definitions", "parameters")
_OPTIONS = ("by", "classes", "youngest", "oldest", "final_proportion", *MEASURES)
_BUILDERS = {"state": state_fields, "age": age_fields}


def recruitment_from(table: Mapping[str, Any], origin: str) -> Model:
    """The model of ``recruitment_by_state`` or ``recruitment_by_age``, in any measure."""
    fields = with_known_keys(table, _KEYS, origin)
    fields.pop("format", None)
    sections = {word: fields.pop(word, {}) for word in ("recruitment", "parameters", "definitions")}
    for word, section in sections.items():
        if not isinstance(section, Mapping):
            raise InputError(f"{origin}: {word} must be a table, headed [{word}].")
    options, parameters, definitions = sections.values()
    options = with_known_keys(options, _OPTIONS, place := f"{origin}, recruitment")
    with located(place):
        if (by := str(options.get("by")).strip().lower()) not in _BUILDERS:
            raise InputError('say which model this is, with by = "state" or by = "age".')
        if by == "age" and "classes" not in options:
            raise InputError("a model by age needs its number of age classes, as in classes = 4.")
        given = definitions | parameters
        if {"final_proportion", *MEASURES} & set(options):
            for name in (name for name in given if rate_of(name, "a")):
                raise InputError(f"give either a measure of recruitment or {name}, but not both.")
            given = _probabilities(options, options.pop("youngest", None)) | given
        built = _BUILDERS[by](given, *map(options.get, ("classes", "youngest", "oldest")))
    for name in set(definitions) & set(built.setdefault("definitions", {})):
        raise InputError(f"{origin}, definitions: the model defines {name} itself. Leave it out.")
    built["definitions"] |= definitions
    for name in set(definitions) - set(parameters):
        del built["parameters"][name]
    return Model(**built | fields, _origin=origin)


def _probabilities(options: Mapping[str, Any], youngest: Any) -> dict[str, Any]:
    """Each ``a_i``, up to the age at which all have started to breed."""
    measures = {word: options[word] for word in MEASURES if word in options}
    table = exact_measures(measures, youngest, options.get("final_proportion"))
    return {f"a_{age}": value for age, value in table["recruitment"].dropna().items()}
