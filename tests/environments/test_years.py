"""Making a ``StochasticModel``, and asking the verbs, the report and the commands about it."""

import json
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import symdemog as sd
from symdemog._backends.stochastic import long_run
from symdemog._cli.main import main

log_rate, rate = sd.log_stochastic_growth_rate, sd.stochastic_growth_rate
HEATHER, PLANTS = sd.example("hudsonia"), [4264, 3, 30, 16, 25, 5]
BIRD = sd.Model(
    survival={"young -> adult": "s_0", "adult -> adult": "s"},
    fertility={"adult -> young": "s*f"},
    parameters={"s_0": 0.3, "s": {"value": 0.7, "se": 0.02}, "f": 2},
)
TABLE = pd.DataFrame({"s": [0.8, 0.6], "f": [2, 0.5]}, ["good", "bad"])
YEARS = sd.StochasticModel(BIRD, environments=TABLE, weights=["1 - p", "p"], parameters={"p": 0.25})
# Both stages are alike, so log λs = (1 - p) log g + p log(g/8)
MIXED = sd.StochasticModel(
    {"good": [["g/2"] * 2] * 2, "bad": [["g/16"] * 2] * 2},
    weights=["1 - p", "p"],
    parameters={"g": 2, "p": 0.25},
)
CHAIN = sd.StochasticModel([[[2]], [[0.5]]], transitions=[[0.9, 0.4], [0.1, 0.6]])
MOMENTS = sd.StochasticModel(
    BIRD, variances={"s": 0.01, "f": "V"}, covariances={"s, f": 0.01}, autocorrelation=0.2
).at(V=0.1)


def test_a_table_is_the_list_of_its_rows():
    rows = [BIRD.fix(row) for _, row in TABLE.iterrows()]
    assert log_rate(YEARS) == approx(log_rate(sd.StochasticModel(rows, weights=[0.75, 0.25])))
    assert dict(YEARS.parameters) == {"s_0": 0.3, "s": 0.75, "f": 1.625, "p": 0.25}
    assert YEARS.at(s=0.8).matrix("bad survival").loc["adult", "adult"] == 0.65
    assert sd.mean_model(YEARS).fertility.loc["young", "adult"] == approx(0.75 * 1.6 + 0.25 * 0.3)
    weights = {"bad": "p", "good": "1 - p"}
    for table in (TABLE.to_dict("index"), TABLE.reset_index(names="year").to_dict("records")):
        again = sd.StochasticModel(
            BIRD, environments=table, weights=weights, parameters={"p": 0.25}
        )
        assert again == YEARS


def test_the_mean_and_the_spread_of_a_rate():
    def moved(name, to, share):
        mean = np.average(TABLE[name], weights=[0.75, 0.25])
        change = {"mean": mean, "sd": TABLE[name] - mean}[to]
        table = TABLE.assign(**{name: TABLE[name] + share * change})
        return log_rate(sd.StochasticModel(BIRD, environments=table, weights=[0.75, 0.25]))

    for to in ("mean", "sd"):
        expected = [(moved(x, to, 1e-4) - moved(x, to, -1e-4)) / 2e-4 for x in "sf"]
        assert sd.stochastic_elasticity(YEARS, to, ["s", "f"]).tolist() == approx(
            expected, abs=1e-8
        )
    assert sd.stochastic_elasticity(YEARS, "mean", "s") == approx(sd.elasticity(rate, YEARS, "s"))
    parts = [sd.stochastic_elasticity(YEARS, wrt=part) for part in ("survival", "fertility")]
    assert sum(parts).to_numpy() == approx(sd.stochastic_elasticity(YEARS).to_numpy())
    with pytest.raises(sd.InputError, match="p sets the chances"):
        sd.stochastic_elasticity(YEARS, "sd", "p")


