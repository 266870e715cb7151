"""Claims about seasons, random years and density dependence. Each follows by hand."""

import pytest

import symdemog as sd

SEASONS = sd.PeriodicModel(
    {
        "summer": {"survival": [[0, 0], ["a", "b"]], "fertility": [[0, "f"], [0, 0]]},
        "winter": {"survival": [["c", 0], ["g", "d"]]},
    }
)
COIN = sd.StochasticModel([[["a"]], [["b"]]], weights=["1 - p", "p"])
RICKER = sd.NonlinearModel(
    stages=["x"],
    survival={"x -> x": "s"},
    fertility={"x -> x": "b*exp(-c*n[x])"},
    parameters={"b": 3, "c": {"value": 0.1, "bounds": [0, 1]}, "s": 0.5},
)
CROWDED = sd.NonlinearModel(
    stages=["young", "old"],
    survival={"young -> old": "g", "old -> old": "s"},
    fertility={"old -> young": "b/(1 + c*n[old])"},
    parameters={"b": 3, "c": 0.1, "s": 0.5, "g": 0.4},
)
SLOPES = "sensitivity(growth_rate, projection)"
CLAIMS = [
    # Caswell and Trevisan 1994; Lewontin and Cohen 1969.
    (
        SEASONS,
        "sensitivity(growth_rate, summer)",
        f"transpose(winter) @ {SLOPES}",
        f"{SLOPES} @ transpose(winter)",
    ),
    (SEASONS, "lambda", "dominant_eigenvalue(summer @ winter)", "dominant_eigenvalue(summer)"),
    (COIN, "stochastic_growth_rate", "a^(1 - p)*b^p", "(1 - p)*a + p*b"),
    (COIN, "growth_rate(mean_model)", "(1 - p)*a + p*b", "b"),
    (RICKER, "equilibrium", "log(b/(1 - s))/c", "log(b)/c"),
    (CROWDED, "equilibrium[old]", "(b*g/(1 - s) - 1)/c", "b*g/(1 - s)/c"),
    (CROWDED, "sensitivity(equilibrium[old], b)", "g/(c*(1 - s))", "g/c"),
]


@pytest.mark.parametrize(("model", "quantity", "true", "false"), CLAIMS)
def test_formula(judged, model, quantity, true, false):
    found = judged(model, quantity=quantity, formula=true)
    assert found.verdict == "proved", found.reason
    assert judged(model, quantity=quantity, formula=false).verdict == "refuted"


def test_chances_that_are_all_parameters_sum_to_one(judged):
    model = sd.StochasticModel([[["a"]], [["b"]]], weights=["p", "q"])
    assert judged(model, holds="growth_rate(mean_model) = b + p*(a - b)").verdict == "proved"


def test_estimate_is_never_a_counterexample(judged):
    model = sd.StochasticModel([[[0, "f"], [0.3, 0.8]], [[0, 1], [0.3, 0.6]]])
    found = judged(model, holds="stochastic_growth_rate = growth_rate(mean_model)")
    assert (found.verdict, "only an estimate" in found.reason) == ("undecided", True)


@pytest.mark.parametrize(
    ("printed", "verdict"),
    [("-0.0366", "agrees"), ("-0.0368", "refuted"), ("-0.036625853100000", "undecided")],
)
def test_printed_estimate_is_judged_within_its_error(judged, printed, verdict):
    claim = {"quantity": "log_stochastic_growth_rate", "printed": printed}
    assert judged(sd.example("hudsonia"), **claim).verdict == verdict


def test_new_quantity_takes_no_name_from_a_parameter(judged):
    assert judged(sd.Model([["sex_ratio*f"]]), holds="lambda = f*sex_ratio").verdict == "proved"
