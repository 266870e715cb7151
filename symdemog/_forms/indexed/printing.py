"""A booklet in print, as text and as LaTeX. The lines are broken as those of any form are."""

from __future__ import annotations

from collections.abc import Sequence

from symdemog._backends.tracks.booklet import Booklet, Case, Definition, Entry, Relation, Span
from symdemog._forms.latex import LatexLayout
from symdemog._forms.printing import Layout, Line
from symdemog._formula.breaking import WORD, flat
from symdemog._formula.indexed import SERIES
from symdemog._formula.printing import ATOM, POWER, PRODUCT, TERM, Node, Piece, Walker
from symdemog._formula.tree import GROWTH_RATE, Formula, name, number


class _Walker(Walker):
    show: Text

    def piece(self, node: Node) -> Piece:
        show = self.show
        if node.kind in SERIES:
            term, *limits = node.parts
            ends = [flat(self(x)) for x in limits]
            if not show.raised:
                return show.series(node.kind, show.name(node.value), *ends) + show.group(
                    self(term)
                ), ATOM
            sign = show.series(node.kind, show.name(node.value), *ends)
            return sign + self(term, TERM), TERM
        own = show.booklet.definitions.get(node.value) if node.kind in ("name", "element") else None
        if own and own.of:
            return self._slope(node, *own.of), POWER if show.stacked else TERM - 1
        if node.kind == "element":
            return show.element(node.value, [flat(self(x)) for x in node.parts]), ATOM
        return super().piece(node)

    def _slope(self, node: Node, of: str, wrt: Sequence[Formula]) -> str:
        show = self.show
        sign = show.word("∂") if show.raised else "∂"  # type: ignore[attr-defined]
        top = show.power(sign, show.number(len(wrt))) if wrt[1:] else sign
        below = "".join(sign + flat(self(x)) for x in wrt)
        return flat(
            show.fraction([flat(top) + flat(self(Formula(node.kind, node.parts, of)))], [below])
        )

    def product(self, factors: Sequence[Node]) -> Piece:
        """A sum over an index needs no brackets at the end of a product."""
        if not (self.show.raised and factors[-1].kind in SERIES):
            return super().product(factors)
        first = super().product(factors[:-1])[0] if factors[2:] else self(factors[0], PRODUCT)
        return self.show.times([first, self(factors[-1])]), TERM


class Text(Layout):
    def __init__(self, booklet: Booklet) -> None:
        self.booklet, self.walk = booklet, _Walker(self)
        self.together = booklet.used | set(booklet.definitions)
        self.shown = [
            x for x in booklet.definitions.values() if x.name in booklet.reached(self._tops)
        ]

    @property
    def _tops(self) -> list[Formula]:
        stated = [x for each in self.booklet.conditions for x in each.formulas]
        return [*map(name, self.booklet.used), *stated]

    def name(self, name: str) -> str:
        if name == GROWTH_RATE and not self.raised:
            return "λ"
        return super(Layout, self).name(name) if self.raised or name[0] not in "⟨∂" else f"`{name}`"

    def formula(self, node: Node) -> str:
        return self.walk(node)

    def series(self, kind: str, letter: str, low: str, high: str) -> str:
        return f"{'Σ' if kind == 'sum' else 'Π'}[{letter}={low}..{high}]"

    def element(self, name: str, indices: list[str]) -> str:
        listed = ",".join(indices).replace(" ", "")
        return flat(self.name(name)) + (f"({listed})" if indices[1:] else f"[{listed}]")

    def relation(self, relation: Relation) -> str:
        text = self.infix(self.sign_of(relation.sign)).join(map(self.formula, relation.terms))
        return text + (self.prose(" for ") + self.span(relation.over) if relation.over else "")

    def sign_of(self, sign: str) -> str:
        return sign

    def span(self, span: Span) -> str:
        letter, low, high = span
        return self.relation(
            Relation((low, name(letter), high), "≤") if high else Relation((name(letter), low), "≥")
        )

    def _lines(
        self, head: str, cases: Sequence[Case], note: str | None = None, end: str = ""
    ) -> list[Line]:
        lines = []
        for formula, tests in cases:
            text = (self.nan if formula is None else self.formula(formula)) + end
            if tests:
                both = (WORD + self.words(" and ")).join(flat(self.relation(x)) for x in tests)
                text += WORD + self.gap + self.words("if ") + both
            lines.append(Line(head, text))
        return [*lines[:-1], lines[-1]._replace(note=note or None)]

    def _entry(self, entry: Entry) -> list[Line]:
        is_name = self.raised and entry.label in self.together
        head = (self.name if is_name else self.prose)(entry.label) + self.colon
        return self._lines(head if entry.label else "", entry.cases)

    def _defined(self, x: Definition) -> list[Line]:
        own = Formula("element", tuple(map(name, x.letters)), x.name) if x.letters else name(x.name)
        left, equals = flat(self.formula(own)), self.infix("=")
        if not x.cases:
            return [Line("", left + self.prose(f": {x.meaning}"))]
        if x.bounds is None:
            return self._lines(left + equals, x.cases, x.meaning)
        phrase = left + self.prose(" is the largest real root of ") + WORD
        cases, right = ([Case(x.sides[0])], x.sides[1]) if x.sides else (x.cases, number(1))
        lines = self._lines("", cases, end=equals + self.formula(right))
        return [line._replace(text=phrase + line.text) for line in lines]

    def remarks(self) -> dict[str, list[Line]]:
        """Summaries come first, and the roots last."""
        shown = sorted(self.shown, key=lambda x: (x.bounds is not None, bool(x.letters)))
        keys = [
            (x, key.text) for each in self.booklet.entries for key in each.keys for x in key.spans
        ]
        letters = [x.letter for x in {x for x, _ in keys}]
        ranges = dict.fromkeys(
            self.span(x) + self.prose(f" in {text}") * (letters.count(x.letter) > 1)
            for x, text in keys
        )
        found = {
            "where": [line for x in shown for line in self._defined(x)],
            "valid while": [
                Line("", x) for x in (*ranges, *map(self.relation, self.booklet.conditions))
            ],
        }
        return {heading: lines for heading, lines in found.items() if lines}

    def headings(self) -> list[str]:
        return list(self.remarks())

    def body_lines(self) -> list[Line]:
        return [line for entry in self.booklet.entries for line in self._entry(entry)]


class Typeset(Text, LatexLayout):
    def series(self, kind: str, letter: str, low: str, high: str) -> str:
        return rf"\{'sum' if kind == 'sum' else 'prod'}_{{{letter}={low}}}^{{{high}}} "

    def element(self, name: str, indices: list[str]) -> str:
        base, listed = flat(self.name(name)), ",".join(indices)
        if indices[1:]:
            return f"{base}({listed})"
        # A name that has a subscript already takes the index into it.
        return (
            f"{base[:-1]},{listed}}}"
            if "_{" in base and base[-1] == "}" and "^" not in base
            else self.subscript(f"{{{base}}}" if "^" in base else base, listed)
        )

    def sign_of(self, sign: str) -> str:
        return {"≤": r"\leq", "≥": r"\geq"}.get(sign, sign)


def as_text(booklet: Booklet) -> str:
    show = Text(booklet)
    return show.page(show.body_lines())


def as_latex(booklet: Booklet, browser: bool = False) -> str:
    show = Typeset(booklet)
    return show.page(show.body_lines(), browser=browser)
