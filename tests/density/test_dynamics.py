"""Cycles, bifurcations, projections and invasion."""

import math

import numpy as np
import pytest
from pytest import approx

import symdemog as sd
from tests.density.crowded import ALLEE, BEETLE, CYCLING, LOGISTIC, RICKER, RIVALS, two_stages

# The sexes are equally common, so they persist if 0.6 + k/2 > 1. At n = 0 the births are 0/0.
BIRTHS = "k*n[m]/sum(n)/(1 + sum(n))"
CROWDED_SEXES = sd.NonlinearModel({"f -> f": f"0.6 + {BIRTHS}", "f -> m": BIRTHS, "m -> m": 0.6})


def test_the_cycle_of_tribolium():
    phases = [[325.298804, 8.886943, 118.462238], [18.244597, 158.453048, 106.415536]]
    assert sd.cycle(CYCLING).to_numpy() == approx(np.array(phases), abs=6e-7)
    multipliers = [0.45865033 + 0.12557134j, 0.45865033 - 0.12557134j, 0.00046642]
    assert sd.cycle_multipliers(CYCLING).tolist() == approx(multipliers, abs=8e-9)
    right = [0.48554592, 0.16543438, -0.55686592, -0.60856846, -0.33706674, -0.27885627]
    found = sd.elasticity(lambda m: sd.cycle(m)["A"].mean(), CYCLING)
    assert found.tolist() == approx(right, abs=6e-9)


def test_the_cycles_of_the_logistic_map():
    assert sd.cycle(LOGISTIC)["1"].tolist() == approx([0.79945549, 0.51304451], abs=6e-9)
    assert sd.cycle_multipliers(LOGISTIC)[1] == approx(0.16)
    assert sd.sensitivity(sd.cycle_multipliers, LOGISTIC, "r")[1] == approx(2 - 2 * 3.2)
    periods = [len(sd.cycle(LOGISTIC.at(r=r))) for r in (2.5, 2.999, 3.001, 3.5, 3.55, 3.83)]
    assert periods == [1, 1, 2, 4, 8, 3]
    # The two phases sum to 1 + 1/r, for as long as their cycle is the stable one.
    with pytest.warns(sd.SymdemogWarning, match="2 of 4 draws failed.*turns unstable"):
        result = sd.compile(lambda m: sd.cycle(m)["1"].sum(), LOGISTIC)(r=[2.9, 3.1, 3.4, 3.5])
    assert result.ok.tolist() == [False, True, True, False]
    assert result.sensitivity["r"][1:3] == approx([-1 / 3.1**2, -1 / 3.4**2], rel=1e-9)


def test_what_is_no_single_cycle_is_refused():
    with pytest.raises(sd.NoAnswerError, match="chaotic"):
        sd.cycle(LOGISTIC.at(r=3.9))
    with pytest.raises(sd.NoAnswerError, match="not negative"):
        sd.cycle(LOGISTIC.at(r=4.5))
    with pytest.raises(sd.NoAnswerError, match="dies out"):
        sd.cycle(RICKER.at(b=0.5))
    # Just past its second flip, the beetle has both a stable equilibrium and a stable cycle.
    both = CYCLING.at(mu_a=0.362)
    with pytest.raises(sd.NoAnswerError, match=r"depends on where it starts.*near="):
        sd.cycle(both)
    assert [len(sd.cycle(both, near=x)) for x in (sd.equilibrium(both), [300, 10, 70])] == [1, 2]


def test_a_cycle_in_which_one_cohort_excludes_the_other():
    # A lone cohort is x -> 4 x/(1 + x) every second step.
    rates = {"1 -> 2": "1/(1 + n[1] + 3*n[2])", "2 -> 1": "b/(1 + 3*n[1])"}
    model = sd.NonlinearModel(rates, parameters={"b": 4})
    assert sd.cycle(model).to_numpy() == approx(np.array([[3, 0], [0, 0.75]]), rel=1e-12, abs=0)
    assert sd.sensitivity(lambda m: sd.cycle(m).loc[1, "1"], model, "b") == approx(1)


