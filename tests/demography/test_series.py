"""Each formula of the life history against its series, summed term by term on random models."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import symdemog as sd

AGES = 400


class Case:
    """A random life cycle with several newborn types, shrinkage and clonal offspring."""

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self.size = n = int(random.integers(4, 7))
        u = random.uniform(0.1, 1, (n, n)) * (
            (random.random((n, n)) < 0.5) | np.eye(n, k=-1, dtype=bool)
        )
        u[-1, -1] = 0.5
        u *= random.uniform(0.3, 0.75, n) / u.sum(0)
        f, c = np.zeros((2, n, n))
        f[:2, -2:] = random.uniform(0.2, 3, (2, 2))
        c[1, -1] = random.uniform(0, 0.1)
        self.model = sd.Model(survival=u, fertility=f, clonal=c)
        if seed % 3 == 2:
            self.model, u, c = sd.genet_view(self.model), u + c, 0 * c
        self.u, self.b = u, f + c
        self.rate, self.w = dominant(u + self.b)
        self.newborns = self.b @ self.w / (self.b @ self.w).sum()
        v = dominant((u + self.b).T)[1]
        self.v = v / (v @ self.newborns)
        self.mix = random.dirichlet(np.ones(n))
        self.start = dict(zip(self.model.stages, self.mix))
        self.powers = powers(u)
        self.alive = self.powers.sum(1)

    def arrivals(self, stages):
        """The probability of first being in ``stages``, by time and starting stage."""
        stopped = self.u.copy()
        stopped[:, stages] = 0
        return powers(stopped)[:, stages].sum(1)

    def agrees(self, quantity, weights, summary, *args, **options):
        """For each stage, and for the mix, whose weights are pooled before they are summarised."""
        close(quantity(self.model, *args, **options), summary(weights))
        close(quantity(self.model, *args, self.start, **options), summary(weights @ self.mix))


def dominant(matrix):
    values, vectors = np.linalg.eig(matrix)
    vector = vectors[:, values.real.argmax()].real
    return values.real.max(), vector / vector.sum()


def powers(matrix):
    found = [np.eye(len(matrix))]
    for _ in range(AGES):
        found.append(matrix @ found[-1])
    return np.array(found)


def close(found, expected):
    assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


def total(weights):
    return weights.sum(0)


def mean(weights):
    return np.arange(len(weights)) @ weights / total(weights)


def variance(weights):
    return np.arange(len(weights)) ** 2 @ weights / total(weights) - mean(weights) ** 2


def shares(weights):
    return weights[:13] / total(weights)


def head(weights):
    return weights[:13]


@pytest.mark.parametrize("seed", range(6))
def test_survivorship_maternity_and_value_by_age(seed):
    case = Case(seed)
    case.agrees(sd.survivorship, case.alive, head, max_age=12)
    for quantity, by_stage in (
        (sd.maternity, case.b.sum(0)),
        (sd.weighted_maternity, case.v @ case.b),
        (sd.reproductive_value_by_age, case.v),
    ):
        sums = by_stage @ case.powers
        close(quantity(case.model, max_age=12), head(sums / case.alive))
        pooled = (sums @ case.mix) / (case.alive @ case.mix)
        close(quantity(case.model, case.start, max_age=13, first_age=1), head(pooled))
    old = np.eye(case.size)
    for _ in range(20):
        old = case.powers[100] @ old
        old /= old.sum(0)
    close(sd.reproductive_value_limit(case.model), case.v @ old)


@pytest.mark.parametrize("seed", range(6))
def test_lifetime_reproduction_and_its_timing(seed):
    case = Case(seed)
    model, counted, valued = case.model, case.b.sum(0) @ case.powers, case.v @ case.b @ case.powers
    case.agrees(sd.lifetime_offspring, counted, total)
    case.agrees(sd.weighted_lifetime_offspring, valued, total)
    case.agrees(sd.weighted_lifetime_offspring, valued / case.v[1], total, reference="2")
    discount = case.rate ** -np.arange(AGES + 1.0)
    for weighted, births in ((True, valued), (False, counted)):
        case.agrees(sd.age_at_reproduction, births, mean, weighted=weighted)
        case.agrees(sd.age_at_reproduction_variance, births, variance, weighted=weighted)
        births = births @ case.newborns
        close(sd.generation_time_cohort(model, weighted=weighted), mean(births) + 1)
        close(sd.generation_time_parents(model, weighted=weighted), mean(births * discount) + 1)
    r0 = dominant(case.b @ total(case.powers))[0]
    close(sd.generation_time_growth(model), np.log(r0) / np.log(case.rate))
    close(sd.approximate_intrinsic_rate(model), np.log(r0) / (mean(valued @ case.newborns) + 1))


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 6])
def test_lifespans_and_first_passage(seed):
    case = Case(seed)
    deaths = -np.diff(case.alive, axis=0)
    case.agrees(sd.life_expectancy, deaths, lambda weights: mean(weights) + 1)
    case.agrees(sd.lifespan_variance, deaths, variance)
    case.agrees(sd.lifespan_distribution, deaths, head, max_age=13)
    for to, stages in ((["2", str(case.size)], [1, -1]), (str(case.size), [-1])):
        arrivals = case.arrivals(stages)
        case.agrees(sd.first_passage_probability, arrivals, total, to)
        case.agrees(sd.first_passage_time, arrivals, mean, to)
        case.agrees(sd.first_passage_time_variance, arrivals, variance, to)
        case.agrees(sd.first_passage_time_distribution, arrivals, shares, to, max_age=12)
    lives = np.array([np.convolve(each, deaths[:, -1]) for each in arrivals.T]).T
    case.agrees(sd.conditional_lifespan, lives, lambda weights: mean(weights) + 1, to)
    case.agrees(sd.conditional_lifespan_variance, lives, variance, to)


@pytest.mark.parametrize("seed", range(6))
def test_maturity(seed):
    case = Case(seed)
    arrivals = case.arrivals([-2, -1])
    case.agrees(sd.maturity_probability, arrivals, total)
    case.agrees(sd.age_at_maturity, arrivals, lambda weights: mean(weights) + 1, first_age=1)
    case.agrees(sd.age_at_maturity_variance, arrivals, variance)
    case.agrees(sd.age_at_maturity_distribution, arrivals, shares, max_age=12)
    case.agrees(sd.earliest_age_at_maturity, arrivals, lambda weights: (weights > 0).argmax(0))


@pytest.mark.parametrize("seed", range(6))
def test_ages_in_the_population_and_in_a_cohort(seed):
    case = Case(seed)
    model, cohort = case.model, case.powers @ case.newborns
    stable = cohort * case.rate ** -np.arange(AGES + 1.0)[:, None]
    close(sd.newborn_distribution(model), case.newborns)
    close(sd.newborn_distribution(model, case.start), case.b @ case.mix / sum(case.b @ case.mix))
    close(sd.mean_age_in_stage(model), mean(stable))
    close(sd.age_in_stage_variance(model), variance(stable))
    close(sd.age_in_stage_distribution(model, max_age=12), shares(stable))
    close(sd.stable_age(model, max_age=12), shares(stable.sum(1)))
    for start, visits in ((None, cohort), (case.start, case.powers @ case.mix)):
        close(sd.mean_age_of_residence(model, start), mean(visits))
        close(sd.age_of_residence_variance(model, start), variance(visits))


@pytest.mark.parametrize("seed", range(6))
def test_projection_against_a_census_by_age_and_stage(seed):
    case = Case(seed)
    model, ages = case.model, np.arange(case.size) + 2
    census = np.zeros((100, case.size))
    census[ages - 1, np.arange(case.size)] = case.mix
    numbers, means = [], []
    for _ in range(76):
        numbers.append(census.sum(0))
        means.append(mean(census) + 1)
        census = np.vstack([case.b @ census.sum(0), census[:-1] @ case.u.T])
    close(sd.project(model, case.start, 75), numbers)
    close(sd.project_mean_age(model, case.mix, 75, mean_ages=ages, first_age=1), means)
    for steps in (0, 7, 75):
        close(sd.population_size(model, case.mix, steps), numbers[steps].sum())
    close(sd.project_mean_age(model, case.mix, 250).iloc[-1], sd.mean_age_in_stage(model))


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_laws(seed):
    model = Case(seed).model
    rate, r0 = sd.growth_rate(model), sd.net_reproductive_rate(model)

    def net_maternity(start, maternity=sd.maternity):
        return sd.survivorship(model, start, max_age=AGES) * maternity(model, start, max_age=AGES)

    close(net_maternity(sd.newborn_distribution_by_generation).sum(), r0)
    close(net_maternity(None).sum(), sd.lifetime_offspring(model))
    for maternity in (sd.maternity, sd.weighted_maternity):
        births = net_maternity(sd.newborn_distribution, maternity)
        close(births @ rate ** -(births.index + 1.0), 1)
    close(births.sum(), sd.weighted_lifetime_offspring(model, sd.newborn_distribution))
    assert np.sign(r0 - 1) == np.sign(births.sum() - 1) == np.sign(rate - 1)


@pytest.mark.parametrize("name", ["teasel", "astrocaryum-low", "cypripedium"])
def test_tables_leave_out_a_negligible_share(name):
    model = sd.example(name)
    first, last = model.stages[0], model.stages[-1]
    table = sd.life_table(model, first)
    sums = [
        table["survivorship"].sum() / sd.life_expectancy(model, first),
        table["survivorship"] @ table["maternity"] / sd.lifetime_offspring(model, first),
        sd.stable_age(model).sum(),
        *sd.age_in_stage_distribution(model).sum(),
        *sd.age_at_maturity_distribution(model).sum(),
        sd.first_passage_time_distribution(model, last, first).sum(),
    ]
    assert_allclose(sums, 1, rtol=0, atol=1e-9)
    assert table["survivorship"].iloc[-1] > 1e-16


def test_a_table_follows_the_few_survivors_of_many_eggs():
    cod = sd.Model(survival=[[0, 0], [1e-12, 0.5]], fertility=[[0, 1e12], [0, 0]])
    assert sd.survivorship(cod, "1") @ sd.maternity(cod, "1") == pytest.approx(2, rel=1e-9)