def test_stages_are_matched_by_name():
    first, second = (BIRD.fix(row).projection for _, row in TABLE.iterrows())
    turned = sd.StochasticModel([first, sd.Model(second.iloc[::-1, ::-1])], weights=[0.75, 0.25])
    expected = sd.stochastic_elasticity(YEARS).to_numpy()
    assert sd.stochastic_elasticity(turned).to_numpy() == approx(expected)


def test_the_units_of_the_stages_do_not_matter():
    units = 10.0 ** np.array([0, -20, 20, 0, 40, -40])
    matrices = [HEATHER.matrix(x).to_numpy() * units[:, None] / units for x in HEATHER.environments]
    assert log_rate(sd.StochasticModel(matrices)) == approx(-0.036625853074, abs=1e-10)


def test_seasons_within_random_years():
    year = sd.PeriodicModel({"spring": [["g"], ["1 - g"]], "rest": [["y", 0.8]]})
    model = sd.StochasticModel(year, environments={"y": [0, 4]}, parameters={"g": 0.5})
    assert log_rate(model) == approx(np.log(0.4 * 2.4) / 2)
    # Cohen's bet-hedging: the best g is where 1/(1 - g) = 3.2/(0.8 + 3.2 g).
    assert sd.sensitivity(log_rate, model.at(g=0.375), "g") == approx(0, abs=1e-12)


def test_the_verbs_apply():
    assert dict(sd.sensitivity(log_rate, MIXED)) == approx({"g": 0.5, "p": -np.log(8)})
    assert sd.target(rate, MIXED, "p", 1) == approx(1 / 3, abs=1e-12)
    assert sd.delta_method(log_rate, MIXED, se={"p": 0.1}).se == approx(0.1 * np.log(8))
    shares = sd.ltre(log_rate, MIXED, {"g": 3, "p": 0.5}).integrated
    assert dict(shares) == approx({"g": np.log(1.5), "p": -np.log(8) / 4})
    assert sd.grid(rate, MIXED, p=[0, 1]).tolist() == approx([2, 0.25])
    fast = pickle.loads(pickle.dumps(sd.compile(rate, MIXED)))
    with pytest.warns(sd.SymdemogWarning, match="1 of 2 draws failed"):
        assert fast(p=[1 / 3, 1.1]).value == approx([1, np.nan], nan_ok=True)


def test_the_sensitivity_to_a_chance_is_for_each_unit_that_it_gains():
    assert sd.sensitivity(log_rate, MIXED, "weights").tolist() == approx([np.log(8), -np.log(8)])
    # The mean of log 1, 2 and 3, in which the other two keep their ratio.
    three = sd.StochasticModel([[[np.e]], [[np.e**2]], [[np.e**3]]], weights=[0.5, 0.3, 0.2])
    right = [1 - 1.2 / 0.5, 2 - 1.1 / 0.7, 3 - 1.1 / 0.8]
    assert sd.sensitivity(log_rate, three, "weights").tolist() == approx(right)
    ends = sd.sensitivity(log_rate, MIXED.at(p=0), "weights")
    assert ends.tolist() == approx([np.log(8), -np.log(8)])
    with pytest.raises(sd.InputError, match="already moves the others"):
        sd.sensitivity(log_rate, MIXED, "weights", along=[1, -1])


def test_a_chance_of_0_has_no_slope_if_its_years_could_kill_everyone():
    years = [[[0, 2], [0.5, 0.5]], [[0, 0], [0.5, 0]]]
    model = sd.StochasticModel(years, weights=["1 - p", "p"], parameters={"p": 0})
    assert log_rate(model.at(p=1e-9)) == -np.inf
    with pytest.raises(sd.NoAnswerError, match="chance of 0"):
        sd.sensitivity(log_rate, model, "p")


def test_a_year_without_young_in_a_chain():
    # A chain whose columns are alike is the same as independent years.
    table = TABLE.assign(f=[2, 0])
    chain = sd.StochasticModel(BIRD, environments=table, transitions=[[0.7, 0.7], [0.3, 0.3]])
    plain = sd.StochasticModel(BIRD, environments=table, weights=[0.7, 0.3])
    for job in (partial(sd.sensitivity, log_rate), partial(sd.stochastic_elasticity, to="sd")):
        assert job(chain).to_numpy() == approx(job(plain).to_numpy(), abs=1e-7)


