"""Closed forms in print: which factor goes where, in any of the notations of formulas."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import groupby, repeat
from itertools import product as combinations
from typing import Any, NamedTuple

from symdemog._backends.closed.derivation import NOTHING, Block, Bound, Relation
from symdemog._backends.closed.products import Product, negative
from symdemog._backends.closed.ranked import which_root
from symdemog._forms.legend import family_of, legend
from symdemog._forms.sheet import Sheet
from symdemog._formula.breaking import TIGHT, WORD, Breakable, Row, flat, spans
from symdemog._formula.names import natural, slope_parts
from symdemog._formula.printing import Notation, decimal_text
from symdemog._formula.tree import GROWTH_RATE

# The places in a product. A function or a bracket that holds a root or a name comes late,
# as does a logarithm.
_PARAMETER, _FUNCTION, _BRACKET, _ROOT, _SUMMARY, _NAME, _LATE_FUNCTION, _LATE_BRACKET = range(8)
_COLUMNS, _MOST_HANG, _MOST_ROWS = 100, 24, 12


class Printer(Notation):
    """In plain text, unless a subclass mixes in another notation."""

    by_matrix = False
    # The Greek for each further eigenvalue, such as lambda_1.
    _roots: Mapping[str, str] = {}

    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self.factors = sheet, sheet.products.factors
        self.names: Mapping[int, str] = sheet.names(self.by_matrix)
        self._ranks: dict[int, tuple[Any, ...]] = {}
        roots = (x.name for x in self.factors if x.kind == "root")
        self._roots = {x: x.replace(GROWTH_RATE, "λ") for x in roots if GROWTH_RATE in x}
        symbols = [x.name for x in self.factors if not x.args]
        super().__init__([*symbols, *self.names.values(), *sheet.parameters.definitions])

    def name(self, name: str) -> str:
        if self.raised:
            return super().name(name)
        if name[0] in "⟨∂" and name not in self.sheet.parameters.values:
            return name
        return "λ" if name == GROWTH_RATE else self._roots.get(name) or super().name(name)

    def call(self, function: str, argument: Product) -> str:
        return self.function(function, self(argument))

    def matrix(self, block: Block) -> str:
        return self.table([list(map(self, row)) for row in block])

    def __call__(self, x: Product | float) -> str:
        if not isinstance(x, Product):
            return self.nan if math.isnan(x) else (self.minus if x < 0 else "") + self.infinity
        if (number := x.lone) is not None:
            return self.name(self.names[number]) if number in self.names else self.body(number)
        if x.coefficient < 0:
            return self.minus + self.magnitude(negative(x))
        return self.magnitude(x)

    def magnitude(self, x: Product) -> str:
        """A product with a coefficient that is not negative, safe to use as a term."""
        if x.lone in self.names:
            return self(x)
        coefficient = Fraction(x.coefficient)
        is_decimal = coefficient.denominator >= 5 and decimal_text(coefficient)
        top, bottom = (coefficient, 1) if is_decimal else coefficient.as_integer_ratio()
        powers = sorted(x.powers, key=lambda pair: self._rank(pair[0]))
        above, below = ([(n, sign * k) for n, k in powers if sign * k > 0] for sign in (1, -1))
        if bottom == 1 and not below:
            return self.times(self._side(top, above, bare=False))
        bare = self.stacked
        return self.fraction(self._side(top, above, bare), self._side(bottom, below, bare))

    def _side(self, scale: int | Fraction, powers: list[tuple[int, int]], bare: bool) -> list[str]:
        """The factors above or below the line. If ``bare``, a lone sum needs no brackets."""
        if bare and scale == 1 and len(powers) == 1:
            return [self(Product(1, tuple(powers)))]
        texts = [self.number(scale)] if scale != 1 or not powers else []
        for number, exponent in powers:
            text = self.atom(number)
            if exponent != 1:
                name = self.names.get(number)
                is_power = not name and self.factors[number].name in ("power", "exp")
                is_stacked = self.stacked and name and name[0] == "∂"
                base = self.group(text) if is_power or is_stacked else text
                text = self.power(base, self.numeral(str(exponent)))
            texts.append(text)
        return texts

    def _rank(self, number: int) -> tuple[Any, ...]:
        """A factor's place, and then its name or the ranks of what it holds."""
        if number in self._ranks:
            return self._ranks[number]
        factor, sheet = self.factors[number], self.sheet
        rank: tuple[Any, ...]
        if number in self.names:
            place = _SUMMARY if number in sheet.summaries else _NAME
            rank = _PARAMETER if number in sheet.defined else place, natural(self.names[number])
        elif not factor.args:
            rank = _ROOT if factor.kind == "root" else _PARAMETER, natural(factor.name)
        else:
            inside = [sorted(self._rank(n) for n, _ in x.powers) for x in factor.args]
            is_late = factor.name == "log" or any(
                ranks[-1][0] >= _ROOT for ranks in inside if ranks
            )
            places = (_LATE_FUNCTION, _LATE_BRACKET) if is_late else (_FUNCTION, _BRACKET)
            rank = places[factor.kind != "function"], [ranks for ranks in inside if ranks]
        return self._ranks.setdefault(number, rank)

    def atom(self, number: int) -> str:
        if number in self.names:
            text = self.name(self.names[number])
            return self.group(text) if "/" in text and not self.stacked else text
        text = self.body(number)
        return self.group(text) if self.factors[number].kind in ("sum", "named") else text

    def body(self, number: int) -> str:
        """A factor written out, whether or not it has a name."""
        factor = self.factors[number]
        if not factor.args:
            return self.name(factor.name)
        if factor.kind == "named":
            return self(factor.args[0])
        if factor.kind == "sum":
            first, *rest = factor.args
            signed = (
                self.infix("-") + self.magnitude(negative(t))
                if t.coefficient < 0
                else self.infix("+") + self.magnitude(t)
                for t in rest
            )
            return self(first) + "".join(signed)
        if factor.name == "power":
            base, exponent = factor.args
            return self.power(self.operand(base), (self if self.raised else self.operand)(exponent))
        return self.call(factor.name, factor.args[0])

    def operand(self, x: Product) -> str:
        number = x.lone
        is_bare = number is not None and (
            not self.factors[number].args or self.names.get(number, "∂")[0] != "∂"
        )
        return self(x) if is_bare else self.group(self(x))

    def labels(self) -> list[str]:
        """One for each entry of a vector or table."""
        flat = (
            [part for label in labels for part in (label if isinstance(label, tuple) else (label,))]
            for labels in combinations(*self.sheet.axes)
        )
        return [", ".join(map(str, parts)) for parts in flat]

    def bounds(self) -> list[tuple[Block, Product]]:
        """The assumptions worth stating: not those between plain numbers."""
        return [
            (matrix, limit)
            for matrix, limit in self.sheet.bounds
            if limit.powers or any(x.powers for row in matrix for x in row)
        ]


