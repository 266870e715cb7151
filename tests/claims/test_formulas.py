"""Formulas about a model. Each expected verdict follows from a derivation by hand."""

from fractions import Fraction

import pytest
import sympy

import symdemog as sd
from symdemog._claims import trial
from symdemog._claims.proof import Proof

MODELS = {
    "two": sd.Model([["a", "b"], ["c", "d"]]),
    "apart": sd.Model([["a", 0], [0, "b"]], parameters={"a": 2, "b": 1}),
    # λ = a + |b - c|, so the factor that carries it changes with the parameters.
    "folded": sd.Model([["a", "(b - c)^2"], [1, "a"]], parameters={"a": 2, "b": 3, "c": 1}),
    "patches": sd.Model([[0, "f", 0, "m"], ["s", 0, 0, 0], [0, "m", 0, "f"], [0, 0, "s", 0]]),
    "cycle": sd.Model(survival={"1 -> 2": "s", "2 -> 3": "t"}, fertility={"3 -> 1": "f"}),
    "quintic": sd.Model(
        survival={f"{k} -> {k + 1}": 1 for k in range(1, 5)},
        fertility={"4 -> 1": "a", "5 -> 1": "b"},
    ),
    "elders": sd.Model(
        survival=[[0, 0, 0], ["j", "s", 0], [0, "g", "p"]],
        fertility={"2 -> 1": "f"},
        parameters={"j": 0.5, "s": 0.5, "g": 0.1, "p": 0.5, "f": 2},
    ),
    "one": sd.Model(survival=[["s"]], fertility=[["f"]], parameters={"s": 0.5, "f": 3}),
    "bounded": sd.Model([["f"]], parameters={"f": {"value": 3, "bounds": [2, 5]}}),
    "linked": sd.Model(
        survival=[["logistic(b0 + b1*x)"]],
        fertility=[["exp(c)"]],
        parameters={"b0": 1, "b1": 0.2, "x": 2, "c": 0.1},
    ),
    "bird": sd.Model(survival=[[0, 0], ["j", "s"]], fertility=[[0, "f"], [0, 0]]),
    "barren": sd.Model([[0, "f*g"], [1, 0]], parameters={"f": 0, "g": 0}),
    "numbers": sd.Model([[1, 1], [1, 0]]),
    "state": sd.example("recruitment"),
}
QUADRATIC = "(a + d {} sqrt((a - d)^2 + 4*b*c))/2"
ZERO_OVER_ZERO = "lambda*((lambda - a)*(lambda - d) - b*c)/(lambda^2 - (a + d)*lambda + a*d - b*c)"
FULL = "(lambda - S_a)*(lambda - S_o*a_1*B_1)/(S_a*B_2)"
ENTROPY = "-(s*log(s/lambda) + (lambda - s)*log(1 - s/lambda))/(2*lambda - s)"

