"""Closed forms as self-contained functions in Python, R, MATLAB and C.

Each function finds its own implicit roots, and returns NaN where the form does not hold. The roots
come by bisection: a general eigenvalue routine loses the digits of λ - s for a slow-growing tree.
"""

from __future__ import annotations

import json
from fractions import Fraction
from typing import Any

from symdemog._algebra.tolerances import ROUNDING
from symdemog._backends.closed.derivation import NOTHING, Block
from symdemog._backends.closed.products import ONE, Product, negative
from symdemog._forms.identifiers import identifiers
from symdemog._forms.printing import Printer
from symdemog._forms.sheet import Sheet
from symdemog._formula.functions import ELEMENTARY, FUNCTIONS, interpreted

_OPERATORS = {
    "neg": "(-{})",
    "add": "({} + {})",
    "sub": "({} - {})",
    "mul": "({}*{})",
    "truediv": "({}/{})",
}


class _Language(Printer):
    by_matrix = True
    language = comment = module = ""
    statement = "{} = {}"
    helper = weighted = ""
    unless = "!({})"

    def __init__(self, sheet: Sheet) -> None:
        super().__init__(sheet)
        self.order = sheet.order(by_matrix=True)
        atoms = [self.factors[n].name for n in self.order if not self.factors[n].args]
        ways = (ELEMENTARY[name].way(self.language) for name in FUNCTIONS)
        taken = [way for way in ways if isinstance(way, str)]
        self.spelling = identifiers([*atoms, *self.names.values()], self.language, taken)
        taken += self.spelling.values()
        self.title = identifiers([sheet.title], self.language, taken)[sheet.title]
        self.arguments = [self.name(self.factors[n].name) for n in sheet.variables()]
        self.helpers: dict[str, None] = {}

    def name(self, name: str) -> str:
        return self.spelling[name]

    def number(self, value: int | Fraction) -> str:
        text = super().number(value)
        return text if len(text) < 16 else f"{float(value)!r}" if value < 1e308 else self.infinity

    def call(self, function: str, argument: Product) -> str:
        return self._step(function, argument)

    def _step(self, name: str, *operands: Any) -> Any:
        """A function, or a step of the formula that it is written as."""
        way = ELEMENTARY[name].way(self.language) if name in ELEMENTARY else name
        if not isinstance(way, str):
            return interpreted(way, self._step, *operands)
        first = operands[0]
        if isinstance(first, Product) and len(operands) == 1:
            return negative(first) if way == "neg" else f"{self.module}{way}({self(first)})"
        texts = [
            x
            if isinstance(x, str)
            else self.operand(x)
            if isinstance(x, Product)
            else self.number(x)
            for x in operands
        ]
        if way == "pow":
            return f"({self.power(*texts)})"
        return _OPERATORS.get(way, f"{self.module}{way}({{}})").format(*texts)

    def magnitude(self, x: Product) -> str:
        if (parts := self.sheet.weight_and_logs(x)) is None:
            return super().magnitude(x)
        self.helpers[self.weighted] = None
        return f"weighted({self(parts[0])}, {self(parts[1])})"

    def radius(self, block: Block) -> str:
        if len(block) == 1:
            return self(block[0][0])
        self.helpers[self.helper] = None
        return f"dominant_eigenvalue({self.matrix(block)})"

    def header(self) -> list[str]:
        """Comments. Text from the user is quoted as ASCII, so it cannot end one."""
        lines = [f"{json.dumps(self.sheet.title)}, derived by symdemog."]
        lines += [
            f"{new} is {json.dumps(old)}." for old, new in self.spelling.items() if old != new
        ]
        for k, axis in enumerate(self.sheet.axes):
            kind = ("Rows", "Columns")[k] if len(self.sheet.axes) == 2 else "Entries"
            lines.append(f"{kind}: {json.dumps([str(label) for label in axis])}.")
        return [f"{self.comment} {line}" for line in lines]

    def assignments(self) -> list[str]:
        lines = []
        for number in self.order:
            if number in self.names:
                lines.append(self.statement.format(self.atom(number), self.body(number)))
            elif root := self.sheet.known_roots.get(number):
                lines.append(self.statement.format(self.atom(number), self.radius(root.matrix)))
        return lines

    def violations(self) -> list[str]:
        """Tests, each of which is true where the form does not hold."""
        tests = []
        for matrix, limit in (*self.bounds(), *self.sheet.guards):
            # Survival that sums to 1 must not pass for a little less, by rounding.
            margin = f"{1 - ROUNDING!r}" + f"*{self.operand(limit)}" * (limit != ONE)
            tests.append(f"{self.radius(matrix)} < {self(limit) if matrix == NOTHING else margin}")
        tests += [f"{self.call('abs', zero)} <= 0" for zero in self.sheet.zeros]
        return [self.unless.format(test) for test in tests]

    def rows(self) -> list[list[str]]:
        texts, width = list(map(self, self.sheet.entries)), (*self.sheet.shape, 1, 1)[1]
        return [texts[k : k + width] for k in range(0, len(texts), width)]

    def source(self) -> str:
        raise NotImplementedError


