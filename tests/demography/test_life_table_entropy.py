"""Keyfitz's and Demetrius's entropies, against life tables written out age by age."""

from functools import partial

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import entr

import symdemog as sd

MURRE = sd.example("murre")
RATES = {"s": 0.5, "t": 0.7, "u": 0.6, "f": 1, "g": 2}
BIRTHS = [[0, "f", "g"], [0, 0, 0], [0, 0, 0]]
LESLIE = sd.Model(
    survival=[[0, 0, 0], ["s", 0, 0], [0, "t", "u"]], fertility=BIRTHS, parameters=RATES
)
SHORT = sd.Model(
    survival=[[0, 0, 0], ["s", 0, 0], ["u/3", "t", 0]], fertility=BIRTHS, parameters=RATES
)
TWO_NEWBORNS = sd.Model(
    survival=[[0.2, 0, 0], [0, 0.1, 0], [0.25, 0.5, 0.6]],
    fertility=[[0, 0, 2], [0, 0, 0.5], [0, 0, 0]],
)
MODELS = [MURRE, LESLIE, SHORT, TWO_NEWBORNS]


def cohort(model, start):
    rows, survival = [start], model.survival.to_numpy()
    for _ in range(600):
        rows.append(survival @ rows[-1])
    return np.array(rows)


def keyfitz(model):
    alive = cohort(model, np.eye(len(model.stages))[0]).sum(1)
    alive = np.append(alive[alive > 0], 0)
    expectancy = np.cumsum(alive[::-1])[:0:-1] / alive[:-1]
    return -np.diff(alive) @ expectancy / expectancy[0]


def demetrius(model, discounted=True):
    values, vectors = np.linalg.eig(model.projection)
    k = values.real.argmax()
    fertility = model.fertility.to_numpy()
    births = cohort(model, fertility @ abs(vectors[:, k])) @ fertility.sum(0)
    births = births / values[k].real ** np.arange(len(births)) if discounted else births
    return entr(births / births.sum()).sum()


def first_stage(model):
    return sd.keyfitz_entropy(model, start=model.stages[0])


@pytest.mark.parametrize("model", MODELS)
def test_values_match_the_life_table(model):
    assert sd.keyfitz_entropy(model).iloc[0] == pytest.approx(keyfitz(model), rel=1e-12)
    for discounted in (True, False):
        found = sd.demetrius_entropy(model, discounted=discounted)
        assert found == pytest.approx(demetrius(model, discounted), rel=1e-12)


@pytest.mark.parametrize("model", [LESLIE, SHORT])
@pytest.mark.parametrize(
    ("ours", "theirs"), [(first_stage, keyfitz), (sd.demetrius_entropy, demetrius)]
)
def test_sensitivities_and_closed_forms_match_the_life_table(model, ours, theirs):
    slopes = [
        (theirs(model.at({name: x + 1e-5})) - theirs(model.at({name: x - 1e-5}))) / 2e-5
        for name, x in RATES.items()
    ]
    assert_allclose(sd.sensitivity(ours, model), slopes, atol=1e-8)
    form = sd.derive(ours, model).expr
    values = RATES | {"lambda": sd.growth_rate(model)}
    found = float(form.subs({symbol: values[symbol.name] for symbol in form.free_symbols}))
    assert found == pytest.approx(theirs(model), rel=1e-12)


@pytest.mark.parametrize("survival", [0, 0.1, 0.9, 0.999])
def test_constant_mortality_gives_one(survival):
    model = sd.Model(survival=[[survival]])
    assert first_stage(model) == pytest.approx(1, abs=1e-11)
    assert sd.keyfitz_entropy_given_stage(model, "1") == pytest.approx(1, abs=1e-12)


def test_keyfitz_given_stage():
    assert_allclose(sd.keyfitz_entropy_given_stage(LESLIE), sd.keyfitz_entropy(LESLIE))
    # Each stage has constant mortality, but in a mixed cohort it falls with age.
    mixed, start = sd.Model(survival=[[0.2, 0], [0, 0.9]]), {"1": 1, "2": 1}
    assert sd.keyfitz_entropy_given_stage(mixed, start) == pytest.approx(1)
    assert sd.keyfitz_entropy(mixed, start) > 1.1


def test_demetrius_is_population_entropy_per_generation_in_a_leslie_model():
    births = sd.elasticity(sd.growth_rate, LESLIE, "fertility").to_numpy().sum()
    assert sd.demetrius_entropy(LESLIE) == pytest.approx(sd.population_entropy(LESLIE) / births)


def test_fifty_digits():
    model = sd.Model(survival=[[0.5]], fertility=[[0.5]])
    found = sd.evaluate(sd.demetrius_entropy, model, digits=50)
    with mpmath.workdps(60):
        assert abs(mpmath.mpf(str(found)) - mpmath.log(4)) < 1e-49


def test_a_draw_that_outlives_the_sum_is_marked_and_one_that_underflows_is_not():
    model = sd.Model(survival=[["s/2", 0], ["s/2", "s"]], parameters={"s": 0.1})
    fast = sd.compile(first_stage, model)
    with pytest.warns(sd.SymdemogWarning):
        result = fast(s=[1e-9, 0.3, 0.99])
    assert result.ok.tolist() == [True, True, False]
    assert_allclose(result.value[:2], 1)


IMMORTAL = sd.Model(survival=[[0, 0], [0.5, 1]], fertility=[[0, 1], [0, 0]])


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (partial(sd.keyfitz_entropy, IMMORTAL), "never die"),
        (partial(sd.keyfitz_entropy_given_stage, IMMORTAL), "never die"),
        (partial(sd.demetrius_entropy, IMMORTAL, discounted=False), "never die"),
        (
            partial(sd.keyfitz_entropy, sd.Model(survival=[[0.5, 0], [0.2, 0.9999999]])),
            "not converged",
        ),
        (partial(sd.demetrius_entropy, sd.Model(survival=[[0.5]], fertility=[[0]])), "no births"),
        (partial(sd.derive, sd.demetrius_entropy, MURRE), "no closed form"),
        (partial(sd.derive, first_stage, MURRE), "no closed form"),
    ],
)
def test_refusals(ask, message):
    with pytest.raises(sd.SymdemogError, match=message):
        ask()


def test_a_stage_where_no_one_dies_spoils_only_its_own_cell():
    found = sd.keyfitz_entropy(sd.Model(survival=[[0.5, 0], [0, 1]]))
    assert found.tolist() == pytest.approx([1, float("nan")], nan_ok=True)