TRUE = [
    ("bird", "life_expectancy", {"2": "1/(1 - s)", "1": "1 + j/(1 - s)"}, {}),
    ("bird", "life_expectancy", {"2": "1/(1 - s)"}, {}),
    ("bird", "survival", {"2": {"2": "s", "1": "j"}, "1": {"1": "0", "2": "0"}}, {}),
    ("bird", "survival", [{"2": "0", "1": "0"}, {"2": "s", "1": "j"}], {}),
    ("bird", "survival", {"2": {"1": "j"}}, {}),
    ("bird", "life_expectancy(start=newborn_distribution)", "1 + j/(1 - s)", {}),
    ("bird", "life_expectancy(stable_stage)", "(f*(1 - s + j) + lambda)/(f + lambda)/(1 - s)", {}),
    ("bird", "intrinsic_rate", "log(j*f) - log(lambda - s)", {}),
    ("bird", "population_entropy", ENTROPY, {}),
    ("bird", "lambda - s", "sqrt((s - lambda)^2)", {}),
    ("bird", "1", "sum(j*f*s^(t - 2)*lambda^-t, t=[2, inf])", {}),
    ("bird", "sensitivity(growth_rate, s)", "1/(2 - s)", {"at": {"s": "x", "f": "(1 - x)/j"}}),
    ("barren", "growth_rate", "sqrt(f)*sqrt(g)", {}),
    ("bounded", "growth_rate", "2 + 2*sqrt((x - 1)^2)", {"at": {"f": "2*x"}}),
    ("one", "life_expectancy", "1/(1 - s)", {}),
    ("two", "growth_rate", QUADRATIC.format("+"), {}),
    ("two", "sensitivity(growth_rate, a)", "(lambda - d)/(2*lambda - a - d)", {}),
    ("two", "sensitivity(growth_rate, a)", "b*c/((lambda - a)^2 + b*c)", {}),
    ("two", "sensitivity(growth_rate, b)", "c/sqrt((a - d)^2 + 4*b*c)", {}),
    ("two", "stable_stage", ["b/(b + lambda - a)", "c/(c + lambda - d)"], {}),
    ("two", "second_derivatives(growth_rate)[a, a]", "2*b*c/(2*lambda - a - d)^3", {}),
    ("two", "characteristic_polynomial", "λ^2 - (a + d)*lambda + a*d - b*c", {}),
    ("two", "growth_rate", "a + b", {"at": {"c": "b", "d": "a"}}),
    ("apart", "growth_rate", "(a + b + sqrt((a - b)^2))/2", {}),
    ("apart", "growth_rate", "a", {"assume": "a > b"}),
    ("folded", "growth_rate", "a + sqrt((b - c)^2)", {}),
    ("folded", "growth_rate", "a + b - c", {"assume": "c < b"}),
    ("patches", "growth_rate^2", "s*(f + m)", {}),
    ("cycle", "growth_rate", "f^(1/3)*(s*t)^(1/3)", {}),
    ("cycle", "generation_time_growth", "3", {}),
    ("cycle", "intrinsic_rate", "(log(f) + log(s*t))/3", {}),
    ("quintic", "sensitivity(growth_rate, b)", "lambda/(4*a*lambda + 5*b)", {}),
    ("elders", "sensitivity(growth_rate, f)", "j/(2*lambda - s)", {"assume": "lambda > p"}),
    ("elders", "sensitivity(growth_rate, f)", "j/(2*lambda - s)", {"at": {"p": "s"}}),
    ("elders", "net_reproductive_rate", "f*j/(1 - s)", {}),
    ("one", "life_expectancy(start=1)", "1/sqrt((1 - s)^2)", {}),
    ("one", "growth_rate", "sqrt(s^2) + exp(log(f)/2)^2", {}),
    ("bounded", "growth_rate", "2 + sqrt((f - 2)^2)", {}),
    ("linked", "life_expectancy(start=1)", "1 + exp(b0)*exp(b1*x)", {}),
    ("numbers", "growth_rate", "1/2 + sqrt(5/4)", {}),
    # The polynomial is then λ times a quadratic, and this holds on the quadratic only.
    ("state", "S_o", FULL, {"at": {"a_2": 1}}),
]
FALSE = [
    ("bird", "life_expectancy", {"2": "1 + j/(1 - s)", "1": "1/(1 - s)"}, {}),
    ("bird", "survival", {"1": {"1": "0", "2": "0"}, "2": {"2": "j", "1": "s"}}, {}),
    ("bird", "intrinsic_rate", "log(j*f) + log(lambda - s)", {}),
    ("bird", "s - lambda", "sqrt((s - lambda)^2)", {}),
    ("bird", "lambda - 1", "sqrt((lambda - 1)^2)", {}),
    ("two", "growth_rate", QUADRATIC.format("-"), {}),
    ("two", "sensitivity(growth_rate, a)", "(lambda - d)/(2*lambda - a - d) + 1e-14", {}),
    ("two", "sensitivity(growth_rate, a)", "(lambda - d)/(2*lambda - a - d)*(1 + 1e-200)", {}),
    ("two", "stable_stage", ["b/(b + lambda - a)", "b/(b + lambda - d)"], {}),
    ("two", "characteristic_polynomial", "0", {}),
    ("two", "growth_rate", ZERO_OVER_ZERO, {}),
    ("apart", "growth_rate", "a", {}),
    ("folded", "growth_rate", "a + b - c", {}),
    ("patches", "growth_rate^2", "s*(f - m)", {}),
    ("elders", "sensitivity(growth_rate, f)", "j/(2*lambda - s)", {}),
    ("one", "net_reproductive_rate", "f/s", {}),  # right at the model's own values
    ("one", "growth_rate", "s + 1 + sqrt((f - 1)^2)", {}),
    ("one", "growth_rate", "s + 500 - sqrt((f - 500)^2)", {}),
    ("one", "growth_rate", "sqrt(f - s)^2 + 2*s", {}),
    ("linked", "b1", "sqrt(b1^2)", {}),
    ("numbers", "growth_rate", "1.6180339887498948482", {}),
    ("state", "S_o", FULL, {}),
]  # fmt: skip


