"""Every quantity of the life history works with every verb, and as text."""

import inspect
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import symdemog as sd
from symdemog._vocabulary import parse_quantity

# These need other models or arguments, and have their own tests. A new quantity is tested here.
ELSEWHERE = """
    breeding_proportion chain_fundamental_matrix damping_ratio demetrius_entropy duration_change
    eigenvalue_response eigenvalues eigenvector_response entropy_and_growth
    entropy_growth_correlation entropy_response fundamental_matrix growth_rate keyfitz_entropy
    keyfitz_entropy_given_stage life_expectancy loop_elasticities loops net_reproductive_rate
    oscillation_period maximum_amplification maximum_attenuation kreiss_bound
    extinction_probability longevity convergence_time
    population_entropy quasi_stationary_distribution reproductive_value sensitivity_factor
    stable_stage stage_durations stage_survivorship stasis_elasticity stasis_sensitivity
    stationary_distribution survival_elasticity survival_probabilities survival_sensitivity
    survivor_entropy survivorship_change survivorship_factor switching_probabilities
    switching_sensitivity truncation_bias
    cycle cycle_multipliers equilibrium invasion_exponent jacobian jacobian_eigenvalues
    jacobian_radius selection_gradient sex_ratio stability_margins
    log_growth_variance log_stochastic_growth_rate quasi_extinction_probability
    small_noise_log_growth_rate stochastic_elasticity stochastic_growth_rate stochastic_projection
"""
EVERY = {name for name in sd.__all__ if hasattr(getattr(sd, name), "formula")}
QUANTITIES = sorted(EVERY - set(ELSEWHERE.split()))
ARGUMENTS = {"to": "2", "reaching": "2", "start": {"1": 3, "2": 1}, "max_age": 2, "steps": 2}
ARGUMENTS |= {"births": "poisson", "max_offspring": 2}
U, F = np.array([[0.2, 0], [0.3, 0.6]]), np.array([[0, 2], [0, 0]])


def bound(name):
    accepted = inspect.signature(getattr(sd, name)).parameters
    options = {word: value for word, value in ARGUMENTS.items() if word in accepted}
    return partial(
        getattr(sd, name), **options, **({"population": [3, 1]} if "steps" in options else {})
    )


def test_the_quantities_are_found():
    assert {*ELSEWHERE.split(), "survivorship"} <= EVERY


@pytest.mark.parametrize("name", QUANTITIES)
def test_all_routes_agree(name):
    model = sd.Model(
        survival=[["a", 0], [0.3, "s"]],
        fertility=[[0, "f"], [0, 0.25]],
        parameters={"a": 0.2, "s": 0.6, "f": 2},
    )
    quantity = bound(name)
    report = sd.validate(quantity, model)
    assert report.passed, report
    assert "skipped" not in str(report)
    text = ", ".join(f"{word}={value!r}" for word, value in quantity.keywords.items())
    assert_allclose(parse_quantity(f"{name}({text})")(model), quantity(model))


@pytest.mark.parametrize("name", QUANTITIES)
def test_derivatives_in_entries_that_are_zero(name):
    """A second type of newborn appears, and survivors start to shrink."""
    quantity, step = bound(name), 1e-6
    for part, cell in (("fertility", (1, 1)), ("survival", (0, 1))):
        change = np.zeros((2, 2))
        change[cell] = 1

        def at(x, part=part, change=change):
            matrices = {"survival": U, "fertility": F}
            return np.ravel(quantity(sd.Model(**matrices | {part: matrices[part] + x * change})))

        expected = (4 * at(step) - 3 * at(0) - at(2 * step)) / (2 * step)
        found = sd.sensitivity(quantity, sd.Model(survival=U, fertility=F), part, along=change)
        assert_allclose(np.ravel(found), expected, rtol=1e-6, atol=1e-7)


def test_the_mix_of_newborns_follows_the_parameters():
    # Newborn types 1 and 2 live 1 and 2 censuses, so the mean is (f + 2)/(f + 1).
    model = sd.Model(survival=[[0, 0], [0, 0.5]], fertility=[[0, "f"], [0, 1]], parameters={"f": 1})
    average = partial(sd.life_expectancy, start=sd.newborn_distribution)
    assert sd.sensitivity(average, model, "f") == pytest.approx(-0.25)


def test_population_size_depends_on_a_named_start():
    model = sd.Model([["r"]], parameters={"r": 1.1, "n": 10})
    found = sd.sensitivity(partial(sd.population_size, population=["n"], steps=100), model)
    assert_allclose(found[["r", "n"]], [1000 * 1.1**99, 1.1**100])