def in_full(sheet: Sheet) -> Printer:
    """With no names but those that have meanings: written out, they could run to any length."""
    show = Printer(sheet)
    show.names = {n: show.factors[n].name for n in sheet.meanings}
    return show


def bound_text(show: Printer, matrix: Block, limit: Product) -> str:
    if (x := Bound(matrix, limit).nonzero(show.sheet.products)) is not None:
        return show(x) + show.infix(show.unequal) + show.number(0)
    if matrix == NOTHING:
        return show(limit) + show.infix(">") + show.number(0)
    radius = show.words("the dominant eigenvalue of ")
    left = show(matrix[0][0]) if len(matrix) == 1 else radius + show.matrix(matrix)
    return left + show.infix("<") + show(limit)


def relation_text(show: Printer, relation: Relation) -> str:
    left, sign, right = relation
    return show(left) + show.infix(show.at_most if sign == "≤" else sign) + show(right)


def conditions(show: Printer) -> list[str]:
    bounds = [bound_text(show, *bound) for bound in show.bounds()]
    return bounds + [relation_text(show, x) for x in show.sheet.relations]


class Line(NamedTuple):
    """``head`` and ``text`` are in a notation, and ``note`` is plain text."""

    head: str
    text: str
    note: str | None = None
    depth: int = 0


