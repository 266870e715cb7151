"""Identities in general numbers and matrices."""

import numpy as np
import pytest

import symdemog as sd
from symdemog._algebra.array import as_array
from symdemog._language import matrices
from symdemog._model.quantity import answer

SYMBOLS = {
    "x": "real",
    "y": "real",
    "a": "positive",
    "b": "positive",
    "p": "probability",
    "n": "integer",
    "s": "size",
    "I": "identity",
    "e": "ones",
    "A": "matrix",
    "B": "matrix",
    "K": "positive matrix",
    "P": "stochastic matrix",
    "T": "substochastic matrix",
    "Z": "zero-sum matrix",
    "u": "vector",
    "w": "stochastic vector",
}
SMALL = {"symbols": SYMBOLS, "sizes": [1, 2], "tested_sizes": [3]}

PAIRS = [
    ("(x + y)^2", "x^2 + 2*x*y + y^2", "x^2 + y^2"),
    ("sqrt(a^2*x^2)", "a*sqrt(x^2)", "a*x"),
    ("log(a*b^2/4)", "log(a) + 2*log(b/2)", "log(a) + log(b/2)"),
    ("log(x^2)", "2*log(sqrt(x^2))", "2*log(x)"),
    ("(a*b)^x", "a^x*exp(x*log(b))", "a^x*b"),
    ("sqrt(sqrt(a))^2", "a^(1/2)", "a^(1/4)"),
    ("logit(logistic(x))", "x", "-x"),
    ("(-1)^n*(-1)^n", "((-1)^n)^2", "(-1)^n"),
    ("sum(k^3, k=[1, n])", "(n*(n + 1)/2)^2", "n^2*(n + 1)/2"),
    ("sum(t*p^(t - 1), t=[1, inf])", "1/(1 - p)^2", "p/(1 - p)^2"),
    ("sum((t + 1)*(T^t - T^(t + 1)), t=[0, inf])", "inverse(I - T)", "I"),
    ("sum(t*p^(2*t)/(1 + a)^t, t=[1, inf])", "p^2*(1 + a)/(1 + a - p^2)^2", "p^2/(1 + a - p^2)^2"),
    ("sum(exp(-a*t)*T^(t - 1), t=[1, inf])", "inverse(exp(a)*I - T)", "inverse(I - T/exp(a))"),
    ("sqrt((1 - p)^2)", "1 - p", "exp(log(1 - p - 1e-5)) + 1e-5"),
    ("a", "sqrt(a)^2", "1e5 - sqrt(1e5 - a)^2"),
    ("transpose(A @ B)", "transpose(B) @ transpose(A)", "transpose(A) @ transpose(B)"),
    ("(A @ B)^-1", "B^-1 @ A^-1", "A^-1 @ B^-1"),
    ("determinant(I + outer(u, w))", "1 + w @ u", "1 + sum(u)"),
    ("trace(A @ B)", "sum(A*transpose(B))", "sum(A*B)"),
    ("e @ (P + x*Z)", "e", "(P + x*Z) @ e"),
    ("sum(P)", "s", "1"),
    ("dominant_eigenvalue(a*P)", "a", "1"),
    (
        "K @ right_eigenvector(K)",
        "dominant_eigenvalue(K)*right_eigenvector(K)",
        "K @ left_eigenvector(K)",
    ),
    (
        "sensitivity(determinant(I + x*A), x)",
        "determinant(I + x*A)*trace((I + x*A)^-1 @ A)",
        "trace(A)",
    ),
]


@pytest.mark.parametrize(("left", "true", "false"), PAIRS)
def test_identity(judged, left, true, false):
    found = judged(left=left, right=true, **SMALL)
    assert found.verdict == "proved", found.reason
    assert judged(left=left, right=false, **SMALL).verdict == "refuted"


def test_verdict_states_the_sizes(judged):
    found = judged(left="(A + I)^2", right="A^2 + 2*A + I", symbols=SYMBOLS)
    assert (found.proved_sizes, found.tested_sizes) == ((1, 2, 3), (4, 5))
    assert found.reason == "Holds for sizes 1, 2 and 3; only tested at sizes 4 and 5."


