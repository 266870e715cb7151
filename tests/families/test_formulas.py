"""Formulas for all sizes: against the textbooks, and against the family written out."""

import pickle
import random
from functools import partial

import mpmath
import numpy as np
import pytest
import sympy
from pytest import approx

import symdemog as sd
from symdemog._backends.tracks.sums import Sums
from symdemog._verbs.validation_families import FamilyCheck
from tests.families import cases
from tests.families.cases import BY_AGE, BY_STATE, LESLIE, OLD_AGE, OWL, PARTIAL

RATE, R0, T = sd.growth_rate, sd.net_reproductive_rate, sd.generation_time_parents
THREE = {"n": 3, "P": [0.5, 0.4], "F": [0, 2, 3]}


def first_line(*arguments):
    return str(sd.derive(*arguments)).splitlines()[0]


@pytest.mark.parametrize(
    ("quantity", "family", "wrt", "expected"),
    [
        (R0, LESLIE, None, "Σ[i=1..n](F[i]*l[i])"),
        (T, LESLIE, None, "Σ[i=1..n](i*F[i]*l[i]/λ^i)"),
        (sd.generation_time_cohort, LESLIE, None, "1/R_0*Σ[i=1..n](i*F[i]*l[i])"),
        # Fisher 1930
        (sd.reproductive_value, LESLIE, None, "age[i]: λ^(i - 1)/l[i]*Σ[j=i..n](F[j]*l[j]/λ^j)"),
        # Hamilton 1966
        (sd.intrinsic_rate, LESLIE, "F[k]", "l[k]/(λ^k*T)"),
        (sd.intrinsic_rate, LESLIE, "P[k]", "1/(P[k]*T)*Σ[i=k + 1..n](F[i]*l[i]/λ^i)"),
        (
            lambda m: sd.elasticity(RATE, m, "P[x]"),
            LESLIE,
            None,
            "1/T*Σ[i=x + 1..n](F[i]*l[i]/λ^i)",
        ),
        # Lande 1988
        (T, OWL, None, "alpha + s/(λ - s)"),
        (RATE, OWL, "alpha", "λ*log(s/λ)/T"),
        (RATE, OWL, "b", "λ/(b*T)"),
        (RATE, OWL, "s", "λ*(T - 1)/(s*T)"),
        (R0, PARTIAL, None, "f*s_j^(alpha - 1)*(1 - s^(omega - alpha + 1))/(1 - s)"),
        (partial(sd.age_at_maturity, start="young[1]"), OWL, None, "alpha - 1"),
        (partial(sd.survivorship, start="young[1]"), OWL, None, "s^x"),
        # Breeders survive as those who wait do.
        (
            partial(sd.survivorship, start="young[0]"),
            BY_STATE,
            None,
            "Π[i=0..x - 1](S[i])    if x ≤ m - 1",
        ),
    ],
)
def test_textbook_forms(quantity, family, wrt, expected):
    assert first_line(quantity, family, wrt) == expected


def test_the_equations_of_growth():
    assert str(sd.euler_lotka(LESLIE)).startswith("Σ[i=1..n](F[i]*l[i]/λ^i)\n")
    assert "λ^alpha*(1 - s/λ) = b*s^(alpha - 1)*s_0" in str(sd.derive(RATE, OWL))
    assert sd.euler_lotka(LESLIE).evaluate({"λ": 2, **THREE}) == approx(1 / 4 + 0.6 / 8)


def test_recruitment_has_cases_at_the_first_and_the_last_age():
    text = str(cases.recruitment_slopes()["a[k]"])
    middle = "S[k-1]*w_waiting[k-1]*(B[k] + v_breeder[k] - v_waiting[k])/T    if y + 1 ≤ k ≤ m - 1"
    assert middle in text and "if k = y" in text and "if k = m" in text


@pytest.mark.parametrize(("example", "y", "m"), [("recruitment", 1, 2), ("recruitment-6", 2, 4)])
def test_recruitment_in_general_gives_the_papers_two_models(example, y, m):
    model = sd.example(example)
    own = model.parameters
    values = {x: [own[f"{x}_{i}"] for i in range(y, m + 1)] for x in "aB"}
    values |= {"y": y, "m": m, "S": [own["S_o"]] + [own["S_a"]] * m}
    found = cases.recruitment_slopes().evaluate(values)
    assert found.to_dict() == approx(sd.sensitivity(RATE, model, list(found.index)).to_dict())


