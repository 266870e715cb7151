"""Lifetime reproduction, and the extinction of a line."""

from functools import partial

import mpmath
import numpy as np
import pytest
from pytest import approx
from scipy import optimize, special, stats

import symdemog as sd
from symdemog._vocabulary import parse_quantity
from tests.short_term.anchors import TORTOISE, WHALE

HALF = sd.Model(survival=[["s"]], fertility=[["f"]], parameters={"s": 0.5, "f": 1})
U = np.array([[0.2, 0, 0], [0.4, 0.3, 0.1], [0, 0.4, 0.6]])
FERTILITY = {
    "poisson": np.array([[0, 0.3, 1.5], [0, 0, 0.4], [0, 0, 0]]),
    "bernoulli": np.array([[0, 0.3, 0.5], [0, 0.2, 0.4], [0, 0, 0]]),
    "fixed": np.array([[0, 0, 2], [0, 1, 0], [0, 0, 0]]),
}


@pytest.mark.parametrize(
    ("model", "births", "mean", "variance", "skewness", "chances"),
    [
        (
            WHALE,
            "poisson",
            2.013144018,
            7.483293309,
            2.197896226,
            [0.39903733, 0.18200838, 0.12440695],
        ),
        (
            WHALE,
            "bernoulli",
            2.013144018,
            7.26055427,
            2.173345767,
            [0.38933538, 0.18756919, 0.12773669],
        ),
        (WHALE, "fixed", 2.013144018, 5.470149291, 2.076755903, []),
        (TORTOISE, "poisson", 0.407474831, 12.28109289, 13.02889562, [0.97494413]),
    ],
)
def test_published_lives(model, births, mean, variance, skewness, chances):
    assert sd.lifetime_offspring(model, "1") == approx(mean, rel=2e-9)
    assert sd.lifetime_offspring_variance(model, "1", births=births) == approx(variance, rel=1e-9)
    assert sd.lifetime_offspring_skewness(model, "1", births=births) == approx(skewness, rel=1e-9)
    if chances:
        table = sd.lifetime_offspring_distribution(model, "1", births=births)
        assert table[: len(chances)].tolist() == approx(chances, abs=1e-8)
        assert 1 - 1e-9 < table.sum() < 1 + 1e-12
        assert table @ (table.index - mean) ** 2 == approx(variance, rel=1e-5)


@pytest.mark.parametrize(
    ("births", "chances", "variance"),
    [
        ("poisson", [0.57041170, 0.56052347, 0.48324605, 1], 0.11174443),
        ("bernoulli", [0.56024599, 0.55012378, 0.47076395, 1], 0.10634387),
    ],
)
def test_the_line_of_a_whale(births, chances, variance):
    assert sd.extinction_probability(WHALE, births=births).tolist() == approx(chances, abs=1e-8)
    assert sd.demographic_variance(WHALE, births=births) == approx(variance, abs=1e-8)


def test_the_two_kinds_of_luck():
    parts = [
        sd.lifetime_offspring_variance(WHALE, "1", births="poisson", luck=luck)
        for luck in ("survival", "breeding")
    ]
    assert parts == approx([5.470149291, 2.013144018])  # fixed births, and the mean
    form = sd.derive(partial(sd.lifetime_offspring_variance, start="1", births="fixed"), HALF)
    assert form.evaluate(s=0.75, f=3) == approx(9 * 0.75 / 0.25**2)


def test_the_matrices_do_not_fix_the_answer():
    ask = {"start": "1", "births": "poisson"}
    assert sd.lifetime_offspring_variance(HALF, **ask) == 4
    assert sd.lifetime_offspring_distribution(HALF, **ask)[0] == approx(1 / (2 * np.e - 1))
    assert sd.extinction_probability(HALF, **ask) == approx(0.3562022418, abs=1e-10)
    # The same mean, but with Poisson(2) births on dying alone, which takes a stage of its own.
    dying = sd.Model(survival=[[0.5, 0], [0.5, 0]], fertility=[[0, 2], [0, 0]])
    assert sd.lifetime_offspring_variance(dying, **ask) == approx(2)
    expected = -special.lambertw(-2 / np.e**2).real / 2
    assert sd.extinction_probability(dying, **ask) == approx(expected, rel=1e-13)
    assert expected == approx(0.2031878700, abs=1e-10)


