import numpy as np
import pandas as pd
import pytest
from scipy import stats

import symdemog as sd

PRODUCT = sd.Model([["s*f"]], parameters={"s": 0.5, "f": 2})
PAIR = sd.Model(
    survival=[[0, 0], ["s_0", "s"]],
    fertility=[[0, "f"], [0, 0]],
    parameters={"s_0": 0.5, "s": 0.5, "f": 3},
)


def summary(x):
    return [x.mean(), x.std(ddof=1), *np.quantile(x, [0.025, 0.5, 0.975]), len(x)]


def test_a_table_gives_the_quantiles_of_the_quadratic_formula_and_its_derivative():
    random = np.random.default_rng(0)
    draws = pd.DataFrame({"s": random.beta(5, 5, 500), "f": random.gamma(9, 1 / 3, 500)})
    radical = np.sqrt(draws.s**2 + 2 * draws.f)
    result = sd.monte_carlo(sd.growth_rate, PAIR, draws)
    assert result.value.tolist() == pytest.approx(summary((draws.s + radical) / 2), rel=1e-11)
    assert result.sensitivity.loc["f"].tolist() == pytest.approx(summary(0.5 / radical), rel=1e-11)
    assert result.problems == {}


def test_entries_and_parameters_keep_their_labels():
    s = np.linspace(0.1, 0.9, 41)
    result = sd.monte_carlo(sd.life_expectancy, PAIR, {"s": s}, wrt=["s", "s_0"])
    assert result.value.loc["2"].tolist() == pytest.approx(summary(1 / (1 - s)))
    assert result.sensitivity.loc["s", "1"].tolist() == pytest.approx(summary(0.5 / (1 - s) ** 2))
    assert result.sensitivity.loc["s_0", "1"].tolist() == pytest.approx(summary(1 / (1 - s)))


def test_a_product_of_lognormals_is_lognormal():
    draws = {"s": stats.lognorm(0.3, scale=0.5), "f": stats.lognorm(0.4, scale=2)}
    value = sd.monte_carlo(sd.growth_rate, PRODUCT, draws, size=100_000).value
    expected = stats.lognorm(0.5).ppf([0.025, 0.5, 0.975])
    # Four standard errors of the outer quantiles.
    assert value[["lower", "median", "upper"]].tolist() == pytest.approx(expected, rel=0.017)


def test_a_joint_distribution_keeps_its_correlation():
    joint = stats.multivariate_normal([0.5, 2], [[1e-4, -1.2e-4], [-1.2e-4, 4e-4]])
    value = sd.monte_carlo(sd.growth_rate, PRODUCT, {("s", "f"): joint}, size=50_000).value
    assert value["sd"] ** 2 == pytest.approx(2.6e-4, rel=0.026)


def test_a_part_of_a_joint_distribution_may_go_unused():
    fates = {("s", "s_0", None): stats.dirichlet([2, 3, 5])}
    draws = sd.monte_carlo(sd.growth_rate, PAIR, fates).draws
    assert draws.mean().to_dict() == pytest.approx({"s": 0.2, "s_0": 0.3}, abs=0.006)


def test_the_seed_fixes_each_parameters_draws_whatever_the_others_are():
    def drawn(seed, *names):
        given = dict.fromkeys(names, stats.beta(5, 5))
        return sd.monte_carlo(sd.growth_rate, PRODUCT, given, size=200, seed=seed).draws

    both = drawn(3, "f", "s")
    assert both.s.equals(drawn(3, "s").s)
    assert not both.s.equals(drawn(4, "s").s)
    assert abs(both.s.corr(both.f)) < 0.3


@pytest.mark.parametrize("bounds", [None, [0, 1], [0.4, None], [None, 0.6], [0.3, 2]])
def test_draws_from_a_standard_error_have_its_moments_within_the_bounds(bounds):
    model = PRODUCT.at(s={"se": 0.05, "bounds": bounds})
    s = sd.monte_carlo(sd.growth_rate, model, size=40_000, wrt=[]).draws.s
    assert (s.mean(), s.std()) == pytest.approx((0.5, 0.05), abs=0.001)
    assert s.between(*model.bounds.get("s", (0, 1))).all()


