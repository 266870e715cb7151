"""Faults of the numeric back end, each cut down to a small model."""

import pytest

import symdemog as sd


def test_losses_in_a_solve_and_in_a_subtraction_multiply():
    # Life expectancy is 50,000. Each loss alone is tolerable; together they leave 7 digits.
    model = sd.Model(survival=[[0.99998]])
    excess = sd.evaluate(lambda m: sd.life_expectancy(m, start="1") - 49_999, model)
    assert excess == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize(
    "difference",
    [
        lambda m: sd.growth_rate(m) - 1,
        lambda m: sd.growth_rate(m) + -1,
        lambda m: sd.growth_rate(m) + m.parameters["shift"],
    ],
)
def test_cancellation_is_found_wherever_the_sign_comes_from(difference):
    # λ² = 1 + 2e-14, so λ - 1 is 1e-14 to 14 digits.
    model = sd.Model([[0, 1.00000000000002], [1, 0]], parameters={"shift": -1})
    assert sd.evaluate(difference, model) == pytest.approx(1e-14, rel=1e-10, abs=0)