def test_the_critical_case():
    model, chance = HALF.at(s=0), partial(sd.extinction_probability, start="1", births="poisson")
    assert chance(model) == chance(HALF.at(s=0.7, f=0.3)) == 1
    assert chance(model, births="fixed") == chance(model, births="bernoulli") == 0
    with pytest.raises(sd.NoAnswerError, match="just replaces itself"):
        sd.sensitivity(chance, model)
    assert not sd.sensitivity(chance, model.at(f=0.999999)).any()
    for excess in (1e-3, 1e-6, 1e-9, 1e-13):
        near = model.at(f=f"1 + {excess}")
        with mpmath.workdps(60):
            f = 1 + mpmath.mpf(str(excess))
            q = -mpmath.lambertw(-f * mpmath.exp(-f)) / f
            slope = float(-q * (1 - q) / (1 - f * q))
        assert chance(near) == approx(float(q), rel=1e-11)
        assert sd.evaluate(lambda m: 1 - chance(m), near) == approx(float(1 - q), rel=1e-9, abs=0)
        assert sd.sensitivity(chance, near, "f") == approx(slope, rel=1e-9)


def test_a_tiny_chance_and_a_huge_litter():
    model = HALF.at(s=0, f=300)
    found = sd.extinction_probability(model, "1", births="poisson")
    assert found == approx(np.exp(-300), rel=1e-11, abs=0)
    table = sd.lifetime_offspring_distribution(model.at(f=800), "1", births="poisson")
    assert table[700:].tolist() == approx(stats.poisson.pmf(table.index[700:], 800), rel=1e-9)


@pytest.mark.parametrize("births", ["poisson", "fixed"])
def test_thousands_of_seeds_that_die_late(births):
    """The chance that none of them is born underflows, but the line is far from safe."""
    u, f = np.diag([0.9, 0.9, 1e-4], -1), np.zeros((4, 4))
    f[0, 3] = 20_000
    lasting = 20_000 * 0.81e-4

    def gap(q):
        poisson = births == "poisson"
        return (np.exp(lasting * (q - 1)) if poisson else (1 - 0.81e-4 * (1 - q)) ** 20_000) - q

    found = sd.extinction_probability(sd.Model(survival=u, fertility=f), "4", births=births)
    assert found == approx(optimize.brentq(gap, 0, 0.9), rel=1e-10)
    assert sd.extinction_probability(sd.Model(survival=u, fertility=f / 2), "4", births=births) == 1


def test_stages_where_no_one_dies():
    barren = sd.Model(survival=[[0, 0], [0.25, 1]], fertility=[[0.5, 0], [0, 0]])
    ask = {"births": "bernoulli"}
    table = sd.lifetime_offspring_distribution(barren, **ask, max_offspring=1)
    assert table.to_numpy().tolist() == [[0.5, 1], [0.5, 0]]
    # q = 3/4 (1 + q)/2
    assert sd.extinction_probability(barren, **ask).tolist() == approx([0.6, 0])
    assert sd.lifetime_offspring_variance(barren, **ask).tolist() == [0.25, 0]
    assert sd.lifetime_offspring_variance(HALF.at(s=1), "1", births="poisson") == np.inf
    with pytest.raises(sd.TooLargeError, match="Give max_offspring"):
        sd.lifetime_offspring_distribution(HALF.at(s=1), births="poisson")


def one_step(random, numbers, births):
    """The survivors and the newborns of each row of individuals."""
    alive, born, f = 0, 0, FERTILITY[births]
    for j, count in enumerate(numbers.T):
        alive += random.multinomial(count, [*U[:, j], 1 - U[:, j].sum()])[:, :3]
        if births == "bernoulli":
            born += random.multinomial(count, [*f[:, j], 1 - f[:, j].sum()])[:, :3]
        else:
            mean = np.outer(count, f[:, j])
            born += mean if births == "fixed" else random.poisson(mean)
    return alive, born


