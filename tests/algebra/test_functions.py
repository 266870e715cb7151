"""Every elementary function by every route. The slopes expected are numerical ones, from mpmath."""

import math
from decimal import Decimal, localcontext
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from pytest import approx

import symdemog as sd
from symdemog._algebra.array import stack
from symdemog._algebra.primitives import function
from symdemog._backends.compiled.wider import Decimals, LongDoubles
from symdemog._formula.functions import (
    ELEMENTARY,
    FUNCTIONS,
    NUMPY_FUNCTIONS,
    REAL_FUNCTIONS,
    SYMPY_FUNCTIONS,
)
from tests.algebra.routes import ROUTES, by, posed
from tests.forms.test_export import RUNNERS

# A function that is not listed is mpmath's of the same name.
MEANINGS = {
    "logistic": lambda x: (1 + mpmath.tanh(x / 2)) / 2,
    "logit": lambda x: 2 * mpmath.atanh(2 * x - 1),
    "xlogx": lambda x: mpmath.log(x**x),
    "exprel": lambda x: mpmath.expm1(x) / x if x else 1,
    "polygamma": lambda x: mpmath.psi(1, x),
    "abs": abs,
    "real": mpmath.re,
    "imag": mpmath.im,
    "nonzero": lambda x: int(x != 0),
    "is_finite": lambda x: 1,
    "undefined": lambda x: 0,
    "snapped": lambda x: x,
    "rint": lambda x: mpmath.floor(x + 0.5),
}
FIXED = {"exprel": (0,), "polygamma": (1,), "snapped": (1e-14,)}
SLOPED = [name for name in ELEMENTARY if name not in ("real", "imag")]
IN_CODE = [name for name in SLOPED if not ELEMENTARY[name].special]
X = "0.625"


def meaning(name):
    return MEANINGS.get(name) or getattr(mpmath, name)


def applied(names):
    return lambda x, y: y * stack([function(name, x, *FIXED.get(name, ())) for name in names])


def expected(names):
    """As ``by`` orders them, at y = 1."""
    with mpmath.workdps(40):
        values = [float(meaning(name)(mpmath.mpf(X))) for name in names]
        slopes = [float(mpmath.diff(meaning(name), mpmath.mpf(X))) for name in names]
    return approx([*values, *np.ravel([slopes, values], order="F")], rel=1e-13)


@pytest.mark.parametrize("route", ROUTES)
def test_values_and_slopes(route):
    names = SLOPED if route in ("floats", "digits", "arrays") else IN_CODE
    names = [name for name in names if (route, name) != ("closed", "rint")]
    assert by(route, applied(names), float(X)) == expected(names)


def test_fifty_digits():
    found = sd.evaluate(*posed(applied(ELEMENTARY), float(X), 1), digits=50)
    with mpmath.workdps(60):
        assert all(abs(x - meaning(n)(mpmath.mpf(X))) < 1e-49 for n, x in zip(ELEMENTARY, found))


@pytest.mark.parametrize("kind", [LongDoubles, Decimals])
def test_the_wider_numbers_of_a_batch(kind):
    batch = sd.compile(*posed(applied(IN_CODE), float(X), 1))._batch
    code = batch._variant(batch.plan, "precise")
    out, inputs = np.empty((code.outputs, 1)), {"x": float(X), "y": 1.0}
    kind(code, 1).run([np.array([inputs[n]]) for n in code.inputs], out, np.empty(1, np.uint8))
    assert out.ravel().tolist() == expected(IN_CODE)


@pytest.mark.parametrize("name", sorted(set(SLOPED) - {"is_finite", "undefined"}))
def test_decimals_have_all_their_digits(name):
    with localcontext(prec=95), mpmath.workdps(100):
        found = Decimals.library[name](Decimal(X), *FIXED.get(name, ()))
        assert abs(mpmath.mpf(str(found)) - meaning(name)(mpmath.mpf(X))) < 1e-90


@pytest.mark.parametrize("name", FUNCTIONS)
def test_what_users_may_type(name):
    right = approx(float(meaning(name)(mpmath.mpf(X))), rel=1e-14)
    assert REAL_FUNCTIONS[name](Fraction(X)) == right
    assert NUMPY_FUNCTIONS[name](np.array([float(X)]))[0] == right
    assert float(SYMPY_FUNCTIONS[name](sympy.Rational(X))) == right
    model = sd.Model([[f"3 + {name}(x) + {name}({X})"]], parameters={"x": float(X)})
    assert (sd.growth_rate(model) - 3) / 2 == right
    assert (float(sd.derive(sd.growth_rate, model).expr.subs("x", X)) - 3) / 2 == right
    assert sd.validate(sd.growth_rate, model, points=0).passed


@pytest.mark.parametrize("language", RUNNERS)
def test_exported_values_and_slopes(language, tmp_path):
    names = [*FUNCTIONS, "abs", "xlogx", "exprel"]
    quantity, model = posed(applied(names), float(X), 1)
    found = []
    for form in (sd.derive(quantity, model), sd.derive(quantity, model, ["x", "y"])):
        shape = tuple(map(len, form.labels))
        found += list(
            RUNNERS[language](form.code(language), form._sheet.title, [X, "1"], shape, tmp_path)
        )
    assert list(map(float, found)) == expected(names)


@pytest.mark.parametrize("name", ELEMENTARY)
def test_the_facts_of_a_record_are_true(name):
    record = ELEMENTARY[name]
    for x, value in record.exact.items():
        assert meaning(name)(mpmath.mpf(x)) == float(value)
    for x in (-2.5, -0.25, 0.25, 2.5):
        value = meaning(name)(mpmath.mpf(x))
        assert value.imag or "-0+"[int(mpmath.sign(value.real)) + 1] in record.signs


@pytest.mark.parametrize("name", ["log", "sqrt", "logit", "xlogx"])
@pytest.mark.parametrize("route", ["floats", "digits", "numpy", "numba"])
def test_outside_its_domain_a_function_is_nan(route, name):
    assert math.isnan(by(route, applied([name, "exp"]), -2)[0])