@pytest.mark.parametrize(
    ("model", "name", "bounds", "period", "events"),
    [
        (
            *(CYCLING, "mu_a", (0, 1), 1),
            {0.0115183519: "flip", 0.3582864123: "flip", 0.7549505357: "Neimark-Sacker"},
        ),
        (ALLEE, "b", (0, 10), 1, {2: "fold"}),
        (RICKER, "b", (0, 1e6), 1, {1: "transcritical", math.e**3: "Neimark-Sacker"}),
        (LOGISTIC, "r", (2, 3.5), 2, {3: "flip", 1 + math.sqrt(6): "flip"}),
        (RIVALS, "a", (0.1, 2), 1, {1: "transcritical"}),
        (sd.NonlinearModel([["exp(r*(1 - sum(n)))"]]), "r", (-1, 1.5), 1, {0: "transcritical"}),
        (CROWDED_SEXES, "k", (0, 5), 1, {0.8: "transcritical"}),
    ],
)
def test_bifurcations(model, name, bounds, period, events):
    table = sd.bifurcations(model, name, bounds=bounds, max_period=period)
    assert list(table.columns) == ["value", "kind"]
    assert table["kind"].tolist() == list(events.values())
    assert table["value"].tolist() == approx(list(events), rel=5e-11, abs=6e-11)


def test_bifurcations_need_bounds_and_a_parameter_that_matters():
    with pytest.raises(sd.InputError, match=r"bounds: give the least and the greatest b"):
        sd.bifurcations(RICKER, "b")
    with pytest.raises(sd.InputError, match="No rate depends on z"):
        sd.bifurcations(two_stages("5*exp(-n[A])", z=1), "z", (0, 1))


def test_projection_and_its_sensitivity():
    x, slope = 0.1, 0.0
    for _ in range(12):
        x, slope = 3.2 * x * (1 - x), x * (1 - x) + 3.2 * (1 - 2 * x) * slope
    assert sd.project(LOGISTIC, [0.1], 12)["1"][12] == approx(x, rel=1e-12)
    found = sd.sensitivity(lambda m: sd.population_size(m, [0.1], 12), LOGISTIC, "r")
    assert found == approx(slope, rel=1e-10)


def test_a_chaotic_projection_keeps_its_digits():
    import mpmath

    with mpmath.workdps(60):
        right = mpmath.sin(2**80 * mpmath.asin(mpmath.sqrt(mpmath.mpf(1) / 10))) ** 2
    assert sd.population_size(LOGISTIC.at(r=4), [0.1], 80) == approx(float(right), rel=1e-9)


def test_invasion():
    assert sd.invasion_exponent(BEETLE, {"b": 7}) == approx(0.0004573123, abs=6e-11)
    assert sd.invasion_exponent(CYCLING, {"b": 12}) == approx(0.0023968363, abs=6e-11)
    assert sd.invasion_exponent(CYCLING, {"b": "b"}) == 0
    at_rest = sd.invasion_exponent(CYCLING, {"b": 12}, on="equilibrium")
    held = sd.at_equilibrium(CYCLING).projection.to_numpy() * np.c_[[12 / 11.6772, 1, 1]]
    assert at_rest == approx(math.log(np.abs(np.linalg.eigvals(held)).max()))
    up, down = (sd.invasion_exponent(CYCLING, {"mu_a": f"mu_a + {x}"}) for x in (1e-6, -1e-6))
    assert sd.selection_gradient(CYCLING)["mu_a"] == approx((up - down) / 2e-6, rel=1e-8)


def test_a_singular_strategy_and_its_convergence():
    # A rare x grows by exp(log(9 x (1 - x)) - N), so its gradient is 1/x - 1/(1 - x).
    model = sd.NonlinearModel([["9*x*(1 - x)*exp(-sum(n))"]], parameters={"x": 0.25})
    gradient = lambda m: sd.selection_gradient(m, "x")  # noqa: E731
    assert gradient(model) == approx(4 - 4 / 3)
    assert sd.sensitivity(gradient, model.at(x=0.5), "x") == approx(-8)


def test_a_rare_type_is_not_credited_with_the_growth_of_another_species():
    assert sd.invasion_exponent(RIVALS, {"a": 0.6}) == approx(-0.5 * 0.1 * 6 / 7)


