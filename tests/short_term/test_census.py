"""Models from tables of individuals."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import symdemog as sd
from symdemog._cli.main import main

STAGES = ["young", "adult"]
# Only the adults that survive have young, so survival and fertility covary.
COUNTS = pd.DataFrame(
    [
        ["young", "young", 0, 20],
        ["young", "adult", 0, 30],
        ["young", "dead", 0, 50],
        ["adult", "adult", 2, 60],
        ["adult", "dead", 0, 20],
    ],
    columns=["stage", "fate", "young", "count"],
)
TABLE = (
    COUNTS.loc[COUNTS.index.repeat(COUNTS["count"])].drop(columns="count").reset_index(drop=True)
)
MODEL = sd.CensusModel(TABLE, stages=STAGES)


def test_the_rates_and_their_covariance():
    assert MODEL.survival.to_numpy().tolist() == [[0.2, 0], [0.3, 0.75]]
    assert MODEL.fertility.to_numpy().tolist() == [[0, 1.5], [0, 0]]
    expected = np.zeros((4, 4))
    expected[:2, :2] = np.array([[0.16, -0.06], [-0.06, 0.21]]) / 100
    expected[2:, 2:] = np.array([[1, 2], [2, 4]]) * 0.75 * 0.25 / 80
    assert list(MODEL.covariance) == list(MODEL.covariance.index) == list(MODEL.parameters)
    assert MODEL.covariance.to_numpy() == approx(expected)
    assert list(MODEL.standard_errors.values()) == approx(np.diag(expected) ** 0.5)


def test_other_layouts_give_the_same_model():
    renamed = TABLE.set_axis(["now", "then", "calves"], axis=1).replace("dead", "Gone")
    ordered = TABLE.astype({"stage": pd.CategoricalDtype([*STAGES, "dead"], ordered=True)})
    for other in (
        sd.CensusModel(COUNTS.rename(columns={"young": "Young"}), stages=STAGES, count="count"),
        sd.CensusModel(ordered.rename(columns={"young": "offspring"})),
        sd.CensusModel(
            renamed, stages=STAGES, stage="now", fate="then", offspring="calves", dead="gone"
        ),
    ):
        assert other == MODEL


def test_errors_against_a_plain_bootstrap():
    random, rates = np.random.default_rng(0), []
    groups = [
        np.c_[x["fate"] == "young", x["fate"] == "adult", x["young"]]
        for x in (TABLE[TABLE["stage"] == stage] for stage in STAGES)
    ]
    for _ in range(3000):
        a, b = (random.choice(x, len(x)).mean(0) for x in groups)
        rates.append(max(abs(np.linalg.eigvals([[a[0], b[2]], [a[1], b[1]]]))))
    drawn = sd.monte_carlo(sd.growth_rate, MODEL, wrt=[])
    assert drawn.value["sd"] == approx(np.std(rates), rel=0.04)
    assert drawn.value["lower"] == approx(np.quantile(rates, 0.025), abs=0.01)
    assert sd.delta_method(sd.growth_rate, MODEL).se == approx(np.std(rates), rel=0.04)
    apart = sd.delta_method(sd.growth_rate, MODEL, se=MODEL.standard_errors)
    assert apart.se < 0.93 * np.std(rates)
    assert drawn.draws.equals(MODEL.bootstrap())
    assert not MODEL.bootstrap(9, seed=1).equals(MODEL.bootstrap(9))
    assert MODEL.bootstrap(99).eval("f_2_1 - 2*u_2_2").abs().max() < 1e-12


def test_the_errors_follow_later_changes():
    changed = MODEL.at(f_2_1={"value": 3, "se": 0.4}).fix(u_1_1=0.2)
    assert list(changed.covariance) == ["u_1_2", "u_2_2", "f_2_1"]
    draws = changed.bootstrap()["f_2_1"]
    assert [draws.mean(), draws.std()] == approx([3, 0.4], abs=0.02)
    assert "covariances" in str(sd.report(MODEL))


def test_a_stage_that_was_never_seen_is_missing():
    stages = ["seed", *STAGES]
    model = sd.CensusModel(TABLE, stages=stages)
    assert model.survival["seed"].isna().all() and model.fertility["seed"].isna().all()
    with pytest.raises(sd.InputError, match=r"seed -> seed.*missing"):
        sd.growth_rate(model)
    known = {"seed -> seed": "b", "seed -> young": 0.1}
    model = sd.CensusModel(TABLE, stages=stages, survival=known, parameters={"b": 0.4})
    assert model.projection["seed"].tolist() == [0.4, 0.1, 0]
    with pytest.raises(sd.InputError, match="needs the fertility"):
        sd.growth_rate(sd.CensusModel(TABLE[["stage", "fate"]], stages=STAGES))


def test_files_keep_the_individuals(tmp_path, capsys):
    COUNTS.to_csv(table := tmp_path / "census.csv", index=False)
    options = ["--stages", *STAGES, "--count", "count", "--out", str(tmp_path / "a.toml")]
    assert main(["census", str(table), *options]) == 0
    extra = sd.CensusModel(TABLE, stages=STAGES, survival={"adult -> young": 0.1}).at(u_1_1=0.25)
    sd.save(extra, tmp_path / "b.toml")
    for model, again in [
        (MODEL, sd.load(tmp_path / "a.toml")),
        (extra, sd.load(tmp_path / "b.toml")),
        (MODEL, pickle.loads(pickle.dumps(MODEL))),
    ]:
        assert again == model
        assert again.bootstrap(5).equals(model.bootstrap(5))
    assert main(["census", str(table), "--stages", "young", "--count", "count"]) == 2
    assert "row 5, stage: unknown stage 'adult'" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("cell", "value", "message"),
    [
        ("fate", None, "row 3, fate: the cell is empty"),
        ("fate", "died", "give dead='died'"),
        ("stage", "adlt", "Did you mean 'adult'"),
        ("young", -1, "0 or more"),
        ("young", "two", "expected a number"),
    ],
)
def test_bad_cells(cell, value, message):
    table = TABLE.astype(object)
    table.loc[3, cell] = value
    with pytest.raises(sd.InputError, match=message):
        sd.CensusModel(table, stages=STAGES)


def test_nothing_is_guessed():
    with pytest.raises(sd.InputError, match="in their order"):
        sd.CensusModel(TABLE.astype({"stage": "category"}))
    with pytest.raises(sd.InputError, match="several columns"):
        sd.CensusModel(TABLE.assign(offspring=1), stages=STAGES)
    with pytest.warns(sd.SymdemogWarning, match="count='count'"):
        sd.CensusModel(COUNTS, stages=STAGES)


@pytest.mark.parametrize("zero", [0, 0.0, "0"])
def test_a_known_rate_of_zero_replaces_its_estimate(zero, tmp_path):
    known = {"young -> young": zero, "old -> old": zero}
    model = sd.CensusModel(TABLE, stages=[*STAGES, "old"], survival=known)
    sd.save(model, tmp_path / "a.toml")
    for each in (model, sd.load(tmp_path / "a.toml")):
        assert each.survival.to_numpy().tolist() == [[0, 0, 0], [0.3, 0.75, 0], [0, 0, 0]]
        assert list(each.covariance) == ["u_1_2", "u_2_2", "f_2_1"]
    barren = sd.CensusModel(TABLE, stages=STAGES, fertility={"adult -> young": zero})
    assert sd.growth_rate(barren) == approx(0.75)


def test_a_stage_called_dead_is_stored(tmp_path):
    table = {"stage": ["live"] * 2 + ["Dead"] * 2, "fate": ["live", "Dead", "Dead", "fallen"]}
    sd.save(sd.CensusModel(table, stages=["live", "Dead"], dead={"fallen"}), tmp_path / "a.toml")
    assert sd.load(tmp_path / "a.toml").survival.to_numpy().tolist() == [[0.5, 0], [0.5, 0.5]]


def test_a_column_of_births_is_not_dropped_in_silence():
    table = TABLE.assign(adults=1)
    with pytest.warns(sd.SymdemogWarning, match="'adults' is not used.*'adult'"):
        sd.CensusModel(table, stages=STAGES)
    model = sd.CensusModel(TABLE.assign(adult=1), stages=STAGES, offspring=STAGES)
    assert model.fertility.to_numpy().tolist() == [[0, 1.5], [1, 1]]


@pytest.mark.parametrize("given", [{"stages": 2}, {"stages": {*STAGES}}, {"count": ["young"]}])
def test_options_of_the_wrong_kind(given):
    with pytest.raises(sd.InputError, match=r"in their order|unknown column"):
        sd.CensusModel(TABLE, **{"stages": STAGES} | given)


def test_columns_that_are_left_out_are_named(tmp_path, capsys):
    (table := tmp_path / "t.csv").write_text("stage,fate,pups,plants\na,a,2,30\na,dead,0,10\n")
    assert main(["census", str(table), "--out", str(tmp_path / "m.toml")]) == 0
    said = "Read a census of 2 individuals: no offspring; a row is one individual; left out "
    assert capsys.readouterr().err == said + "plants, pups.\n"
    assert sd.load(tmp_path / "m.toml").reading == ""
