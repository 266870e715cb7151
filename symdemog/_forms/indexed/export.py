"""A formula with indices as a function with loops, in Python, R, MATLAB or C."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from fractions import Fraction
from itertools import pairwise
from typing import Any

from symdemog._backends.tracks.booklet import (
    Booklet,
    Case,
    Definition,
    Relation,
    Span,
    formulas_of,
    names_in,
)
from symdemog._errors import NoAnswerError
from symdemog._forms.export.expressions import BREAK, SPLIT, wrapped
from symdemog._forms.identifiers import identifiers
from symdemog._forms.indexed.dialects import LANGUAGES, Frame
from symdemog._formula.functions import ELEMENTARY, interpreted
from symdemog._formula.indexed import SERIES, linear
from symdemog._formula.names import natural
from symdemog._formula.printing import ATOM, Node, Notation, Piece, Walker
from symdemog._formula.tree import Formula, name, number

# What the functions call, beyond the words that ``identifiers`` avoids.
_CALLED = """exprel seq ncol nrow dim setdiff cbind drop unname int range ValueError isscalar mod
size zeros reshape double imag calloc free abort expm1"""
_SIGNS = {"≤": "<=", "≥": ">=", "=": "==", "<": "<"}


class _Code(Notation):
    def __init__(self, language: str) -> None:
        super().__init__()
        self.language, self.dialect = language, LANGUAGES[language]

    def number(self, value: int | Fraction) -> str:
        above, below = (self.numeral(str(x)) for x in Fraction(value).as_integer_ratio())
        return above if value % 1 == 0 else f"{above}/{below}"

    def numeral(self, text: str) -> str:
        return text + ".0" * (self.language == "c" and text.lstrip("-").isdigit())

    def infix(self, sign: str) -> str:
        return f" {sign} {BREAK}"

    def power(self, base: str, exponent: str) -> str:
        return self.dialect.power.format(base, exponent)

    def times(self, parts: Sequence[str]) -> str:
        return (self.dialect.times + SPLIT).join(parts)

    def fraction(self, above: Sequence[str], below: Sequence[str]) -> str:
        return self.times(above) + self.dialect.over + BREAK + self.times(below)


class _Writer(Walker):
    """Printing a formula may first write the loops of its sums."""

    def __init__(self, booklet: Booklet, language: str) -> None:
        super().__init__(_Code(language))
        self.booklet, self.language, self.dialect = booklet, language, LANGUAGES[language]
        self.used = booklet.used | booklet.reached(formulas_of((), booklet.guards))
        self.definitions = [x for x in booklet.definitions.values() if x.name in self.used]
        lines = [*(x.cases for x in booklet.entries), *(x.cases for x in self.definitions)]
        formulas = [x for line in lines for x in formulas_of(line)]
        formulas += formulas_of((), booklet.guards)
        self.nodes = [node for x in formulas for node in x.walk()]
        given = self.used - booklet.definitions.keys() - set(booklet.letters)
        sizes = [x for x in booklet.sizes if x in given]
        self.arguments = [*sizes, *booklet.letters, *sorted(given - set(sizes), key=natural)]
        self.taken = _CALLED.split()
        self.spelling = identifiers(self.arguments, language, self.taken)
        self.taken += self.spelling.values()
        self.spelling |= {
            x.name: self.fresh(f"d_{x.of[0]}" if x.of else x.name) for x in self.definitions
        }
        self.spans = {x.name: x.span for x in self.definitions if x.span}
        for vector in given & booklet.vectors.keys():
            if (span := booklet.vectors[vector]) is None:
                raise NoAnswerError(
                    f"It cannot be told at which index {vector} starts. Fix the sizes."
                )
            self.spans[vector] = span
        has_loops = any(node.kind in SERIES for node in self.nodes) or self.spans or booklet.letters
        self.is_closed = not has_loops and all(len(line) == 1 for line in lines)
        self.lines: list[str] = []
        self.depth, self.variables, self.wholes = 0, list[str](), set(booklet.letters)

    def fresh(self, wish: str) -> str:
        self.taken.append(identifiers([wish], self.language, self.taken)[wish])
        return self.taken[-1]

    def variable(self, wish: str) -> str:
        self.variables.append(self.fresh(wish))
        return self.variables[-1]

    def word(self, text: str) -> str:
        if text not in self.spelling:
            self.spelling[text] = self.fresh(text)
        return self.spelling[text]

    def write(self, text: str) -> None:
        lines = wrapped(text, self.dialect.indent * 2, self.dialect.continued)
        self.lines += [self.dialect.indent * self.depth + line for line in lines]

    def assign(self, left: str, right: str) -> None:
        is_bare = self.language == "python" and wrapped(f"{left} = {right}")[1:]
        self.write(self.dialect.statement.format(left, f"({right})" if is_bare else right))

    @contextmanager
    def block(self, opening: str, closes: bool = True) -> Iterator[None]:
        self.write(opening.replace(BREAK, "").replace(SPLIT, ""))
        self.depth += 1
        yield
        self.depth -= 1
        if closes and self.dialect.end:
            self.write(self.dialect.end)

    def loop(self, letter: str, low: Formula, high: Any) -> Any:
        return self.block(
            self.dialect.loop.format(
                self.word(letter), self.index(low), self.index(high), self.index(high, low, 1)
            )
        )

    def index(self, x: Formula, less: Formula | None = None, more: int = 0) -> str:
        """In whole numbers."""
        terms = linear(Formula("add", (x, Formula("negate", (less or number(0),)), number(more))))
        self.wholes.update(key for key, k in terms.items() if key and k)
        parts = []
        for key, k in sorted(terms.items(), key=lambda pair: (pair[0] is None, pair[1] < 0)):
            size = str(abs(k)) if key is None else f"{abs(k)}*" * (abs(k) != 1) + self.word(key)
            parts += [("- " if k < 0 else "+ ") + size] * (k != 0)
        return " ".join(parts).removeprefix("+ ") or "0"

    def place(self, node: Formula) -> str:
        form = self.dialect.element if node.value in self.booklet.vectors else self.dialect.slot
        at = self.index(node.parts[0], self.spans[node.value].low, self.dialect.first)
        return form.format(name=self.word(node.value), at=at)

    def piece(self, node: Node) -> Piece:
        kind, parts = node.kind, node.parts
        if kind == "name":
            # C would divide whole numbers as such.
            is_real = self.is_closed or node.value in self.used - {
                *self.booklet.sizes,
                *self.booklet.letters,
            }
            return "(double) " * (self.language == "c" and not is_real) + self.word(
                node.value
            ), ATOM
        if kind == "element":
            return self.place(node), ATOM
        if kind in SERIES:
            total = self.variable("total" if kind == "sum" else "product")
            self.assign(total, str(int(kind == "product")))
            with self.loop(node.value, *parts[1:]):
                step = Formula(
                    "add" if kind == "sum" else "multiply", (Formula("code", (), total), parts[0])
                )
                self.assign(total, self(step))
            return total, ATOM
        if kind == "code":
            return node.value, ATOM
        if kind == "exprel":
            return f"exprel({self(parts[0])}, {parts[1].value})", ATOM
        if kind not in ELEMENTARY:
            return super().piece(node)
        if isinstance(way := ELEMENTARY[kind].way(self.language), str):
            return f"{self.dialect.module}{way}({self(parts[0])})", ATOM
        return self(interpreted(way, _built, Formula("code", (), self(parts[0], ATOM))), ATOM), ATOM

    def test(self, relations: Iterable[Relation], whole: bool = False) -> str:
        """With ``whole``, it is one about indices, and so the same for all draws."""
        write = self.index if whole else self
        pairs = ((pair, x.sign) for x in relations for pair in pairwise(x.terms))
        tests = (f"({write(a)} {_SIGNS[sign]} {write(b)})" for (a, b), sign in pairs)
        return (self.dialect.both + BREAK).join(tests)

    def check(self, holds: str, relations: Iterable[Relation]) -> None:
        for relation in relations:
            with self.loop(*relation.over) if relation.over else nullcontext():
                self.assign(holds, holds + self.dialect.both + self.test([relation]))

    def cases(self, left: str, cases: Sequence[Case], within: Sequence[Relation] = ()) -> None:
        if not (within or cases[1:]):
            return self.assign(left, self.value(cases[0].formula))
        self.assign(left, self.dialect.nan)
        for k, (formula, tests) in enumerate(cases):
            opening = self.dialect.branch[k > 0].format(self.test([*within, *tests], whole=True))
            with self.block(opening, closes=k == len(cases) - 1):
                self.assign(left, self.value(formula))

    def value(self, formula: Formula | None) -> str:
        return self.dialect.nan if formula is None else self(formula)

    def define(self, x: Definition) -> None:
        self.lines += [
            f"{self.dialect.indent * self.depth}{self.dialect.comment} {json.dumps(x.meaning)}"
        ] * bool(x.meaning)
        if x.span is None:
            self.variables.append(self.word(x.name))
            return self.cases(self.word(x.name), x.cases, x.within)
        with self.loop(*x.span):
            self.cases(
                self.place(Formula("element", (name(x.span.letter),), x.name)), x.cases, x.within
            )

    def solve(self, root: Definition, holds: str, waiting: list[Definition]) -> None:
        """By bisection of its logarithm. ``waiting`` loses the names that are worked out."""
        needed = [x for x in waiting if x.name in self.booklet.uses[root.name] and x is not root]
        for x in needed:
            waiting.remove(x)
            if root.name not in self.booklet.uses[x.name]:
                self.define(x)
        low, high, middle, total, inside, above = map(
            self.variable, ("low", "high", "middle", "equation", "inside", "above")
        )
        self.variables.append(self.word(root.name))
        self.assign(low, "-28")
        self.assign(high, "29")
        with self.loop("step", number(1), number(64)):
            self.assign(middle, f"({low} + {high})/2")
            self.assign(self.word(root.name), f"{self.dialect.module}exp({middle})")
            for x in needed:
                if root.name in self.booklet.uses[x.name]:
                    self.define(x)
            self.cases(total, root.cases)
            self.assign(inside, "(0 < 1)")
            self.check(inside, root.bounds or ())
            self.assign(
                above, self.dialect.truth.format(f"{inside}{self.dialect.both}({total} < 1)")
            )
            for end, share in ((high, above), (low, f"(1 - {above})")):
                self.assign(end, f"{end} + {self.show.times([share, f'({middle} - {end})'])}")
        close = f"({total} > 0.999999){self.dialect.both}({total} < 1.000001)"
        self.assign(holds, self.dialect.both.join([holds, inside, close]))

    def source(self) -> str:
        booklet, dialect, holds = self.booklet, self.dialect, self.variable("holds")
        self.assign(holds, "(0 < 1)")
        sizes = [x for x in booklet.guards if names_in(x.formulas) <= set(booklet.sizes)]
        self.check(holds, sizes)
        results = {self.variable("value"): entry.label for entry in booklet.entries}
        for result in results:
            self.assign(result, dialect.nan)
        # Where the stages do not exist, no element may be read.
        is_guarded = bool(self.spans and sizes)
        with (
            self.block(dialect.branch[0].format(self.test(sizes, whole=True)))
            if is_guarded
            else nullcontext()
        ):
            waiting = list(self.definitions)
            for root in [x for x in waiting if x.bounds is not None]:
                self.solve(root, holds, waiting)
                waiting.remove(root)
            for x in waiting:
                self.define(x)
            self.check(holds, [x for x in booklet.guards if x not in sizes])
            for result, entry in zip(results, booklet.entries):
                self.cases(result, entry.cases, [_inside(span) for span in entry.spans])
        counts = {
            self.word(k): self.index(x.high or x.low, x.low, 1) for k, x in self.spans.items()
        }
        vectors = {self.word(x) for x in self.spans if x in booklet.vectors}
        frame = Frame(
            self.fresh(booklet.title),
            [self.word(x) for x in self.arguments],
            [self.word(x) for x in self.arguments if x in self.wholes],
            {k: count for k, count in sorted(counts.items()) if k in vectors},
            list(dict.fromkeys(self.variables)),
            {k: count for k, count in counts.items() if k not in vectors},
            results,
            holds,
            [self.fresh("values"), self.fresh("labels")],
        )
        return self._file(dialect.function(frame, self.lines))

    def _file(self, function: list[str]) -> str:
        notes = [f"{json.dumps(self.booklet.title)}, derived by symdemog."]
        for x in self.arguments:
            notes += [f"{self.word(x)} is {json.dumps(x)}."] * (self.word(x) != x)
            if span := x in self.booklet.vectors and self.spans[x]:
                ends = " to ".join(self.index(end) for end in span[1:] if end)
                notes.append(f"{self.word(x)} holds the elements from {ends}.")
        header = [f"{self.dialect.comment} {note}" for note in notes]
        helper = [self.dialect.exprel] * any(node.kind == "exprel" for node in self.nodes)
        if self.language == "c":
            top = "\n".join([*header, "#include <math.h>", "#include <stdlib.h>"])
            return "\n\n".join([top, *helper, "\n".join(function)]) + "\n"
        return "\n\n".join(["\n".join([*header, *function]), *helper]) + "\n"


def _inside(span: Span) -> Relation:
    return Relation((span.low, name(span.letter), *filter(None, [span.high])), "≤")


def _built(step: str, *operands: Any) -> Formula:
    """One step of the formula that a function is written as."""
    parts = tuple(x if isinstance(x, Formula) else number(Fraction(x)) for x in operands)
    if step in ("sub", "truediv"):
        last = Formula("negate" if step == "sub" else "invert", parts[1:])
        return Formula("add" if step == "sub" else "multiply", (parts[0], last))
    return Formula({"neg": "negate", "mul": "multiply", "pow": "power"}.get(step, step), parts)


def as_code(booklet: Booklet, language: str) -> str:
    return _Writer(booklet, language).source()