def _indented(lines: list[str], by: int = 4) -> list[str]:
    return [" " * by + part for line in lines for part in line.split("\n")]


class _Python(_Language):
    language, comment, infinity, nan = "python", "#", "np.inf", "np.nan"
    unless, module = "not {}", "np."
    helper = """\
def dominant_eigenvalue(a):
    # By bisection: z is above it just when elimination on zI - A meets only positive pivots.
    a = np.array(a, dtype=float)
    low, high = 0.0, a.sum() if np.isfinite(a).all() and a.min() > -1e-12 else np.nan
    while low < (z := (low + high) / 2) < high:
        m = z * np.eye(len(a)) - a
        while m.size and m[0, 0] > 0:
            m = m[1:, 1:] - np.outer(m[1:, 0] / m[0, 0], m[0, 1:])
        low, high = (z, high) if m.size else (low, z)
    return high

"""
    weighted = "def weighted(weight, x):\n    return weight * x if weight else 0.0\n\n"

    def power(self, base: str, exponent: str) -> str:
        return f"{base}**{exponent}"

    def matrix(self, block: Block) -> str:
        return "[\n" + "".join(f"    [{', '.join(map(self, row))}],\n" for row in block) + "]"

    def source(self) -> str:
        shape, rows = self.sheet.shape, self.rows()
        body, missing = self.assignments(), f"np.full({shape}, np.nan)" if shape else "np.nan"
        if listed := ", ".join(self.arguments):  # Python's own floats raise on division by zero
            several = len(self.arguments) > 1
            body.insert(0, f"{listed} = np.float64({f'[{listed}]' if several else listed})")
        body += [f"if {test}:\n    return {missing}" for test in self.violations()]
        items = "".join(f"    [{', '.join(r)}],\n" if shape[1:] else f"    {r[0]},\n" for r in rows)
        body.append(f"return np.array([\n{items}])" if shape else f"return {rows[0][0]}")
        return "\n".join(
            [
                *self.header(),
                "import numpy as np\n\n",
                *self.helpers,
                '@np.errstate(all="ignore")',
                f"def {self.title}({listed}):",
                *_indented(body),
            ]
        )


class _R(_Language):
    language, comment, infinity, nan = "r", "#", "Inf", "NaN"
    statement = "{} <- {}"
    helper = """\
# By bisection: z is above it just when elimination on zI - A meets only positive pivots.
dominant_eigenvalue <- function(a) {
  if (!all(is.finite(a) & a > -1e-12)) return(NaN)
  low <- 0
  high <- sum(a)
  while (low < (z <- (low + high)/2) && z < high) {
    m <- z*diag(nrow(a)) - a
    while (length(m) && isTRUE(m[1, 1] > 0)) m <- m[-1, -1] - outer(m[-1, 1]/m[1, 1], m[1, -1])
    if (length(m)) low <- z else high <- z
  }
  high
}
"""
    weighted = "weighted <- function(weight, x) ifelse(weight == 0, 0, weight*x)\n"
    unless = "!isTRUE({})"

    def _table(self, rows: list[list[str]]) -> str:
        cells = ",\n".join("  " + ", ".join(row) for row in rows)
        return f"matrix(c(\n{cells}\n), nrow = {len(rows)}, byrow = TRUE)"

    def matrix(self, block: Block) -> str:
        return self._table([list(map(self, row)) for row in block])

    def source(self) -> str:
        shape, rows = self.sheet.shape, self.rows()
        body = self.assignments()
        missing = f"matrix(NaN, {shape[0]}, {shape[1]})" if shape[1:] else "NaN"
        missing = f"c(matrix(NaN, {shape[0]}))" if len(shape) == 1 else missing
        body += [f"if ({test}) return({missing})" for test in self.violations()]
        vector = "c(\n" + ",\n".join(f"  {row[0]}" for row in rows) + "\n)"
        body.append(self._table(rows) if shape[1:] else vector if shape else rows[0][0])
        if self.arguments:  # R would recycle a vector into the wrong cells without a word
            body.insert(0, f"stopifnot(lengths(list({', '.join(self.arguments)})) == 1)")
        return "\n".join(
            [
                *self.header(),
                *self.helpers,
                f"{self.title} <- function({', '.join(self.arguments)}) {{",
                *_indented(body, 2),
                "}",
            ]
        )


