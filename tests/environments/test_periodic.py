"""Cycles of seasons. Published values are popbio's, on products that were formed by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import symdemog as sd
from symdemog._cli.main import main
from tests.environments.published import DANDELION, HUDSONIA

SUMMER = sd.Model(
    survival={"young -> young": "s*(1 - g)", "young -> adult": "s*g", "adult -> adult": "s"},
    fertility={"adult -> young": "f"},
    parameters={"s": 0.8, "g": 0.5, "f": 2},
)
WINTER = sd.Model(
    survival={"adult -> adult": "s", "young -> young": "w"},
    parameters={"s": 0.8, "w": {"value": 0.25, "se": 0.05}},
)
YEAR = sd.PeriodicModel({"summer": SUMMER, "winter": WINTER})
SEEDS = sd.PeriodicModel(
    {"spring": [["g"], ["1 - g"]], "rest": [["y", "s"]]}, parameters={"g": 0.6, "y": 2, "s": 0.5}
)
PUBLISHED = {
    "dandelion": (
        DANDELION,
        [0.9337186718, 0.6486665116, 0.9830011160],
        [0.40579040, 0.28860590, 0.20932999, 0.09627371],
        [1, 0.35392384, 0.47444670, 0.68784576],
        [
            [0.26548906, 0.44631022, 0.48795603, 2.49602519],
            [0, 1.52008358, 1.26512779, 1.71688035],
            [0, 0, 0.19619092, 0.01130186],
        ],
    ),
    "hudsonia": (
        HUDSONIA,
        [0.8585595040, 0.8720177366, 0.9625927803],
        [0.98066850, 0.00058602, 0.00403538, 0.00270171, 0.00551157, 0.00649682],
        [1, 1261.9607, 2508.3309, 5302.5560, 6302.1585, 7485.0056],
        [
            [0.00854956, 0.00736650, 0.00734653, 0.00830963],
            [36.150627, 39.183631, 44.794186, 44.062257],
            [0.42807317, 0.29462802, 0.44026458, 0.29108467],
        ],
    ),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_cycles(name):
    seasons, rates, w, v, slopes = PUBLISHED[name]
    year = sd.PeriodicModel(seasons)
    models = year, sd.PeriodicModel(seasons[::-1]), sd.projection_model(year)
    assert list(map(sd.growth_rate, models)) == approx(rates, abs=1e-10)
    assert sd.stable_stage(year).tolist() == approx(w, abs=1e-8)
    assert sd.reproductive_value(year).tolist() == approx(v, rel=5e-8)
    found = np.array([sd.sensitivity(sd.growth_rate, year, x) for x in year.seasons])
    found = found[:, [0, 3, -1], [0, 0, -1]].transpose()
    assert found == approx(np.array(slopes), rel=2e-8, abs=1e-8)


def test_irreducible_seasons_with_a_reducible_year():
    year = sd.PeriodicModel([[[0, 2], [0.5, 0]], [[0, 3], [0.25, 0]]])
    assert year.projection.to_numpy().tolist() == [[1.5, 0], [0, 0.5]]
    assert sd.by_season(sd.stable_stage, year).to_numpy().tolist() == [[1, 0], [0, 1]]


def test_a_tie_has_a_growth_rate_and_nothing_more():
    year = sd.PeriodicModel([[[0, 2], [0.5, 0]], [[0, 1], [0.25, 0]]])
    assert sd.growth_rate(year) == 0.5
    with pytest.raises(sd.NoAnswerError, match="not unique"):
        sd.stable_stage(year)
    with pytest.raises(sd.NoAnswerError, match="not unique"):
        sd.sensitivity(sd.growth_rate, year, "1")


def test_seasons_of_different_sizes():
    assert sd.derive(sd.growth_rate, SEEDS).evaluate(g=0.25, y=8, s=0.4) == approx(2.3)
    assert sd.eigenvalues(SEEDS.starting("rest")).tolist() == approx([1.4, 0])
    assert sd.sensitivity(sd.growth_rate, SEEDS, "spring").to_numpy().tolist() == [[2], [0.5]]
    shares = sd.by_season(sd.stable_stage, SEEDS).to_numpy()
    assert shares == approx(np.array([[1, 0.6], [np.nan, 0.4]]), nan_ok=True)
    slopes = sd.sensitivity(lambda m: sd.stable_stage(m.starting("rest")), SEEDS, "g")
    assert slopes.tolist() == approx([1, -1])


def test_seasons_that_cannot_grow_alone():
    assert sd.growth_rate(sd.PeriodicModel([[[0, 0], [0.5, 0]], [[0, 4], [0, 0]]])) == 2


@settings(max_examples=10)
@given(st.lists(st.integers(1, 4), min_size=1, max_size=4), st.integers(0, 99))
def test_elasticities_sum_to_one_in_every_season(sizes, seed):
    random = np.random.default_rng(seed)
    seasons = [random.uniform(0.1, 1, shape) for shape in zip(np.roll(sizes, -1), sizes)]
    year = sd.PeriodicModel(seasons)
    product = np.linalg.multi_dot([*seasons[::-1], np.eye(sizes[0])])
    rate = np.linalg.eigvals(product).real.max()
    assert sd.by_season(sd.growth_rate, year).to_numpy() == approx(rate)
    for season in year.seasons:
        assert sd.elasticity(sd.growth_rate, year, season).to_numpy().sum() == approx(1)


def test_split_seasons_give_lives_in_whole_cycles():
    # The year's survival is [0.1 0; 0.32 0.64], and an adult has 2 w = 0.5 young.
    assert sd.life_expectancy(YEAR).tolist() == approx([(1 + 0.32 / 0.36) / 0.9, 1 / 0.36])
    r0 = 0.32 / 0.9 / 0.36 * 0.5
    for model in (YEAR, YEAR.starting("winter"), sd.projection_model(YEAR)):
        assert sd.net_reproductive_rate(model) == approx(r0)
    # R0 goes as 1/(1 - u), where u = 0.8 times the winter's adult survival.
    slopes = sd.sensitivity(sd.net_reproductive_rate, YEAR, "winter survival")
    assert slopes.loc["adult", "adult"] == approx(r0 * (1 / 0.8 + 0.8 / 0.36))


def test_offspring_of_offspring_within_a_cycle():
    season = {"survival": [[0.5]], "fertility": [[1]]}
    year = sd.PeriodicModel([season, season])
    assert sd.net_reproductive_rate(year) == approx((1.5**2 - 0.25) / 0.75)
    assert sd.net_reproductive_rate(sd.projection_model(year)) == approx(2)


def test_every_verb_applies_to_a_shared_parameter():
    whole = sd.Model([["w*s*(1 - g)", "w*f"], ["s*s*g", "s*s"]], parameters=YEAR.parameters)
    slope = sd.sensitivity(sd.growth_rate, whole, "s")
    assert sd.derive(sd.growth_rate, YEAR, "s").evaluate() == approx(slope)
    assert sd.chain_rule(sd.growth_rate, YEAR, "s").table["product"].sum() == approx(slope)
    assert sd.compile(sd.growth_rate, YEAR)(s=[0.8]).sensitivity["s"] == approx([slope])
    # (1 - 0.1)(1 - 0.64) = 0.32 f/4
    assert sd.target(sd.growth_rate, YEAR, "f", 1) == approx(4.05)
    error = 0.05 * sd.sensitivity(sd.growth_rate, whole, "w")
    assert sd.delta_method(sd.growth_rate, YEAR).se == approx(error)
    assert sd.ltre(sd.growth_rate, YEAR, {"f": 4.05}).difference == approx(
        1 - sd.growth_rate(whole)
    )
    assert sd.validate(sd.net_reproductive_rate, YEAR, points=1).passed
    plain = sd.validate(sd.growth_rate, sd.PeriodicModel([[[0.5], [2]], [[1, 3]]]), points=0)
    assert plain.passed and "skipped" not in str(plain)


def test_a_change_in_the_whole_cycle_does_not_reach_into_it():
    with pytest.raises(sd.InputError, match="looks within the cycle"):
        sd.sensitivity(lambda m: sd.growth_rate(m.starting("winter")), YEAR, "projection")


def test_labels_are_matched_and_definitions_stay_with_their_season():
    turned = pd.DataFrame([[0.8, 0], [0, 0.25]], ["adult", "young"], ["adult", "young"])
    for winter in (turned, [[0.25, 0], [0, 0.8]], sd.Model([[0.25, 0], [0, 0.8]])):
        assert sd.PeriodicModel([SUMMER, winter]).projection.equals(YEAR.projection)
    season = sd.Model([["d"]], definitions={"d": "2*s"}, parameters={"s": 1})
    year = sd.PeriodicModel([season, season.fix(s=3), season.at(s="t", t=5)])
    assert dict(sd.sensitivity(sd.growth_rate, year)) == {"s": 120, "t": 24}


@pytest.mark.parametrize(
    ("seasons", "message"),
    [
        (
            {"a": [[1, 2]], "b": [[1, 2]]},
            "season 'a' starts from 2 stages, but season 'b' leads to",
        ),
        ([SUMMER, np.eye(3)], "'young', 'adult', but season '2' leads to 3 stages"),
        ([SUMMER, sd.Model({"a -> b": 1})], "but season '2' leads to 'a', 'b'"),
        ([SUMMER, {"yung -> adult": 1}], "season '2' starts from 'yung'"),
        ([SUMMER, [[1, -1], [0, 1]]], "season '2', projection, .* cannot be negative"),
        ([SUMMER, [[1, 1], [0]]], "season '2': row 2 has 1 entries"),
        ([SUMMER, {"survivl": [[1]]}], "season '2': unknown key 'survivl'"),
        ([SUMMER, SUMMER.at(s=0.5)], "s is 0.8 in season '1' and 0.5 in season '2'"),
        ([sd.example("swan")], "season 'Mute swan': This needs one matrix"),
        ({"survival": [[1]]}, "cannot name a season"),
        (SUMMER, "expected a list of seasons"),
        ([], "at least one season"),
    ],
)
def test_seasons_that_do_not_fit_are_refused_with_their_place(seasons, message):
    with pytest.raises(sd.InputError, match=message):
        sd.PeriodicModel(seasons)


def test_new_values_are_checked_in_each_season():
    with pytest.raises(sd.InputError, match=r"season 'winter', survival, .* cannot be negative"):
        YEAR.at(w=-1)
    with pytest.warns(sd.SymdemogWarning, match="In season 'winter': Survival sums to more"):
        YEAR.at(w=1.5)


@pytest.mark.parametrize("year", [YEAR, SEEDS, SEEDS.starting("rest")])
def test_files_and_commands(year, tmp_path, capsys):
    sd.save(year, path := tmp_path / "year.toml")
    assert sd.load(path) == year == pickle.loads(pickle.dumps(year)) != year.at(s=0.1)
    assert main(["eval", str(path), "by_season(stable_stage)"]) == 0
    assert year.seasons[1] in capsys.readouterr().out
    assert year.seasons[1] in year._repr_html_()


def test_a_season_keeps_the_joint_errors_of_its_census():
    fates = {"stage": ["a"] * 4 + ["b"] * 2, "fate": ["a", "b", "b", "dead", "a", "dead"]}
    summer = sd.CensusModel(fates | {"a": [0, 0, 0, 0, 1, 3]}, stages=["a", "b"])
    year = sd.PeriodicModel([summer, np.eye(2) / 2])
    whole, half = (sd.delta_method(sd.growth_rate, x).se for x in (summer, year))
    assert half == approx(whole / 2)
    whole, half = (sd.monte_carlo(sd.growth_rate, x, size=9, wrt=[]).draws for x in (summer, year))
    assert half.equals(whole)


@pytest.mark.parametrize("factor", [1e-200, 1e200])
def test_seasons_whose_product_leaves_the_floats_are_warned_of(factor):
    with pytest.warns(sd.SymdemogWarning, match="powers of ten"):
        year = sd.PeriodicModel([[[factor]]] * 2 + [[[1 / factor]]] * 2)
    assert float(sd.evaluate(sd.growth_rate, year, digits=15)) == pytest.approx(1)
