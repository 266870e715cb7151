"""The verdict on a formula or an identity: refuted by a point, or proved by algebra."""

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
from symdemog._claims.proof import prove
from symdemog._claims.reading import Claim
from symdemog._claims.scene import Models, Point, Scene, has_size
from symdemog._claims.symbols import KINDS, SIZED
from symdemog._claims.trial import DIGITS, Counterexample, Trial
from symdemog._claims.verdict import Shown, Verdict
from symdemog._errors import SymdemogError
from symdemog._forms.form import Form
from symdemog._formula.names import quoted
from symdemog._formula.parser import parse
from symdemog._formula.printing import decimal_text
from symdemog._formula.tree import Formula, number
from symdemog._language.labels import spelled
from symdemog._verbs.derive import closed_form

_FIRST_LOOK = {"small": 3, "near": 1, "general": 2, "extreme": 4}
_AT_EACH_SIZE = {"small": 1, "general": 1, "extreme": 1}
_HARD_LOOK = {"small": 10, "general": 15, "extreme": 40, "remote": 8}
_FOR_DOMAIN = {"extreme": 10, "remote": 10}
_DERIVATIVES = ("sensitivity", "elasticity", "derivatives")
_MANY_DIGITS = 400
_LONGEST_FORM = 400
_HEADINGS = [("left side", "right minus left"), ("right formula", "formula minus quantity")]


def judge_formula(claim: Claim, models: Models, blank: Verdict) -> Iterator[Verdict]:
    """Each verdict supersedes the last, so that the best stands if the time runs out."""
    sized = has_size(claim)
    trials: dict[int, Trial] = {}
    for size in sorted((*claim.sizes, *claim.tested_sizes)) if sized else [1]:
        trials[size] = trial = Trial(Scene(claim, models, size))
        found = trial.search(_AT_EACH_SIZE if sized else _FIRST_LOOK)
        blank = replace(blank, conditions=_conditions(trial), **typeset.statement(trial.scene))
        if found:
            yield from _refuted(blank, trial, found, size if sized else None)
            return
        if not trial.agreed:
            at = f" at size {size}" * sized
            yield replace(blank, reason=f"The sides could not be compared{at}: {trial.obstacle}.")
            return
        blank = replace(blank, tested_sizes=tuple(trials) if sized else ())
        yield replace(blank, reason=_tested(trials, blank))
    series = "inf" in claim.used
    restricted = False
    for size in claim.sizes if sized else [1]:
        trial = trials[size]
        if trial.equations is None:
            why = "the quantity's shape depends on the values. A table over age needs max_age."
            yield replace(blank, reason=f"{_tested(trials, blank)} No proof was tried: {why}")
            return
        proof = prove(trial.equations, trial.region.positive, trial.assumed, trial.agreed[0])
        reason = None if proof.holds else proof.reason
        series, restricted = series or proof.series, restricted or proof.restricted
        doubtful = proof.restricted or not proof.holds
        if reason is None and not trial.remainder_is_small():
            reason = "a small finite step does not bear the expansion out"
        found = trial.search(_HARD_LOOK if reason else _FOR_DOMAIN) if doubtful else None
        if reason and not found:
            found = trial.search({"small": 1, "general": 1}, _MANY_DIGITS)
        if found:
            yield from _refuted(blank, trial, found, size if sized else None)
            return
        if reason:
            failed = f" No proof was found{f' at size {size}' * sized}: {reason.rstrip('.')}."
            yield replace(blank, reason=_tested(trials, blank) + failed)
            return
        if sized:
            tested = tuple(other for other in blank.tested_sizes if other != size)
            blank = replace(blank, proved_sizes=(*blank.proved_sizes, size), tested_sizes=tested)
            yield replace(blank, reason=_tested(trials, blank))
    finite = (
        "every series converges and both sides are defined" if series else "both sides are defined"
    )
    yield replace(
        blank,
        verdict="proved",
        reason=_proved(claim, blank, restricted) + _through_at(trial.scene),
        conditions=(*blank.conditions, finite),
    )


def _sizes(sizes: tuple[int, ...]) -> str:
    *first, last = sizes
    return f"sizes {', '.join(map(str, first))} and {last}" if first else f"size {last}"


def _tested(trials: dict[int, Trial], verdict: Verdict) -> str:
    count = sum(len(trial.agreed) for trial in trials.values())
    proved = f"Proved for {_sizes(verdict.proved_sizes)}. " if verdict.proved_sizes else ""
    at = f" of {_sizes(tuple(trials))}" if verdict.tested_sizes else ""
    points = f"{count} points" if count > 1 else "1 point"
    return f"{proved}The sides agree to {DIGITS - 4} digits at {points}{at}, which is no proof."