def test_pandas_labels_count_even_if_they_are_numbers_from_0():
    years = {1: [[2]], 0: [[0.5]]}
    shares = pd.Series([0, 0, 0, 1]).value_counts(normalize=True).sort_index()
    assert dict(sd.StochasticModel(years, weights=shares).weights) == {"1": 0.25, "0": 0.75}
    chain = sd.StochasticModel(years, transitions=pd.DataFrame([[0.6, 0.1], [0.4, 0.9]]))
    assert chain.transitions.loc["1", "0"] == 0.4
    assert sd.StochasticModel(pd.Series(years)).environments == ("1", "0")
    table = pd.DataFrame([[0, 2], [0.5, 0.25]])
    turned = sd.StochasticModel([table, table.iloc[::-1, ::-1]])
    assert turned.matrix(1).equals(turned.matrix(2))
    assert sd.StochasticModel([table.to_numpy()], stages=[2, 1]).matrix(1).loc["2", "1"] == 2


def test_a_table_whose_rows_are_called_from_is_read_so():
    seen = pd.Series([*"abcabca"])
    table = pd.crosstab(seen[:-1].rename("from"), seen.shift(-1).rename("to"), normalize="index")
    chain = sd.StochasticModel({"a": [[1]], "b": [[2]], "c": [[3]]}, transitions=table)
    matrices = sd.Model(table).projection, sd.PeriodicModel([table]).projection
    assert [x.loc["b", "a"] for x in (chain.transitions, *matrices)] == [1, 1, 1]


def test_a_response_experiment_between_plain_matrices():
    first, second = [[[2]], [[0.5]]], [[[4]], [[0.5]]]
    found = sd.ltre(log_rate, sd.StochasticModel(first), sd.StochasticModel(second)).integrated
    assert dict(found) == approx({"environment '1', projection, \"1 -> 1\"": np.log(2) / 2})
    cycles = sd.ltre(sd.growth_rate, sd.PeriodicModel(first), sd.PeriodicModel(second))
    assert cycles.integrated.tolist() == approx([1])


def test_a_response_experiment_looks_within_the_members():
    # At equilibrium the rate is 1, whatever b is.
    settled = sd.at_equilibrium(sd.NonlinearModel([["b/(1 + sum(n))"]], parameters={"b": 3}))
    year = sd.PeriodicModel([settled, [["b"]]])
    assert dict(sd.ltre(sd.growth_rate, year, {"b": 4}).integrated) == approx({"b": 1})
    one, other = (
        sd.StochasticModel(sd.PeriodicModel([[[x]], [["s"]]]).at(s=1 / x), variances={"s": 0.01})
        for x in (2, 4)
    )
    with pytest.raises(sd.InputError, match="differ in more than their parameters"):
        sd.ltre(sd.small_noise_log_growth_rate, one, other)


def test_how_often_bad_years_may_come():
    most = sd.target(rate, YEARS, "p", 1)
    assert 0.25 < most < 0.5 and log_rate(YEARS.at(p=most)) == approx(0, abs=1e-10)


def test_an_analysis_of_simulated_results_warns_once():
    wild = sd.StochasticModel([[[0, "f"], [0.5, 0.05]], [[0, 20], [0.5, 0.05]]]).at(f=0.2)
    quick = partial(log_rate, effort=0.02)
    for job in (
        lambda: sd.grid(quick, wild, f=[0.2, 0.3]),
        lambda: sd.delta_method(quick, wild, se={"f": 0.1}),
    ):
        with pytest.warns(sd.SymdemogWarning, match="standard error") as told:
            job()
        assert len(told) == 1


