"""The exact terms of a life table response experiment."""

from itertools import combinations

import numpy as np
import pytest
from pytest import approx

import symdemog as sd

PRODUCT = sd.Model([["a*b*c"]], parameters={"a": 1, "b": 1, "c": 1})
TREATED = {"a": 2, "b": 3, "c": 4}


def terms(**options):
    return sd.ltre(sd.growth_rate, PRODUCT, TREATED, **options).interactions


def test_a_product_multiplies_out():
    expected = {"a": 1, "b": 2, "c": 3, "a × b": 2, "a × c": 3, "b × c": 6, "a × b × c": 6}
    assert terms(interactions="all").to_dict() == terms(interactions=7).to_dict() == expected
    assert terms(interactions=1).to_dict() == {"a": 1, "b": 2, "c": 3, "higher orders": 17}
    assert terms() is None


def test_about_the_mean_the_even_terms_of_a_product_vanish():
    found = terms(interactions="all", baseline="mean")
    assert found.tolist() == approx([5, 7.5, 9, 0, 0, 0, 1.5])


def test_the_variance_among_matrices():
    """The matrices of exactLTRE's examples, by the definition of Hernández et al. (2023)."""
    rates = np.array([[0.8, 0.7, 5, 0.2], [0.9, 0.5, 4, 0.3], [0.4, 0.6, 6, 0.25]])

    def matrix(x):
        return [[0, 0, x[2]], [x[0], 0, 0], [0, x[1], x[3]]]

    def response(group):
        mixed = np.where(np.isin(range(4), group), rates, rates.mean(0))
        return np.var([max(abs(np.linalg.eigvals(matrix(x)))) for x in mixed], ddof=1)

    def subsets(group):
        return [x for k in range(1, len(group) + 1) for x in combinations(group, k)]

    expected = [
        sum((-1) ** (len(group) - len(x)) * response(x) for x in subsets(group))
        for group in subsets(range(4))
    ]
    result = sd.random_ltre(
        sd.growth_rate, [sd.Model(matrix(x)) for x in rates], interactions="all"
    )
    assert result.interactions.tolist() == approx(expected, abs=1e-14)
    assert result.interactions.sum() == approx(result.observed_variance)
    assert "interactions" in repr(result)


def test_a_vector():
    model = sd.example("recruitment")
    result = sd.ltre(sd.stable_stage, model, {"S_a": 0.7, "a_2": 0.5}, interactions=2)
    assert result.interactions.sum(axis=1).tolist() == approx(result.difference.tolist())


def test_refusals():
    traded = sd.Model([["1 - a - b", 1], [1, 0]], parameters={"a": 0.9, "b": 0})
    with pytest.raises(sd.NoAnswerError, match="in which only b changed"):
        sd.ltre(sd.growth_rate, traded, {"a": 0, "b": 0.8}, interactions=2)
    for options in ({"interactions": "some"}, {"interactions": 0}, {"baseline": "treatment"}):
        with pytest.raises(sd.InputError):
            terms(**options)