@pytest.mark.parametrize(("model", "quantity", "formula", "more"), TRUE)
def test_true_formula_is_proved(judged, model, quantity, formula, more):
    found = judged(MODELS[model], quantity=quantity, formula=formula, **more)
    assert found.verdict == "proved", found.reason


@pytest.mark.parametrize(("model", "quantity", "formula", "more"), FALSE)
def test_false_formula_is_refuted(judged, model, quantity, formula, more):
    found = judged(MODELS[model], quantity=quantity, formula=formula, **more)
    assert found.verdict == "refuted", found.reason
    assert all(x.denominator <= 1000 for x in found.counterexample.values())


@pytest.mark.parametrize(
    ("model", "quantity", "formula", "more"),
    [case for case in FALSE if case[2] not in (ZERO_OVER_ZERO, "sqrt(f - s)^2 + 2*s")],
)
def test_algebra_alone_does_not_prove_a_false_formula(is_proved, model, quantity, formula, more):
    """Sampling may miss where a formula fails. Only undefined values are left to it."""
    claim = {"quantity": quantity, "formula": formula, **more}
    assert not is_proved(claim, {"m": MODELS[model]})


def test_failure_that_no_point_finds_is_undecided_and_not_proved(judged):
    found = judged(MODELS["one"], quantity="growth_rate", formula="s + 9^11 - sqrt((f - 9^11)^2)")
    assert found.verdict == "undecided"
    assert "no proof" in found.reason


def test_numbers_overrule_a_faulty_proof(judged, monkeypatch):
    monkeypatch.setattr(trial, "prove", lambda *args: Proof(True))
    assert judged(MODELS["one"], quantity="growth_rate", formula="s + 2*f").verdict == "refuted"


def test_refutation_gives_a_counterexample_the_formula_and_the_factored_difference(judged):
    printed = "S_o*a_1*B_1 + S_o*S_a*B_2/(1 - S_a)"
    found = judged(MODELS["state"], quantity="net_reproductive_rate", formula=printed, whole=True)
    point = found.counterexample
    assert all(type(x) is Fraction and x.denominator <= 10 for x in point.values())
    value = sd.net_reproductive_rate(MODELS["state"].at(point))
    assert found.value == pytest.approx(value)
    assert abs(sympy.sympify(printed).subs(point) - value) > 1e-3
    assert float(sympy.sympify(found.correct_formula).subs(point)) == pytest.approx(value)
    assert found.difference == "B_2*S_a*S_o*(1 - a_1)*(1 - a_2)/(1 - S_a*(1 - a_2))"


