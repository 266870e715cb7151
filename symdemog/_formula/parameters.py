"""A model's named rates: parameters with their values, and definitions in terms of them."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from itertools import chain
from math import isfinite, nan
from numbers import Integral
from typing import Any

from symdemog._errors import InputError, MissingValueError, closest, located, unknown
from symdemog._formula.estimates import Estimate
from symdemog._formula.functions import SYMPY_FUNCTIONS
from symdemog._formula.tree import GROWTH_RATE, Formula
from symdemog._formula.values import check_name, is_sympy, to_formula


@dataclass(frozen=True)
class Parameters:
    """``values`` maps each parameter to a constant formula, or to None if it has no value.

    ``definitions`` are ordered so that each comes after those it uses. ``places`` says where
    each name is first used, and ``origin`` in which file, for messages. ``estimates`` holds the
    standard errors and bounds of the parameters that have any, and ``symbols`` the user's own
    SymPy object for each name that was given as one.
    """

    values: Mapping[str, Formula | None]
    definitions: Mapping[str, Formula]
    places: Mapping[str, str]
    origin: str = ""
    estimates: Mapping[str, Estimate] = field(default_factory=dict)
    symbols: Mapping[str, Any] = field(default_factory=dict, compare=False)

    @classmethod
    def read(
        cls,
        parameters: Any,
        definitions: Any,
        places: Mapping[str, str],
        origin: str = "",
        rates: Iterable[Formula] = (),
    ) -> Parameters:
        """From what the user gave, and the names that the matrices' ``rates`` use."""
        blank = cls({}, {}, places, origin)
        parameters, estimates = blank._split(parameters, "parameters")
        values = blank._formulas(parameters, "parameters")
        defined = blank._formulas(definitions, "definitions")
        keys = chain.from_iterable(x.keys() for x in (parameters, definitions) if x is not None)
        blank = blank._with_symbols(chain(rates, values.values(), defined.values()), keys)
        for name, formula in defined.items():
            if name in values:
                raise InputError(f"{blank.place(name)} is both a parameter and a definition.")
            if formula is None:
                raise InputError(f"{blank.place('definitions', name)}: the formula is missing.")
        result = blank._changed(values | defined, fixed=defined)._estimated(estimates)
        used = set(result.places)
        unused = [name for name in (*values, *defined) if name not in used]
        for name in result.values:
            if name not in values and (match := closest(name, unused)):
                raise InputError(
                    f"{result.place(result.places[name])}: unknown name {name!r}. Did you mean "
                    f"{match!r}, which is never used? If not, list {name!r} as a parameter, "
                    'with the value "NA" if it has none.'
                )
        return result.within_bounds()

    def place(self, *parts: str) -> str:
        return ", ".join(part for part in (self.origin, *parts) if part)

    def at(self, changes: Mapping[Any, Any], *, fix: bool = False) -> Parameters:
        """With new values or formulas. A fixed value becomes a definition: it no longer varies.

        Bounds are not enforced here, since a derivative may step over one: see ``within_bounds``.
        """
        changes, estimates = self._split(changes, "")
        formulas = self._formulas(changes, "")
        known = dict.fromkeys(self.names)
        for formula in formulas.values():
            known |= dict.fromkeys(formula.names if formula else ())
        for name, formula in formulas.items():
            if name not in known:
                with located(self.origin):
                    raise unknown("parameter", name, known)
            if fix and formula is None:
                raise InputError(f"{name!r} cannot be fixed at a missing value.")
        named = self._with_symbols(formulas.values(), changes.keys())
        return named._changed(formulas, fixed=formulas if fix else ())._estimated(estimates)

    def moved(self, changes: Mapping[Any, Any]) -> Parameters | None:
        """What ``at`` gives, but quickly, if the changes are just plain numbers for parameters."""
        values, numbers, floats = dict(self.values), dict(self.numbers), dict(self.floats)
        for name, x in changes.items():
            if isinstance(x, float) and isfinite(x):
                value = Fraction(*Decimal(text := repr(float(x))).as_integer_ratio())
            elif isinstance(x, Integral) and not isinstance(x, bool) and abs(int(x)) < 2**53:
                value, text = Fraction(int(x)), ""
            else:
                return None
            if not values.get(name):
                return None
            floats[name], numbers[name] = float(x), value
            values[name] = Formula("number", (), value, text or None)
        for name, formula in self.definitions.items():
            if name in numbers:
                numbers[name] = formula.value_at(numbers.__getitem__)
                if not isfinite(numbers[name]):
                    return None
                floats[name] = float(numbers[name])
        result = object.__new__(type(self))
        vars(result).update(vars(self), values=values, numbers=numbers, floats=floats)
        return result

    def _with_symbols(self, formulas: Iterable[Formula | None], keys: Iterable[Any]) -> Parameters:
        """Noting the SymPy objects among them. Symbols that differ in assumptions only are one."""
        if "sympy" not in sys.modules:
            return self
        found = [node.symbol for x in formulas if x for node in x.walk() if node.symbol is not None]
        symbols = dict(self.symbols)
        for symbol in dict.fromkeys([*found, *filter(is_sympy, keys)]):
            first = symbols.setdefault(name := check_name(symbol), symbol)
            if first != symbol and not all(x.is_Symbol and not x.is_Dummy for x in (first, symbol)):
                raise InputError(
                    f"{self.place(name)}: two different SymPy objects would both be the parameter "
                    f"{name!r}. Give each a name of its own."
                )
        return replace(self, symbols=symbols) if len(symbols) > len(self.symbols) else self

    def bounds(self, name: str) -> tuple[Fraction | float, Fraction | float]:
        """The least and the greatest value declared for a parameter; infinite by default."""
        return self.estimates.get(name, Estimate()).bounds

    def within_bounds(self) -> Parameters:
        """These parameters, refused if a value is outside its bounds."""
        for name, estimate in self.estimates.items():
            lower, upper = map(float, estimate.bounds)
            if name in self.numbers and not lower <= float(self.numbers[name]) <= upper:
                raise InputError(
                    f"{self.place(name)}: {self.values[name]} is outside its bounds, "
                    f"{estimate.bounds_text}. Change the value, or widen the bounds."
                )
        return self

    def _split(self, given: Any, section: str) -> tuple[Any, dict[str, Estimate]]:
        """Plain values, and what tables such as ``{"value": 0.8, "se": 0.02}`` add to them."""
        if not hasattr(given, "items"):
            return given, {}
        values, estimates = {}, {}
        for key, value in given.items():
            if isinstance(value, Mapping):
                with located(self.place(section, str(key))):
                    name = check_name(key)
                    estimates[name] = self.estimates.get(name, Estimate()).updated(value)
                value = value.get("value", self.values.get(name, self.definitions.get(name)))
            values[key] = value
        return values, estimates

    def _estimated(self, estimates: Mapping[str, Estimate]) -> Parameters:
        """With further estimates. A parameter that has become a definition loses its own."""
        if not estimates and not self.estimates:
            return self
        for name in estimates:
            if name in self.definitions:
                raise InputError(
                    f"{self.place(name)} is a formula or a constant, so it cannot have a standard "
                    "error or bounds of its own. Give them to parameters."
                )
        every = {**self.estimates, **estimates}
        return replace(self, estimates={k: every[k] for k in self.values if every.get(k)})

    def _formulas(self, given: Any, section: str) -> dict[str, Formula | None]:
        if given is None:
            return {}
        if not hasattr(given, "items"):
            raise InputError(f"{self.place(section)}: expected names with their values.")
        formulas = {}
        for key, value in given.items():
            with located(self.place(section, str(key))):
                formulas[check_name(key)] = to_formula(value)
        return formulas

    def _changed(self, changes: Mapping[str, Formula | None], fixed: Iterable[str]) -> Parameters:
        values, definitions, places = dict(self.values), dict(self.definitions), dict(self.places)
        fixed = set(fixed)
        for name, formula in changes.items():
            if formula is not None and (formula.names or name in fixed):
                values.pop(name, None)
                definitions[name] = formula
                for used in formula.names:
                    places.setdefault(used, f"the definition of {name}")
            else:
                definitions.pop(name, None)
                values[name] = formula
        for name in places:
            if name not in definitions:
                values.setdefault(name, None)
        if GROWTH_RATE in values or GROWTH_RATE in definitions:
            raise InputError(
                f"{self.place(places.get(GROWTH_RATE, 'parameters'))}: lambda is the growth rate, "
                "so a model cannot use it. Choose another name."
            )
        result = replace(
            self, values=values, definitions=self._in_order(definitions), places=places
        )
        for name, value in result.numbers.items():
            if not isfinite(value):
                given = values.get(name) or definitions[name]
                raise InputError(f"{self.place(name)}: {given} is undefined or too large.")
        return result

    def _in_order(self, definitions: dict[str, Formula]) -> dict[str, Formula]:
        try:
            order = TopologicalSorter({name: f.names for name, f in definitions.items()})
            return {name: definitions[name] for name in order.static_order() if name in definitions}
        except CycleError as error:
            circle = error.args[1]
            raise InputError(
                f"{self.place(circle[0])} is defined in terms of itself ({' <- '.join(circle)}). "
                "Give the earlier value a name of its own, as in s='k*s_0'."
            ) from None

    @cached_property
    def numbers(self) -> dict[str, Fraction | float]:
        """The value of every parameter and definition that has one."""
        known: dict[str, Fraction | float] = {}
        for name, formula in (*self.values.items(), *self.definitions.items()):
            if formula is not None and all(used in known for used in formula.names):
                known[name] = formula.value_at(lambda used: known.get(used, nan))
        return known

    @property
    def names(self) -> list[str]:
        """Those of the parameters, and then those of the definitions."""
        return [*self.values, *self.definitions]

    @cached_property
    def floats(self) -> dict[str, float]:
        return {name: float(x) for name, x in self.numbers.items()}

    def number(self, name: str) -> Fraction | float:
        """The value of a parameter or definition, or the error that says what is missing."""
        while name not in self.numbers and name in self.definitions:
            name = next(used for used in self.definitions[name].names if used not in self.numbers)
        if name not in self.numbers:
            raise self.missing(name)
        return self.numbers[name]

    def missing(self, name: str) -> MissingValueError:
        # l_2 is no slip for l_1: it is the next in the series.
        stem = name.rstrip("0123456789")
        match = closest(name, (x for x in self.numbers if x.rstrip("0123456789") != stem))
        return MissingValueError(
            f"{self.place(self.places.get(name, 'parameters'))}: {name!r} has no value. "
            "Give it one among the parameters" + (f", or did you mean {match!r}?" if match else ".")
        )


def to_sympy(parameters: Parameters) -> Callable[[Formula], Any]:
    """Turns formulas into SymPy expressions in the parameters alone."""
    import sympy

    known = {x: parameters.symbols.get(x, sympy.Symbol(x)) for x in parameters.values}

    def convert(formula: Formula) -> Any:
        return formula.fold(sympy.Rational, known.__getitem__, SYMPY_FUNCTIONS)

    for name, definition in parameters.definitions.items():
        known[name] = convert(definition)
    return convert
