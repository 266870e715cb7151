"""Inequalities and signs. Each follows in a line or two by hand, or has a plain counterexample."""

import pytest

from tests.claims.table import AGES, BIRD, SMALL, STAGES

MODELS = {"bird": BIRD, "ages": AGES, "stages": STAGES}
SEASONS = {"G": "[[a, b], [c, p]]", "H": "[[a + q, b], [c, p]]"}
TRUE = [
    (None, "abs(x + y) <= abs(x) + abs(y)", ()),
    (None, "(a + b)/2 >= sqrt(a*b)", ()),
    (None, "x^2 - x*y + y^2 ≥ 0", ()),
    (None, "exp(x) >= 1 + x", ()),
    (None, "(log(a) + log(b))/2 <= log((a + b)/2)", ()),
    (None, "p^(n + 1) < p^n < 1", ()),
    (None, "inverse(I - U) > 0", ()),
    (None, "dominant_eigenvalue(H @ H @ G @ G) > dominant_eigenvalue(H @ G @ H @ G)", ()),
    (None, "spectral_radius([[1, -a], [1, 0]]) < 1", "a < 1"),
    (None, "spectral_radius([[1, -a], [1, 0]]) > 1", "a > 1"),
    (None, "a < 1", "spectral_radius([[1, -a], [1, 0]]) < 1"),
    (None, "spectral_abscissa([[0, 1, 0], [0, 0, 1], [-c, -b, -a]]) < 0", "a*b > c"),
    ("bird", "0 < elasticity(growth_rate, f) < 1/2", ()),
    ("bird", "second_derivatives(growth_rate)[f, f] < 0", ()),
    ("stages", "sensitivity(growth_rate, projection) > 0", ()),
    ("stages", "sign(net_reproductive_rate - 1) = sign(intrinsic_rate)", ()),
    ("ages", "sign(lambda - 1) = sign(net_reproductive_rate - 1)", ()),
    ("ages", "net_reproductive_rate > lambda", "lambda > 1"),
    ("ages", "elasticity(lambda, p0) > elasticity(lambda, p1) > elasticity(lambda, p2)", ()),
]
# Each fails only where its two sides are equal, or only at an edge.
FALSE = [
    (None, "(a + b)/2 > sqrt(a*b)", ()),
    (None, "(x - y)^2 > 0", ()),
    (None, "abs(x - y) > 0", ()),
    (None, "abs(a - b)^n > 0", ()),
    (None, "(x - y)^(2*n) > 0", ()),
    (None, "sign(x - y)^2 = 1", ()),
    (None, "sqrt(a)*sqrt(b) > sqrt(a*b)", ()),
    (None, "p^n < p", ()),
    (None, "log(a) < a - 1", ()),
    (None, "spectral_radius([[1 - a]]) < 1", ()),
    ("bird", "elasticity(lambda, s_0) > elasticity(lambda, f)", ()),
    ("stages", "sensitivity(growth_rate, g) > 0", ()),
    ("ages", "net_reproductive_rate >= lambda", ()),
]


def claim(model, text, assume):
    given = {"model": MODELS[model]} if model else {"definitions": SEASONS, **SMALL}
    return {"holds": text, "assume": assume, **given}


@pytest.mark.parametrize("case", TRUE, ids=[case[1] for case in TRUE])
def test_true_inequality_is_proved(judged, case):
    found = judged(**claim(*case))
    assert found.verdict == "proved", found.reason


@pytest.mark.parametrize("case", FALSE, ids=[case[1] for case in FALSE])
def test_algebra_alone_proves_no_false_inequality(is_proved, case):
    given = claim(*case)
    models = {"m": given.pop("model")} if case[0] else {}
    assert not is_proved(given | ({"model": "m"} if models else {}), models)


@pytest.mark.parametrize("case", FALSE, ids=[case[1] for case in FALSE])
def test_false_inequality_is_refuted(judged, case):
    assert judged(**claim(*case)).verdict == "refuted"


@pytest.mark.parametrize(
    "text",
    ["(7*a - 1234.5)^2 > 0", "sign(a^2 - 7)^2 = 1", "sqrt((n - 999)^2) > 0"],
)
def test_failure_that_no_point_finds_is_not_proved(judged, text):
    assert judged(holds=text, **SMALL).verdict == "undecided"


@pytest.mark.parametrize(
    ("text", "assume", "name", "low", "high"),
    [
        ("(a - 1234.5)^2 > 0", [], "a", 1234.5, 1234.5),
        ("(7*a - 8.6415)^2 > 1e-6", [], "a", 1.2343, 1.2347),
        ("min(a, 1e20) = a", [], "a", 1e20, 1e30),
        ("product(1 - i/60, i=[1, n]) > 0", [], "n", 60, 1000),
        ("spectral_radius([[1, -a], [1, 0]]) < 1", "a < 1.0001", "a", 1, 1.0001),
        ("log(a) < a^0.01", "a > 1e6", "a", 1e6, 1e200),
    ],
)
def test_failure_on_a_small_or_remote_region_is_found(judged, text, assume, name, low, high):
    assert low <= float(judged(holds=text, assume=assume, **SMALL).counterexample[name]) <= high


def test_refutation_names_the_link_of_a_chain(judged):
    found = judged(holds="0 < a < 1", **SMALL)
    assert (found.kind, found.counterexample["a"] >= 1) == ("inequality", True)
    assert "side 2 is" in found.reason
