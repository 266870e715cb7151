"""Integrals over a kernel, in print and in SymPy. The lines are broken as those of any form are.

Beside the usual nodes, an "integral" has its variables as ``value``; an "eigenvector" has its
letter; a "stage" has the name of a discrete one; and a "slope" has the name that it is taken in.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

from symdemog._forms.latex import LatexLayout
from symdemog._forms.printing import Layout, Line
from symdemog._formula.breaking import WORD, flat
from symdemog._formula.functions import FUNCTIONS, SYMPY_FUNCTIONS
from symdemog._formula.mathml import BreakableMathML
from symdemog._formula.printing import ATOM, PRODUCT, TERM, Node, Piece, Walker
from symdemog._formula.tree import GROWTH_RATE, Formula, name

# Unless the name z is taken, these are printed as z and z′.
_SIZES = ("size", "size_next")


class Page(NamedTuple):
    entries: Mapping[str, Formula]
    is_labelled: bool
    definitions: Mapping[str, Formula]
    meanings: Mapping[str, str]
    notes: Sequence[str]
    limits: tuple[float, float]


def _is_inner(name: str) -> bool:
    return name.startswith("⟨") and name.endswith("⟩")


class _Walker(Walker):
    show: Any

    def piece(self, node: Node) -> Piece:
        show = self.show
        match node.kind:
            case "stage":
                return flat(show.words(node.value)), ATOM
            case "eigenvector":
                return flat(show.name(node.value) + show.group(self(node.parts[0]))), ATOM
            case "slope":
                inside, sign = show.group(self(node.parts[0])), show.sign_of_slope
                return show.fraction([sign + inside], [sign + show.name(node.value)]), TERM
            case "name" if node.value in _SIZES and "z" not in show.together:
                return show.sizes[_SIZES.index(node.value)], ATOM
            case "integral":
                ends = "".join(show.differential + flat(self(name(x))) for x in node.value)
                return show.integral_signs[len(node.value)] + self(node.parts[0]) + ends, TERM
            case "multiply" if len(last := node.parts[-1].names) == 1 and _is_inner(*last):
                above, inner = self(node.parts[0], TERM), flat(show.name(*last))
                if show.stacked:
                    return flat(show.fraction([show.number(1)], [inner])) + above, TERM
                return f"{above}{WORD} / {inner}", PRODUCT
        return super().piece(node)


class Text(Layout):
    integral_signs: tuple[str, ...] = ("", "∫ ", "∫∫ ")
    differential, sign_of_slope, sizes = " d", "∂", ("z", "z′")

    def __init__(self, page: Page) -> None:
        self.own, self.walk = page, _Walker(self)
        formulas = (*page.entries.values(), *page.definitions.values())
        self.together = {*page.entries, *(x for formula in formulas for x in formula.names)}

    def name(self, name: str) -> str:
        return name if _is_inner(name) and not self.raised else super(Layout, self).name(name)

    def headings(self) -> list[str]:
        return list(self.remarks())

    def remarks(self) -> dict[str, list[Line]]:
        page, equals = self.own, self.infix("=")
        lines = [
            Line(flat(self.name(k)) + equals, self.walk(x)) for k, x in page.definitions.items()
        ]
        lines += [Line("", self.name(k) + self.prose(f": {x}")) for k, x in page.meanings.items()]
        if page.meanings and "z" not in self.together:
            pairs = zip(self.sizes, ("size", "size at the next census"))
            lines += [Line("", letter + self.prose(f": {meaning}")) for letter, meaning in pairs]
        lines += [Line("", self.prose(note)) for note in page.notes]
        return {"where": lines} if lines else {}

    def body_lines(self) -> list[Line]:
        return [
            Line((flat(self.name(label)) + self.colon) * self.own.is_labelled, self.walk(entry))
            for label, entry in self.own.entries.items()
        ]

    def printed(self, **options: Any) -> str:
        return self.page(self.body_lines(), **options)


class Typeset(Text, LatexLayout):
    integral_signs = ("", r"\int ", r"\iint ")
    differential, sign_of_slope, sizes = r" \, \mathrm{d}", r"\partial ", ("z", "{z'}")


class _Html(BreakableMathML):
    integral_signs = ("", "<mo>∫</mo>", "<mo>∬</mo>")
    differential = '<mspace width="0.2em"></mspace><mi mathvariant="normal">d</mi>'
    sign_of_slope, sizes = "<mo>∂</mo>", ("<mi>z</mi>", "<msup><mi>z</mi><mo>′</mo></msup>")


def as_html(page: Page) -> str:
    """The entries alone, each as an equation for dλ."""
    show = _Html(Text(page).together)
    slopes = (
        show.fraction([show.words("d") + show.name(GROWTH_RATE)], [show.words("d") + show.name(x)])
        for x in page.entries
    )
    lines = zip(slopes, map(_Walker(show), page.entries.values()))
    sizes = ["z and z′: size now and at the next census"] * ("z" not in show.together)
    legend = "; ".join([*(f"{k}: {x}" for k, x in page.meanings.items()), *sizes, *page.notes])
    return (
        "".join(show.block(a + show.infix("=") + b) for a, b in lines) + f"<p>{escape(legend)}</p>"
    )


def to_sympy(page: Page) -> tuple[Any, dict[Any, Any]]:
    """The entries and the definitions. A density is an undefined function of the same name."""
    import sympy

    ways: dict[str, Any] = {"add": sympy.Add, "multiply": sympy.Mul}
    ways |= {"negate": lambda x: -x, "invert": lambda x: 1 / x}
    ways |= {each: SYMPY_FUNCTIONS[each] for each in (*FUNCTIONS, "power")}
    limits = [sympy.Rational(repr(x)) for x in page.limits]

    def convert(node: Formula) -> Any:
        parts = list(map(convert, node.parts))
        match node.kind:
            case "number":
                return sympy.Rational(node.value)
            case "name" | "stage":
                return sympy.Symbol(node.value)
            case "eigenvector":
                return sympy.Function(node.value)(*parts)
            case "integral":
                return sympy.Integral(*parts, *((sympy.Symbol(x), *limits) for x in node.value))
            case "slope":
                opened = parts[0].subs(list(definitions.items())[::-1])
                return sympy.Derivative(opened, sympy.Symbol(node.value))
        return ways.get(node.kind, sympy.Function(node.kind))(*parts)

    definitions = {sympy.Symbol(k): convert(x) for k, x in page.definitions.items()}
    entries = list(map(convert, page.entries.values()))
    return sympy.ImmutableMatrix(entries) if page.is_labelled else entries[0], definitions
