"""A claim as it was written, in LaTeX and in plain text."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from symdemog._claims.scene import Scene
from symdemog._formula import printing
from symdemog._formula.latex import Latex, aligned, escaped, symbol
from symdemog._formula.printing import ATOM, POWER, PRODUCT, SIGNED, SUM, TERM, Piece, Walker
from symdemog._formula.tree import Formula
from symdemog._language.builder import POLYNOMIAL
from symdemog._model.base import PARTS
from symdemog._vocabulary import vocabulary

_TRANSPOSED = r"^{\mathsf{T}}"
_OPERATORS = {"determinant": "det", "trace": "tr", "ln": "ln", "vec": "vec"}
_OPERATORS |= {name: name for name in ("sinh", "cosh", "tanh", "min", "max", "sign")}
_PER_LINE = 8
_COMMA = ", "
_SIGNS = {"<=": r"\leq", ">=": r"\geq"}
_BIG = {"sum": r"\sum", "product": r"\prod", "integral": r"\int", "limit": r"\lim"}


def statement(scene: Scene) -> dict[str, Any]:
    """A verdict's fields for the claim itself, and for the definitions that it uses."""
    claim, show = scene.whole_claim, _Latex(scene)
    first, *rest = map(show.side, claim.sides)
    line = first + "".join(f" {_SIGNS.get(sign, sign)} {x}" for sign, x in zip(claim.signs, rest))
    if claim.order:
        line += rf" + O({show.name(claim.order[0])}^{{{claim.order[1] + 1}}})"
    if claim.at or claim.implicit:
        values = [f"{show.name(name)} = {_typed(value)}" for name, value in claim.at.items()]
        values += [f"{show.name(name)} = {show(tree)}" for name, tree in claim.implicit.items()]
        line += r" \quad \text{at } " + r",\ ".join(values)
    used = claim.used
    notation = [
        show.name(name)
        + (f"({', '.join(map(symbol, arguments))})" if arguments else "")
        + f" &= {show.side(body) if body.kind == 'mapping' else show(body)}"
        for name, (arguments, body) in claim.definitions.items()
        if name in used
    ]
    return {"_statement": line, "_notation": tuple(notation), "reading": tuple(_readings(scene))}


def _readings(scene: Scene) -> Iterator[str]:
    """Of each formula that was pasted as LaTeX."""

    def read(tree: Formula) -> str:
        return text(resolved(scene, tree))

    def is_pasted(*trees: Formula) -> bool:
        return any((x.text or "").startswith("$") for tree in trees for x in tree.walk())

    claim, used = scene.claim, scene.claim.used
    for name, (arguments, body) in claim.definitions.items():
        if name in used and is_pasted(body):
            yield f"{name}{f'({_COMMA.join(arguments)})' if arguments else ''} = {read(body)}"
    if claim.is_one_text and is_pasted(*claim.sides):
        first, *rest = map(read, claim.sides)
        yield first + "".join(f" {sign} {x}" for sign, x in zip(claim.signs, rest))
    else:
        yield from map(read, filter(is_pasted, claim.sides))
    for smaller, larger, strict in claim.assume:
        if is_pasted(smaller, larger):
            yield f"{read(smaller)} {'<' if strict else '<='} {read(larger)}"


def resolved(scene: Scene, node: Formula) -> Formula:
    """With the product that was meant by each pair of factors side by side."""
    if node.kind == "beside":
        node = scene.products.get(node, Formula("multiply", node.parts))
    return replace(node, parts=tuple(resolved(scene, part) for part in node.parts))


def assignments(values: Mapping[str, np.ndarray]) -> str:
    def written(x: np.ndarray) -> str:
        if not x.shape:
            return _fraction(x.item())
        return Latex().table([list(map(_fraction, np.atleast_1d(row))) for row in x])

    items = [f"{symbol(name)} = {written(x)}" for name, x in values.items()]
    lines = [r",\quad ".join(items[k : k + _PER_LINE]) for k in range(0, len(items), _PER_LINE)]
    return lines[0] if len(lines) == 1 else aligned(f"& {line}" for line in lines)


