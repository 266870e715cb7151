"""Matrix calculus, roots, integrals and limits."""

import numpy as np
import pytest
import sympy
from scipy import linalg, optimize

import symdemog as sd
from symdemog._vocabulary import parse_quantity
from tests.claims.table import BIRD, SMALL

NAMES = {"V": "vec_permutation(2, s)", "R": "root(z + exp(z) - a, z=[-100, 1000])"}
PAIRS = [
    # Roth's theorem, and the vec-permutation matrix, as in Caswell 2019.
    ("vec(A @ B @ K)", "kron(transpose(K), A) @ vec(B)", "kron(K, A) @ vec(B)"),
    (
        "transpose(V) @ blocks([[A, 0], [0, A]]) @ V",
        "kron(A, [[1, 0], [0, 1]])",
        "kron([[1, 0], [0, 1]], A)",
    ),
    ("A @ u", "kron(transpose(u), I) @ vec(A)", "kron(I, transpose(u)) @ vec(A)"),
    ("determinant(blocks([[I, u], [w, 1]]))", "1 - w @ u", "1 + w @ u"),
    ("determinant(expm(A))", "exp(trace(A))", "exp(determinant(A))"),
    ("expm([[-a, 0], [a, -b]])[2, 1]", "a*(exp(-a) - exp(-b))/(b - a)", "a*exp(-a)"),
    ("sensitivity(expm([[-a, b], [a, -b]]*c), c)[1, 1]", "-a*exp(-(a + b)*c)", "-a*exp(-a*c)"),
    ("spectral_radius([[0, -a], [b, 0]])", "sqrt(a*b)", "0"),
    ("spectral_abscissa([[x, 1], [0, y]])", "max(x, y)", "x"),
    ("root(z^2 - p*z - a, z=[0, inf])", "(p + sqrt(p^2 + 4*a))/2", "(p - sqrt(p^2 + 4*a))/2"),
    ("root(a*exp(-z) - p, z=[0, inf])", "ln(a/p)", "ln(p/a)"),
    ("sensitivity(R, a)", "1/(1 + exp(R))", "exp(-R)"),
    ("integral(t*exp(-a*t), t=[0, inf])", "1/a^2", "1/a"),
    ("integral(a*exp(b*t - a/b*(exp(b*t) - 1)), t=[0, inf])", "1", "a/b"),  # Gompertz
    ("limit(sum(p^t, t=[0, L - 1])/L, L=inf)", "0", "p"),
    ("limit((a^h - 1)/h, h=0)", "log(a)", "a - 1"),
    ("tanh(x)", "sinh(2*x)/(1 + cosh(2*x))", "sinh(x)"),
    ("abs(x)*sign(x)", "x", "abs(x)"),
    ("max(x, y) + min([x, y])", "x + y", "2*x"),
]


@pytest.mark.parametrize(("left", "true", "false"), PAIRS)
def test_identity(judged, left, true, false):
    found = judged(left=left, right=true, definitions=NAMES, **SMALL)
    assert found.verdict == "proved", found.reason
    assert judged(left=left, right=false, definitions=NAMES, **SMALL).verdict == "refuted"


def value(text, model=None):
    return np.asarray(parse_quantity(text)(model or sd.Model([["a"]], parameters={"a": 0.3})))


def test_values_match_numpy_and_scipy():
    m, text = np.array([[0.3, -2, 1], [1, 0.5, 0], [0, 4, -3]]), "[[a,-2,1],[1,0.5,0],[0,4,-3]]"
    roots, wide = np.linalg.eigvals(m), "[[1, 2, 3], [4, 5, 6]]"
    np.testing.assert_allclose(value(f"expm({text})"), linalg.expm(m))
    np.testing.assert_allclose(value(f"kron({wide}, {text})"), np.kron(value(wide), m))
    assert value(f"spectral_radius({text})") == pytest.approx(abs(roots).max())
    assert value(f"spectral_abscissa({text})") == pytest.approx(roots.real.max())
    assert value(f"vec({wide})").tolist() == [1, 4, 2, 5, 3, 6]
    assert value(f"vec_permutation(2, 3) @ vec({wide})").tolist() == [1, 2, 3, 4, 5, 6]
    assert value("sensitivity(spectral_radius([[0, -a], [3, 0]]), a)") == pytest.approx(2.5**0.5)
    assert value("integral(exp(-t^4), t=[0, 1])") == pytest.approx(0.844838594757102)


def test_rates_that_depend_on_the_growth_rate(judged):
    """A stage of three steps has the characteristic equation of three age classes."""
    model = sd.Model(
        survival=[["s*(1 - g)", 0], ["s*g", "a"]],
        fertility=[[0, "f"], [0, 0]],
        definitions={"g": "(s/L)^2/(1 + s/L + (s/L)^2)"},
        parameters={"s": 0.7, "a": 0.9, "f": 2, "L": 1},
    )
    at = {"L": "root(lambda - L, L=[0.1, 200])"}
    rate = optimize.brentq(lambda x: x**3 * (x - 0.9) - 2 * 0.7**3, 1, 2)
    slope = 0.7**3 / (4 * rate**3 - 2.7 * rate**2)
    numbers = {"quantity": ["lambda", "sensitivity(lambda, f)"], "at": at}
    assert judged(model, **numbers, printed=[f"{rate:.9f}", f"{slope:.9f}"]).verdict == "agrees"
    at |= {"s": 0.7, "a": 0.9}
    assert judged(model, holds="lambda^3*(lambda - a) = f*s^3", at=at).verdict == "proved"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("root(z^2 - 1, z=[-2, 3])", "more than one zero"),
        ("root(1/(z - a), z=[0, 1])", "no zero"),
        ("integral(exp(a*t), t=[0, inf])", "integral"),
        ("integral(1/(t - a)^2, t=[0, 1])", "integral"),
        ("sum(1/t, t=[1, inf])", "cannot be worked out"),
        ("sum((1 + a)^t/t, t=[1, inf])", "cannot be worked out"),
        ("limit(abs(h)/h, h=0)", "differ"),
        ("blocks([[projection, [1, 2]], [0, projection]])", "room for"),
        ("root(a)", "named range"),
    ],
)
def test_what_has_no_value_is_refused(text, message):
    with pytest.raises(sd.SymdemogError, match=message):
        value(text)


def test_new_function_takes_no_name_away(judged):
    model = sd.Model([["abs*sign + root"]])
    assert judged(model, holds="lambda = abs(abs)*sign + root").verdict == "proved"
    own = {"definitions": {"max(x)": "2*x"}, "holds": "max(f) = 2*f"}
    assert judged(BIRD, **own).verdict == "proved"


@pytest.mark.parametrize("weight", ["x", "(a - 0.37)"])
def test_limit_that_differs_at_one_value_is_not_proved(judged, weight):
    """Where the weight is 0, the limit is 1/2."""
    found = judged(holds=f"limit(({weight}*h + 1)/({weight}*h + 2), h=inf) = 1", **SMALL)
    assert (found.verdict, "not borne out" in found.reason) == ("undecided", True)


def test_numbers_overrule_sympy(judged, monkeypatch):
    """This integral is a - 1/2 only where a is above 1."""
    monkeypatch.setattr(
        sympy, "integrate", lambda term, *_, **__: max(term.free_symbols, key=str) - sympy.S.Half
    )
    text = "integral((a - t)*(1 + 1/(1 + exp(200*(a - 1)))), t=[0, 1]) = a - 1/2"
    found = judged(holds=text, **SMALL)
    assert (found.verdict, "not borne out" in found.reason) == ("undecided", True)
