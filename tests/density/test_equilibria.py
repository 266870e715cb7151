"""Equilibria, their stability and their sensitivities. Published values were found twice: by
iteration with differences, and by Newton's method in 40 digits."""

import math
import pickle

import mpmath
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import brentq

import symdemog as sd
from benchmarks.equilibria import by_fsolve
from benchmarks.models import draws
from benchmarks.timing import first
from tests.density.crowded import (
    ALLEE,
    BEETLE,
    CYCLING,
    LOGISTIC,
    RICKER,
    RIVALS,
    SEXES,
    SWITCH,
    near,
    two_stages,
)


def test_tribolium():
    assert sd.equilibrium(BEETLE).tolist() == approx(
        [22.6080882, 17.9621261, 385.1809844], abs=6e-8
    )
    values = [0.95617938, -0.33346884, 0.08251750]
    assert sd.jacobian_eigenvalues(BEETLE).tolist() == approx(values, abs=6e-9)
    table = sd.elasticity(sd.equilibrium, BEETLE)
    larvae = [0.39991618, -0.10930980, -1.77916324, 0.88847305, 0.12694029, 0.49077402]
    adults = [0.14230117, -0.03889543, -0.63307519, -0.32802938, -0.04686709, -0.18119660]
    assert table.loc[["L", "A"]].to_numpy() == approx(np.array([larvae, adults]), abs=6e-9)
    assert sd.equilibrium(BEETLE.at(mu_a=0.007729))["A"] == approx(384.27, abs=0.005)
    assert sd.equilibria(BEETLE).is_complete


def test_an_unstable_equilibrium_is_given_and_its_sensitivity_warns():
    numbers = [123.5376962, 60.1752118, 96.8569554]
    assert sd.equilibrium(CYCLING).tolist() == approx(numbers, abs=6e-8)
    assert sd.jacobian_eigenvalues(CYCLING)[1] == approx(-1.15230031, abs=6e-9)
    with pytest.warns(sd.SymdemogWarning, match="unstable: the Jacobian's radius is 1.17871"):
        assert sd.sensitivity(near(0.4, 0.4), ALLEE, "b")["A"] == approx(-1 / 3, rel=1e-13)


def test_an_allee_effect():
    found = sd.equilibria(ALLEE)
    assert found.is_complete and found["stability"].tolist() == ["stable", "unstable", "stable"]
    assert found[["J", "A"]].to_numpy() == approx(np.array([[0, 0], [0.5, 0.5], [2, 2]]))
    assert found["radius"].tolist() == approx([0.5, 1.17870878, 0.76234754], abs=6e-9)
    assert sd.sensitivity(near(3, 3), ALLEE, "b")["A"] == approx(4 / 3, rel=1e-13)
    assert sd.equilibrium(ALLEE, near={"A": 1.5})["J"] == 2
    with pytest.raises(sd.NoAnswerError, match=r"2 equilibria .*\[0.5, 0.5\], \[2, 2\].*near="):
        sd.equilibrium(ALLEE)
    with pytest.raises(sd.NoAnswerError, match="all as near"):
        sd.equilibrium(ALLEE, near=[1.25, 1.25])


def test_a_fold_is_refused_and_both_sides_of_it_are_told_apart():
    with pytest.raises(sd.NoAnswerError, match=r"near \[1, 1\] is at a fold.*infinite"):
        sd.sensitivity(sd.equilibrium, ALLEE.at(b=2))
    assert sd.equilibria(ALLEE.at(b=2))["stability"].tolist() == ["stable", "marginal"]
    with pytest.raises(sd.NoAnswerError, match="extinction"):
        sd.equilibrium(ALLEE.at(b=2 - 1e-9))
    close = ALLEE.at(b="2 + 1e-10")
    with pytest.raises(sd.NoAnswerError, match="2 equilibria"):
        sd.equilibrium(close)
    slope = (1 + (2 + 1e-10) / math.sqrt(4e-10 + 1e-20)) / 2
    assert sd.sensitivity(near(2, 2), close, "b")["A"] == approx(slope, rel=1e-9)