class _Matlab(_Language):
    language, comment, infinity, nan = "matlab", "%", "Inf", "NaN"
    statement = "{} = {};"
    unless = "~({})"
    helper = """
function high = dominant_eigenvalue(a)
    % By bisection: z is above it just when elimination on zI - A meets only positive pivots.
    low = 0;
    high = NaN;
    if all(isfinite(a(:)) & a(:) > -1e-12), high = sum(a(:)); end
    z = high/2;
    while low < z && z < high
        m = z*eye(size(a)) - a;
        while ~isempty(m) && m(1, 1) > 0
            m = m(2:end, 2:end) - m(2:end, 1)/m(1, 1)*m(1, 2:end);
        end
        if isempty(m), high = z; else, low = z; end
        z = (low + high)/2;
    end
end"""
    weighted = """
function y = weighted(weight, x)
    y = 0;
    if weight ~= 0, y = weight*x; end
end"""

    def _table(self, rows: list[list[str]]) -> str:
        return "[\n" + "".join(f"    {', '.join(row)}\n" for row in rows) + "]"

    def matrix(self, block: Block) -> str:
        return self._table([list(map(self, row)) for row in block])

    def source(self) -> str:
        rows = self.rows()
        body = self.assignments()
        body.append(f"result = {self._table(rows) if self.sheet.shape else rows[0][0]};")
        body += [f"if {test}\n    result(:) = NaN;\nend" for test in self.violations()]
        if self.arguments:  # a vector divided by a vector is a least-squares fit
            count, listed = len(self.arguments), ", ".join(self.arguments)
            body.insert(0, f"assert(numel([{listed}]) == {count}, 'Give one number for each.');")
        first = f"function result = {self.title}({', '.join(self.arguments)})"
        return "\n".join([first, *_indented(self.header() + body), "end", *self.helpers])


class _C(_Language):
    language, comment, infinity, nan = "c", "//", "INFINITY", "NAN"
    statement = "const double {} = {};"
    helper = """\
#ifndef SYMDEMOG_DOMINANT_EIGENVALUE
#define SYMDEMOG_DOMINANT_EIGENVALUE
// By bisection: z is above it just when elimination on zI - A meets only positive pivots.
static double dominant_eigenvalue(int n, const double *a)
{
    double low = 0, high = 0, m[n * n];
    for (int k = 0; k < n * n; k++) high += isfinite(a[k]) && a[k] > -1e-12 ? a[k] : NAN;
    for (double z = high / 2; low < z && z < high; z = low + (high - low) / 2) {
        int k;
        for (k = 0; k < n * n; k++) m[k] = (k % (n + 1) ? 0 : z) - a[k];
        for (k = 0; k < n && m[k * n + k] > 0; k++)
            for (int i = k + 1; i < n; i++)
                for (int j = k + 1; j < n; j++)
                    m[i * n + j] -= m[i * n + k] / m[k * n + k] * m[k * n + j];
        if (k == n) high = z; else low = z;
    }
    return high;
}
#endif
"""
    weighted = """\
#ifndef SYMDEMOG_WEIGHTED
#define SYMDEMOG_WEIGHTED
static double weighted(double weight, double x) { return weight == 0 ? 0 : weight * x; }
#endif
"""

    def number(self, value: int | Fraction) -> str:
        text = super().number(value)
        return text + ".0" if text.isdigit() else text

    def power(self, base: str, exponent: str) -> str:
        return f"pow({base}, {exponent})"

    def matrix(self, block: Block) -> str:
        rows = "".join(f"    {', '.join(map(self, row))},\n" for row in block)
        return f"{len(block)}, (const double[]){{\n{rows}}}"

    def source(self) -> str:
        texts, body = list(map(self, self.sheet.entries)), self.assignments()
        arguments = [f"double {argument}" for argument in self.arguments]
        tests = " || ".join(self.violations())
        if self.sheet.shape:
            arguments.append(f"double result[{len(texts)}]")
            body += [f"result[{k}] = {text};" for k, text in enumerate(texts)]
            body += [
                f"if ({tests})\n    for (int k = 0; k < {len(texts)}; k++) result[k] = NAN;"
            ] * bool(tests)
        else:
            body += [f"if ({tests}) return NAN;"] * bool(tests) + [f"return {texts[0]};"]
        kind = "void" if self.sheet.shape else "double"
        return "\n".join(
            [
                *self.header(),
                "#include <math.h>\n",
                *self.helpers,
                f"{kind} {self.title}({', '.join(arguments) or 'void'})\n{{",
                *_indented(body),
                "}",
            ]
        )


LANGUAGES: dict[str, type[_Language]] = {"python": _Python, "r": _R, "matlab": _Matlab, "c": _C}


def as_code(sheet: Sheet, language: str) -> str:
    return LANGUAGES[language](sheet).source() + "\n"