def test_no_more_digits_than_were_earned():
    assert str(sd.evaluate(log_rate, HEATHER, digits=8)) == "-0.036625853"
    with pytest.raises(sd.NoAnswerError, match="cannot be had to 20 digits"):
        sd.evaluate(log_rate, HEATHER, digits=20)
    # The error follows a result through a user's own formula.
    with pytest.warns(sd.SymdemogWarning, match="rests on collocation, and has an error of"):
        sd.evaluate(lambda m: 1e6 * (log_rate(m) + 0.036625853), HEATHER)


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (lambda: sd.growth_rate(YEARS), "Ask it of mean_model"),
        (lambda: YEARS.projection, "Ask it of mean_model"),
        (lambda: sd.life_expectancy(YEARS), "Ask it of mean_model"),
        (lambda: sd.sensitivity(lambda m: m.projection, YEARS), "Ask it of mean_model"),
        (lambda: sd.PeriodicModel([YEARS]), "season '1': This needs one matrix"),
        (lambda: rate(BIRD), "needs a StochasticModel"),
        (lambda: rate(MOMENTS), "only the variances"),
        (lambda: sd.derive(rate, YEARS), "no closed form"),
        (lambda: sd.second_derivatives(rate, YEARS), "values only"),
        (lambda: sd.stochastic_elasticity(YEARS, "spread"), "unknown choice"),
        (lambda: rate(YEARS, effort=0), "effort must be"),
        (lambda: YEARS.at(p=1.5), r"weights, 'good': a chance is from 0 to 1 \(1 - p is -0.5"),
        (lambda: YEARS.at(f=1), "environment 'bad', fertility, .* cannot be negative"),
        (lambda: sd.quasi_extinction_probability(CHAIN, [1], 0, 5), "Give one above 0"),
    ],
)
def test_what_does_not_apply_is_refused(job, message):
    with pytest.raises(sd.SymdemogError, match=message):
        job()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [0.7, 0.2]}, "weights: the chances sum to 0.9, not 1"),
        ({"weights": [1.2, -0.2]}, "weights, 'dry': a chance is from 0 to 1"),
        ({"weights": [1]}, "weights: expected a chance for each"),
        ({"weights": {"wet": 0.5, "dri": 0.5}}, "Did you mean 'dry'"),
        ({"weights": [None, 1]}, "weights, 'wet': the value is missing"),
        ({"transitions": [[0.9, 0.1], [0.4, 0.6]]}, r"from 'wet' \(column 1\).* transpose"),
        ({"transitions": np.eye(2)}, "no single long-run mix, because {wet} and {dry}"),
        ({"transitions": np.eye(3)}, "transitions: has 3 rows, for 2 environments"),
        ({"transitions": {"wet -> dri": 1}}, "unknown environment 'dri'"),
        ({"transitions": [[0, 1], [1, 0]], "weights": [0.5, 0.5]}, "not both"),
        ({"models": [[[1]], np.eye(2)]}, "environment '1' has 1 stage, but environment '2' has 2"),
        ({"models": [[[1, 2]]]}, "starts from 2 stages, but environment '1' leads to 1"),
        ({"models": [BIRD, BIRD.at(f=1)]}, "f is 2 in environment '1' and 1 in .* environments="),
        ({"models": [BIRD, BIRD.at(s={"se": 0.1})]}, "s has another standard error"),
        ({"models": BIRD}, "expected a list of environments"),
        ({"models": BIRD, "environments": {"ff": [1, 2]}}, "environments: unknown parameter 'ff'"),
        ({"models": BIRD, "environments": {"f": [1, None]}}, "f in '2': the value is missing"),
        ({"models": BIRD, "environments": {"f": [1, -1]}}, "environment '2', fertility"),
        ({"models": BIRD, "variances": {"g": 1}}, "variances: unknown parameter 'g'"),
        ({"models": BIRD, "variances": {"f": -1}}, "variances, f: -1 is negative"),
        ({"models": BIRD, "variances": {"f": 1}, "autocorrelation": 1}, "not between -1 and 1"),
        (
            {"models": BIRD, "variances": {"f": 1, "s": 0.01}, "covariances": {"f, s": 0.5}},
            "no rates can vary like this",
        ),
    ],
)
def test_bad_environments_are_refused_with_their_place(options, message):
    with pytest.raises(sd.InputError, match=message):
        sd.StochasticModel(**{"models": {"wet": [[2]], "dry": [[0.5]]}} | options)


