"""A claim as it was written, in LaTeX and in plain text."""

from __future__ import annotations

import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from symdemog._claims.scene import Scene
from symdemog._forms.latex import escaped, symbol
from symdemog._formula.functions import FUNCTIONS
from symdemog._formula.tree import Formula, decimal_text, quoted
from symdemog._language.builder import POLYNOMIAL
from symdemog._model.base import PARTS
from symdemog._vocabulary import vocabulary

_SUM, _HADAMARD, _PRODUCT, _POWER, _ATOM = range(5)
_TRANSPOSED = r"^{\mathsf{T}}"
_OPERATORS = {"determinant": r"\det", "trace": r"\operatorname{tr}", "log": r"\log", "exp": r"\exp"}
_PER_LINE = 8


def statement(scene: Scene) -> dict[str, Any]:
    """A verdict's fields for the claim itself, and for the definitions that it uses."""
    claim, show = scene.claim, _Latex(scene)
    line = " = ".join(map(show.side, claim.sides))
    if claim.order:
        line += rf" + O({symbol(claim.order[0])}^{{{claim.order[1] + 1}}})"
    if claim.at:
        values = (f"{symbol(name)} = {_typed(value)}" for name, value in claim.at.items())
        line += r" \quad \text{at } " + r",\ ".join(values)
    used = claim.used
    notation = [
        symbol(name)
        + (f"({', '.join(map(symbol, arguments))})" if arguments else "")
        + f" &= {show.side(body) if body.kind == 'mapping' else show(body)}"
        for name, (arguments, body) in claim.definitions.items()
        if name in used
    ]
    return {"_statement": line, "_notation": tuple(notation)}


def assignments(values: Mapping[str, np.ndarray]) -> str:
    def written(x: np.ndarray) -> str:
        if not x.shape:
            return _fraction(x.item())
        return _matrix([list(map(_fraction, np.atleast_1d(row))) for row in x])

    items = [f"{symbol(name)} = {written(x)}" for name, x in values.items()]
    lines = [r",\quad ".join(items[k : k + _PER_LINE]) for k in range(0, len(items), _PER_LINE)]
    return lines[0] if len(lines) == 1 else aligned([f"& {line}" for line in lines])


def aligned(lines: list[str] | tuple[str, ...]) -> str:
    return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"


def text(node: Formula) -> str:
    """In the notation of claims, with brackets around every compound operand."""
    if node.text or node.kind in ("number", "name"):
        return str(node)
    plain = list(map(text, node.parts))
    compound = ("add", "multiply", "matmul", "negate")
    tight = [f"({x})" if part.kind in compound else x for part, x in zip(node.parts, plain)]
    match node.kind:
        case "text":
            return f'"{node.value}"'
        case "add":
            terms = (f"({x})" if part.kind == "add" else x for part, x in zip(node.parts, plain))
            return " + ".join(terms).replace("+ -", "- ")
        case "negate" | "invert":
            return ("-" if node.kind == "negate" else "1/") + tight[0]
        case "multiply":
            return "*".join(tight).replace("*1/", "/")
        case "matmul" | "power" | "pair":
            return {"matmul": " @ ", "power": "^", "pair": ": "}[node.kind].join(tight)
        case "keyword":
            return f"{node.value}={plain[0]}"
        case "index":
            return f"{tight[0]}[{', '.join(plain[1:])}]"
        case "list" | "mapping":
            return ("[{}]" if node.kind == "list" else "{{{}}}").format(", ".join(plain))
    return f"{quoted(node.value) if node.kind == 'call' else node.kind}({', '.join(plain)})"