@pytest.mark.parametrize("births", FERTILITY)
def test_against_simulated_individuals(births):
    random, size, mix = np.random.default_rng(1), 40_000, [0.7, 0.3, 0]
    model = sd.Model(survival=U, fertility=FERTILITY[births])
    founders = random.multinomial(1, mix, size)

    def agrees(function, draws):
        error = np.std(draws) / len(draws) ** 0.5
        return abs(function(model, mix, births=births) - np.mean(draws)) < 4 * error

    numbers, total = founders.copy(), np.zeros(size)
    while (alive := numbers.any(1)).any():
        numbers[alive], born = one_step(random, numbers[alive], births)
        total[alive] += born.sum(1)
    assert agrees(sd.lifetime_offspring_variance, (total - total.mean()) ** 2)
    assert agrees(sd.lifetime_offspring_skewness, stats.zscore(total) ** 3)
    assert agrees(lambda *a, **k: sd.lifetime_offspring_distribution(*a, **k)[2], total == 2)
    numbers = founders[:10_000]
    while (open := numbers.any(1) & (numbers.sum(1) < 100)).any():
        numbers[open] = sum(one_step(random, numbers[open], births))
    assert agrees(sd.extinction_probability, ~numbers.any(1))
    w, v = sd.stable_stage(model).to_numpy(), sd.reproductive_value(model).to_numpy()
    numbers = random.multinomial(1, w, size)
    gain = (sum(one_step(random, numbers, births)) - sd.growth_rate(model) * numbers) @ v / (v @ w)
    assert agrees(lambda m, _, **law: sd.demographic_variance(m, **law), gain**2)


@pytest.mark.parametrize(
    ("text", "f"),
    [
        ("extinction_probability(births=poisson)", "f"),
        ("extinction_probability(births=bernoulli)", "f"),
        ("extinction_probability(births=fixed)", 2),
        ("sensitivity(extinction_probability(births=poisson), f)", "f"),
        ("lifetime_offspring_distribution(births=bernoulli, max_offspring=2)", "f"),
        ("lifetime_offspring_skewness(births=bernoulli)", "f"),
        ("demographic_variance(births=bernoulli)", "f"),
    ],
)
def test_all_routes_agree(text, f):
    values = {"g": 0.6, "s": 0.7, "f": 0.9}
    model = sd.Model(survival=[[0.1, 0], ["g", "s"]], fertility=[[0, f], [0, 0]], parameters=values)
    report = sd.validate(parse_quantity(text), model, points=0)
    assert report.passed, report
    assert report.table.loc["numeric engine", "sensitivity error"] < 1e-10


def test_a_whole_fertility_has_no_derivative():
    model = sd.Model(survival=[[0, 0], ["s", 0]], fertility=[[0, "f"], [0, 0]]).at(s=0.75, f=2)
    for function in (sd.extinction_probability, sd.lifetime_offspring_distribution):
        slopes = sd.sensitivity(partial(function, births="fixed"), model)
        assert slopes["f"].isna().all() and slopes["s"].notna().all()
    chance = partial(sd.extinction_probability, start="1", births="fixed")
    assert sd.sensitivity(chance, model, "s") == approx(-16 / 9)  # of (1 - s)/s


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (HALF, {}, "births"),
        (HALF, {"births": "poison"}, "Did you mean 'poisson'"),
        (HALF.at(f=1.5), {"births": "bernoulli"}, "one offspring or none"),
        (HALF.at(f=1.5), {"births": "fixed"}, "whole numbers"),
        (sd.genet_view(sd.example("cypripedium")), {"births": "poisson"}, "fission|more than 1"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(sd.SymdemogError, match=message):
        sd.extinction_probability(model, **options)