def test_validation_compares_with_a_simulation_and_with_differences(monkeypatch):
    for quantity in (log_rate, sd.stochastic_elasticity, sd.log_growth_variance):
        assert sd.validate(quantity, YEARS).table.loc["plain simulation", "status"] == "passed"
    right = long_run.slopes

    def wrong(*args, **options):
        return (found := right(*args, **options))._replace(value=found.value * 1.00001)

    assert sd.validate(rate, YEARS).table["status"].tolist() == ["reference", "passed", "passed"]
    monkeypatch.setattr(long_run, "slopes", wrong)
    assert sd.validate(rate, YEARS).table["status"].tolist() == ["reference", "passed", "failed"]
    first = long_run.log_rate
    monkeypatch.setattr(long_run, "log_rate", lambda a, *x, **y: first(1.005 * a, *x, **y))
    assert sd.validate(rate, YEARS).table.loc["plain simulation", "status"] == "failed"


def test_quasi_extinction_is_exact_over_all_paths():
    risk = sd.quasi_extinction_probability(HEATHER, PLANTS, 50, 10, stages=HEATHER.stages[1:])
    assert risk[[0, 2, 3, 10]].tolist() == [0, 0, 1 / 64, 699770 / 4**10]
    unnamed = sd.StochasticModel(list(map(np.array, map(HEATHER.matrix, HEATHER.environments))))
    for stages in ([0, 1, 1, 1, 1, 1], [2, 3, 4, 5, 6]):
        assert sd.quasi_extinction_probability(unnamed, PLANTS, 50, 3, stages=stages)[3] == 1 / 64
    # The first year is bad with the long-run chance 0.2. To be at the threshold is not to be below.
    risk = sd.quasi_extinction_probability(CHAIN, [100], threshold=50, steps=3)
    assert risk.tolist() == approx([0, 0, 0.2 * 0.6, 0.2 * 0.6])
    assert sd.quasi_extinction_probability(CHAIN, [1], 2, 1).tolist() == [1, 1]
    assert sd.quasi_extinction_probability(CHAIN, [1], 0.9, 0).tolist() == [0]


@pytest.mark.parametrize("unit", [1e-280, 1e280])
def test_quasi_extinction_does_not_depend_on_the_unit(unit):
    # Below 30 after two more halvings than doublings.
    years = sd.StochasticModel([[[2]], [[0.5]]])
    risk = sd.quasi_extinction_probability(years, [100 * unit], 30 * unit, 4)
    assert risk.tolist() == [0, 0, 1 / 4, 1 / 4, 3 / 8]


def test_quasi_extinction_is_simulated_beyond_them():
    risk = partial(
        sd.quasi_extinction_probability,
        population=PLANTS,
        threshold=10,
        steps=50,
        stages=HEATHER.stages[1:],
        paths=20_000,
    )
    with pytest.warns(sd.SymdemogWarning, match="standard error of up to 0.0035"):
        assert risk(HEATHER).is_monotonic_increasing
    found = sd.stochastic_accuracy(HEATHER, risk)
    assert found.error[10] == 0
    assert found.value[50] == approx(0.4553, abs=3 * np.hypot(found.error[50], 0.0008))