def test_ricker():
    for b in (0.5, 1):
        with pytest.raises(sd.NoAnswerError, match="extinction"):
            sd.equilibrium(RICKER.at(b=b))
    assert len(found := sd.equilibria(RICKER.at(b=0.5))) == 1 and found.is_complete
    assert sd.equilibrium(RICKER.at(b=1.00001)).tolist() == approx(
        [math.log1p(1e-5)] * 2, rel=1e-12
    )
    pair = sd.jacobian_eigenvalues(RICKER.at(b="exp(3)"))[1]
    assert (abs(pair), pair.real) == approx((1, 0.25))
    assert sd.jacobian_radius(RICKER.at(b="exp(4)")) == approx(math.sqrt(1.5))
    # The radius is sqrt((log b - 1)/2), and A is log b.
    slope = sd.sensitivity(sd.jacobian_radius, RICKER.at(b="exp(4)"), "b")
    assert slope == approx(math.exp(-4) / 4 / math.sqrt(1.5))
    assert sd.second_derivatives(lambda m: sd.equilibrium(m)["A"], RICKER, "b") == approx(-1 / 25)
    with mpmath.workdps(70):
        assert abs(sd.evaluate(sd.equilibrium, RICKER, digits=60)["J"] - mpmath.log(5)) < 1e-59


def test_species_that_are_absent_count_as_equilibria():
    found = sd.equilibria(RIVALS)
    points = sorted(map(tuple, found[["x", "y"]].round(9).to_numpy()))
    assert points == [(0, 0), (0, 1), (round(4 / 7, 9), round(6 / 7, 9)), (1, 0)]
    assert found.is_complete and found["stability"].tolist() == ["unstable"] * 3 + ["stable"]
    slopes = sd.sensitivity(near(0.6, 0.8), RIVALS).loc["x"]
    assert slopes.tolist() == approx([0, -0.75 / 0.875**2, 0.25 / 0.875**2], rel=1e-12, abs=0)
    with pytest.raises(sd.NoAnswerError, match="not isolated"):
        sd.equilibrium(RIVALS.at(a=1, b=1))


def test_a_search_that_finds_nothing_and_a_negative_rate_are_refused():
    with pytest.raises(sd.NoAnswerError, match=r"only equilibrium is extinction.*without limit"):
        sd.equilibrium(sd.NonlinearModel([["1.5 + 1/(1 + sum(n))"]]))
    with pytest.raises(sd.NoAnswerError, match="converged to no equilibrium"):
        sd.equilibrium(sd.NonlinearModel([["1 + 1/(1 + sum(n))"]]))
    with pytest.raises(sd.NoAnswerError, match=r'survival, "A -> A" .* is -0.5, and a rate must'):
        sd.equilibrium(two_stages(3, staying="1/2 - n[A]"))
    with pytest.raises(sd.InputError, match="at time 1: a rate must be finite and not negative"):
        sd.project(LOGISTIC.at(r=4.5), [0.5], 5)


def test_an_equilibrium_that_may_have_fellows_warns():
    stages = "abcdef"
    rates = {f"{x} -> {y}": f"2/(1 + n[{x}] + n[{y}])" for x, y in zip(stages, stages[1:] + "a")}
    model = sd.NonlinearModel(rates | {f"{x} -> {x}": f"n[{x}]/(9 + n[{x}])" for x in stages})
    assert not sd.equilibria(model).is_complete
    with pytest.warns(sd.SymdemogWarning, match="others could not be ruled out"):
        x = sd.equilibrium(model)["a"]
    assert 2 / (1 + 2 * x) + x / (9 + x) == approx(1, rel=1e-14)


def random_model(seed):
    """A life cycle whose stages are counted in units up to ten orders of magnitude apart."""
    random = np.random.default_rng(seed)
    size = int(random.integers(2, 5))
    units = [10.0 ** round(x) for x in random.permutation(np.linspace(0, 10 * (seed % 2), size))]
    values = {"b": round(random.uniform(8, 14), 2), "c": round(random.uniform(0.1, 1), 2)}
    values |= {"g": round(random.uniform(0.5, 0.6), 2), "s": round(random.uniform(0.3, 0.4), 2)}
    a, b = (int(x) for x in random.integers(size, size=2))
    crowding = ["1/(1 + {})", "exp(-({})/3)", "(1 + {})^-1.3"][seed % 3]

    def matrix(p, n, exp):
        names = {"exp": exp, "n": n, **p}
        return {cell: eval(x.replace("^", "**"), names) for cell, x in rates.items()}  # noqa: S307

    rates = {(k + 1, k): f"g*{units[k + 1]}/{units[k]}" for k in range(size - 1)}
    rates |= {(k, k): f"s/(1 + n[{a}]/{units[a]}/20)" for k in range(size)}
    density = f"c*n[{b}]/{units[b]} + n[0]/{units[0]}/10"
    rates[0, size - 1] = f"b*{units[0]}/{units[-1]}*{crowding.format(density)}"
    arcs = {f"{j} -> {i}": x for (i, j), x in rates.items()}
    return sd.NonlinearModel(arcs, stages=range(size), parameters=values), matrix, units