@pytest.mark.parametrize(
    ("quantity", "formula", "message"),
    [
        ("stable_stage", {"1": "1", "x": "0"}, "unknown label 'x'"),
        ("survival", [{"2": "0", "x": "0"}, {"2": "j", "x": "s"}], "unknown label 'x'"),
        ("survival", [{"1": "0", "2": "0"}, {"2": "j", "x": "s"}], "the same labels"),
    ],
)
def test_mistyped_label_is_an_error(judged, quantity, formula, message):
    with pytest.raises(sd.InputError, match=message):
        judged(MODELS["bird"], quantity=quantity, formula=formula)


def test_verdict_says_that_a_derivative_passes_through_at(judged):
    claim = {"quantity": "sensitivity(growth_rate, s)", "at": {"f": "1 - s"}}
    for formula, verdict in [("0", "proved"), ("1", "refuted")]:
        found = judged(MODELS["one"], **claim, formula=formula)
        assert (found.verdict, "pass through f = 1 - s" in found.reason) == (verdict, True)


def test_wrong_root_differs_by_the_radical(judged):
    found = judged(MODELS["two"], quantity="growth_rate", formula=QUADRATIC.format("-"), whole=True)
    assert sympy.sympify(found.difference) == sympy.sympify("-sqrt((a - d)**2 + 4*b*c)")


def test_table_whose_length_depends_on_the_values_is_not_proved(judged):
    claim = {"model": MODELS["one"], "formula": "s^2", "at": {"f": 1}, "assume": "s < 0.9"}
    assert "max_age" in judged(**claim, quantity="survivorship(start=1)[2]").reason
    assert judged(**claim, quantity="survivorship(start=1, max_age=2)[2]").verdict == "proved"


def test_proof_states_what_is_admissible(judged):
    found = judged(MODELS["elders"], quantity="net_reproductive_rate", formula="f*j/(1 - s)")
    assert found.conditions == (
        "j, s, g, p, f > 0",
        "j, s + g, p < 1",
        "every series converges and both sides are defined",
    )
    assert judged(MODELS["bounded"], left="lambda", right="f").conditions[0] == "2 < f < 5"


def test_impossible_assumption_proves_nothing(judged):
    found = judged(MODELS["one"], quantity="growth_rate", formula="7", assume="s > 1")
    assert found.verdict == "undecided"


def test_quantity_that_is_always_infinite_proves_nothing(judged):
    model = sd.Model(survival=[[1]], fertility=[["f"]])
    assert judged(model, quantity="net_reproductive_rate", formula="f").verdict == "undecided"


def test_two_models_share_their_parameters(judged):
    both = {"others": {"age": "recruitment-by-age"}, "at": {"a_2": 1}, "model": "recruitment"}
    left, right = "sensitivity(growth_rate, age, {})", "sensitivity(growth_rate, {})"
    assert judged(**both, left=left.format("a_1"), right=right.format("a_1")).verdict == "proved"
    assert judged(**both, left=left.format("a_2"), right=right.format("a_2")).verdict == "refuted"
    inner = "sensitivity(growth_rate(age), a_2)"
    assert judged(**both, left=left.format("a_2"), right=inner).verdict == "proved"


def test_switching_probabilities_sum_to_one(judged):
    model = sd.AgeStageModel(stages=["1", "2"], ages=1, last_age="die")
    claim = {"quantity": "life_expectancy(start=1)"}
    assert judged(model, **claim, formula="1 + p(0,1)").verdict == "proved"
    assert judged(model, **claim, formula="1 + p(0,1)*q(0,1,1)").verdict == "refuted"


@pytest.mark.parametrize("rest", [0.25, "0.250"])
def test_switching_probabilities_sum_to_one_however_a_number_is_typed(judged, rest):
    switching = [["a", 0.5], [rest, 0.5]]
    model = sd.AgeStageModel(survival=[[0.5, 0.4]], switching=switching, last_age="repeat")
    assert judged(model, quantity="a", formula="3/4").verdict == "proved"