def test_projection_has_an_exact_mean_and_simulated_quantiles():
    coin = sd.StochasticModel([[[2]], [[0.5]]])
    projection = partial(sd.stochastic_projection, population=[1], steps=10, quantiles=[0.1, 0.5])
    # Of ten tosses, 5.5% have at most 2 heads, and 17% at most 3.
    assert projection(coin).loc[10].tolist() == approx([1.25**10, 2**-4, 1])
    with pytest.warns(sd.SymdemogWarning, match="standard error"):
        table = projection(coin, steps=61)
    # Of 61, 10.0% have at most 25 heads, and half at most 30.
    assert table.loc[61, "mean"] == approx(1.25**61)
    assert np.log2(table.loc[61].iloc[1:]).tolist() == approx([-10, 0], abs=1.01)
    assert (
        projection(sd.StochasticModel([np.eye(2) * 1e90]), population=[1, 1]).loc[4] == np.inf
    ).all()
    mean = sd.stochastic_accuracy(CHAIN, projection).value["mean"][2]
    assert mean == approx(0.8 * 2 * (0.9 * 2 + 0.1 * 0.5) + 0.2 * 0.5 * (0.4 * 2 + 0.6 * 0.5))
    assert sd.validate(partial(projection, steps=16), CHAIN).passed
    assert sd.validate(lambda m: sd.quasi_extinction_probability(m, [9], 5, 6), CHAIN).passed


def test_plots(ax):
    sd.plot_quasi_extinction(CHAIN, [100], 50, 3, ax=ax, label="now")
    assert ax.lines[0].get_ydata() == approx([0, 0, 0.12, 0.12])
    ax.clear()
    sd.plot_stochastic_projection(CHAIN, [100], 3, level=0.9, ax=ax, color="red")
    assert [x.get_ydata()[1] for x in ax.lines] == approx([200, 170])
    assert ax.get_legend().get_texts()[-1].get_text() == "90% of populations"


@pytest.mark.parametrize("model", [HEATHER, YEARS, MIXED, CHAIN, MOMENTS])
def test_files_keep_the_model(model, tmp_path):
    sd.save(model, path := tmp_path / "years.toml")
    again = sd.load(path)
    assert again == model == pickle.loads(pickle.dumps(model))
    assert sd.small_noise_log_growth_rate(again) == sd.small_noise_log_growth_rate(model)
    assert "StochasticModel" in model._repr_html_()


def test_the_report_and_the_commands(tmp_path, capsys):
    sd.save(YEARS, path := tmp_path / "years.toml")
    assert main(["report", str(path), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["log_stochastic_growth_rate"] == approx(log_rate(YEARS), abs=1e-12)
    assert found["validation"]["passed"] and found["accuracy"]["method"] == "collocation"
    text = str(sd.report(CHAIN))
    assert "log λs = 0.4158883\n  log λs by the small-noise approximation =" in text
    assert main(["eval", "hudsonia", "quasi_extinction_probability({large: 9}, 8, 1)"]) == 0
    assert main(["validate", str(path)]) == 0
    assert "Validation of stochastic_growth_rate: passed" in capsys.readouterr().out


def test_a_command_takes_the_mean_model(tmp_path, capsys):
    sd.save(YEARS, path := tmp_path / "years.toml")
    assert main(["lifetable", f"mean_model({path})", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)["summary"]["net_reproductive_rate"]
    assert found == approx(0.3 * (0.75 * 1.6 + 0.25 * 0.3) / 0.25)
    assert main(["lifetable", f"mean_model({path})", "--out", str(path)]) == 2


def test_the_report_on_seasons():
    year = sd.PeriodicModel({"spring": [[0.75], [0.25]], "rest": [[2, 0.5]]})
    text = " ".join(str(sd.report(year)).split())
    assert "growth rate λ = 1.625" in text and "spring rest 1 1 0.75" in text


def test_diagnosis():
    assert sd.diagnose(HEATHER).kinds == sd.diagnose(MOMENTS).kinds == []
    assert sd.diagnose(MIXED.at(p=0)).kinds == ["unused_environment"]
    assert sd.diagnose(MIXED.at(g=None)).kinds == ["missing_value", "not_examined"]
    with pytest.warns(sd.SymdemogWarning, match="In environment 'good': Survival sums to more"):
        assert sd.diagnose(YEARS.at(s=0.99)).kinds == ["survival_above_one"]
