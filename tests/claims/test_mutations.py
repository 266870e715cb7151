"""True claims, altered at random. Whether each is still true is told by NumPy or mpmath alone."""

import ast
import operator
import random
import re
from collections import Counter

import mpmath
import numpy as np
import pytest

import symdemog as sd
from tests.claims.table import SMALL

RATES = [
    ["S_o*a_1*B_1", "S_a*B_2", "S_a*a_2*B_2"],
    ["S_o*a_1", "S_a", "S_a*a_2"],
    ["S_o*(1 - a_1)", "0", "S_a*(1 - a_2)"],
]
TRACE = "(S_a + S_o*a_1*B_1)"
# (quantity, formula, fixed values). Some hold terms in which a change makes no difference.
FORMULAS = [
    ("growth_rate", f"({TRACE} + sqrt((S_a - S_o*a_1*B_1)^2 + 4*S_o*S_a*B_2*a_2^2))/2", {"a_2": 1}),
    ("sensitivity(growth_rate, B_2)", f"S_o*S_a*a_2^3/(2*lambda - {TRACE})", {"a_2": 1}),
    (
        "sensitivity(growth_rate, a_2)",
        f"(1 - S_a/lambda)*S_o*S_a*B_2*(1 - a_1)/(2*lambda - {TRACE})",
        {"a_2": 1},
    ),
    (
        "net_reproductive_rate",
        "S_o*a_1*B_1 + S_o*S_a*B_2*(a_1 + (1 - a_1)*a_2/(1 - S_a*(1 - a_2)))*(1 - S_a)^-1",
        {},
    ),
    ("life_expectancy[1]", "1 + S_o*(1 - S_a)^-1 + 0*(B_1 - 3)^2", {}),
    ("stable_stage[3]/stable_stage[1]", "S_o*(1 - a_1)*(lambda - S_a*(1 - a_2))^-1", {}),
]
IDENTITIES = [
    ("inverse(I - T_1) - inverse(I - T_2)", "(I - T_1)^-1 @ (T_1 - T_2) @ (I - T_2)^-1"),
    ("(T_1 + T_2) @ (T_1 + T_2)", "T_1^2 + T_1 @ T_2 + T_2 @ T_1 + T_2^2 @ I^3"),
    ("inverse(I - T_1) @ inverse(I - T_1) @ (I + T_1)", "2*(I - T_1)^-2 - (I - T_1)^-1"),
]
CHANGES = {
    "sign": (r"[-+]", lambda text, draws: "+" if text == "-" else "-"),
    "index": (r"(?<=_)[12oa]", lambda text, draws: dict(zip("12oa", "21ao"))[text]),
    "exponent": (r"(?<=\^)-?\d", lambda text, draws: str(int(text) + draws.choice((-1, 1)))),
    "digit": (r"(?<![_^\d])\d", lambda text, draws: str((int(text) + draws.randint(1, 9)) % 10)),
}


def mutants(text, seed, each=2):
    draws, found = random.Random(seed), {text: None}
    for pattern, change in CHANGES.values():
        matches = list(re.finditer(pattern, text))
        for match in draws.sample(matches, min(each, len(matches))):
            found[text[: match.start()] + change(match[0], draws) + text[match.end() :]] = None
    return list(found)


class Square(np.ndarray):
    def __pow__(self, exponent):
        return np.linalg.matrix_power(np.asarray(self), exponent).view(Square)


def value(text, names):
    code = text.replace("^", "**").replace("lambda", "rate")
    with np.errstate(all="ignore"):
        return eval(code, {"sqrt": np.sqrt, "inverse": np.linalg.inv}, names)  # noqa: S307


def same(first, second, points):
    try:
        return all(np.allclose(value(first, x), value(second, x), rtol=1e-9) for x in points)
    except ZeroDivisionError:
        return False


def assert_sound(results):
    """No false claim passes, and no true one fails."""
    tally = Counter((is_true, verdict) for _, is_true, verdict in results)
    wrong = [x for x in results if x[2] != ("proved" if x[1] else "refuted")]
    assert not wrong
    assert tally[True, "proved"] and tally[False, "refuted"]


@pytest.mark.parametrize(("quantity", "formula", "at"), FORMULAS, ids=[x[0] for x in FORMULAS])
def test_altered_formulas(judged, quantity, formula, at):
    model, points = sd.example("recruitment"), []
    for row in np.random.default_rng(0).uniform(0.1, 0.9, (4, 6)):
        point = dict(zip(model.parameters, row)) | {k: np.float64(x) for k, x in at.items()}
        matrix = [[value(entry, point) for entry in line] for line in RATES]
        points.append(point | {"rate": np.linalg.eigvals(matrix).real.max()})
    claim = {"model": model, "quantity": quantity, "at": at}
    assert_sound(
        [
            (text, same(formula, text, points), judged(**claim, formula=text).verdict)
            for text in mutants(formula, quantity, each=3)
        ]
    )


@pytest.mark.parametrize(("left", "right"), IDENTITIES)
def test_altered_matrix_identities(judged, left, right):
    pairs = np.random.default_rng(0).uniform(0, 0.3, (3, 2, 3, 3)).view(Square)
    points = [{"T_1": a, "T_2": b, "I": np.eye(3).view(Square)} for a, b in pairs]
    symbols = {"T_1": "substochastic matrix", "T_2": "substochastic matrix", "I": "identity"}
    claim = {"symbols": symbols, "left": left, "sizes": [2], "tested_sizes": [3]}
    assert_sound(
        [
            (text, same(left, text, points), judged(**claim, right=text).verdict)
            for text in mutants(right, left)
        ]
    )