class Layout(Breakable, Printer):
    """A whole form in lines that fit the page: in plain text, unless a subclass says otherwise."""

    # What stands before a note, and after a label.
    gap, colon = "    ", ": "
    columns = _COLUMNS

    def heads(self) -> list[str]:
        def head(label: str) -> str:
            is_name = self.raised and label in self.sheet.parameters.values
            return (self.name if is_name else self.prose)(label) + self.colon

        return [head(label) if self.sheet.axes else "" for label in self.labels()]

    def entries(
        self, heads: Sequence[str], notes: Sequence[str | None] | None = None
    ) -> list[Line]:
        return list(map(Line, heads, map(self, self.sheet.entries), notes or repeat(None)))

    def headings(self) -> list[str]:
        has_names, has_conditions = (
            self.names or self.sheet.roots,
            self.bounds() or self.sheet.relations or self.sheet.premises,
        )
        return ["where"] * bool(has_names) + ["valid while"] * bool(has_conditions)

    def remarks(self) -> dict[str, list[Line]]:
        """The lines that follow a formula, by their headings."""
        stated = [line for bound in self.bounds() for line in self._bound(*bound)]
        stated += [Line("", relation_text(self, x)) for x in self.sheet.relations]
        stated += [Line("", self.prose(x)) for x in self.sheet.premises]
        return dict(zip(self.headings(), filter(None, (self._definitions(), stated))))

    def _definitions(self) -> list[Line]:
        sheet, names, lines = self.sheet, self.names, []

        def order(number: int) -> tuple[Any, ...]:
            """Summaries; the model's definitions; parts; then the rest, by letter and stage."""
            if number in sheet.defined:
                return True, 0
            return (
                number not in sheet.summaries,
                1 + (number in sheet.meanings),
                natural(names[number]),
            )

        def family(number: int) -> object:
            return number in sheet.meanings and family_of(names[number])

        for has_meanings, group in groupby(sorted(names, key=order), family):
            members = list(group)
            meanings = [sheet.meanings.get(number, "") for number in members]
            shared = legend([names[n] for n in members], meanings) if has_meanings else None
            if shared:
                lines.append(Line("", self.name(shared.name) + self.prose(f": {shared.meaning}")))
            for number, note in zip(members, shared.own if shared else meanings):
                head = self.name(names[number]) + self.infix("=")
                if (slope := slope_parts(names[number])) and f"{note}".endswith(f" of {slope[1]}"):
                    note = None  # its name says as much
                lines.append(Line(head, self.body(number), note, depth=bool(shared)))
        for number, (polynomial, _, level) in sheet.roots.items():
            equation = self(polynomial) + (self.infix("=") + self.number(level)) * level
            phrase = self.prose(f" is {which_root(sheet.roots[number].rank)} of ")
            lines.append(Line("", self.body(number) + phrase + WORD + equation))
        return lines

    def _bound(self, matrix: Block, limit: Product) -> list[Line]:
        """A matrix that is too wide is given by its entries, which are few if it is sparse."""
        size = len(matrix)
        if size == 1:
            return [Line("", bound_text(self, matrix, limit))]
        words, end = "the dominant eigenvalue of ", self.infix("<") + self(limit)
        table = self.matrix(matrix) if size <= _MOST_ROWS else ""
        if table and all(self.fits(x.text) for x in spans(table)):
            return [Line("", self.prose(words) + WORD + table + end)]
        words += f"this {size} by {size} matrix, whose other entries are 0, is less than "
        return [Line("", self.prose(words) + WORD + self(limit))] + [
            Line(self.words(f"row {i}, column {j}: "), self(x), depth=1)
            for i, row in enumerate(matrix, 1)
            for j, x in enumerate(row, 1)
            if x.coefficient
        ]

    def noted(self, line: Line, most: float, hang: float) -> list[Row]:
        """The note stands beside a formula of one line if there is room, and else below it."""
        first = self.step * line.depth
        rows = self.rows(line.head + TIGHT + line.text, most, first, first + hang)
        if not line.note:
            return rows
        note = self.prose(f"[{line.note}]")
        beside = rows[0].text + self.gap + flat(note)
        if len(rows) == 1 and rows[0].indent + self.width(beside) <= most:
            return [rows[0]._replace(text=beside)]
        return rows + self.rows(note, most, first + hang, first + hang + self.step / 2)

    def page(self, entries: Sequence[Line]) -> str:
        def texts(line: Line, margin: int) -> list[str]:
            """Further lines hang below the formula's start, if that is near."""
            if (hang := len(head := flat(line.head))) > _MOST_HANG:
                line = line._replace(head=self.prose(head) + WORD)
            rows = self.noted(line, self.columns - margin, hang if 0 < hang <= _MOST_HANG else 4)
            return [" " * (margin + int(indent)) + text.rstrip() for indent, text in rows]

        lines = [text for line in entries for text in texts(line, 0)]
        for heading, items in self.remarks().items():
            lines += [heading, *(text for line in items for text in texts(line, 2))]
        return "\n".join(lines)


def as_text(
    sheet: Sheet,
    heads: Sequence[str] | None = None,
    notes: Sequence[str | None] | None = None,
    columns: int = _COLUMNS,
) -> str:
    """``heads`` are put before the entries, in place of their labels, and ``notes`` after them."""
    show = Layout(sheet)
    show.columns, show.room = columns, show.room + columns - _COLUMNS
    return show.page(show.entries(heads or show.heads(), notes))
