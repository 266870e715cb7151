"""Sums, products and powers up to a symbol. Each closed form is a textbook's, or made by hand."""

import pytest

import symdemog as sd
from symdemog._claims.reading import read_paper
from symdemog._claims.scene import Scene
from symdemog._claims.trial import Trial
from tests.claims.table import BIRD, SMALL

LIFE = {"l(x)": "product(P[h], h=[1, x - 1])", "E(z)": "sum(l(t), t=[z, s + 1])/l(z)"}
FOR_ALL = [
    "sum(x^i, i=[0, n]) = (1 - x^(n + 1))/(1 - x)",
    "sum((-1)^i, i=[1, n]) = ((-1)^n - 1)/2",
    "sum(1/(i*(i + 1)), i=[1, n]) = n/(n + 1)",
    "sum(p^t/(t + 1), t=[0, inf]) = -log(1 - p)/p",
    "product(1 - 1/i^2, i=[2, n]) = (n + 1)/(2*n)",
    "product(exp(-a*exp(b*i)), i=[0, n - 1]) = exp(-a*(exp(b*n) - 1)/(exp(b) - 1))",
    "binomial(n + 1, m) = binomial(n, m) + binomial(n, m - 1)",
    "sum(i^2*binomial(n, i)*p^i*(1 - p)^(n - i), i=[0, n]) = n*p*(1 - p) + (n*p)^2",
    "sum(x^i/(factorial(i)*factorial(n - i)), i=[1, n - 1]) = ((1 + x)^n - 1 - x^n)/gamma(n + 1)",
    # Crouse et al. 1987, the chance of staying in a stage; Lande 1988, the generation time.
    "p*sum(p^i, i=[0, n - 2])/sum(p^i, i=[0, n - 1]) = p*(1 - p^(n - 1))/(1 - p^n)",
    "sum(t*(a + p)^-t*p^(t - n), t=[n, inf])*(a + p)^(n - 1)*a = n + p/a",
    "[[a, 1], [0, a]]^n = [[a^n, n*a^(n - 1)], [0, a^n]]",
    "[[0, 0], [p, q]]^n = [[0, 0], [p*q^(n - 1), q^n]]",
    "([[1, 1], [1, 0]]^n)[1, 2] = (((1 + sqrt(5))/2)^n - ((1 - sqrt(5))/2)^n)/sqrt(5)",
    "determinant([[a, b], [c, p]]^(n - 2)) = (a*p - b*c)^(n - 2)",
    "product(P[i], i=[1, s]) = exp(sum(log(P)))",
    "sum(l(i)*(1 - P[i]), i=[1, s]) = 1 - l(s + 1)",
    "sum(sum(u[i], i=[1, h]), h=[1, s]) = sum((s + 1 - i)*u[i], i=[1, s])",
    "sum(w*(u - w @ u)^2) = w @ u^2 - (w @ u)^2",
    "sensitivity(E(1), P[k]) = l(k)*E(k + 1)",  # Steiner et al. 2012, eq. 1
    "sum(P[i]*F[i], i=[k, s]) > sum(P[i]*F[i], i=[k + 1, s])",
]


@pytest.mark.parametrize("text", FOR_ALL)
def test_proved_for_every_size(judged, text):
    found = judged(holds=text, definitions=LIFE, **SMALL)
    assert (found.verdict, found.proved_sizes, found.tested_sizes) == ("proved", (), ()), found


@pytest.mark.parametrize(
    "text",
    [
        "sum(A^t, t=[0, n]) @ (I - A) = I - A^(n + 1)",
        "A^(n + m) = A^m @ A^n",
        "(A @ B)[j, k] = sum(A[j, i]*B[i, k], i=[1, s])",
    ],
)
def test_verdict_on_general_matrices_names_the_sizes(judged, text):
    assert judged(holds=text, **SMALL).proved_sizes == (1, 2)