def _nodes(claim: Claim) -> list[Formula]:
    used = claim.used
    bodies = (each.body for name, each in claim.definitions.items() if name in used)
    return [node for tree in (*claim.sides, *bodies) for node in tree.walk()]


def _through_at(scene: Scene) -> str:
    """The reader may have meant the derivative with the other parameters held."""
    claim, defined = scene.claim, scene.parameters.definitions
    moving = [f"{quoted(k)} = {defined[k]}" for k in claim.at if k in defined and defined[k].names]
    if moving and any(word in name for name in claim.used for word in _DERIVATIVES):
        return f" Derivatives pass through {', '.join(moving)}."
    return ""


def _entrywise(scene: Scene) -> str:
    """Papers write AB and 1 - A for what is A @ B and I - A here."""
    nodes = _nodes(scene.claim)
    for node in nodes:
        matrices = sum(scene.dimensions.get(part) == 2 for part in node.parts)
        if node.kind == "multiply" and matrices > 1 and all(x.kind != "matmul" for x in nodes):
            return " Here * acts entry by entry; the matrix product is @."
        if node.kind == "add" and matrices and number(1) in node.parts:
            return " Here 1 is 1 in every entry, not the identity matrix."
    return ""


def _proved(claim: Claim, verdict: Verdict, restricted: bool) -> str:
    limits = ["its roots and logarithms are real"] * restricted
    keywords = [x for x in _nodes(claim) if x.kind == "keyword"]
    limits += ["its series converge"] * any("inf" in x.names for x in keywords)
    real = f", wherever {' and '.join(limits)}" * bool(limits)
    order = f" to order {claim.order[1]} in {claim.order[0]}" if claim.order else ""
    if not verdict.proved_sizes:
        return f"Holds{order} for all admissible values{real}."
    tested = f"; only tested at {_sizes(verdict.tested_sizes)}" if verdict.tested_sizes else ""
    return f"Holds{order} for {_sizes(verdict.proved_sizes)}{real}{tested}."


def _conditions(trial: Trial) -> tuple[str, ...]:
    scene = trial.scene
    order = scene.claim.order[0] if scene.claim.order else None
    plain = ("size", "identity", "ones")
    kinds = [f"{k} is {KINDS[x]}" for k, x in scene.kinds.items() if k != order and x not in plain]
    ties = [f"{quoted(name)} = {formula}" for name, formula in scene.tied.items()]
    assumed = [f"{typeset.text(a)} < {typeset.text(b)}" for a, b in scene.claim.assume]
    return (*trial.region.conditions(), *ties, *kinds, *assumed)


def _refuted(
    blank: Verdict, trial: Trial, found: Counterexample, size: int | None
) -> Iterator[Verdict]:
    scene = trial.scene
    try:
        view = scene.view(found.point, folded=False)
        equation = scene.equations(view)[found.equation]
    except SymdemogError:
        view = scene.view(found.point)
        equation = scene.equations(view)[found.equation]
    where = np.unravel_index(found.position, equation.left.shape)
    label = ", ".join(spelled(axis[k]) for axis, k in zip(equation.axes, where))
    places = [f"at size {size}"] if size else []
    if scene.claim.order:
        places.append(f"in the term of order {equation.power} in {scene.claim.order[0]}")
    places += [f"in entry ({label})"] if label and equation.left.size > 1 else []
    is_formula = scene.claim.kind == "formula"
    words = ("the quantity", "the formula") if is_formula else ("the left side", "the right side")
    left, right = _told_apart(found.left, found.right)
    verdict = replace(
        blank,
        verdict="refuted",
        reason=f"{' '.join(['Fails', *places])}: {words[0]} is {left}, and {words[1]} {right}."
        + _entrywise(scene)
        + _through_at(scene),
        value=float(found.left.real),
        proved_sizes=(),
        tested_sizes=(),
        counterexample=dict(scene.completed(found.point)),
        _details=tuple(_counterexample(scene, found.point)),
    )
    yield verdict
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
        yield _with_form(verdict, "difference", headings[1], form)


def _with_form(verdict: Verdict, field: str, heading: str, form: Form) -> Verdict:
    data = form._as_data()
    if set(data["conditions"]) <= set(verdict.where):  # said already
        form = Form(replace(form._sheet, bounds=(), zeros=()))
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
    return first, f"is {second}" if first != second else f"differs by {_short(right - left, 3)}"


def _short(x: Any, digits: int) -> str:
    return mpmath.nstr(mpmath.mpmathify(x), digits).removesuffix(".0")


def _counterexample(scene: Scene, point: Point) -> Iterator[Shown]:
    """The values, with those of a general matrix put together again."""
    point = {**scene.completed(point)}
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
