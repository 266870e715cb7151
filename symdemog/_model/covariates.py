"""Formulas that fill many cells at once, because some of their names vary from cell to cell.

Such a name is a covariate, as ``size`` is. A definition that uses one is local: it is no rate of
the whole model, and has a value only within a formula.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from symdemog._algebra.array import Array, as_array
from symdemog._algebra.pattern import pattern_of
from symdemog._algebra.primitives import ARRAY_FUNCTIONS, FORMULA_FUNCTIONS, require
from symdemog._algebra.program import schedule
from symdemog._algebra.words import no_closed_form
from symdemog._errors import InputError, closest, located
from symdemog._formula.densities import SPECIAL, edges_of, is_special, to_kernel_formula
from symdemog._formula.functions import FUNCTIONS, NUMPY_FUNCTIONS
from symdemog._formula.parameters import Parameters
from symdemog._formula.tree import Formula, name, reached
from symdemog._formula.values import check_name

# The suffix of a covariate in the stage that individuals move to.
NEXT = "_next"


class Arithmetic(NamedTuple):
    """What ``Formula.fold`` needs, and the elementary functions as attributes of ``f``."""

    number: Callable[[Any], Any]
    named: Callable[[str], Any]
    functions: Mapping[str, Callable[..., Any]]
    f: Any

    def over(self, formula: Formula, local: Mapping[str, Formula], cells: Mapping[str, Any]) -> Any:
        """``formula``, where ``cells`` has the covariates' values as NumPy arrays."""
        used = reached(formula.names, local)
        known = {each: self.number(values) for each, values in cells.items() if each in used}

        def lookup(each: str) -> Any:
            return known[each] if each in known else self.named(each)

        for each, definition in local.items():
            if each in used:
                known[each] = definition.fold(self.number, lookup, self.functions)
        return formula.fold(self.number, lookup, self.functions)


def in_numbers(parameters: Parameters) -> Arithmetic:
    """NumPy's arrays, at the values of the parameters."""
    floats, f = partial(np.asarray, dtype=float), NUMPY_FUNCTIONS
    functions = {each: f[each] for each in (*FUNCTIONS, "power")}
    functions |= {each: partial(special.value, f) for each, special in SPECIAL.items()}
    return Arithmetic(floats, lambda x: floats(parameters.number(x)), functions, f)


def in_arrays(named: Callable[[str], Array], marked: bool = True) -> Arithmetic:
    """The algebra's arrays. Unless densities are ``marked``, the caller refuses closed forms."""
    functions = {each: partial(_special, each, marked) for each in SPECIAL} | {"power": _power}
    return Arithmetic(as_array, named, FORMULA_FUNCTIONS | functions, ARRAY_FUNCTIONS)


def _special(word: str, marked: bool, *args: Array) -> Array:
    value = SPECIAL[word].value(ARRAY_FUNCTIONS, *args)
    reason = f"Closed forms do not have {word}. Write it out, or use compile."
    return no_closed_form(value, reason) if marked else value


def _power(base: Array, exponent: Array) -> Array:
    """``age^b`` is 0 at age 0 for every positive ``b``, and its derivative must not take log 0."""
    if not base.shape or not schedule([exponent]).parameters:
        return base**exponent
    if (present := pattern_of(base)).all():
        return base**exponent
    positive = exponent * ~present + present
    result = (base + ~present) ** exponent * present
    return require(result, positive, "A rate raises 0 to a power that is not above 0.")


def read_names(
    fields: Mapping[str, Any],
    rates: Iterable[tuple[str, Formula]],
    covariates: Collection[str],
    origin: str,
) -> tuple[dict[str, Formula], Parameters]:
    """The local definitions, each after those that it uses; and all other names.

    ``fields`` has the ``parameters`` and ``definitions`` given, and ``rates`` each formula with
    its place.
    """
    places: dict[str, str] = {}
    written = []
    for place, formula in rates:
        written.append(formula)
        for used in formula.names:
            places.setdefault(used, place)
    parameters, definitions = fields["parameters"], fields["definitions"]
    special: dict[str, Formula] = {}
    if hasattr(definitions, "items"):
        definitions = dict(definitions.items())
        for key, value in definitions.items():
            with located(", ".join(filter(None, (origin, "definitions", str(key))))):
                if (found := to_kernel_formula(value)) and is_special(found):
                    # Parameters know no densities. This stands in, and has no value either.
                    special[check_name(key)] = found
                    found = Formula("add", tuple(map(name, (*found.names, min(covariates)))))
            definitions[key] = found
    named = Parameters.read(parameters, definitions, places, origin, written)
    _check_spelling(named, covariates, {*map(str, dict(() if parameters is None else parameters))})
    local: dict[str, Formula] = {}
    for each, formula in named.definitions.items():
        if each not in covariates and any(x in covariates or x in local for x in formula.names):
            local[each] = special.get(each, formula)
    varying = {*covariates, *local}
    _check_jumps(
        [*written, *local.values()],
        replace(named, definitions={**named.definitions, **local}),
        varying,
    )
    return local, replace(
        named,
        values={k: x for k, x in named.values.items() if x is not None or k not in varying},
        definitions={k: x for k, x in named.definitions.items() if k not in local},
        places={k: x for k, x in named.places.items() if k not in varying},
    )


def _check_jumps(formulas: list[Formula], named: Parameters, varying: set[str]) -> None:
    for node in (x for formula in formulas for x in formula.walk()):
        edges = edges_of(node, varying)
        used = reached((x for edge in edges for x in edge.names), named.definitions)
        # A definition has a sensitivity too, even if it is a constant.
        for each in sorted(used - varying, key=lambda x: (x not in named.values, x)):
            what = "an end" if node.kind in ("gamma", "beta") else "a jump"
            raise InputError(
                f"{named.place(each)} moves {what} of {node.kind}, and a mesh would give it a "
                "wrong sensitivity. Write its number there, or use a smooth function."
            )


def check_not_varying(parameters: Parameters, varying: set[str], with_what: str) -> None:
    for each in sorted(varying & set(parameters.names)):
        raise InputError(
            f"{parameters.place(each)} varies with {with_what}, so it cannot be a parameter "
            "or be used by one. Put it in the rates or the definitions of a new model."
        )


def _check_spelling(named: Parameters, covariates: Collection[str], listed: set[str]) -> None:
    """A slip in a covariate would otherwise pass as a parameter without a value."""
    paired = [x for x in covariates if x + NEXT in covariates]
    unused = [x for x in paired if not {x, x + NEXT} & set(named.places)]
    folded = {each.casefold(): each for each in covariates}
    for each in named.values:
        if each in listed or each in covariates:
            continue
        if match := folded.get(each.casefold()) or closest(each, unused):
            raise InputError(
                f"{named.place(named.places[each])}: unknown name {each!r}. Did you mean "
                f"{match!r}? If not, list {each!r} as a parameter."
            )