def test_identity_of_small_matrices_is_refuted_by_a_tested_size(judged):
    """Hall's identity: for 2 by 2 matrices, the square of a commutator is a multiple of I."""
    hall = {"definitions": {"C": "(A @ B - B @ A)^2"}, "left": "C @ A", "right": "A @ C"}
    assert "size 3" in judged(**hall, **SMALL).reason
    assert judged(**hall, **SMALL | {"tested_sizes": []}).proved_sizes == (1, 2)


@pytest.mark.parametrize(("order", "verdict"), [(1, "proved"), (2, "refuted")])
def test_expansion_holds_to_its_order_only(judged, order, verdict):
    found = judged(
        left="(I - T - h*A)^-1 - N",
        right="h*N @ A @ N",
        definitions={"N": "(I - T)^-1"},
        order={"h": order},
        **SMALL,
    )
    assert found.verdict == verdict


def test_expansion_at_a_kink_is_not_proved(judged):
    assert judged(left="sqrt(h^2)", right="2*sqrt(h^2)", order={"h": 1}).verdict != "proved"


@pytest.mark.parametrize("left", ["h^1.5", "h^1.99"])
def test_remainder_must_be_of_the_next_order(judged, left):
    assert judged(left=left, right="0", order={"h": 1}).verdict == "undecided"


def test_proof_says_when_it_covers_only_where_the_sides_exist(judged):
    assert "logarithms are real" in judged(left="2*log(x)", right="log(x^2)", **SMALL).reason
    assert "converge" in judged(left="sum(a^t, t=[0, inf])", right="1/(1 - a)", **SMALL).reason


def test_refutation_warns_of_notation_that_acts_entry_by_entry(judged):
    assert "matrix product is @" in judged(left="A*A^-1", right="I", **SMALL).reason
    assert "not the identity" in judged(left="(1 - A) @ A", right="A - A^2", **SMALL).reason


def test_overflow_is_no_counterexample(judged):
    left, right = "exp(-exp(100*a)/2)", "exp(-exp(100*a))*exp(exp(100*a)/2)"
    assert judged(left=left, right=right, **SMALL).verdict == "proved"
    assert judged(left="1", right="exp(-1e10*a)*exp(1e10*a)", **SMALL).verdict != "refuted"


def test_inner_sum_cannot_reuse_the_counter(judged):
    with pytest.raises(sd.InputError, match="another letter"):
        judged(left="sum(sum(a^t, t=[0, 3])*p^t, t=[0, inf])", right="1", **SMALL)


def test_expansion_in_a_parameter_is_about_its_fixed_value(judged):
    model = sd.Model([["f^2"]])
    claim = {"quantity": "growth_rate", "formula": "9 + 6*(f - 3)", "at": {"f": 3}}
    assert judged(model, **claim, order={"f": 1}).verdict == "proved"
    assert judged(model, **claim, order={"f": 2}).verdict == "refuted"


def test_divergent_series_is_not_summed(judged):
    found = judged(left="sum((1 + a)^t, t=[0, inf])", right="-1/a", symbols=SYMBOLS)
    assert found.verdict == "undecided"


@pytest.mark.parametrize(
    "left",
    [
        "sum(p^(t^2), t=[0, inf])",
        "sum(T^t @ T^t, t=[0, inf])",
        "sum(p^t + 1, t=[0, inf])",
    ],
)
def test_sum_beyond_the_rules_is_refused(judged, left):
    with pytest.raises(sd.InputError, match="cannot be worked out"):
        judged(left=left, right="1", symbols=SYMBOLS, sizes=[2])


@pytest.mark.parametrize(("size", "filled"), [(1, 1), (4, 1), (7, 1), (10, 1), (10, 0.15)])
def test_inverse_and_determinant_match_numpy(size, filled):
    random = np.random.default_rng(size)
    m = random.normal(size=(size, size)) * (random.random((size, size)) < filled)
    m += np.roll(np.eye(size), 1, axis=0)
    inverse = answer(sd.Model([[1]]), lambda view: matrices.inverse(as_array(m)))
    determinant = answer(sd.Model([[1]]), lambda view: matrices.determinant(as_array(m)))
    np.testing.assert_allclose(inverse, np.linalg.inv(m), atol=1e-9)
    assert determinant == pytest.approx(np.linalg.det(m))