@pytest.mark.parametrize("seed", range(6))
def test_random_models_agree_with_iteration_and_differences(seed):
    model, matrix, units = random_model(seed)
    ctx = mpmath.MPContext()
    ctx.dps = 30

    def iterated(values, n):
        while True:
            rates = matrix(values, n, ctx.exp)
            new = [sum(x * n[j] for (i, j), x in rates.items() if i == k) for k in range(len(n))]
            if all(abs(x / y - 1) < 1e-21 for x, y in zip(new, n)):
                return np.array(new)
            n = [(3 * x + y) / 4 for x, y in zip(new, n)]

    values = {name: ctx.mpf(str(x)) for name, x in model.parameters.items()}
    right, step = iterated(values, list(map(ctx.mpf, units))), ctx.mpf("1e-7")
    assert sd.equilibrium(model).to_numpy() == approx(right.astype(float), rel=1e-12)
    name = list(values)[seed % 4]
    up, down = (iterated(values | {name: values[name] + k * step}, right) for k in (1, -1))
    slopes = ((up - down) / (2 * step)).astype(float)
    assert sd.sensitivity(sd.equilibrium, model, name).to_numpy() == approx(slopes, rel=1e-9)
    batch = sd.compile(sd.equilibrium, model.at(b=6), name)(b=[float(values["b"])])
    assert np.ravel(batch.sensitivity[name]) == approx(slopes, rel=1e-9)


@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_jury_margins_are_all_positive_just_where_the_equilibrium_is_stable(size):
    last = size - 1
    rates = {f"{k} -> {k + 1}": "1/2" for k in range(last)} | {
        f"{k} -> 0": "f*E" for k in range(last)
    }
    rates |= {f"{last} -> {last}": "s"} | {f"{last} -> 0": "s*0 + b*E"}
    model = sd.NonlinearModel(
        rates,
        parameters={"f": 1, "s": 0.5, "b": 30, "w": 0.5},
        definitions={"E": f"exp(-n[{last}] - w*n[0])"},
    )
    random = np.random.default_rng(size)
    values = {
        "b": np.exp(random.uniform(3 * (size > 1) + 0.1, 7, 300)),
        "s": random.uniform(0, 1, 300),
    }
    values |= {"w": np.exp(random.uniform(-5, 1, 300)), "f": np.exp(random.uniform(-4, 4, 300))}
    margins, matrices = (
        sd.compile(x, model, [])(values).value for x in (sd.stability_margins, sd.jacobian)
    )
    is_stable = np.abs(np.linalg.eigvals(matrices)).max(1) < 1
    assert 10 < is_stable.sum() < 290 and ((margins > 0).all(1) == is_stable).all()


def test_a_batch_keeps_to_its_branch():
    b = np.array([1.5, 2, 2.0001, 3, 50])
    for side in (1, -1):
        fast = sd.compile(near(1 + side, 1 + side), ALLEE, [])
        with pytest.warns(
            sd.SymdemogWarning, match="2 of 5 draws failed.*: 2 on the way .* a fold"
        ):
            result = pickle.loads(pickle.dumps(fast))(b=b)
        assert result.ok.tolist() == [False] * 2 + [True] * 3 and np.isnan(result.value[:2]).all()
        assert result.value[2:, 1] == approx((b[2:] + side * np.sqrt(b[2:] ** 2 - 4)) / 2, rel=1e-9)
    # Beyond the fold there is one equilibrium again, but on the upper branch.
    with pytest.warns(sd.SymdemogWarning, match="2 of 4 draws failed"):
        result = sd.compile(sd.equilibrium, SWITCH)(b=[4, 12.5, 12.6, 20])
    assert result.ok.tolist() == [True, True, False, False] and result.value[1, 0] < 0.05
    assert sd.equilibrium(SWITCH.at(b=20)).item() > 19
    # Here the two folds are 0.6% apart.
    with pytest.warns(sd.SymdemogWarning, match="3 of 4 draws failed"):
        assert sd.compile(sd.equilibrium, SWITCH.at(a=0.185), [])(b=[1.5, 1.6, 2, 10]).ok[0]


def test_a_batch_marks_extinction_and_negative_rates():
    with pytest.warns(sd.SymdemogWarning, match="2 of 3 draws failed"):
        result = sd.compile(sd.equilibrium, BEETLE)(b=[0.001, 7, 7], mu_a=[0.5, 1.1, 0.5])
    assert result.ok.tolist() == [False, False, True]
    model = two_stages("b", staying="1/2 - n[A]", b=1.5)
    with pytest.warns(sd.SymdemogWarning, match="1 with a rate that is negative"):
        assert sd.compile(sd.equilibrium, model)(b=[1.8, 3]).ok.tolist() == [True, False]


