"""A user's function means in a derivative what it means on numbers, or is refused."""

import numpy as np
import pytest

import symdemog as sd

MODEL = sd.example("recruitment").at(a_2=0.9)


@pytest.mark.parametrize(
    "summary",
    [
        lambda n: n.mean(),
        lambda n: n.mean(axis=1),
        lambda n: np.mean(n),
        lambda n: n.std(),
        lambda n: n["newborn"].var(),
        lambda n: np.std(n.sum()),
        lambda n: np.mean((n @ n.T).iloc[0]),
    ],
)
def test_summaries_are_those_of_pandas(summary):
    def own(m):
        return summary(sd.fundamental_matrix(m))

    above, below = (np.ravel(own(MODEL.at(S_a=0.8 + h))) for h in (1e-6, -1e-6))
    assert np.ravel(sd.evaluate(own, MODEL)) == pytest.approx(np.ravel(own(MODEL)), rel=1e-13)
    slope = np.ravel(sd.sensitivity(own, MODEL, "S_a"))
    assert slope == pytest.approx((above - below) / 2e-6, rel=1e-7)


@pytest.mark.parametrize(
    ("own", "remedy"),
    [
        (lambda m: (m.fertility / m.projection).fillna(0).sum().sum(), "undefined cells"),
        (lambda m: sd.growth_rate(sd.Model(m.projection * 2)), r"m\.at"),
    ],
)
def test_what_cannot_be_followed_has_a_value_but_no_derivative(own, remedy):
    assert sd.evaluate(own, MODEL) == own(MODEL)
    with pytest.raises(sd.InputError, match=remedy):
        sd.sensitivity(own, MODEL)


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda: sd.population_entropy(MODEL, normalized="no"), "True or False"),
        (lambda: sd.sensitivity(sd.entropy_response, MODEL), "missing.*change.*lambda m"),
        (lambda: sd.sensitivity(MODEL, sd.growth_rate), "comes first"),
        (lambda: sd.sensitivity(sd.markov_chain, MODEL), "gives a model"),
        (lambda: sd.derive(sd.characteristic_polynomial, MODEL), "not a quantity"),
        (lambda: sd.sensitivity(sd.growth_rate, MODEL, ["a_1"], along=[1]), "name each change"),
        (lambda: sd.markov_chain(MODEL, matrix=np.eye(3)), "the name of"),
        (lambda: sd.validate(sd.growth_rate, MODEL, tolerance="1e-6"), "tolerance"),
    ],
)
def test_slips_are_refused_with_a_remedy(call, remedy):
    with pytest.raises(sd.InputError, match=remedy):
        call()
