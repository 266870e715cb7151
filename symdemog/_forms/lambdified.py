"""A closed form as a NumPy function, made by ``sympy.lambdify``."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import sympy
from sympy.printing.numpy import NumPyPrinter

from symdemog._arguments import real_numbers
from symdemog._backends.closed.derivation import Block
from symdemog._backends.closed.products import Product
from symdemog._backends.closed.ranked import ranked_root
from symdemog._errors import InputError, MissingValueError, listing, unknown
from symdemog._forms.in_floats import (
    are_rates,
    guarded,
    is_above,
    largest_eigenvalue,
    limits,
    relations,
    weighted,
)
from symdemog._forms.sheet import Sheet
from symdemog._formula.functions import NUMPY_FUNCTIONS
from symdemog._formula.tree import GROWTH_RATE
from symdemog._formula.values import check_name

# Python cannot compile a sum of thousands of terms that is written with plus signs.
_MOST_TERMS = 200
_TESTS = {"=": np.equal, "≤": np.less_equal}


class _Steps:
    """One step for each factor. Symbols and functions are numbered: no name is the user's."""

    def __init__(self, sheet: Sheet, rounding: Callable[[Any], Any] | None) -> None:
        self.sheet, self.rounding = sheet, rounding
        self.symbols = {n: sympy.Symbol(f"x{n}") for n in sheet.order(by_matrix=True)}
        self.steps: list[tuple[Any, Any]] = []
        self._functions: dict[Callable[..., Any], Any] = {}
        self._divisors: dict[int, Any] = {}

    def function(self) -> Callable[..., Any]:
        """From the values of the variables to the entries, and the tests of the conditions."""
        sheet, inputs = self.sheet, [self.symbols[n] for n in self.sheet.variables()]
        for number, symbol in self.symbols.items():
            if number in sheet.known_roots or sheet.products.factors[number].args:
                body = self._body(number)
                self.steps.append(
                    (symbol, self._call(self.rounding, body) if self.rounding else body)
                )
        entries = [self(x) if isinstance(x, Product) else sympy.Float(x) for x in sheet.entries]
        tests = [self._of_matrix(_is_below, block, self(limit)) for block, limit in limits(sheet)]
        tests += [self._call(_TESTS[sign], self(a), self(b)) for a, sign, b in relations(sheet)]
        return sympy.lambdify(
            inputs,
            [*entries, *tests],
            modules=[{f.name: function for function, f in self._functions.items()}, vars(np)],
            printer=NumPyPrinter(
                {"fully_qualified_modules": False, "allow_unknown_functions": True, "order": "none"}
            ),
            use_imps=False,
            cse=lambda results: (self.steps, results),
            docstring_limit=0,
        )

    def __call__(self, x: Product) -> Any:
        if parts := self.sheet.weight_and_logs(x):
            return self._call(weighted, *map(self, parts))
        powers = [(self.symbols[n] if k > 0 else self._divisor(n)) ** k for n, k in x.powers]
        return sympy.Mul(_number(x.coefficient), *powers)

    def _body(self, number: int) -> Any:
        if root := self.sheet.known_roots.get(number):
            if root.rank:
                search = partial(ranked_root, self.sheet.products, number, root)
                return self._call(search, *map(self, root.symbols))
            return self._of_matrix(largest_eigenvalue, root.matrix)
        factor = self.sheet.products.factors[number]
        args = [*map(self, factor.args)]
        if factor.kind == "function":
            return self._call(NUMPY_FUNCTIONS[factor.name], *args)
        return self._call(_total, *args) if len(args) > _MOST_TERMS else sympy.Add(*args)

    def _divisor(self, number: int) -> Any:
        if number not in self._divisors:
            self._divisors[number] = symbol = sympy.Symbol(f"d{number}")
            self.steps.append((symbol, self._call(_unless_zero, self.symbols[number])))
        return self._divisors[number]

    def _call(self, function: Callable[..., Any], *args: Any) -> Any:
        if function not in self._functions:
            self._functions[function] = sympy.Function(f"f{len(self._functions)}")
        return self._functions[function](*args)

    def _of_matrix(self, function: Callable[..., Any], block: Block, *more: Any) -> Any:
        columns = [[j for j, x in enumerate(row) if x.coefficient] for row in block]
        entries = [self(row[j]) for row, some in zip(block, columns) for j in some]
        return self._call(partial(_on_rows, function, columns), *entries, *more)