def test_a_batch_of_a_model_without_values_refuses_draws_with_several():
    with pytest.warns(sd.SymdemogWarning, match="1 of 2 draws failed"):
        result = sd.compile(sd.equilibrium, SWITCH.at(b=None), [])(b=[4, 20])
    assert result.ok.tolist() == [False, True]


def test_a_batch_gives_zeros_as_zeros_without_the_slow_route():
    fast = sd.compile(sd.growth_rate, sd.at_equilibrium(BEETLE))
    outcome = fast._batch.run(dict(BEETLE.parameters) | {"b": np.linspace(5, 8, 200)}, 200)
    assert outcome.slow_draws == 0 and not outcome.numbers[1:].any()
    assert outcome.numbers[0] == approx(1, rel=1e-12)


@pytest.mark.parametrize(
    ("quantity", "model"),
    [(sd.equilibrium, BEETLE), (sd.growth_rate, SEXES.fix(s=0.5, rho=0.5)), (sd.jacobian, RICKER)],
)
def test_every_route_is_validated(quantity, model):
    assert set(sd.validate(quantity, model, points=1).table["status"]) == {"passed", "reference"}


def test_life_history_at_equilibrium_includes_the_feedback():
    # R0 = 1 fixes the pupae's survival at 1/b, so life expectancy is 1 + 2/b.
    model = two_stages("b/2", maturing="1/(1 + c*sum(n))", b=4, c=0.01)
    slopes = sd.sensitivity(sd.life_expectancy, sd.at_equilibrium(model)).loc["J"]
    assert slopes.tolist() == approx([-2 / 16, 0], rel=1e-12, abs=0)
    assert sd.life_expectancy(sd.at_equilibrium(model).at(b=8), "J") == approx(1.25)
    assert sd.life_expectancy(sd.at_low_density(model), "J") == approx(3)
    assert sd.sensitivity(sd.net_reproductive_rate, sd.at_low_density(model), "b") == approx(1)


def test_a_definition_may_use_the_numbers_and_has_a_sensitivity():
    model = RICKER.at(b="f*exp(-D)", D="2*n[A]", f=20)
    assert list(model.parameters) == ["f"]
    # 3 A + what is added to D = log f.
    assert sd.sensitivity(sd.equilibrium, model, ["f", "D"]).loc["A"].tolist() == approx(
        [1 / 60, -1 / 3]
    )
    with pytest.raises(sd.InputError, match=r"changes with n\[A\]"):
        sd.elasticity(sd.equilibrium, model, "D")


def test_two_sexes():
    assert sd.growth_rate(SEXES) == approx(1.5, rel=1e-14)
    assert sd.stable_stage(SEXES).tolist() == approx([0.64539007, 0.12411348, 0.23049645], abs=6e-9)
    names = ["s_m", "s_f", "rho"]
    assert sd.sensitivity(sd.growth_rate, SEXES, names).tolist() == approx(
        [0.3, 0.3, 0.36], rel=1e-12
    )
    frozen = sd.sensitivity(sd.growth_rate, sd.at_equilibrium(SEXES), "projection")
    assert [frozen.loc[x, x] for x in "mf"] == approx([0.2178, 0.4046], abs=6e-5)
    # m/f = (λ - s_f)/(λ - s_m).
    ratio = lambda m: sd.sex_ratio(m, "m", ["f"])  # noqa: E731
    assert ratio(SEXES) == approx(7 / 13)
    assert sd.sensitivity(ratio, SEXES, "s_f") == approx((-0.7 * 1.3 - 0.7 * 0.3) / 1.3**2)
    k = np.array([2, 6, 60])
    assert sd.compile(sd.growth_rate, SEXES)(k=k).value == approx(0.25 + np.sqrt(0.0625 + k / 4))
    # With too few births, the old females outlast all others.
    with pytest.warns(sd.SymdemogWarning, match="could not be ruled out"):
        assert sd.growth_rate(SEXES.at(k=0.5)) == approx(0.8)


def test_males_alone_are_no_stable_mix_where_a_slope_is_undefined():
    births = "1 - exp(-n[m]/n[f])"
    model = sd.NonlinearModel({"f -> f": f"0.6 + {births}", "f -> m": 0.2, "m -> m": 0.4})
    # With r males for each female, λ = 0.4 + 0.2/r = 1.6 - exp(-r).
    r = brentq(lambda r: 0.2 / r + np.exp(-r) - 1.2, 0.1, 9)
    assert sd.growth_rate(model) == approx(0.4 + 0.2 / r)