def test_every_kind_of_bad_draw_is_counted_and_marked():
    model = PAIR.at(f={"bounds": [0, 10]})
    draws = pd.DataFrame(
        [[0.5, 0.5, 1], [0.5, 0.5, 3], [np.nan, 0.5, 1], [0.5, 0.5, 11], [-0.1, 0.5, 1]],
        columns=["s_0", "s", "f"],
        index=list("abcde"),
    )
    draws.loc["f"], draws.loc["g"] = [0.5, 1, 1], [1.25, 0.5, 2]
    with pytest.warns(sd.SymdemogWarning, match="5 of 7 draws.*3 without a result") as caught:
        result = sd.monte_carlo(sd.net_reproductive_rate, model, draws)
    assert len(caught) == 1
    assert result.to_frame().problem.to_dict() == {
        "a": "",
        "b": "",
        "c": "missing or infinite input",
        "d": "outside the bounds",
        "e": "negative or undefined rate",
        "f": "infinite result",
        "g": "survival above 1",
    }
    assert sum(result.problems.values()) == 5
    # R0 = 1, 3, 5 and infinity.
    assert result.value[["median", "upper", "draws"]].tolist() == pytest.approx([4, np.inf, 4])


def test_tied_groups_keep_their_growth_rate_but_not_their_sensitivities():
    model = sd.Model([["a", 0], [0, 1]], parameters={"a": 2})
    with pytest.warns(sd.SymdemogWarning, match="no sensitivities: 1"):
        result = sd.monte_carlo(sd.growth_rate, model, {"a": [0.5, 1, 4]})
    assert result.value[["mean", "draws"]].tolist() == pytest.approx([2, 3])
    assert result.sensitivity.loc["a", ["mean", "draws"]].tolist() == pytest.approx([0.5, 2])


def test_draws_come_from_a_file(tmp_path):
    (path := tmp_path / "draws.csv").write_text("chain;s;f\n1;0,5;2\n1;0,25;12\n")
    assert sd.monte_carlo(sd.growth_rate, PRODUCT, path).value["mean"] == pytest.approx(2)


def test_too_few_valid_draws_give_no_interval():
    with pytest.raises(sd.NoAnswerError, match="Only 1 of 3"):
        sd.monte_carlo(sd.growth_rate, PRODUCT, {"s": [-1, 0.5, np.nan]})


@pytest.mark.parametrize(
    ("draws", "options", "message"),
    [
        (None, {}, "nothing to draw"),
        ({"ss": [1, 2]}, {}, "Did you mean 's'"),
        ({"s": [1, 2], "f": [1, 2, 3]}, {}, "numbers of draws differ"),
        ({"s": [1, 2]}, {"size": 5}, "numbers of draws differ"),
        ({"s": ["a", "b"]}, {}, "real numbers"),
        ({"s": stats.beta}, {}, "give the distribution its parameters"),
        ({"s": stats.dirichlet([1, 1])}, {}, "expected 1 number"),
        ({"s": stats.beta(1, 1)}, {"size": 1}, "from 2 to"),
        ({"s": stats.beta(1, 1)}, {"size": 10**12}, "from 2 to"),
        ({"s": (0.5, 0.02)}, {}, "For a standard error"),
        ({"s": 0.02}, {}, "For a standard error"),
        ({"s": stats.beta(1, 1)}, {"seed": -1}, "seed must be"),
        ({"s": pd.Series([1, 2]), "f": pd.Series([1, 2], [1, 0])}, {}, "different indexes"),
    ],
)
def test_bad_draws_are_refused(draws, options, message):
    with pytest.raises(sd.InputError, match=message):
        sd.monte_carlo(sd.growth_rate, PRODUCT, draws, **options)


def test_an_error_too_large_for_its_bounds_is_refused():
    with pytest.raises(sd.InputError, match="no distribution within"):
        sd.monte_carlo(sd.growth_rate, PRODUCT.at(s={"se": 0.5, "bounds": [0, 1]}))


def test_draws_that_one_entry_loses_are_counted():
    with pytest.warns(sd.SymdemogWarning, match="some entries undefined: 1"):
        result = sd.monte_carlo(sd.age_at_maturity, PAIR, {"s_0": [0.2, 0, 0.4]}, wrt=[])
    assert result.value["draws"].tolist() == [2, 3]
    assert result.to_frame()["problem"].tolist() == ["", "some entries undefined", ""]
    assert not sd.monte_carlo(sd.age_at_maturity, PAIR.at(s_0=0), {"s": [0.2, 0.4]}).problems