class _Latex:
    def __init__(self, scene: Scene) -> None:
        self.scene, self.dimensions = scene, scene.dimensions

    def __call__(self, node: Formula, context: int = _SUM) -> str:
        latex, binding = self.written(node)
        return latex if binding >= context else _bracketed(latex)

    def side(self, node: Formula) -> str:
        """A list or table that stands alone is a column, to line up with the other side."""
        if node.kind in ("list", "mapping") and all(x.kind != "list" for x in node.parts):
            return _matrix([[self(x)] for x in node.parts])
        return self(node)

    def written(self, node: Formula) -> tuple[str, int]:
        parts = node.parts
        match node.kind:
            case "number":
                return _typed(node), _PRODUCT if "e" in str(node).lower() else _ATOM
            case "name":
                return self.name(node.value), _ATOM
            case "text":
                return escaped(node.value), _ATOM
            case "add":
                signed = (
                    f"- {self(x.parts[0], _HADAMARD)}" if x.kind == "negate" else f"+ {self(x)}"
                    for x in parts
                )
                return " ".join(signed).removeprefix("+ ").replace("+ -", "- "), _SUM
            case "negate":
                return f"-{self(parts[0], _HADAMARD)}", _SUM
            case "multiply":
                return self.product(parts)
            case "matmul":
                if parts[0].kind == "negate":
                    inner = Formula("matmul", (parts[0].parts[0], parts[1]))
                    return f"-{self(inner)}", _SUM
                is_column = self.dimensions.get(parts[0]) == 1 and not self.is_row(parts[0])
                left = self(parts[0], _ATOM) + _TRANSPOSED if is_column else self.leading(parts[0])
                right = self(parts[1], _PRODUCT)
                sign = r"\cdot" if right.startswith(r"\text") and r"\text" in left else r"\,"
                return f"{left} {sign} {right}", _SUM if left[0] == "-" else _PRODUCT
            case "power":
                return f"{self(parts[0], _ATOM)}^{{{self(parts[1])}}}", _POWER
            case "index":
                labels = ",".join(self(part) for part in parts[1:])
                if re.fullmatch(r"\\?[A-Za-z]+", letter := self(parts[0])):
                    return f"{letter}_{{{labels}}}", _ATOM
                return rf"\left[{self(parts[0])}\right]_{{{labels}}}", _ATOM
            case "list":
                rows = [list(map(self, x.parts)) if x.kind == "list" else [self(x)] for x in parts]
                is_vector = all(x.kind != "list" for x in parts)
                if is_vector and sum(len(row[0]) for row in rows) < 60:
                    return rf"\left({', '.join(row[0] for row in rows)}\right)", _ATOM
                return _matrix(rows), _ATOM
            case "mapping":
                return rf"\lbrace {', '.join(map(self, parts))}\rbrace ", _ATOM
            case "pair":
                return f"{self(parts[0])}: {self(parts[1])}", _SUM
            case "keyword":
                return f"{_words(node.value)} = {self(parts[0])}", _SUM
            case "sqrt":
                return rf"\sqrt{{{self(parts[0])}}}", _POWER
        return self.call(node.kind if node.kind in FUNCTIONS else node.value, parts)

    def leading(self, node: Formula) -> str:
        """The first factor of a product, where a minus sign needs no brackets."""
        if node.kind == "negate":
            return f"-{self(node.parts[0], _PRODUCT)}"
        if node.kind == "matmul":
            return self(node)
        return self(node, _PRODUCT)

    def is_row(self, node: Formula) -> bool:
        return node.kind == "matmul" and self.dimensions.get(node.parts[0]) == 1

    def product(self, parts: tuple[Formula, ...]) -> tuple[str, int]:
        above = [x for x in parts if x.kind != "invert"]
        below = [x.parts[0] for x in parts if x.kind == "invert"]
        if below:
            top, bottom = (
                self.product(tuple(xs))[0] if xs[1:] else self(xs[0]) for xs in (above, below)
            )
            return rf"\frac{{{top}}}{{{bottom}}}", _POWER
        latex, arrays, binding = self.leading(above[0]), self.dimensions.get(above[0], 0), _PRODUCT
        if sum(bool(self.dimensions.get(x)) for x in above) > 1:
            binding = _HADAMARD
        for x in above[1:]:
            entrywise = arrays and self.dimensions.get(x)
            piece = self(x, _POWER if entrywise else _PRODUCT)
            sign = r"\circ" if entrywise else r"\cdot" if piece[0].isdigit() else r"\,"
            latex, arrays = f"{latex} {sign} {piece}", arrays or self.dimensions.get(x, 0)
        return latex, _SUM if latex[0] == "-" else binding

    def name(self, name: str) -> str:
        scene = self.scene
        own = name in scene.definitions or name in scene.symbols or name in scene.parameters.values
        if name == "growth_rate" and not own:
            return r"\lambda"
        if not own and name in (POLYNOMIAL, *PARTS, *vocabulary(), *scene.others):
            return _words(name)
        return r"\infty" if name == "inf" and not own else symbol(name)

    def call(self, name: str, parts: tuple[Formula, ...]) -> tuple[str, int]:
        inside = _bracketed(", ".join(map(self, parts)))
        if name in self.scene.definitions:
            return symbol(name) + inside, _ATOM
        if name in ("inverse", "transpose"):
            return self(parts[0], _ATOM) + ("^{-1}" if name == "inverse" else _TRANSPOSED), _POWER
        if name == "outer":
            return rf"{self(parts[0], _PRODUCT)} \, {self(parts[1], _ATOM)}{_TRANSPOSED}", _PRODUCT
        if name == "sum":
            limits = ""
            if len(parts) == 2:
                first, last = map(self, parts[1].parts[0].parts)
                limits = f"_{{{symbol(parts[1].value)}={first}}}^{{{last}}}"
            nested = parts[0].kind == "call" and parts[0].value == "sum"
            return rf"\sum{limits} {self(parts[0], _SUM if nested else _PRODUCT)}", _HADAMARD
        if name == "sensitivity" and (derivative := self.derivative(*parts)):
            return derivative, _POWER
        if len(parts) == 1 and parts[0].kind == "list":
            inside = self(parts[0])
        head = _OPERATORS.get(name) or (self.name(name) if name in vocabulary() else _words(name))
        return head + inside * bool(parts), _POWER if name in _OPERATORS else _ATOM

    def derivative(self, quantity: Formula, *rest: Formula) -> str | None:
        """A sensitivity to one parameter, of this model or of a named one."""
        *models, last = [part.value if part.kind == "name" else None for part in rest] or [None]
        if last not in self.scene.parameters.values or set(models) - set(self.scene.others):
            return None
        subject = self(quantity, _PRODUCT) + "".join(f"({_words(str(x))})" for x in models)
        return rf"\frac{{\partial \, {subject}}}{{\partial {self(rest[-1])}}}"


def _bracketed(latex: str) -> str:
    is_tall = any(command in latex for command in (r"\frac", r"\sum", r"\begin", r"\left"))
    return rf"\left({latex}\right)" if is_tall else f"({latex})"


def _words(name: str) -> str:
    plain = re.fullmatch(r"[A-Za-z0-9_]+", name)
    return rf"\text{{{name.replace('_', ' ')}}}" if plain else escaped(name)


def _typed(value: Any) -> str:
    given = str(value)
    if match := re.fullmatch(r"(-?[0-9.]+)(?:[eE]\+?(-?[0-9]+))?", given):
        return match[1] + (rf" \cdot 10^{{{int(match[2])}}}" if match[2] else "")
    return escaped(given)


def _fraction(x: Fraction) -> str:
    return _typed(decimal_text(x)) if x.denominator > 1000 and decimal_text(x) else str(x)


def _matrix(rows: list[list[str]]) -> str:
    return r"\begin{pmatrix} " + r" \\ ".join(" & ".join(row) for row in rows) + r" \end{pmatrix}"
