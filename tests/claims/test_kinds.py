"""Claims about seasons, random years, density, censuses and kernels. Each follows by hand."""

import pandas as pd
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


def test_census(judged):
    """Of the young, 1/5 stay and 3/10 grow up. Adults live 4 years, with 9/8 offspring in each."""
    rows = [[1, 1, 0, 2], [1, 2, 0, 3], [1, "dead", 0, 5], [2, 2, 1.5, 3], [2, "dead", 0, 1]]
    table = pd.DataFrame(rows, columns=["stage", "fate", "offspring", "n"])
    model = sd.CensusModel(table, stages=["1", "2"], count="n")
    claims = [
        ({"printed": "27/16"}, "agrees"),
        ({"printed": "1.70", "rounded_inputs": True}, "refuted"),
        ({"formula": "f_2_1*u_1_2/((1 - u_1_1)*(1 - u_2_2))"}, "proved"),
        ({"formula": "f_2_1*u_1_2/(1 - u_2_2)"}, "refuted"),
    ]
    for claim, verdict in claims:
        assert judged(model, quantity="net_reproductive_rate", **claim).verdict == verdict


def test_kernel_has_numbers_but_its_mesh_refutes_no_formula(judged):
    """Both densities integrate to 1, so λ = s + f. Ten midpoints give 3x² the mass 0.9975."""
    rates = {"survival": "2*s*size_next", "fertility": "3*f*size_next^2"}
    model = sd.KernelModel(size=(0, 1), mesh=10, parameters={"s": 0.5, "f": 0.8}, **rates)
    assert judged(model, quantity="lambda", printed="1.298").verdict == "agrees"
    assert judged(model, quantity="lambda", printed="1.31").verdict == "refuted"
    assert (
        judged(model, quantity="lambda", printed="1.31", rounded_inputs=True).verdict == "rounding"
    )
    found = judged(model, holds="lambda = s + f")
    assert (found.verdict, "mesh" in found.reason) == ("undecided", True)