def test_proportions_that_do_not_settle_on_one_mix_are_refused():
    def game(sign):
        rates = {f"{x} -> {x}": f"exp({sign}*(n[{x}]/sum(n) - 1/2))" for x in "ab"}
        return sd.NonlinearModel(rates)

    assert sd.stable_stage(game(-1)).tolist() == approx([0.5, 0.5])
    with pytest.raises(sd.NoAnswerError, match="several stable mixes"):
        sd.growth_rate(game(1))
    with pytest.raises(sd.NoAnswerError, match="is unstable"):
        sd.growth_rate(game(-5))


@pytest.mark.parametrize(
    ("question", "model", "remedy"),
    [
        (sd.growth_rate, BEETLE, "at_low_density"),
        (sd.life_expectancy, BEETLE, "at_equilibrium"),
        (sd.reproductive_value, SEXES, "at_equilibrium"),
        (sd.damping_ratio, SEXES, "at_equilibrium"),
        (sd.equilibrium, SEXES, "growth_rate and stable_stage"),
        (sd.equilibrium, sd.Model([[1]]), "NonlinearModel"),
        (lambda m: m.projection, BEETLE, "at_equilibrium"),
    ],
)
def test_what_does_not_apply_names_the_remedy(question, model, remedy):
    with pytest.raises(sd.InputError, match=remedy):
        question(model)


def test_proportions_may_be_written_with_definitions():
    model = sd.NonlinearModel(
        {f"{x} -> {x}": f"2 - n[{x}]/M" for x in "ab"}, definitions={"M": "sum(n)"}
    )
    assert sd.growth_rate(model) == approx(1.5)
    with pytest.raises(sd.InputError, match="grows with the population"):
        sd.sensitivity(sd.growth_rate, model, "M")


def test_a_long_life_cycle():
    # R0 = 8 (1/2)^2 exp(-N), whatever the delay.
    rates = {f"{k} -> {k + 1}": 0.5 if k < 3 else 1 for k in range(1, 40)}
    model = sd.NonlinearModel(rates | {"40 -> 1": "8*exp(-sum(n))"})
    assert sd.equilibrium(model).sum() == approx(math.log(2), rel=1e-13)


def test_the_benchmark_and_its_baseline_agree():
    columns, start = draws(BEETLE, 600), sd.equilibrium(BEETLE).to_numpy()
    values, slopes = by_fsolve(first(columns, 5), start)
    result = sd.compile(sd.equilibrium, BEETLE)(columns)
    assert result.value[:5] == approx(values, rel=1e-7)
    assert np.array([result.sensitivity[x][:5] for x in columns]) == approx(slopes, rel=1e-4)


@pytest.mark.parametrize(
    ("rate", "number"),
    [
        ("2/(1 + (sum(n)/1e9)^4)", 1e9),
        ("2*logistic(50 - sum(n)/1e6)", 5e7),
        ("2*sum(n)/(1e-14 + sum(n))", 1e-14),
    ],
)
def test_density_that_tells_only_far_from_1_is_still_density(rate, number):
    model = sd.NonlinearModel([[rate]])
    assert sd.equilibrium(model).tolist() == approx([number], abs=0, rel=1e-12)
    with pytest.raises(sd.InputError, match="depend on density"):
        sd.growth_rate(model)


def test_a_steep_mating_function_still_depends_on_proportions():
    births = "((n[m]^-60 + n[f]^-60)/2)^(-1/60)/n[f]"
    model = sd.NonlinearModel({"f -> f": f"0.5 + {births}", "f -> m": births, "m -> m": 0.5})
    with pytest.raises(sd.InputError, match="proportions alone"):
        sd.equilibrium(model)


def test_near_as_a_series_says_nothing_of_the_other_stages():
    assert sd.equilibrium(ALLEE, near=pd.Series({"A": 2})).tolist() == [2, 2]


def test_adults_that_pile_up_for_ever_make_no_equilibrium():
    assert len(sd.equilibria(two_stages("8*exp(-n[A]/100)", staying=1))) == 1


def test_a_random_ltre_takes_its_slopes_on_the_branch_of_its_sets():
    # The upper equilibrium is (b + √(b² - 4))/2. At b = 10 the lower one is nearer to the hint.
    result = sd.random_ltre(near(2, 2), ALLEE, {"b": [9, 10, 11]})
    assert result.variance["A"] == approx((1 + 10 / 96**0.5) ** 2 / 4)