def test_each_parameter_in_a_list_is_selected_in_its_own_species():
    # At a = b = 1/2, both species have 2/3; the slope is minus r times the other's number.
    slopes = sd.selection_gradient(RIVALS.at(b=0.5), ["a", "b"], near=[1, 1], on="equilibrium")
    assert slopes.tolist() == approx([-1 / 3, -1 / 3])
    # At b = 2, x is 1 and keeps y out.
    slopes = sd.selection_gradient(RIVALS.at(b=2), ["a", "b"], near=[1, 0], on="equilibrium")
    assert slopes.tolist() == approx([0, -0.5])


def test_a_stage_that_leaves_no_young_is_not_selected():
    rates = {"A -> A": "b/(1 + sum(n))", "A -> old": "g", "old -> old": "s"}
    model = sd.NonlinearModel(rates, parameters={"b": 2, "g": 0.2, "s": 0.7})
    assert dict(sd.selection_gradient(model)) == approx({"b": 1 / 2, "g": 0, "s": 0})
    assert sd.invasion_exponent(model, {"s": 0.8}) == approx(0)


def test_the_plots(ax):
    sd.plot_bifurcation_diagram(LOGISTIC, "r", (2, 3.4), ax=ax)
    r, x = ax.lines[0].get_data()
    assert r[np.isfinite(x)].min() == approx(3, abs=0.01)
    assert np.nanmax(x) == approx((4.4 + math.sqrt(4.4 * 0.4)) / 6.8, abs=0.002)
    assert [text.get_text() for text in ax.texts] == ["flip"]
    ax.clear()
    sd.plot_stable_region(sd.NonlinearModel([["s + b*exp(-sum(n))"]]), b=(0, 20), s=(0, 1), ax=ax)
    b, s = np.meshgrid(*((np.arange(160) + 0.5) / 160 * top for top in (20, 1)))
    right = 1 + (b > 1 - s) * (1 + ((1 - s) * np.log(b / (1 - s)) < 2))
    assert (ax.collections[0].get_array() != right).mean() < 0.001


def test_a_diagram_follows_the_upper_equilibrium_of_an_allee_effect(ax):
    model = two_stages("b*n[A]/(10 + n[A])*exp(-n[A]/50)")
    sd.plot_bifurcation_diagram(model, "b", (20, 32), ax=ax)
    # The determinant is 1 where A/50 - 10/(10 + A) = 3.
    adults = 70 + math.sqrt(6900)
    onset = (1 + 10 / adults) * math.exp(adults / 50)
    b, total = ax.lines[0].get_data()
    assert np.isfinite(total[b > onset]).all()
    dashed = [x.get_xydata() for x in ax.lines if x.get_linestyle() == "--"]
    assert min(x for line in dashed for x, y in line if y > 100) == approx(onset, abs=0.02)


def test_rounding_in_a_small_chance_makes_no_equilibria_or_bifurcations():
    # The parasitoid can invade once a*K > 1. Only 1 - exp(...) itself is known to need care.
    direct, by_name = (
        sd.NonlinearModel(
            {"H -> H": f"exp(1 - n[H]/K)*{escape}", "H -> P": f"1 - {escape}"},
            parameters={"K": 9, "a": 0.1},
            definitions={"e": "exp(-a*n[P])"},
        )
        for escape in ("exp(-a*n[P])", "e")
    )
    assert sd.equilibria(direct).is_complete
    assert sd.equilibria(direct)["P"].tolist() == sd.equilibria(by_name)["P"].tolist() == [0, 0]
    assert sd.bifurcations(by_name, "K", (9, 20)).to_numpy().tolist() == [[10, "transcritical"]]


def test_a_model_without_values_is_invaded_only_at_a_stable_equilibrium():
    fast = sd.compile(lambda m: sd.invasion_exponent(m, {"r": "2*r"}), LOGISTIC.at(r=None), [])
    with pytest.warns(sd.SymdemogWarning, match="1 of 2 draws failed"):
        assert fast(r=[2, 3.2]).value == approx([math.log(2), math.nan], nan_ok=True)
