"""The algebra alone, on random claims that are often true in part of their range only.

Whatever it proves must hold at every point of an independent sample, where both sides are defined.
"""

import random
from collections import Counter

import numpy as np
import sympy

import symdemog as sd

ROUNDS = 60
RATES = ["a", "b", "c", "a", "b", "a*b", "(a - b)^2", "a + c", 1, 0, 0, 0, 0, 0, 0]


def numeric(text, names):
    text = str(text).replace("^", "**").replace("λ", "z")
    return sympy.lambdify(sympy.symbols(names), sympy.sympify(text), "numpy")


def test_closed_form_for_one_set_of_values_is_proved_only_if_it_holds_for_all(is_proved):
    draws, tally = random.Random(0), Counter()
    points = np.exp(np.random.default_rng(0).normal(size=(60, 3)))
    for _ in range(ROUNDS):
        size = draws.randint(2, 4)
        rows = [[draws.choice(RATES) for _ in range(size)] for _ in range(size)]
        values = dict(zip("abc", draws.sample([0.3, 0.7, 1.9], 3)))
        model = sd.Model(rows, parameters=values)
        try:
            formula = sd.derive(sd.growth_rate, model, "a")._as_data()["formula"]
        except sd.NoAnswerError:
            continue
        claim = {"quantity": "sensitivity(growth_rate, a)", "formula": formula}
        tally[proved := is_proved(claim, {"m": model})] += 1
        matrix, right = numeric(rows, "a b c"), numeric(formula, "a b c z")
        for a, b, c in points if proved else ():
            low, middle, high = (
                np.linalg.eigvals(np.array(matrix(a + h, b, c), float)).real.max()
                for h in (-1e-5, 0, 1e-5)
            )
            slope = (high - low) / 2e-5
            assert abs(right(a, b, c, middle) - slope) < 5e-3 * (1 + abs(slope)), (rows, formula)
    assert min(tally[True], tally[False]) >= ROUNDS / 10


def expression(draws, depth):
    x, y, p = sympy.symbols("x y p")
    if not depth:
        return draws.choice([x, y, p, x - y, 1 - p, x * p, -x, sympy.Integer(12)])
    first, second = expression(draws, depth - 1), expression(draws, draws.randrange(depth))
    return draws.choice(
        [
            first * second,
            first + second,
            first / (second**2 + 1),
            sympy.sqrt(first**2 * second**2),
            sympy.sqrt(first * second),
            (first**2) ** sympy.Rational(draws.choice((1, -1, 3)), draws.choice((2, 3, 4))),
            sympy.log(first**2 * second),
            sympy.exp(first * sympy.log(second**2)),
        ]
    )


def test_careless_simplification_is_proved_only_if_it_holds(is_proved):
    """SymPy is told that every symbol is positive, though two are not."""
    draws, tally = random.Random(0), Counter()
    generator = np.random.default_rng(0)
    points = *generator.normal(size=(2, 400)), generator.uniform(size=400)
    for _ in range(2 * ROUNDS):
        left = expression(draws, 2)
        right = sympy.expand_log(sympy.powdenest(left, force=True), force=True)
        right = right.replace(sympy.Abs, lambda x: x)
        if left == right or any(
            x.has(sympy.I, sympy.zoo, sympy.nan, sympy.E) for x in (left, right)
        ):
            continue
        symbols = {"x": "real", "y": "real", "p": "probability"}
        claim = {"left": str(left), "right": str(right), "symbols": symbols}
        tally[proved := is_proved(claim, {})] += 1
        with np.errstate(all="ignore"):
            a, b = (np.broadcast_to(numeric(x, "x y p")(*points), 400) for x in (left, right))
        both = np.isfinite(a) & np.isfinite(b)
        assert not proved or np.allclose(a[both], b[both], rtol=1e-6), claim
    assert min(tally[True], tally[False]) >= ROUNDS / 10
