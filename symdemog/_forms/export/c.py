"""A function of single numbers that compiles as C99 and as C++."""

from __future__ import annotations

import json
import re
from fractions import Fraction

from symdemog._backends.closed.derivation import Block
from symdemog._forms.export.expressions import BREAK, listed, wrapped
from symdemog._forms.export.function import Function

_HELPERS = {
    "are_rates": """\
// Whether no entry is negative, missing or huge.
static int are_rates(int n, const double *a)
{
    for (int k = 0; k < n*n; k++)
        if (!(a[k] > -1e-12 && a[k] < 1e150)) return 0;
    return 1;
}""",
    "is_above": """\
// Whether z is above the largest eigenvalue: just then all pivots of zI - A are positive.
// After the n*n entries of a, there is room for as many more.
static int is_above(double z, int n, double *a)
{
    double *m = a + n*n;
    for (int k = 0; k < n*n; k++) m[k] = a[k];
    for (int k = n - 1; k >= 0; k--) {
        const double pivot = z - m[k*n + k];
        if (!(pivot > 0)) return 0;
        for (int i = 0; i < k; i++) {
            const double share = m[i*n + k]/pivot;
            if (share != 0)
                for (int j = 0; j < k; j++) m[i*n + j] += share*m[k*n + j];
        }
    }
    return 1;
}""",
    "largest_eigenvalue": """\
// By bisection: first its power of 2, and then its 52 binary digits.
static double largest_eigenvalue(int n, double *a)
{
    double z = ldexp(1.0, -512);
    if (!are_rates(n, a)) return NAN;
    for (int k = 512; k > 0; k /= 2)
        if (!is_above(ldexp(z, k), n, a)) z = ldexp(z, k);
    double step = z;
    for (int k = 0; k < 52; k++) {
        step /= 2;
        if (!is_above(z + step, n, a)) z += step;
    }
    return z > ldexp(1.0, -512) ? z : 0;
}""",
    "weighted": """\
// The product, in which 0 times the logarithm of 0 is 0.
static double weighted(double weight, double x) { return weight == 0 ? 0 : weight*x; }""",
}


class C(Function):
    language, comment, infinity, nan = "c", "//", "INFINITY", "NAN"
    statement, both, helpers = "const double {} = {};", "&&", _HELPERS

    def number(self, value: int | Fraction | float) -> str:
        text = super().number(value)
        return text + ".0" if text.isdigit() else text

    def power(self, base: str, exponent: str) -> str:
        return f"pow({listed([base, exponent])})"

    def write_matrix(self, name: str, rows: list[dict[int, str]]) -> None:
        n = len(rows)
        self.lines.append(f"double {name}[2*{n}*{n}] = {{0}};")
        for i, row in enumerate(rows):
            for j, text in row.items():
                self.lines += self.broken(f"{name}[{i}*{n} + {j}] = {text};")

    def matrix(self, block: Block) -> str:
        return f"{len(block)}, {super().matrix(block)}"

    def write_test(self, name: str, value: str) -> None:
        self.lines += self.broken(f"const int {name} = {value};")

    def helper_sources(self) -> list[str]:
        """Each is defined once, though several exports share a file."""
        sources = super().helper_sources()
        macros = ["SYMDEMOG_" + re.findall(r"static \w+ (\w+)", x)[0].upper() for x in sources]
        return [f"#ifndef {m}\n#define {m}\n{x}\n#endif" for m, x in zip(macros, sources)]

    def source(self) -> str:
        holds, entries = self.write_steps(), self.entries()
        arguments, header = [f"double {x}" for x in self.arguments], self.header()
        if self.labels:
            arguments.append(f"double result[{len(entries)}]")
            for k, (text, label) in enumerate(entries):
                self.lines += self.broken(f"result[{k}] = {text};", label)
            spoil = f"for (int k = 0; k < {len(entries)}; k++) result[k] = NAN;"
            self.lines += [f"if (!{holds})", self.indent + spoil] * bool(holds)
            kinds = ("Rows", "Columns") if self.labels[1:] else ("Entries",)
            for kind, axis in zip(kinds, self.labels):
                header += wrapped(f"// {kind}: [{listed(map(json.dumps, axis))}].", "//     ")
        else:
            self.lines += [f"if (!{holds}) return NAN;"] * bool(holds)
            self.lines += self.broken(f"return {entries[0][0]};")
        kind = "void" if self.labels else "double"
        first = self.broken(f"{kind} {self.title}({BREAK}{listed(arguments) or 'void'})")
        main = "\n".join([*first, "{", *self.indented(self.lines), "}"])
        return "\n\n".join(
            ["\n".join([*header, "#include <math.h>"]), *self.helper_sources(), main]
        )
