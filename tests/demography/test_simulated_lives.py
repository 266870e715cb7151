"""The quantities of individuals against a seeded simulation of individuals."""

import numpy as np
import pytest

import symdemog as sd

COUNT, DEAD = 100_000, 4
U = np.array([[0.2, 0.05, 0, 0], [0.4, 0.3, 0.1, 0], [0.1, 0.3, 0.4, 0.2], [0, 0.1, 0.3, 0.5]])
F = np.array([[0, 0, 0.5, 1], [0, 0, 0.1, 0.8], [0, 0, 0, 0], [0, 0, 0, 0]])
MODEL = sd.Model(survival=U, fertility=F)
START = {"1": 3, "2": 1}


@pytest.fixture(scope="module")
def lives():
    """The stage of each individual (columns) at each age (rows), until all are dead."""
    random = np.random.default_rng(1992)
    bounds = np.hstack([U.cumsum(0), np.zeros((4, 1))])
    stages = [random.choice(2, COUNT, p=[0.75, 0.25]).astype(np.int8)]
    while (stages[-1] != DEAD).any():
        stages.append((random.random(COUNT) >= bounds[:, stages[-1]]).sum(0, dtype=np.int8))
    return np.array(stages)


def assert_mean(sample, expected):
    assert abs(sample.mean() - expected) <= 4 * sample.std() / len(sample) ** 0.5


def assert_moments(sample, mean, variance):
    assert_mean(sample, mean)
    assert_mean((sample - sample.mean()) ** 2, variance)


def assert_distribution(sample, table):
    for value, probability in table.iloc[:8].items():
        assert_mean(sample == value, probability)


def test_lifespan(lives):
    spans = (lives != DEAD).sum(0)
    assert_moments(spans, sd.life_expectancy(MODEL, START), sd.lifespan_variance(MODEL, START))
    assert_distribution(spans, sd.lifespan_distribution(MODEL, START))
    for age, alive in sd.survivorship(MODEL, START, max_age=8).items():
        assert_mean(spans > age, alive)


def test_first_passage_and_the_lifespan_of_those_who_make_it(lives):
    arrives, args = (lives == 3).any(0), (MODEL, "4", START)
    ages, spans = (lives == 3).argmax(0)[arrives], (lives != DEAD).sum(0)[arrives]
    assert_mean(arrives, sd.first_passage_probability(*args))
    assert_moments(ages, sd.first_passage_time(*args), sd.first_passage_time_variance(*args))
    assert_distribution(ages, sd.first_passage_time_distribution(*args))
    assert_moments(spans, sd.conditional_lifespan(*args), sd.conditional_lifespan_variance(*args))


def test_maturity(lives):
    mature, args = (lives == 2) | (lives == 3), (MODEL, START)
    ages = mature.argmax(0)[mature.any(0)]
    assert_mean(mature.any(0), sd.maturity_probability(*args))
    assert_moments(ages, sd.age_at_maturity(*args), sd.age_at_maturity_variance(*args))
    assert_distribution(ages, sd.age_at_maturity_distribution(*args))
    assert ages.min() == sd.earliest_age_at_maturity(*args)


def test_offspring(lives):
    born = np.random.default_rng(7).poisson(np.append(F.sum(0), 0)[lives])
    assert_mean(born.sum(0), sd.lifetime_offspring(MODEL, START))
    for age, offspring in sd.maternity(MODEL, START, max_age=8).items():
        assert_mean(born[age, lives[age] != DEAD], offspring)
    # An individual's offspring are not independent, so sum its deviations from the mean first.
    gaps = np.arange(len(lives)) - sd.age_at_reproduction(MODEL, START, weighted=False)
    assert_mean(gaps @ born, 0)
    assert_mean((gaps**2 - sd.age_at_reproduction_variance(MODEL, START, weighted=False)) @ born, 0)


def test_offspring_by_their_value(lives):
    v = sd.reproductive_value(MODEL).to_numpy()
    value = np.append(v @ F, 0)[lives].sum(0)
    assert_mean(value, sd.weighted_lifetime_offspring(MODEL, START, reference="1"))


def test_age_of_residence(lives):
    gaps = np.arange(len(lives)) - sd.mean_age_of_residence(MODEL, START)["3"]
    assert_mean(gaps @ (lives == 2), 0)
    assert_mean((gaps**2 - sd.age_of_residence_variance(MODEL, START)["3"]) @ (lives == 2), 0)