@pytest.mark.parametrize("name", ["recruitment", "teasel", "murre"])
def test_altered_numbers(judged, name):
    model, draws = sd.example(name), random.Random(name)
    roots, vectors = np.linalg.eig(model.projection.to_numpy())
    w = vectors[:, roots.real.argmax()].real
    claim = {"model": model, "quantity": "stable_stage"}
    for digits in (3, 5, 8, 11):
        printed = [f"{x:.{digits}f}" for x in w / w.sum()]
        assert judged(**claim, printed=printed).verdict == "agrees"
        for _ in range(5):
            k, place = draws.randrange(len(w)), draws.randrange(2, digits + 2)
            digit = (int(printed[k][place]) + draws.randint(1, 9)) % 10
            altered = [*printed]
            altered[k] = f"{printed[k][:place]}{digit}{printed[k][place + 1 :]}"
            verdicts = [cell.verdict for cell in judged(**claim, printed=altered).cells]
            assert verdicts == ["refuted" if j == k else "agrees" for j in range(len(w))]


NEW_KINDS = [
    "sum(i*p^(i - 1), i=[1, n]) == (1 - (n + 1)*p^n + n*p^(n + 1))/(1 - p)^2",
    "product((i + 1)/(i + 2), i=[1, n])*(-1)^(2*n) == 2/(n + 2)",
    "(a^n + y^n)*(a^(n + 2) + y^(n + 2)) - (a^(n + 1) + y^(n + 1))^2 == a^n*y^n*(a - y)^2",
    "exp(90*a) + (1 + b)^2 - exp(90*a) == 1 + 2*b + b^2",
    "sum((P[i + 1] - P[i])*i, i=[1, s - 1]) == s*P[s] - sum(P[i], i=[1, s])",
    "abs(x - 1) + max(x, 1) == 2*max(x, 1) - min(x, 1)",
    "(a + b)^2 + 1 >= 4*a*b + 1",
    "p^2*(1 + a) < 2 + a - p",
    "integral(t^2 + 1, t=[0, a]) == a^3/3 + a",
]
_DIGITS = mpmath.MPContext()
_DIGITS.dps = 300
_OPERATORS = {
    **dict(zip((ast.Add, ast.Sub, ast.Mult), (operator.add, operator.sub, operator.mul))),
    **dict(zip((ast.Div, ast.Pow, ast.USub), (operator.truediv, operator.pow, operator.neg))),
    ast.UAdd: operator.pos,
}


def by_definition(node, names):
    """A side, term by term. It raises an error where it has no value."""
    match node:
        case ast.Constant(value=x):
            return _DIGITS.mpf(x)
        case ast.Name(id=name):
            return names[name]
        case ast.Subscript(value=ast.Name(id=name), slice=index):
            return names[f"{name}_{int(by_definition(index, names))}"]
        case ast.BinOp(left=a, op=op, right=b):
            return _OPERATORS[type(op)](by_definition(a, names), by_definition(b, names))
        case ast.UnaryOp(op=op, operand=a):
            return _OPERATORS[type(op)](by_definition(a, names))
        case ast.Call(func=ast.Name(id=name), args=[term], keywords=[limits]):
            low, high = (by_definition(x, names) for x in limits.value.elts)

            def at(x):
                return by_definition(term, {**names, limits.arg: _DIGITS.mpf(x)})

            if name == "integral":  # Simpson's rule is exact for cubics
                return (high - low) * (at(low) + 4 * at((low + high) / 2) + at(high)) / 6
            if high < low - 1:
                raise LookupError
            terms = map(at, range(int(low), int(high) + 1))
            return _DIGITS.fsum(terms) if name == "sum" else _DIGITS.fprod(terms)
    function = {"exp": _DIGITS.exp, "abs": abs, "max": max, "min": min}[node.func.id]
    return function(*(by_definition(x, names) for x in node.args))


def fails_at(text, point):
    """None where a side has no value."""
    tree = ast.parse(text.replace("^", "**"), mode="eval").body
    names = {name: _DIGITS.convert(x) for name, x in point.items()}
    names["s"] = _DIGITS.mpf(sum(name.startswith("P_") for name in point))
    try:
        gap = by_definition(tree.left, names) - by_definition(tree.comparators[0], names)
    except (LookupError, ZeroDivisionError):
        return None
    gap = 0 if abs(gap) < 1e-100 else gap
    return {ast.Eq: gap != 0, ast.GtE: gap < 0, ast.Lt: gap >= 0}[type(tree.ops[0])]


@pytest.mark.parametrize("claim", NEW_KINDS)
def test_altered_sums_products_and_inequalities(judged, claim):
    draws, tally, points = random.Random(0), Counter(), []
    for k in range(24):
        point = {name: draws.choice((0.5, 1, 2, draws.uniform(0, 3))) for name in "ab"}
        point |= {name: draws.choice((1, draws.uniform(-3, 3))) for name in "xy"}
        point |= {f"P_{i + 1}": draws.random() for i in range(k % 7 + 1)}
        points.append(point | {"p": draws.uniform(0.01, 0.99), "n": k % 8 + 1})
    for text in mutants(claim, claim, each=1 if "integral" in claim else 2):
        if "P" in text and {fails_at(text, point) for point in points[1:3]} == {None}:
            continue  # an index beyond the last entry
        found = judged(holds=text.replace("==", "="), **SMALL)
        tally[found.verdict] += 1
        if found.verdict == "proved":
            assert {fails_at(text, point) for point in points} - {None} == {False}, text
        if found.verdict == "refuted":
            assert fails_at(text, found.counterexample), text
    assert tally["proved"] and tally["refuted"]
