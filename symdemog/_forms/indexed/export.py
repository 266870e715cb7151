"""A formula with indices as a function with loops, in Python, R, MATLAB or C."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from fractions import Fraction
from functools import cache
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
from symdemog._forms.export.expressions import BREAK, SPLIT, wrapped
from symdemog._forms.identifiers import identifiers
from symdemog._forms.indexed.dialects import LANGUAGES, Frame
from symdemog._formula.functions import ELEMENTARY, interpreted
from symdemog._formula.indexed import SERIES, linear
from symdemog._formula.names import natural
from symdemog._formula.printing import ATOM, Node, Notation, Piece, Walker
from symdemog._formula.tree import Formula, name, number

# What the functions call, beyond the words that ``identifiers`` avoids.
_CALLED = """pmax prod exprel seq ncol nrow dim setdiff cbind drop unname int range ValueError
isscalar mod size numel isequal zeros reshape double imag calloc free abort expm1"""
_SIGNS = {"≤": "<=", "≥": ">=", "=": "==", "<": "<"}
# Beyond any index.
_FAR = 10**9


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
        self.used = set(booklet.needed)
        self.definitions = [x for x in booklet.definitions.values() if x.name in self.used]
        # A derivative is needed at the same indices as what it is of.
        like = {x.name: x.of[0] for x in self.definitions if x.of}
        extents = {x: booklet.vectors.get(like.get(x, x), ()) for x in sorted(self.used)}
        ends = (case for each in extents.values() for x in each for end in x for case in end)
        self.used |= names_in(formulas_of(ends))
        lines = [*(x.cases for x in booklet.entries), *(x.cases for x in self.definitions)]
        formulas = [x for line in lines for x in formulas_of(line)]
        formulas += formulas_of((), booklet.guards)
        self.has_exprel = any(node.kind == "exprel" for x in formulas for node in x.walk())
        given = self.used - booklet.definitions.keys() - set(booklet.letters)
        sizes = [x for x in booklet.sizes if x in given]
        self.arguments = [*sizes, *booklet.letters, *sorted(given - set(sizes), key=natural)]
        self.taken = _CALLED.split()
        self.spelling = identifiers(self.arguments, language, self.taken)
        self.taken += self.spelling.values()
        self.spelling |= {
            x.name: self.fresh(f"d_{x.of[0]}" if x.of else x.name) for x in self.definitions
        }
        self.lines: list[str] = []
        self.depth, self.variables, self.wholes = 0, list[str](), set(booklet.letters)
        self.counter = cache(self.fresh)
        self.spans = {x.name: x.spans for x in self.definitions if x.spans}
        self.spans |= {k: tuple(self.span(k, *x) for x in v) for k, v in extents.items() if v}
        self.limits, self.lines = self.lines, []
        self.vectors = given & self.spans.keys()

    def span(self, vector: str, firsts: Sequence[Case], lasts: Sequence[Case]) -> Span:
        """An end that is not one formula for all sizes gets a variable."""
        ends = list[Formula]()
        for word, cases, sign in (("first", firsts, 1), ("last", lasts, -1)):
            if len(cases) == 1 and not cases[0].tests:
                ends += formulas_of(cases)
                continue
            ends.append(end := name(f"`{self.word(vector)} {word}"))
            self.spelling[end.value] = own = self.fresh(end.value[1:])
            self.assign("int " * (self.language == "c") + own, str(sign * _FAR))
            for x, tests in cases:
                beyond = Relation((x or end, end)[::sign], "<")
                with self.block(self.dialect.branch[0].format(self.test([*tests, beyond], True))):
                    self.assign(own, self.index(x or end))
        return Span("", *ends)

    def count(self, span: Span) -> str:
        return self.index(span.high or span.low, span.low, 1)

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

    @contextmanager
    def loop(self, letter: str, low: Formula, high: Any) -> Iterator[None]:
        """It never counts with an argument, which may have the same letter."""
        limits = self.index(low), self.index(high), self.index(high, low, 1)
        before = self.spelling.get(letter)
        self.spelling[letter] = own = self.counter(letter.lstrip("`"))
        with self.block(self.dialect.loop.format(own, *limits)):
            yield
        self.spelling[letter] = before or own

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
        own, pairs = self.word(node.value), list(zip(node.parts, self.spans[node.value]))
        if node.value in self.vectors:
            at = (self.index(x, span.low, self.dialect.first) for x, span in pairs)
            return self.dialect.element.format(name=own, at=self.dialect.between.join(at))
        # Our own tables are flat. Only those of a known shape have several indices.
        flat = number(0)
        for k, (x, span) in enumerate(pairs):
            before = Formula("multiply", (flat, number(int(self.count(span)) if k else 0)))
            flat = Formula("add", (before, x, Formula("negate", (span.low,))))
        return self.dialect.slot.format(name=own, at=self.index(flat, None, self.dialect.first))

    def ways(self, rates: Formula, steps: Formula, *further: Formula) -> str:
        """Each rate in turn joins the sums for all numbers of steps. No term is negative."""
        if "`ways" not in self.spans:
            self.spelling["`ways"] = self.fresh("ways")
            # No one stays for more steps than the age, which is the first free index.
            self.spans["`ways"] = (Span("", number(0), name(self.booklet.letters[0])),)
        now = name("`steps")
        places = number(0), now, Formula("add", (now, number(-1))), steps
        first, here, before, last = (Formula("element", (x,), "`ways") for x in places)

        def join(rate: Formula) -> None:
            with self.loop(now.value, number(1), steps):
                more = Formula("multiply", (rate, before))
                self.assign(self(here), self(Formula("add", (here, more))))

        self.assign(self(first), "1")
        with self.loop(now.value, number(1), steps):
            self.assign(self(here), "0")
        with self.loop(rates.value, *rates.parts[1:]):
            join(rates.parts[0])
        for rate in further:
            join(rate)
        self.assign(result := self.variable("staying"), self(last))
        return result

    def piece(self, node: Node) -> Piece:
        kind, parts = node.kind, node.parts
        if kind == "name":
            # C would divide whole numbers as such.
            is_real = node.value in self.used - {*self.booklet.sizes, *self.booklet.letters}
            return "(double) " * (self.language == "c" and not is_real) + self.word(
                node.value
            ), ATOM
        if kind == "ways":
            return self.ways(*parts), ATOM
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
        return (self.dialect.both + BREAK).join(tests) or "0 < 1"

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
        if not x.spans:
            self.variables.append(self.word(x.name))
            return self.cases(self.word(x.name), x.cases, x.within)
        with ExitStack() as loops:
            for letter, (_, low, high) in zip(x.letters, self.spans[x.name]):
                loops.enter_context(self.loop(letter, low, high))
            own = Formula("element", tuple(map(name, x.letters)), x.name)
            self.cases(self.place(own), x.cases, x.within)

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
        with self.loop("`step", number(1), number(64)):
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
        counts = {k: list(map(self.count, x)) for k, x in self.spans.items()}
        frame = Frame(
            self.fresh(booklet.title),
            [self.word(x) for x in self.arguments],
            [self.word(x) for x in self.arguments if x in self.wholes],
            self.limits,
            {self.word(k): counts[k] for k in sorted(self.vectors)},
            list(dict.fromkeys(self.variables)),
            {self.word(k): "*".join(x) for k, x in counts.items() if k not in self.vectors},
            results,
            holds,
            [self.fresh("values"), self.fresh("labels")],
        )
        return self._file(dialect.function(frame, self.lines))

    def _file(self, function: list[str]) -> str:
        notes = [f"{json.dumps(self.booklet.title)}, derived by symdemog."]
        for x in self.arguments:
            notes += [f"{self.word(x)} is {json.dumps(x)}."] * (self.word(x) != x)
            if x in self.vectors:
                ends = (" to ".join(map(self.index, filter(None, y[1:]))) for y in self.spans[x])
                notes.append(f"{self.word(x)} holds the elements from {', by '.join(ends)}.")
        header = [f"{self.dialect.comment} {note}" for note in notes]
        helper = [self.dialect.exprel] * self.has_exprel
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
