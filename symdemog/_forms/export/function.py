"""What the exported functions share: their names, their steps and their helpers."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from itertools import product as combinations

from symdemog._backends.closed.derivation import Block
from symdemog._backends.closed.products import Product
from symdemog._errors import NoAnswerError
from symdemog._forms.export.expressions import BREAK, WIDTH, Expressions, listed, wrapped
from symdemog._forms.identifiers import identifiers
from symdemog._forms.in_floats import guarded, limits, relations
from symdemog._forms.sheet import Sheet
from symdemog._formula.functions import ELEMENTARY, FUNCTIONS


class Function(Expressions):
    """A subclass gives the syntax, the source of each helper, and the frame of the function."""

    comment, statement, both, indent, continued = "#", "{} = {}", "&", "    ", ""
    helpers: Mapping[str, str]

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet = guarded(sheet)
        self.order, factors = sheet.order(by_matrix=True), sheet.products.factors
        texts = {n: factors[n].name for n in self.order if not factors[n].args}
        texts |= sheet.names(by_matrix=True)
        ways = (ELEMENTARY[name].way(self.language) for name in FUNCTIONS)
        self._taken = [way for way in ways if isinstance(way, str)]
        self.spelling = identifiers(texts.values(), self.language, self._taken)
        self._taken += self.spelling.values()
        self.names = {number: self.spelling[text] for number, text in texts.items()}
        self.title = self.fresh(sheet.title)
        # The model's name for each argument.
        self.arguments = {self.names[n]: factors[n].name for n in sheet.variables()}
        self.labels = [[_label(x) for x in axis] for axis in sheet.axes]
        self._own = {x: x if x == "weighted" else self.fresh(x) for x in self.helpers}
        self._used: set[str] = set()
        self._matrices: dict[Block, str] = {}
        self.lines: list[str] = []

    def fresh(self, wish: str) -> str:
        """An identifier that gives way to the user's names."""
        self._taken.append(identifiers([wish], self.language, self._taken)[wish])
        return self._taken[-1]

    def helper(self, name: str) -> str:
        if name not in self._used:
            self._used.add(name)
            for other in self.helpers.keys() & re.findall(r"\w+", self.helpers[name]):
                self.helper(other)
        return self._own[name]

    def helper_sources(self) -> list[str]:
        pattern = re.compile(rf"\b({'|'.join(self.helpers)})\b")
        sources = (source for name, source in self.helpers.items() if name in self._used)
        return [pattern.sub(lambda match: self._own[match[0]], source) for source in sources]

    def quoted(self, text: str) -> str:
        """A string, in ASCII."""
        escaped = (
            x if x.isascii() and x.isprintable() and x not in '"\\' else _escape(x) for x in text
        )
        return f'"{"".join(escaped)}"'

    def header(self) -> list[str]:
        """Comments. Text from the user is quoted as ASCII, so it cannot end one."""
        lines = [f"{json.dumps(self.sheet.title)}, derived by symdemog."]
        lines += [f"{x} is {json.dumps(name)}." for x, name in self.arguments.items() if x != name]
        return [f"{self.comment} {line}" for line in lines]

    def broken(self, text: str, remark: str = "") -> list[str]:
        lines = wrapped(text, self.indent, self.continued)
        note = f"{self.comment} {json.dumps(remark)}"
        if remark and len(lines) == 1 and len(lines[0] + note) < WIDTH - 2:
            return [f"{lines[0]}  {note}"]
        return [note[: WIDTH - 4] + '..."' if note[WIDTH:] else note] * bool(remark) + lines

    def assign(self, name: str, value: str, remark: str = "") -> None:
        self.lines += self.broken(self.statement.format(name, value), remark)

    def indented(self, lines: list[str]) -> list[str]:
        return [self.indent + line for line in lines]

    def write_matrix(self, name: str, rows: list[dict[int, str]]) -> None:
        """Each row maps columns to the entries that are not 0."""
        raise NotImplementedError

    def matrix(self, block: Block) -> str:
        """As the helpers take it."""
        if block not in self._matrices:
            self._matrices[block] = name = self.fresh("B" if self._matrices else "A")
            rows = [{j: self(x) for j, x in enumerate(row) if x.coefficient} for row in block]
            self.write_matrix(name, rows)
        return self._matrices[block]

    def write_steps(self) -> str:
        """Write all that comes before the entries. The result is true where the form holds."""
        for number in self.order:
            if root := self.sheet.known_roots.get(number):
                if root.rank:
                    raise NoAnswerError(
                        "This form has a root that is no eigenvalue, so it is not exported as "
                        "code. Use form.lambdify(), or compile."
                    )
                self.assign(self.names[number], self._eigenvalue(root.matrix))
            elif number in self.names and self.sheet.products.factors[number].args:
                meaning = self.sheet.meanings.get(number, "")
                self.assign(self.names[number], self.body(number), meaning)
        tests = [self._below(*limit) for limit in limits(self.sheet)]
        for left, sign, right in relations(self.sheet):
            tests.append(f"({self(left)} {'==' if sign == '=' else '<='} {BREAK}{self(right)})")
        if not tests:
            return ""
        holds = self.fresh("holds")
        self.write_test(holds, f" {self.both} {BREAK}".join(tests))
        return holds

    def write_test(self, name: str, value: str) -> None:
        self.assign(name, value)

    def _eigenvalue(self, block: Block) -> str:
        if len(block) == 1:
            return self(block[0][0])
        return f"{self.helper('largest_eigenvalue')}({self.matrix(block)})"

    def _below(self, block: Block, limit: Product) -> str:
        if len(block) == 1:
            return f"({self(block[0][0])} < {BREAK}{self(limit)})"
        matrix = self.matrix(block)
        above = f"{self.helper('is_above')}({listed([self(limit), matrix])})"
        return f"{self.helper('are_rates')}({matrix}) {self.both} {BREAK}{above}"

    def entries(self) -> list[tuple[str, str]]:
        """In row order, each with its label."""
        return [*zip(map(self, self.sheet.entries), map(", ".join, combinations(*self.labels)))]

    def entry_lines(self, separator: str, last: str) -> list[str]:
        entries = self.entries()
        ends = [separator] * (len(entries) - 1) + [last]
        lines = (self.broken(text + end, label) for (text, label), end in zip(entries, ends))
        return self.indented([line for some in lines for line in some])

    def source(self) -> str:
        raise NotImplementedError


def _label(label: object) -> str:
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _escape(character: str) -> str:
    code = ord(character)
    return f"\\u{code:04x}" if code < 2**16 else f"\\U{code:08x}"
