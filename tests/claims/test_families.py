"""Claims about any number of ages, from Hamilton 1966, Lande 1988 and Caswell 2001, or by hand."""

import pytest

import symdemog as sd
from tests.families.cases import LESLIE

OWL = sd.ModelFamily(
    stages=["young[1..alpha-1]", "adult"],
    survival={"young[i] -> young[i+1]": "s", "young[alpha-1] -> adult": "s", "adult -> adult": "s"},
    fertility={"adult -> young[1]": "b"},
)
SPAN = sd.ModelFamily(
    stages=["young[1..alpha-1]", "adult[alpha..omega]"],
    survival={
        "young[i] -> young[i+1]": "j",
        "young[alpha-1] -> adult[alpha]": "j",
        "adult[i] -> adult[i+1]": "s",
    },
    fertility={"adult[i] -> young[1]": "b"},
)
SIZES = {"sizes": [1, 2, 3], "tested_sizes": []}
NAMES = {"l(x)": "product(P[h], h=[1, x - 1])", "T": "sum(x*l(x)*F[x]*lambda^-x, x=[1, n])"}
CLAIMS = [
    (LESLIE, "sum(l(x)*F[x]*lambda^-x, x=[1, n]) = 1", ("[1, n]", "[2, n]")),
    (LESLIE, "sensitivity(lambda, F[k]) = lambda^(1 - k)*l(k)/T", ("l(k)", "l(k + 1)")),
    (LESLIE, "elasticity(lambda, P[k]) > elasticity(lambda, P[k + 1])", ("P", "F")),
    (LESLIE, "stable_stage[age[k]] = stable_stage[1]*l(k)/lambda^(k - 1)", ("k - 1", "k")),
    (OWL, "sensitivity(lambda, alpha) = lambda*log(s/lambda)/(alpha + s/(lambda - s))", ("+", "-")),
    (
        SPAN,
        "net_reproductive_rate = b*j^(alpha - 1)*(1 - sqrt(s^2)^(omega - alpha + 1))/(1 - s)",
        (" + 1", ""),
    ),
]


@pytest.mark.parametrize(("model", "text", "slip"), CLAIMS, ids=[x[1] for x in CLAIMS])
def test_claim_for_all_sizes(judged, model, text, slip):
    found = judged(model, holds=text, definitions=NAMES, **SIZES)
    assert (found.verdict, found.proved_sizes) == ("proved", ()), found.reason
    wrong = judged(model, holds=text.replace(*slip), definitions=NAMES, **SIZES)
    assert wrong.verdict == "refuted"
    assert set(model.sizes) <= set(wrong.counterexample)


def test_what_holds_only_at_the_sizes_tried_says_so(judged):
    text = "net_reproductive_rate = sum(l(x)*F[x], x=[1, n]) + (n - 1)*(n - 2)*(n - 3)"
    assert judged(LESLIE, holds=text, definitions=NAMES, **SIZES).proved_sizes == (1, 2, 3)
    assert judged(LESLIE, holds=text, definitions=NAMES).counterexample["n"] == 4


@pytest.mark.parametrize(
    "text",
    [
        "life_expectancy(start=age[1]) < 5.5",
        "net_reproductive_rate = sum(l(x)*F[x], x=[1, min(n, 6)])",
    ],
)
def test_what_fails_beyond_the_tested_sizes_is_refuted(judged, text):
    assert judged(LESLIE, holds=text, definitions=NAMES, whole=True).counterexample["n"] == 7


def by_age(survival, **more):
    arcs = {"age[i] -> age[i+1]": survival, **more}
    stages = ["age[1..n]", *["old"] * bool(more)]
    return sd.ModelFamily(stages=stages, survival=arcs, fertility={"age[i] -> age[1]": "b"})


def test_signs_of_the_vectors_are_among_the_conditions(judged):
    assert "s, b, h[i] > 0" in judged(by_age("s*(1 - h[i])"), holds="h[k] > 0").conditions


def test_what_one_size_admits_is_not_taken_for_all(judged):
    """At n = 2, s may be as large as 2.5."""
    assert judged(by_age("s*n/5"), holds="s < 1").counterexample["s"] >= 1


def test_old_that_outlast_the_breeders_must_be_ruled_out(judged):
    model = by_age("s", **{"age[n] -> old": "g", "old -> old": "q"})
    claim = {"holds": "sum(b*s^(x - 1)*lambda^-x, x=[1, n]) = 1", **SIZES}
    found = judged(model, assume="lambda > q", **claim)
    assert (found.verdict, found.proved_sizes) == ("proved", ())
    assert judged(model, assume="q < 1.00000001*b", **claim).verdict != "proved"


def test_at_fixes_a_size(judged):
    found = judged(LESLIE, holds="net_reproductive_rate = F[1] + P[1]*F[n]", at={"n": 2})
    assert found.verdict == "proved"
    at = {"n": 3, "P": [0.5, 0.5], "F": [0, 2, 4]}
    assert (
        judged(LESLIE, quantity="net_reproductive_rate", printed="2.0", at=at).verdict == "agrees"
    )