def _number(value: int | Fraction) -> Any:
    if value.denominator == 1 and abs(value.numerator) < 2**53:
        return sympy.Integer(value.numerator)
    return sympy.Float(sympy.Rational(value.numerator, value.denominator), 20)


def _on_rows(function: Callable[..., Any], columns: list[list[int]], *args: Any) -> Any:
    values = iter(args)
    return function([{j: next(values) for j in some} for some in columns], *values)


def _is_below(a: list[dict], limit: Any) -> Any:
    return is_above(limit, a) & (len(a) == 1 or are_rates(a))


def _unless_zero(x: Any) -> Any:
    """A division by zero is NaN: as infinity, it could turn into a plausible 0 further on."""
    return np.where(x == 0, np.nan, x)


def _total(*terms: Any) -> Any:
    return sum(terms)


class Lambdified:
    """A printed formula as a function of arrays of draws, which broadcast.

    Give parameters by name, as one mapping or data frame, or in the order of ``parameters``. One
    that is not given keeps the model's value. The result has the draws' axes and then the form's,
    and is NaN where the form does not hold.
    """

    def __init__(self, sheet: Sheet, rounding: Callable[[Any], Any] | None = None) -> None:
        """``rounding`` is applied to the result of every step."""
        self._sheet = sheet = guarded(sheet)
        self._inputs = [sheet.products.factors[n].name for n in sheet.variables()]
        self._function = _Steps(sheet, rounding).function()
        self.parameters = tuple(dict.fromkeys([*sheet.parameters.values, *self._inputs]))

    def __call__(self, /, *values: Any, **named: Any) -> Any:
        given = self._read(values, named)
        try:
            shape = np.broadcast_shapes(*{x.shape for x in given.values()})
        except ValueError:
            sizes = listing(f"{name} {x.shape}" for name, x in given.items() if x.shape)
            raise InputError(f"The draws have shapes that do not broadcast: {sizes}.") from None
        inputs = [given[name] if name in given else self._default(name) for name in self._inputs]
        with np.errstate(all="ignore"):
            found = self._function(*inputs)
        result = np.empty((*shape, count := len(self._sheet.entries)))
        for k, entry in enumerate(found[:count]):
            result[..., k] = entry
        for holds in found[count:]:
            result[~np.broadcast_to(holds, shape)] = np.nan
        return result.reshape(shape + self._sheet.shape)[()]

    def _read(self, values: tuple[Any, ...], named: dict[str, Any]) -> dict[str, np.ndarray]:
        first = values[0] if len(values) == 1 else None
        is_row = isinstance(first, pd.Series) and first.index.dtype.kind == "O"
        if isinstance(first, Mapping | pd.DataFrame) or is_row:
            pairs = [*values[0].items(), *named.items()]
        elif len(values) <= len(self.parameters):
            pairs = [*zip(self.parameters, values), *named.items()]
        else:
            raise InputError(f"Too many values. The parameters are: {listing(self.parameters)}.")
        indexes = [x.index for _, x in pairs if isinstance(x, pd.Series)]
        if not all(index.equals(indexes[0]) for index in indexes):
            raise InputError(
                "The draws' indexes differ. Align them, or pass .to_numpy() to go by position."
            )
        given = {}
        for key, x in pairs:
            name = key if key in self.parameters else check_name(key)
            if name == "lambda_" and name not in self.parameters:  # Python cannot take lambda=
                name = GROWTH_RATE
            if name not in self.parameters:
                raise unknown("parameter", key, self.parameters)
            if name in given:
                raise InputError(f"{name!r} is given twice.")
            if isinstance(x, pd.DataFrame):
                raise InputError(f"The values of {name!r} must be real numbers, not a table.")
            given[name] = real_numbers(name, x)
        return given

    def _default(self, name: str) -> np.float64:
        if name == GROWTH_RATE:
            raise MissingValueError("λ is a free variable here. Give it a value, as lambda_=1.1.")
        return np.float64(self._sheet.parameters.number(name))

    def __reduce__(self) -> tuple[Any, ...]:
        return Lambdified, (self._sheet,)

    def __repr__(self) -> str:
        return f"<lambdified {self._sheet.title}({listing(self.parameters)})>"
