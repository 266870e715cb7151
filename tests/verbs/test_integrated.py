"""Integrated sensitivities, against differences along each constrained change."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import symdemog as sd

MURRE = sd.example("murre")
LESLIE = sd.Model([[0, "f", 2], [0.5, 0, 0], [0, 0.7, 0.6]], parameters={"f": 1})
WEIGHTS = np.arange(1.0, 17).reshape(4, 4)


def by_differences(quantity, part, weights):
    rates = getattr(MURRE, part).to_numpy()
    result = {}
    for i, j in np.argwhere(rates):
        change = np.zeros((4, 4))
        change[:, j] = weights[:, j] * (rates[:, j] > 0) * (np.arange(4) != i)
        change /= -change.sum()
        change[i, j] = 1
        up, down = (quantity(sd.Model(**{part: rates + h * change})) for h in (1e-6, -1e-6))
        result[i, j] = np.asarray(up - down) / 2e-6
    return result


@pytest.mark.parametrize(
    ("quantity", "part", "compensation", "weights"),
    [
        (sd.population_entropy, "projection", "equal", np.ones((4, 4))),
        (sd.survivor_entropy, "survival", "proportional", MURRE.survival.to_numpy()),
        (lambda m: sd.life_expectancy(m).iloc[0], "survival", WEIGHTS, WEIGHTS),
        (sd.growth_rate, "projection", {"I": 1, "E": 2, "F": 5}, np.outer([1, 2, 0, 5], [1] * 4)),
        (sd.stable_stage, "projection", "equal", np.ones((4, 4))),
    ],
)
def test_agrees_with_differences(quantity, part, compensation, weights):
    table = sd.integrated_sensitivity(quantity, MURRE, part, step=-2, compensation=compensation)
    found = table.to_numpy().reshape(-1, 4, 4)
    assert (found[:, 0, 1:3] == 0).all()
    for (i, j), expected in by_differences(quantity, part, weights).items():
        assert_allclose(found[:, i, j], -2 * expected, rtol=1e-6, atol=1e-8)


def test_weights_as_arcs_or_a_series():
    ask = partial(sd.integrated_sensitivity, sd.growth_rate, MURRE)
    arcs = {f"{source} -> {to}": 1 for source in "IEHF" for to in "EH"}
    assert_allclose(ask(compensation=arcs), ask(compensation=pd.Series({"E": 3, "H": 3})))


def test_what_nothing_can_make_up_for_is_marked():
    table = sd.integrated_sensitivity(sd.growth_rate, LESLIE)
    assert table.isna().sum().tolist() == [3, 0, 0]
    table = sd.integrated_sensitivity(sd.growth_rate, MURRE, compensation={"F": 1})
    assert table.isna().sum(axis=1).tolist() == [0, 0, 0, 4]


def test_each_age_makes_up_for_its_own_change():
    model = sd.AgeStageModel(
        transitions=[[[0.2, 0.1], [0.5, 0.6]], [[0.3, 0.2], [0.4, 0.1]]], last_age="die"
    )
    expectancy = partial(sd.life_expectancy, start="1")
    # Only the first move matters: it leads to a survival of 0.7 or of 0.3.
    table = sd.integrated_sensitivity(expectancy, model, "transitions")
    assert_allclose(table, [[0.4, 0], [-0.4, 0], [0, 0], [0, 0]], atol=1e-15)
    with pytest.raises(sd.InputError, match="wrt='transitions'"):
        sd.integrated_sensitivity(expectancy, model, "survival")


def test_is_a_quantity_for_the_other_verbs():
    def entry(model):
        return sd.integrated_sensitivity(sd.population_entropy, model).loc["1", "2"]

    assert sd.validate(entry, LESLIE).passed


@pytest.mark.parametrize("model", [LESLIE, sd.example("recruitment"), MURRE])
@pytest.mark.parametrize("on_chain", [True, False])
def test_correlation_is_that_of_the_table(model, on_chain):
    table = sd.entropy_and_growth(model, on_chain=on_chain)
    found = sd.entropy_growth_correlation(model, on_chain=on_chain)
    assert found == pytest.approx(table.corr().iloc[0, 1], abs=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wrt": "daughters"}, "wrt: unknown matrix"),
        ({"wrt": "fertility"}, "No entry"),
        ({"step": None}, "step: a value is missing"),
        ({"compensation": "proportionate"}, "Did you mean 'proportional'"),
        ({"compensation": {"E": -1, "H": 2}}, "cannot be negative"),
        ({"compensation": {"X": 1}}, "compensation: unknown stage"),
        ({"compensation": [[1, 2], [3, 4]]}, "4 stages"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(sd.SymdemogError, match=message):
        sd.integrated_sensitivity(sd.growth_rate, MURRE, **options)


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        ([[0, 8], [0.5, 0]], "No stage has two transitions"),
        ([[0.5, 2, 0], [0.5, 0.5, 0], [0, 0.1, 0.2]], "on_chain=False"),
        ([[0.3, 0.3, 0.3]] * 3, "responds alike"),
    ],
)
def test_no_correlation(rates, message):
    with pytest.raises(sd.SymdemogError, match=message):
        sd.entropy_growth_correlation(sd.Model(rates))