def test_recruitment_by_age_gives_the_builders_model():
    rates = {"a_2": 0.3, "a_3": 0.6, "a_4": 0.9, "B_2": 0.6, "B_3": 0.7, "B_4": 0.8}
    model = sd.recruitment_by_age({"S_o": 0.5, "S_a": 0.8, **rates}, classes=4)
    form = sd.derive(RATE, BY_AGE, ["a[k]", "B[k]"])
    found = form.evaluate(y=2, m=4, S=[0.5, 0.8, 0.8, 0.8], B_1=1, **rates)
    expected = sd.sensitivity(RATE, model, list(rates)).to_dict()
    assert found.to_dict() == approx(expected | {"B_1": 0})


def from_birth(quantity, stage):
    return partial(quantity, start=stage)


@pytest.mark.parametrize(
    ("family", "quantity"),
    [
        ("LESLIE", sd.stable_stage),
        ("LESLIE", sd.generation_time_growth),
        ("LESLIE", sd.life_expectancy),
        ("OLD_AGE", sd.reproductive_value),
        ("OLD_AGE", from_birth(sd.survivorship, "age[1]")),
        ("OWL", sd.stable_stage),
        ("PARTIAL", T),
        ("PARTIAL", sd.generation_time_cohort),
        ("LEFKOVITCH", RATE),
        ("LEFKOVITCH", from_birth(sd.survivorship, "size[1]")),
        ("SLOW_JUVENILES", sd.age_at_maturity),
        ("SLOW_JUVENILES", from_birth(sd.survivorship, "young[1]")),
        ("AGEING", T),
        ("MATURING", from_birth(sd.age_at_maturity, "young[1]")),
        ("MATURING", sd.maturity_probability),
        ("SEED_BANK", RATE),
        ("SEED_BANK", R0),
        ("SEED_BANK", sd.generation_time_cohort),
        ("SKIPPING", sd.lifetime_offspring),
        ("WAITING", T),
        ("BY_STATE", sd.life_expectancy),
        ("BY_STATE", RATE),
        ("BY_AGE", R0),
    ],
)
def test_values_and_sensitivities_are_those_of_the_numeric_engine(family, quantity):
    check = FamilyCheck(quantity, getattr(cases, family), 0, np.random.default_rng(0))
    assert len(check.tried) >= 4
    value, slopes = check.errors["formula for all sizes"]
    assert value < 1e-11 and slopes < 1e-11
    assert check.errors.get("derivative in a size", [0, 0])[1] < 1e-11


def random_family(draw):
    """Two tracks, with any of the ways of staying, crossing and breeding."""
    rates = ["{0}", "{0}[i]", "{0}*exp(-c*i)"]

    def arcs(options, **always):
        pairs = [*always.items(), *draw.sample(sorted(options.items()), draw.randint(0, 2))]
        return {arc: draw.choice(rates).format(x) if "i" in arc else x for arc, x in pairs}

    ways = {"x[i] -> x[i]": "a", "y[m] -> y[m]": "b", "x[i] -> y[i+1]": "d", "x[i] -> y[m]": "e"}
    chain = {"x[i] -> x[i+1]": "g", "x[n] -> y[1]": "h", "y[i] -> y[i+1]": "p"}
    survival = arcs(ways, **chain)
    if {"x[i] -> y[i+1]", "x[i] -> y[m]"} <= set(survival):
        del survival["x[i] -> y[m]"]
    fertility = arcs({"x[n] -> x[1]": "r", "y[m] -> y[1]": "t"}, **{"y[i] -> x[1]": "f"})
    return sd.ModelFamily(stages=["x[1..n]", "y[1..m]"], survival=survival, fertility=fertility)


