"""A counterexample is confirmed in balls, and a proof lists all that narrows it."""

import mpmath
import numpy as np
import pytest

import symdemog as sd
from symdemog._algebra.program import schedule
from symdemog._backends import balls
from symdemog._backends.numeric.digits import context
from symdemog._backends.numeric.engine import in_digits
from symdemog._model.protocol import parameters_of
from symdemog._model.view import view_of
from tests.claims.table import SMALL

CANCELLING = [
    "(a^n + y^n)*(a^(n + 2) + y^(n + 2)) - (a^(n + 1) + y^(n + 1))^2 = a^n*y^n*(a - y)^2",
    "exp(400*a) + sqrt(2) - exp(400*a) = sqrt(2)",
    "(1 + exp(-300*a))^2 - 1 - 2*exp(-300*a) = exp(-600*a)",
    "cosh(200*x)^2 - sinh(200*x)^2 = 1",
    "exp(400*a) + b > exp(400*a)",
    "sqrt(1 + exp(-500*a)) > 1",
]


@pytest.mark.parametrize("text", CANCELLING)
def test_true_claim_that_cancels_heavily_is_proved(judged, text):
    assert judged(holds=text, **SMALL).verdict == "proved"


def test_true_claim_beyond_the_algebra_is_not_refuted(judged):
    text = "exp(40*a) + sqrt(3 + 2*sqrt(2)) - exp(40*a) = 1 + sqrt(2)"
    assert judged(holds=text, **SMALL).verdict == "undecided"


def test_number_that_cancels_heavily(judged):
    text = "exp(200) + sqrt(2) - exp(200)"
    assert judged(quantity=text, printed="1.414").verdict == "agrees"
    assert judged(quantity=text, printed="0.0").verdict == "refuted"


@pytest.mark.parametrize(
    ("text", "conditions"),
    [
        ("dominant_eigenvalue([[a - b, 0], [b, 0]]) = a - b", {"b < a"}),
        ("sum(i, i=[1, a]) = a*(a + 1)/2", {"a is whole"}),
        ("sum(1, i=[4, n]) = n - 3", {"3 ≤ n"}),
        ("sum(1, i=[1, n/2]) = n/2", {"each limit of a sum or product is whole"}),
        ("[[1, 1], [0, 1]]^x = [[1, x], [0, 1]]", {"x is whole"}),
        ("sum(x*(1 - x)^t, t=[0, inf]) = 1", {"the powers in a series tend to 0"}),
    ],
)
def test_what_narrows_a_proof_is_listed(judged, text, conditions):
    found = judged(holds=text, **SMALL)
    assert found.verdict == "proved"
    assert conditions <= set(found.conditions)


def test_equilibrium_density_makes_the_growth_rate_one(judged):
    model = sd.Model(survival=[[0, 0], ["s0", "s"]], fertility=[[0, "phi*exp(-N)"], [0, 0]])
    at = {"N": "log(phi*s0/(1 - s))"}
    assert judged(model, quantity="growth_rate", formula="1", at=at).verdict == "proved"


QUANTITIES = [
    sd.growth_rate,
    sd.reproductive_value,
    sd.net_reproductive_rate,
    sd.lifespan_variance,
    sd.generation_time_growth,
    sd.population_entropy,
    sd.damping_ratio,
    lambda view: sd.sensitivity(sd.stable_stage, view, "projection"),
]


@pytest.mark.parametrize("quantity", QUANTITIES)
@pytest.mark.parametrize("name", ["recruitment", "teasel"])
def test_balls_are_narrow_and_hold_the_precise_value(name, quantity):
    model = sd.example(name)
    program = schedule([quantity(view_of(model))])
    precise = in_digits(program, parameters_of(model), 45)[0]
    with balls.precision(60):
        found = balls.Balls(parameters_of(model)).run(program)[0]
        for x, y in zip(map(balls.ball, found.flat), precise.flat):
            assert abs(x - balls.ball(y)) * 10**40 < 1
            assert mpmath.isfinite(balls.middle(x, context(20)))


@pytest.mark.parametrize("scale", [1, 10**30, 10**400])
def test_dominant_eigenvalue_of_a_badly_scaled_cycle_is_enclosed(scale):
    """The product of the three arcs is 2."""
    matrix = np.diag([balls.fmpq(scale), balls.fmpq(1, scale)], -1)
    matrix[0, 2] = 2
    with balls.precision(60):
        assert abs(balls._Dominant(matrix).value ** 3 - 2) * 10**45 < 1


def test_tie_at_a_rational_growth_rate_is_confirmed(judged):
    text = "dominant_eigenvalue([[0, 1/3], [a/3, 0]]) > 1/3"
    assert judged(holds=text, assume="0.9999999999 < a < 2", **SMALL).verdict == "refuted"
    with balls.precision(30):
        matrix = np.array([[0, balls.fmpq(1, 3)], [balls.fmpq(1, 3), 0]])
        assert balls._Dominant(matrix).value == balls.fmpq(1, 3)


def test_balls_do_not_sum_a_divergent_series():
    model = sd.Model(survival=[[0.5, 0], [0, 1]], fertility=np.eye(2))
    with balls.precision(30):
        found = balls.Balls(parameters_of(model)).run(
            schedule([sd.life_expectancy(view_of(model))])
        )
        assert found[0][0] == 2
        assert not balls.is_known(found[0][1])
