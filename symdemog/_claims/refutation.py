"""What a refutation says: the point, the right formula, the difference and the likely slip."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any

import mpmath
import numpy as np

from symdemog._algebra.array import take
from symdemog._claims import typeset
from symdemog._claims.equations import equations_of
from symdemog._claims.scene import Point, Scene, has_size
from symdemog._claims.slips import Judge, slip
from symdemog._claims.symbols import SIZED
from symdemog._claims.trial import Counterexample, Trial
from symdemog._claims.verdict import Shown, Verdict
from symdemog._errors import SymdemogError
from symdemog._forms.form import Form
from symdemog._formula.names import quoted
from symdemog._formula.parser import parse
from symdemog._formula.printing import decimal_text
from symdemog._formula.tree import number
from symdemog._language.labels import spelled
from symdemog._verbs.derive import closed_form

_DERIVATIVES = ("sensitivity", "elasticity", "derivatives")
_LONGEST_FORM = 400
_HEADINGS = [("left side", "right minus left"), ("right formula", "formula minus quantity")]


def through_at(scene: Scene) -> str:
    """The reader may have meant the derivative with the other parameters held."""
    claim, defined = scene.claim, scene.parameters.definitions
    moving = [f"{quoted(k)} = {defined[k]}" for k in claim.at if k in defined and defined[k].names]
    if moving and any(word in name for name in claim.used for word in _DERIVATIVES):
        return f" Derivatives pass through {', '.join(moving)}."
    return ""


def _entrywise(scene: Scene) -> str:
    """Papers write AB and 1 - A for what is A @ B and I - A here."""
    nodes = scene.claim.nodes
    for node in nodes:
        matrices = sum(scene.dimensions.get(part) == 2 for part in node.parts)
        if node.kind == "multiply" and matrices > 1 and all(x.kind != "matmul" for x in nodes):
            return " Here * acts entry by entry; the matrix product is @."
        if node.kind == "add" and matrices and number(1) in node.parts:
            return " Here 1 is 1 in every entry, not the identity matrix."
    return ""


def refuted(
    blank: Verdict, trial: Trial, found: Counterexample, judge: Judge | None
) -> Iterator[Verdict]:
    """Each verdict says more than the last."""
    scene, claim = trial.scene, trial.scene.claim
    size = scene.size if has_size(claim) else None
    # Where it can be, the right formula is given for all whole numbers.
    whole = found.point if trial.equations is None else None
    try:
        view = scene.view(found.point, folded=False)
        equation = equations_of(scene, view, whole)[found.equation]
    except SymdemogError:
        view = scene.view(found.point)
        equation = equations_of(scene, view, found.point)[found.equation]
    where = np.unravel_index(found.position, equation.left.shape)
    label = ", ".join(spelled(axis[k]) for axis, k in zip(equation.axes, where))
    sizes = ", ".join(f"{name} = {value}" for name, value in scene.sizes.items())
    places = [f"at {sizes or f'size {size}'}"] if size else []
    indices = ", ".join(f"{name} = {value}" for name, value in equation.indices)
    places += [f"for {indices}"] * bool(indices)
    if scene.claim.order:
        places.append(f"in the term of order {equation.power} in {scene.claim.order[0]}")
    places += [f"in entry ({label})"] if label and equation.left.size > 1 else []
    is_formula = scene.claim.kind == "formula"
    words = ("the quantity", "the formula") if is_formula else ("the left side", "the right side")
    way = 1 if equation.sides[0] < equation.sides[1] else -1
    left, right = _told_apart(*(found.left, found.right)[::way])
    if len(claim.sides) > 2:
        first_side = min(equation.sides) + 1
        words = (f"side {first_side}", f"side {first_side + 1}")
    point = {k: x for k, x in scene.completed(found.point).items() if k not in claim.implicit}
    verdict = replace(
        blank,
        verdict="refuted",
        reason=f"{' '.join(['Fails', *places])}: {words[0]} is {left}, and {words[1]} {right}."
        + _entrywise(scene)
        + through_at(scene),
        value=float((found.left, found.right)[way < 0].real),
        proved_sizes=(),
        tested_sizes=(),
        counterexample=point | {k: scene.counters[k] for k in scene.sizes} | dict(equation.indices),
        _details=tuple(_counterexample(scene, point)),
    )
    yield verdict
    if claim.kind == "inequality":
        return
    first, second = (take(x, found.position) if x.shape else x for x in equation[:2])
    headings = _HEADINGS[is_formula]
    with suppress(SymdemogError):
        form = closed_form(first, view, "correct")
        verdict = _with_form(verdict, "correct_formula", headings[0], form)
        yield verdict
        if first.op in ("perron_root", "require") and not form._sheet.roots:
            first = view.formula(parse(str(verdict.correct_formula)))  # radicals may then cancel
    with suppress(SymdemogError):
        form = closed_form(second - first, view, "difference")
        yield (verdict := _with_form(verdict, "difference", headings[1], form))
    if judge and len(claim.sides) == 2:
        yield replace(verdict, slip=slip(scene, found, judge))


def _with_form(verdict: Verdict, field: str, heading: str, form: Form) -> Verdict:
    data = form._as_data()
    if set(data["conditions"]) <= set(verdict.where):  # said already
        form = Form(replace(form._sheet, bounds=(), relations=()))
    shown = Shown(heading, f"too long to print; it is the field {field} of the JSON", "")
    if len(str(form)) <= _LONGEST_FORM:
        shown = Shown(heading, str(form), form.code("latex"))
    roots = [f"{name} is the largest real root of {x}" for name, x in data["roots"].items()]
    where = tuple(dict.fromkeys((*verdict.where, *roots, *data["conditions"])))
    details = (*verdict._details, shown)
    return replace(verdict, where=where, _details=details, **{field: data["formula"]})


def _told_apart(left: Any, right: Any) -> tuple[str, str]:
    if right != right:
        return _short(left, 6), "has no real value"
    first, second = _short(left, 6), _short(right, 6)
    return (
        first,
        f"is {second}"
        if first != second or left == right
        else f"differs by {_short(right - left, 3)}",
    )


def _short(x: Any, digits: int) -> str:
    return mpmath.nstr(mpmath.mpmathify(x), digits).removesuffix(".0")


def _counterexample(scene: Scene, point: Point) -> Iterator[Shown]:
    """The values, with those of a general matrix put together again."""
    values = {name: np.array(x) for name, x in point.items()}
    for name, symbol in scene.symbols.items():
        if scene.kinds[name] in SIZED and symbol.free:
            entries = [x.value_at(point.__getitem__) for x in symbol.entries.flat]
            values = {key: x for key, x in values.items() if key not in symbol.free}
            values[name] = np.array(entries).reshape(symbol.entries.shape)
    if values:
        text = ", ".join(f"{quoted(name)} = {_listed(x.tolist())}" for name, x in values.items())
        yield Shown("counterexample", text, typeset.assignments(values))


def _listed(x: Any) -> str:
    if isinstance(x, list):
        return "[" + ", ".join(map(_listed, x)) + "]"
    return str(x) if Fraction(x).denominator <= 1000 else decimal_text(x) or str(x)