class _Text(Walker):
    """The language's own kinds of node, as they are typed."""

    def piece(self, node: Formula) -> Piece:
        parts = node.parts
        match node.kind:
            case "number" if node.text:
                return node.text, ATOM
            case "text":
                return f'"{node.value}"', ATOM
            case "beside":
                return self.product(parts)
            case "matmul":
                return f"{self(parts[0], POWER)} @ {self(parts[1], POWER)}", TERM
            case "pair":
                return f"{self(parts[0])}: {self(parts[1])}", SUM
            case "keyword":
                return f"{node.value}={self(parts[0])}", SUM
            case "index":
                return f"{self(parts[0], ATOM)}[{', '.join(map(self, parts[1:]))}]", ATOM
            case "list" | "mapping" | "call":
                ends = {"list": "[]", "mapping": "{}"}.get(node.kind) or (f"{node.value}(", ")")
                return ", ".join(map(self, parts)).join(ends), ATOM
        return super().piece(node)


text = _Text(printing.Notation())


class _Latex(Walker):
    """The language's own kinds of node, as a paper would print them."""

    show: Latex

    def __init__(self, scene: Scene) -> None:
        self.scene, self.dimensions = scene, scene.dimensions
        super().__init__(Latex([*scene.definitions, *scene.symbols, *scene.parameters.values]))

    def side(self, node: Formula) -> str:
        """A list or table that stands alone is a column, to line up with the other side."""
        if node.kind in ("list", "mapping") and all(x.kind != "list" for x in node.parts):
            return self.show.table([[self(x)] for x in node.parts])
        return self(node)

    def piece(self, node: Formula) -> Piece:
        parts = node.parts
        match node.kind:
            case "name":
                return self.name(node.value), ATOM
            case "text":
                return escaped(node.value), ATOM
            case "beside":
                return self.piece(self.scene.products.get(node, Formula("multiply", parts)))
            case "matmul":
                return self.matmul(*parts)
            case "index":
                base = self(parts[0])
                is_name = re.fullmatch(r"\\?[A-Za-z]+|\\mathrm\{\w+\}", base)
                base = base if is_name else rf"\left[{base}\right]"
                return self.show.subscript(base, ",".join(map(self, parts[1:]))), ATOM
            case "list":
                rows = [list(map(self, x.parts)) if x.kind == "list" else [self(x)] for x in parts]
                is_vector = all(x.kind != "list" for x in parts)
                if is_vector and sum(len(row[0]) for row in rows) < 60:
                    return rf"\left({', '.join(row[0] for row in rows)}\right)", ATOM
                return self.show.table(rows), ATOM
            case "mapping":
                return rf"\lbrace {', '.join(map(self, parts))}\rbrace ", ATOM
            case "pair":
                return f"{self(parts[0])}: {self(parts[1])}", SUM
            case "keyword":
                return f"{_words(node.value)} = {self(parts[0])}", SUM
            case "call":
                return self.call(node.value, parts)
        return super().piece(node)

    def matmul(self, first: Formula, second: Formula) -> Piece:
        if first.kind == "negate":
            return self.piece(Formula("negate", (Formula("matmul", (*first.parts, second)),)))
        is_row = first.kind == "matmul" and self.dimensions.get(first.parts[0]) == 1
        is_column = self.dimensions.get(first) == 1 and not is_row
        left, binding = (
            (self(first, ATOM) + _TRANSPOSED, PRODUCT) if is_column else self.leading(first)
        )
        right = self(second, PRODUCT)
        sign = r"\cdot" if right.startswith(r"\text") and r"\text" in left else r"\,"
        return f"{left} {sign} {right}", binding

    def product(self, factors: Sequence[Formula]) -> Piece:
        """Between arrays, ``*`` acts entry by entry."""
        arrays = [k for k, x in enumerate(factors) if self.dimensions.get(x)]
        if len(arrays) < 2:
            return super().product(factors)
        latex, binding = super().product(factors[: arrays[1]])
        for k, x in enumerate(factors[arrays[1] :], arrays[1]):
            if k in arrays:
                latex += rf" \circ {self(x, POWER)}"
            else:
                latex = self.show.times([latex, self(x, PRODUCT)])
        return latex, SUM if binding == SIGNED else TERM

    def name(self, name: str) -> str:
        if name in self.show.together:
            return self.show.name(name)
        if name in ("growth_rate", "inf"):
            return r"\infty" if name == "inf" else r"\lambda"
        is_word = name in (POLYNOMIAL, *PARTS, *vocabulary(), *self.scene.others)
        return _words(name) if is_word else symbol(name)

    def call(self, name: str, parts: tuple[Formula, ...]) -> Piece:
        inside = self.show.group(", ".join(map(self, parts)))
        if name in self.scene.definitions:
            return self.name(name) + inside, ATOM
        if name in ("inverse", "transpose"):
            return self(parts[0], ATOM) + ("^{-1}" if name == "inverse" else _TRANSPOSED), POWER
        if name in ("matrix_power", "entrywise_power"):
            ring = r"\circ " * (name == "entrywise_power")
            exponent = ring + self(parts[1], ATOM if ring else SUM)
            return self.show.power(self(parts[0], ATOM), exponent), POWER
        if name == "outer":
            return rf"{self(parts[0], PRODUCT)} \, {self(parts[1], ATOM)}{_TRANSPOSED}", PRODUCT
        if name in _BIG and parts:
            return self.over_range(name, *parts), TERM
        if name == "abs":
            return self.show.function(name, self(parts[0])), ATOM
        if name in ("gamma", "factorial"):
            return (rf"\Gamma{inside}" if name == "gamma" else f"{self(parts[0], ATOM)}!"), POWER
        if name == "binomial":
            return rf"\binom{{{self(parts[0])}}}{{{self(parts[1])}}}", ATOM
        if name == "kron":
            return r" \otimes ".join(self(part, PRODUCT) for part in parts), SUM
        if name == "sensitivity" and (derivative := self.derivative(*parts)):
            return derivative, POWER
        if len(parts) == 1 and parts[0].kind == "list":
            inside = self(parts[0])
        if name in _OPERATORS:
            return self.show.operator(_OPERATORS[name]) + inside, POWER
        head = self.name(name) if name in vocabulary() else _words(name)
        return head + inside * bool(parts), ATOM

    def over_range(self, name: str, term: Formula, limits: Formula | None = None) -> str:
        nested = term.kind == "call" and term.value in _BIG
        body = self(term, SUM if nested else PRODUCT)
        if limits is None:
            return f"{_BIG[name]} {body}"
        counter, (ends,) = symbol(limits.value), limits.parts
        if name == "limit":
            return rf"\lim_{{{counter} \to {self(ends)}}} {body}"
        first, last = map(self, ends.parts)
        if name == "integral":
            return rf"\int_{{{first}}}^{{{last}}} {body} \, d{counter}"
        return f"{_BIG[name]}_{{{counter}={first}}}^{{{last}}} {body}"

    def derivative(self, quantity: Formula, *rest: Formula) -> str | None:
        """A sensitivity to one parameter, of this model or of a named one."""
        *models, last = [part.value if part.kind == "name" else None for part in rest] or [None]
        is_entry = bool(rest) and rest[-1].kind == "index"
        if not (is_entry or last in self.scene.parameters.values) or set(models) - set(
            self.scene.others
        ):
            return None
        subject = self(quantity, PRODUCT) + "".join(f"({_words(str(x))})" for x in models)
        return rf"\frac{{\partial \, {subject}}}{{\partial {self(rest[-1])}}}"


def _words(name: str) -> str:
    plain = re.fullmatch(r"[A-Za-z0-9_]+", name)
    return rf"\text{{{name.replace('_', ' ')}}}" if plain else escaped(name)


def _typed(value: Any) -> str:
    is_number = re.fullmatch(r"-?[0-9.]+(e[-+]?[0-9]+)?", digits := str(value).lower())
    return Latex().numeral(digits) if is_number else escaped(str(value))


def _fraction(x: Fraction) -> str:
    return Latex().number(x) if x.denominator > 1000 and printing.decimal_text(x) else str(x)