@pytest.mark.filterwarnings("ignore::symdemog.SymdemogWarning")
@pytest.mark.parametrize("seed", range(5))
def test_random_families(seed):
    family = random_family(random.Random(seed))
    quantity = from_birth(sd.life_expectancy, "x[1]") if seed % 2 else R0
    check = FamilyCheck(quantity, family, 0, np.random.default_rng(0))
    assert check.tried and max(check.errors["formula for all sizes"]) < 1e-10


def test_validate_sees_a_limit_that_is_off_by_one(monkeypatch):
    table = sd.validate(R0, OLD_AGE, points=1).table
    assert table.loc["formula for all sizes", "status"] == "passed"
    assert "n = 1;" in table.loc["formula for all sizes", "note"]
    closed = Sums._closed
    monkeypatch.setattr(
        Sums, "_closed", lambda self, x, i, low, high, full: closed(self, x, i, low + 1, high, full)
    )
    assert not sd.validate(R0, OLD_AGE, points=1).passed


def test_expr_is_in_sympys_sums_and_gives_the_value():
    form = sd.derive(RATE, OLD_AGE, "P[k]")
    assert all(form.expr.has(x) for x in (sympy.Sum, sympy.Product, sympy.Indexed, sympy.Piecewise))
    model = OLD_AGE.at(n=3, P=[0.5, 0.4, 0.3], F=[0, 2, 3])
    n, k, rate = sympy.symbols("n k lambda")
    values = {sympy.IndexedBase(x[0])[int(x[2])]: v for x, v in model.parameters.items()}
    values[rate] = RATE(model)
    for index in (1, 2, 3):
        found = form.expr.subs({n: 3, k: index}).doit().xreplace(values)
        assert float(found) == approx(sd.sensitivity(RATE, model, f"P_{index}"))
    assert float(form.roots[rate].subs(n, 3).doit().xreplace(values)) == approx(0, abs=1e-14)
    assert form.meanings[sympy.Symbol("T")] == "generation time"
    assert set(form.short[1]) == set(form.meanings)


def test_evaluate():
    form, model = sd.derive(RATE, LESLIE, "P[k]"), LESLIE.at(THREE)
    assert form.evaluate(k=1, **THREE) == approx(sd.sensitivity(RATE, model, "P_1"), rel=1e-14)
    assert list(form.evaluate(THREE).index) == ["P_1", "P_2"]
    precise = sd.evaluate(lambda m: sd.sensitivity(RATE, m, "P_2"), model, digits=50)
    assert str(form.evaluate(THREE, k=2, digits=50)) == str(precise)
    # The formula divides by P[2], and takes its limit. λ = 1, T = 2, and l_2 F_3/T is 0.75.
    assert form.evaluate(n=3, k=2, P=[0.5, 0], F=[0, 2, 3]) == approx(0.75, rel=1e-15)
    assert pickle.loads(pickle.dumps(form)).evaluate(THREE, k=1) == form.evaluate(THREE, k=1)
    draws = form.lambdify()(n=3, k=2, P=[[0.5, 0], [0.5, 0.4]], F=[0, 2, 3])
    assert draws == approx([0.75, float(precise)])
    stages = sd.derive(sd.stable_stage, OWL)
    assert stages.evaluate().to_dict() == approx(sd.stable_stage(OWL).to_dict())
    assert stages["young[i]"].evaluate(i=2) == approx(sd.stable_stage(OWL)["young[2]"])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({**THREE, "k": 3}, "out of its range: 1 ≤ k ≤ n - 1"),
        ({**THREE, "P": [0.5]}, "P needs 2 values at n = 3, P_1 to P_2, not 1"),
        ({"k": 1}, "'n' has no value"),
        ({"n": 3, "P": 0.5}, "'F_1' has no value"),
        ({**THREE, "Q": 1}, "unknown parameter 'Q'"),
    ],
)
def test_evaluate_refuses(values, message):
    with pytest.raises(sd.SymdemogError, match=message):
        sd.derive(RATE, LESLIE, "P[k]").evaluate(values)