def test_transient_sensitivity_at_any_time(judged):
    text = "(A + h*B)^(n + 1) @ u = A @ (A + h*B)^n @ u + h*B @ A^n @ u"
    assert judged(holds=text, order={"h": 1}, **SMALL).verdict == "proved"


def test_what_fails_only_at_a_size_beyond_those_tried_is_not_called_general(judged):
    found = judged(holds="sum(P) = sum(P)*(1 + (s - 1)*(s - 2)*(s - 3))", **SMALL)
    assert found.proved_sizes == (1, 2)


def test_what_fails_only_for_large_numbers_is_not_proved(judged):
    found = judged(holds="sum(p^i, i=[1, n]) = sum(p^i, i=[1, min(n, 1000)])", **SMALL)
    assert found.verdict == "undecided"


def test_size_at_which_a_claim_has_no_meaning_is_left_out(judged):
    assert judged(holds="transpose(A)[1, 2] = A[2, 1]", **SMALL).proved_sizes == (2,)
    assert judged(holds="I[j, k] = 0", assume="j < k", **SMALL).proved_sizes == (2,)
    assert judged(holds="I[j, k] = 0", assume="j <= k", **SMALL).verdict == "refuted"


def test_counterexample_is_whole_and_names_its_indices(judged):
    assert judged(holds="sum(i, i=[1, a]) = a^2", **SMALL).counterexample["a"].denominator == 1
    point = judged(holds="A[j, k] = A[k, j]", **SMALL).counterexample
    assert {point["j"], point["k"]} == {1, 2}


def test_binomial_theorem_is_not_used_for_an_empty_sum(judged):
    """At n = 999 the left side is 0, and the right side 1/2."""
    text = "sum(binomial(n - 1000, i), i=[0, n - 1000]) = 2^(n - 1000)"
    scene = Scene(read_paper({"claim": [{"holds": text, **SMALL}]}).claims[0], {})
    assert "cannot be worked out" in Trial(scene).unwritten


@pytest.mark.parametrize(
    ("survivors", "births", "total"),
    [
        ("sum([[p, 0], [a, q]]^x @ [1, 0])", "([[p, 0], [a, q]]^x)[1, 1]/l(x)", "p^n/(1 - p)"),
        ("exp(-a*x)", "sum(l(h), h=[x, inf])/l(x)", "exp(-a*n)/(1 - exp(-a))^2"),
    ],
)
def test_series_of_definitions(judged, survivors, births, total):
    claim = {"definitions": {"l(x)": survivors, "f(x)": births}, **SMALL}
    left = r"$\sum_{t=0}^\infty l(n + t) f(n + t)$"
    assert judged(left=left, right=total, **claim).verdict == "proved"
    assert judged(left=left, right=f"p*{total}", **claim).verdict == "refuted"


def test_counter_of_a_series_catches_no_name_in_a_definition(judged):
    claim = {"definitions": {"g(z)": "a*p^z"}, **SMALL}
    assert judged(holds="sum(g(a), a=[0, inf]) = a/(1 - p)", **claim).verdict == "proved"


def test_sum_over_the_ages_of_a_model(judged):
    text = "sum(survival^t, t=[0, n])[2, 1] = s_0*(1 - s^n)/(1 - s)"
    assert judged(BIRD, holds=text, symbols={"n": "integer"}).verdict == "proved"


def test_product_of_matrices_is_refused(judged):
    with pytest.raises(sd.InputError, match="order of a product"):
        judged(holds="product(A, i=[1, 2]) = A^2", **SMALL)


def test_number_of_terms_may_be_a_parameter_if_it_is_whole(judged):
    model = sd.Model([["d"]], parameters={"d": 3})
    claim = {"quantity": "sum(2^i, i=[1, d])", "printed": "14"}
    assert judged(model, **claim).verdict == "agrees"
    with pytest.raises(sd.InputError, match="must be a whole number"):
        judged(model.at(d=2.5), **claim)
