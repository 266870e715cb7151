"""True claims, altered at random. Whether each is still true is told by NumPy alone."""

import random
import re
from collections import Counter

import numpy as np
import pytest

import symdemog as sd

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