def test_a_stage_that_outlasts_the_rest_is_a_condition():
    family = sd.ModelFamily(
        stages=["age[1..n]", "old"],
        survival={"age[i] -> age[i+1]": "s", "age[n] -> old": "s", "old -> old": "r"},
        fertility={"age[n] -> age[1]": "f"},
        parameters={"n": 2, "s": 0.5, "f": 0.5, "r": 0.9},
    )
    form = sd.derive(RATE, family)
    assert "r < λ" in form.conditions
    assert form.evaluate(r=0.1) == approx(0.5)
    with pytest.raises(sd.NoAnswerError, match="outlasts"):
        form.evaluate()
    assert RATE(family) == approx(0.9)


def test_removable_singularities_take_their_limits():
    # With no deaths among adults, four breeding ages and λ = s = 1: T is the mean of 2, ..., 5.
    family = PARTIAL.at(alpha=2, omega=5, s=1, s_j=0.5, f=0.5)
    assert sd.derive(T, PARTIAL).evaluate(family.parameters) == approx(3.5, rel=1e-15)
    assert sd.derive(R0, PARTIAL).evaluate(family.parameters) == approx(1, rel=1e-15)
    # One more breeding age adds f s_j to the Euler-Lotka sum.
    assert sd.sensitivity(RATE, family, "omega") == approx(0.25 / 3.5, rel=1e-14)
    half = family.at(omega=5.5, f=2 / 4.5)
    assert (RATE(half), T(half)) == approx((1, 3.75), rel=1e-12)


def test_sizes_are_parameters_like_any_other():
    def lande(alpha, b=0.24):
        s = mpmath.mpf("0.942")
        return mpmath.findroot(lambda z: z**alpha * (1 - s / z) - b * 0.08 * s ** (alpha - 1), 1)

    assert RATE(OWL.at(alpha=2.5)) == approx(float(lande(2.5)), rel=1e-14)
    slope = float((lande(3.0001) - lande(2.9999)) / 0.0002)
    assert sd.sensitivity(RATE, OWL, "alpha") == approx(slope, rel=1e-7)
    curve = float((lande(3.01) - 2 * lande(3) + lande(2.99)) / 1e-4)
    assert sd.second_derivatives(RATE, OWL, ["alpha"]).iloc[0, 0] == approx(curve, rel=1e-4)
    draws = pickle.loads(pickle.dumps(sd.compile(RATE, OWL)))(alpha=[2, 2.5, 7])
    assert draws.value == approx([float(lande(x)) for x in (2, 2.5, 7)], rel=1e-12)
    assert float(lande(sd.target(RATE, OWL.at(b=1.5), "alpha", 1.02), 1.5)) == approx(1.02)
    spread = sd.delta_method(RATE, OWL.at(alpha={"se": 0.5}))
    assert spread.se == approx(0.5 * abs(slope), rel=1e-6)
    later = sd.sensitivity(R0, PARTIAL.at(omega="alpha + 5"), "alpha")
    assert later == approx(R0(PARTIAL) * np.log(0.6))
    assert sd.derive(R0, PARTIAL.at(omega="alpha + 5"), "alpha").evaluate() == approx(later)


def test_what_needs_the_stages_never_ignores_a_size():
    with pytest.warns(sd.SymdemogWarning, match="in alpha, omega are NaN, because this quantity"):
        table = sd.sensitivity(sd.lifespan_variance, PARTIAL)
    assert table.loc["young[1]", ["alpha", "omega"]].isna().all() and table["s"].notna().all()
    with pytest.raises(sd.NoAnswerError, match="no derivative in a size"):
        sd.sensitivity(sd.lifespan_variance, PARTIAL, "alpha")
    with pytest.raises(sd.NoAnswerError, match="no derivative in a size"):
        sd.derive(sd.lifespan_variance, PARTIAL, "alpha")
    with pytest.warns(sd.SymdemogWarning, match="another structure"):
        assert sd.compile(sd.stable_stage, OWL, wrt=[])(alpha=[3, 4]).ok.tolist() == [True, False]
    assert "alpha = 3" in sd.derive(sd.lifespan_variance, OWL).conditions
    assert sd.characteristic_polynomial(OWL).conditions == ["alpha = 3"]
    with pytest.raises(sd.InputError, match="must be whole"):
        sd.damping_ratio(OWL.at(alpha=2.5))
    with pytest.raises(sd.NoAnswerError, match="n is a whole number"):
        sd.derive(RATE, LESLIE, "n")


