"""Where a formula could be silently wrong: rates of 0, and sizes that follow from other names."""

from functools import partial

import pandas as pd
import pytest
import sympy
from pytest import approx

import symdemog as sd
from tests.families.cases import LESLIE, OWL, PARTIAL
from tests.forms.test_export import defined

RATE, R0 = sd.growth_rate, sd.net_reproductive_rate


def by_age(fertility):
    return sd.ModelFamily(
        stages=["age[1..n]"], survival={"age[i] -> age[i+1]": "s"}, fertility=fertility
    )


def test_a_stage_is_mature_only_while_it_has_offspring():
    form = sd.derive(partial(sd.age_at_maturity, start="age[1]"), LESLIE)
    assert "0 < F[i] for 1 ≤ i ≤ n" in form.conditions
    assert form.evaluate(n=3, P=0.5, F=[1, 2, 3]) == 0
    with pytest.raises(sd.NoAnswerError, match="only while 0 < F"):
        form.evaluate(n=3, P=0.5, F=[0, 2, 3])
    last = by_age({"age[n] -> age[1]": "f", "age[1] -> age[n]": 0})
    assert sd.derive(sd.age_at_maturity, last)["age[i]"].evaluate(n=4, i=1, s=0.5, f=2) == 3


@pytest.mark.parametrize(
    "fertility",
    [{"age[i] -> age[1]": "f*(i - 1)"}, {"age[i] -> age[1]": "f", "age[1] -> age[1]": 0}],
)
def test_a_range_that_is_partly_mature_is_refused(fertility):
    with pytest.raises(sd.NoAnswerError, match="split that range"):
        sd.derive(sd.maturity_probability, by_age(fertility))


@pytest.mark.parametrize(
    ("quantity", "values"),
    [
        (sd.generation_time_cohort, {"P": 0.5, "F": 0}),
        (sd.generation_time_parents, {"P": [0, 0.5], "F": [0, 1, 1]}),
    ],
)
def test_with_no_births_there_is_no_generation_time(quantity, values):
    with pytest.raises(sd.NoAnswerError):
        sd.derive(quantity, LESLIE).evaluate(n=3, **values)


def test_those_who_cannot_mature_have_no_age_at_maturity():
    family = sd.ModelFamily(
        stages=["x[1..n]", "y[1..m]"],
        survival={"x[i] -> y[i]": "a"},
        fertility={"y[i] -> x[1]": "f"},
    )
    ages = sd.derive(sd.age_at_maturity, family).evaluate(n=2, m=1, a=0.5, f=3)
    assert ages.to_dict() == approx({"x[1]": 1, "x[2]": float("nan"), "y[1]": 0}, nan_ok=True)
    slopes = sd.derive(sd.age_at_maturity, family, "a").evaluate(n=2, m=1, a=0.5, f=3)
    assert slopes.isna().tolist() == [False, True, False]


def test_a_vector_that_two_ranges_share_runs_to_the_end_of_the_longer():
    family = sd.ModelFamily(
        stages=["x[1..n]", "y[1..m]"],
        survival={"x[i] -> x[i+1]": "S[i]", "x[n] -> y[1]": 0.5, "y[i] -> y[i+1]": "S[i]"},
        fertility={"y[m] -> x[1]": 4},
    )
    # R0 is 2 S_1^2 S_2.
    form, values = sd.derive(R0, family, "S[k]"), {"n": 2, "m": 3, "S": [0.5, 0.25]}
    assert [form.evaluate(values, k=k) for k in (1, 2, 3)] == [0.5, 0.5, 0]


def test_a_name_that_defines_a_size_is_a_size():
    slope = sd.derive(RATE, OWL, "alpha").evaluate()
    assert sd.derive(RATE, OWL.at(alpha="2*c", c=1.5), "c").evaluate() == approx(2 * slope)
    # R0 is f s_j^2 (1 - s^(2 e + 1))/(1 - s).
    form = sd.derive(R0, PARTIAL.at(omega="alpha + d", d="2*e", e=2), "e")
    assert form.evaluate() == approx(-2 * 1.1 * 0.36 * 0.8**5 * float(sympy.log(0.8)) / 0.2)
    assert sd.derive(R0, LESLIE.at(n="2*c")).evaluate(c=1.5, P=0.5, F=1) == 1.75
    space = defined(sd.derive(R0, PARTIAL.at(omega="alpha + d")).code("python"))
    assert space["net_reproductive_rate"](alpha=2, d=1, f=2, s=0.5, s_j=0.5) == approx(1.5)


def test_the_slope_in_a_size_with_two_types_of_newborn():
    family = sd.ModelFamily(
        stages=["seed", "plant[1..n]"],
        survival={"seed -> plant[1]": "g", "plant[i] -> plant[i+1]": "s"},
        fertility={"plant[n] -> seed": "f", "plant[n] -> plant[1]": "c"},
        parameters={"n": 3, "g": 0.5, "s": 0.5, "f": 4, "c": 2},
    )
    # s^(n - 1) (c + f g/λ) = λ^n has the root 1, and a generation takes n + 1/2 steps.
    assert sd.sensitivity(RATE, family, "n") == approx(float(sympy.log(0.5)) / 3.5)


def test_cases_of_a_size_are_joined_or_have_no_slope_in_it():
    def family(first):
        steps = {"x[i] -> y[i+1]": "s", "y[i] -> y[i+1]": "s", "y[i] -> z[i+1]": "s"}
        return sd.ModelFamily(
            stages=["x[0..0]", "y[1..a-1]", "z[a..a]"],
            survival={**steps, "x[i] -> z[i+1]": first},
            fertility={"z[a] -> x[0]": "f"},
            parameters={"a": 1, "s": 0.5, "f": 2},
        )

    # λ^(a + 1) = f s^a, also with no stage between the first and the last.
    assert sd.sensitivity(RATE, family("s"), "a") == approx(float(sympy.log(0.5)) / 2)
    with pytest.raises(sd.NoAnswerError, match="from case to case"):
        sd.derive(RATE, family("s/2"), "a")
    with pytest.raises(sd.NoAnswerError, match="from case to case"):
        sd.derive(partial(sd.survivorship, start="young[1]"), PARTIAL, "omega")


def test_a_start_may_be_named_by_a_size():
    assert sd.life_expectancy(PARTIAL, start="adult[omega - 1]") == approx(1.8)


def test_seasons_and_environments_keep_their_stages():
    with pytest.raises(sd.InputError, match="change its stages"):
        sd.PeriodicModel([OWL, OWL]).at(alpha=4)
    with pytest.raises(sd.InputError, match="change its stages"):
        sd.StochasticModel(OWL, environments=pd.DataFrame({"alpha": [3, 4]}))


def test_a_sum_of_sums_can_be_written_out():
    family = sd.ModelFamily(
        stages=["x[1..n]", "y[1..n]"],
        survival={"x[i] -> x[i+1]": "s", "x[i] -> y[i]": "a[i]", "y[i] -> y[i+1]": "r"},
        fertility={"y[i] -> x[1]": "f"},
    )
    a, (f, r, s) = sympy.IndexedBase("a"), sympy.symbols("f r s")
    found = sd.derive(R0, family).expr.subs("n", 2).doit()
    assert sympy.expand(found - f * (a[1] * (1 + r) + s * a[2])) == 0