def test_our_names_give_way():
    family = sd.ModelFamily(
        stages=["age[1..n]"],
        survival={"age[x] -> age[x+1]": "l[x]*T"},
        fertility={"age[x] -> age[1]": "i*j"},
    )
    form = sd.derive(RATE, family, "l[k]")
    values = {"n": 3, "l": [0.5, 0.4], "T": 0.9, "i": 2, "j": 0.5}
    expected = sd.sensitivity(RATE, family.at(values), ["l_1", "l_2"])
    assert form.evaluate(values).tolist() == approx(expected.tolist())
    assert form.meanings[sympy.Symbol("t")] == "generation time"


@pytest.mark.parametrize(
    ("arcs", "reason"),
    [
        ({"x[i+1] -> x[i]": "r"}, "neither stays nor moves on"),
        ({"x[i] -> x[i+2]": "r"}, "neither stays nor moves on"),
        ({"x[1] -> x[1]": "r"}, "an exception within a range"),
        ({"x[i] -> y[i]": "r", "y[i] -> x[i]": "r"}, "can go round"),
    ],
)
def test_other_life_cycles_are_refused_and_work_at_a_fixed_size(arcs, reason):
    family = sd.ModelFamily(
        stages=["x[1..n]", "y[1..n]"],
        survival={"x[i] -> x[i+1]": "s", **arcs},
        fertility={"x[n] -> x[1]": "f"},
    )
    with pytest.raises(sd.NoAnswerError, match=f"{reason}.*fix"):
        sd.derive(RATE, family)
    assert sd.derive(R0, family.fix(n=3)).evaluate(s=0.5, r=0, f=4) == approx(1)


@pytest.mark.parametrize(
    "quantity",
    [
        sd.lifespan_variance,
        lambda m: sd.stable_stage(m) / np.sum(sd.stable_stage(m)),
        lambda m: np.sum(sd.stable_stage(m)),
        lambda m: sd.stable_stage(m)["age[2]"],
        lambda m: sd.growth_rate(m.at(n=3)),
        lambda m: sd.growth_rate(m) / len(m.stages),
        lambda m: sd.second_derivatives(RATE, m),
        partial(sd.life_expectancy, start={"age[1]": 1, "age[2]": 1}),
    ],
)
def test_other_quantities_are_refused(quantity):
    with pytest.raises(sd.SymdemogError):
        sd.derive(quantity, LESLIE)


STEINER = {"ages": 4, "stages": ["a", "b"], "switching": [["1 - g", 0.2], ["g", 0.8]]}
STEINER |= {"survival": "0.8 - age/10 - size/20", "covariates": {"size": [1, 2]}}


@pytest.mark.parametrize("last_age", ["die", "repeat", None])
@pytest.mark.parametrize("quantity", [sd.life_expectancy, sd.stage_durations])
def test_steiners_formulas_with_free_indices(last_age, quantity):

    model = (
        sd.AgeStageModel(**STEINER, parameters={"g": 0.3}, last_age=last_age)
        if last_age
        else sd.example("swan")
    )
    quantity = partial(quantity, start=model.stages[0])
    for wrt, part in (("p(a,j)", "survival"), ("q(a,i,j)", "switching")):
        found, expected = sd.derive(quantity, model, wrt), sd.sensitivity(quantity, model, part)
        found, expected = np.ravel(found.evaluate()), np.ravel(expected)
        is_compared = np.isfinite(found) & np.isfinite(expected)
        assert is_compared.mean() > 0.7
        assert found[is_compared] == approx(expected[is_compared], abs=1e-12)


def test_steiners_formulas_print_as_the_papers():
    swan = sd.example("swan")
    assert first_line(sd.life_expectancy, swan, "p(a,j)") == "L(a,j,m)*Σ[i=1..5](e(a+1,i)*q(a,i,j))"
    assert first_line(sd.stage_durations, swan, "q(a,i,j)") == "L(a,j,m)*N(a+1,k,i)*p(a,j)"
    with pytest.raises(sd.InputError, match=r"only derive takes.*wrt='survival'"):
        sd.sensitivity(sd.life_expectancy, swan, "p(a,j)")
