"""Building, saving and misusing age-stage models."""

import json
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import symdemog as sd
from symdemog._cli.main import main

FORMAT_1 = """
stages = ["small", "large"]
ages = 3
last_age = "repeat"
survival = "logistic(eta)"

[covariates]
size = [1, 4]

[switching]
"small -> small" = "1 - g"
"small -> large" = "g"
"large -> large" = 1

[[fertility]]
[[fertility]]
"large -> small" = 1
[[fertility]]
"large -> small" = "f*size"

[definitions]
eta = "b0 + b1*size - age/10"

[parameters]
b0 = 0.5
b1 = 0.4
g = 0.3
f = 0.50
"""
TWO = partial(sd.AgeStageModel, stages=["a", "b"], last_age="die")
STAY = np.eye(2)


@pytest.fixture
def path(tmp_path):
    (tmp_path / "plant.toml").write_text(FORMAT_1)
    return tmp_path / "plant.toml"


def test_format_1_opens(path):
    model = sd.load(path)
    expected = expit(0.5 + 0.4 * np.array([1, 4]) - np.arange(3)[:, None] / 10)
    assert model.survival.to_numpy() == pytest.approx(expected)
    assert model.transitions.loc[2].loc["large", "small"] == pytest.approx(0.3 * expected[2, 0])
    assert model.fertility["large"].tolist() == [0, 0, 1, 0, 2, 0]
    assert list(model.parameters) == ["b0", "b1", "g", "f"]


@pytest.mark.parametrize(
    "model",
    [
        sd.example("swan"),
        sd.example("swan").with_symbols(),
        TWO(ages=2),
        TWO(survival=[[1 / 3, 1e-7]], switching=STAY),
        TWO(survival=[0.5, 0.25], switching=STAY, ages=3),
        TWO(survival=[[0.5, 0], "s"], switching=[STAY, {"a -> b": 1, "b -> b": 1}], fertility=0),
        TWO(
            survival=0.5, switching_weights="exp(-(x_next - x)^2)", covariates={"x": [1, 2]}, ages=2
        ),
        sd.AgeStageModel(survival=[0.5, 0.25], stages=["a -> b"], final_durations="2 + 1/age"),
    ],
)
def test_what_is_saved_or_pickled_loads_again(model, path):
    sd.save(model, path)
    assert sd.load(path) == model == pickle.loads(pickle.dumps(model))


def test_local_definitions_and_typed_digits_survive_saving(path):
    model = sd.load(path)
    sd.save(model, path)
    assert sd.load(path) == model != model.at(g=0.4)
    assert model != model.at(g={"se": 0.1})
    assert "f = 0.50\n" in path.read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('last_age = "repeat"', "", "say what happens after the last age"),
        ('"repeat"', '"again"', "last_age cannot be 'again'"),
        ("last_age", "last_ages", "Did you mean 'last_age'"),
        ("ages = 3", "ages = 2", "fertility has 3 ages, and the model has 2"),
        ("ages = 3", "ages = 3.0", "number of ages"),
        ("ages = 3", "ages = 3\nclonal = [[0, 0], [0, 0]]", "has no clonal"),
        ('"1 - g"', '"0.9 - g"', "switching, age 0, stage 'small': .* sum to 0.9, not 1"),
        ("size = [1, 4]", "size = [1]", "covariates, size: expected one value for each"),
        ("size = [1, 4]", 'size = [1, "x"]', "a covariate is a number"),
        ("f*size", "f - age", 'fertility, age 2, "large -> small": a rate cannot be negative'),
        ("age/10", "1/age", "survival, age 0, stage 'small': .* undefined"),
        ("b1*size", "b1*size_next", "survival comes before switching"),
        ("g = 0.3", "g = 0.3\nage = 2", "age varies with age or stage"),
        ("g = 0.3", 'g = 0.3\nlast_age = "die"', r"last_age is inside \[parameters\]"),
    ],
)
def test_bad_files_are_refused_with_their_place(path, old, new, message):
    path.write_text(FORMAT_1.replace(old, new).replace("logistic(eta)", "1/(1 + eta^2) + 0*eta"))
    with pytest.raises(sd.InputError, match=f"plant.toml.*{message}"):
        sd.load(path)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"transitions": [STAY], "survival": 1}, "not both"),
        ({"transitions": [STAY], "final_durations": STAY}, "not both"),
        ({"transitions": STAY}, "give the number of ages"),
        ({"transitions": [STAY], "ages": 2}, "numbers of ages differ"),
        ({"transitions": [STAY, [[1, None], [0, 1]]]}, 'age 1, "b -> a": the rate is missing'),
        ({"transitions": [STAY, np.eye(3)]}, "age 1: has 3 rows"),
        ({"transitions": []}, "list of rows"),
        ({"transitions": [STAY], "fertility": "f"}, "does not say to which stage"),
        ({"transitions": [STAY], "last_age": None, "final_durations": STAY / 2}, "at least 1"),
        ({"survival": [0.5, 0.6], "switching": [STAY, STAY]}, "by age or by stage"),
        ({"survival": {"a": 0.5}, "ages": 1}, "no value for 'b'"),
        ({"survival": 0.5, "switching": [STAY, {"a -> a": 1}]}, "age 1, stage 'b'.* sum to 0,"),
        ({"survival": 0.5, "switching_weights": [{"a -> a": 1}]}, "age 0, stage 'b'"),
        ({"survival": 0.5, "switching": [[[0.5, 0.5], [0.4, 0.5]]]}, "age 0, stage 'a'"),
        ({"survival": 0.5, "switching": [[[0.9, 0.1], [0.2, 0.8]]]}, "each column must sum"),
        ({"survival": "exp(-k*Age)", "ages": 2}, "survival: unknown name 'Age'.*mean 'age'"),
        ({"survival": "1/sise", "ages": 2, "covariates": {"size": [1, 2]}}, "mean 'size'"),
        ({"ages": 10**5}, "symbols"),
        ({"ages": 10**9, "survival": 0.5}, "memory"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(sd.InputError, match=message):
        TWO(**arguments)


def test_each_way_to_give_the_same_rates():
    p, q = np.array([[0.5, 0.75], [0.25, 0.5]]), np.array([[0.75, 0], [0.25, 1]])
    table = pd.DataFrame(p[:, ::-1], columns=["b", "a"])
    for model in (
        TWO([q * row for row in p]),
        TWO(survival=table, switching=pd.DataFrame(q, ["a", "b"], ["a", "b"])),
        TWO(survival="(1 + x - age)/4", switching=q, covariates={"x": {"b": 2, "a": 1}}, ages=2),
        TWO(survival=p.tolist(), switching_weights={"a -> a": 3, "a -> b": 1, "b -> b": 7}),
        TWO(survival=p, switching=q).with_symbols(),
        TWO(TWO(survival=p, switching=q).transitions),
    ):
        assert sd.life_expectancy(model).tolist() == [1 + 0.5 + 0.375 / 4 + 0.125 / 2, 2.125]


def test_the_three_endings():
    one = partial(sd.AgeStageModel, [[[0.5]], [[0.75]]])
    assert sd.life_expectancy(one(last_age="die"), "1", age="all").tolist() == [1.875, 1.75, 1]
    assert sd.life_expectancy(one(last_age="repeat"), "1", age=[0, 1, 50]).tolist() == [3, 4, 4]
    assert sd.life_expectancy(one(final_durations=[[2]]), "1", age="all").tolist() == [2.25, 2.5, 2]
    assert sd.stage_survivorship(one(last_age="die"), "1", age="2-3")["1"].tolist() == [0.375, 0]
    with pytest.raises(sd.NoAnswerError, match="all who reach age 2 die"):
        sd.life_expectancy(one(last_age="die"), age=3)


def test_rounded_switching_is_rescaled_and_adds_no_mortality():
    model = sd.AgeStageModel(survival=0.99, switching=[[[0.33] * 3] * 3], last_age="repeat")
    assert sd.life_expectancy(model, "1") == pytest.approx(100, rel=1e-12)
    with pytest.warns(sd.SymdemogWarning, match=r"age 0 in stage 'a' \(0.9999\)"):
        TWO(survival=1, switching=[[["x", 0], [0.6666, 1]]], parameters={"x": 0.3333})


def test_survival_above_one_is_doubted():
    with pytest.warns(sd.SymdemogWarning, match=r"more than 1 at age 1 in stage 'b' \(1.2\)"):
        TWO([STAY, [[1, 0.2], [0, 1]]])


def test_free_symbols_print_as_in_the_paper_and_take_values():
    model = TWO(ages=1)
    form = sd.derive(partial(sd.stage_durations, start="a"), model)
    assert str(form["b"]) == "p(0,1)*q(0,2,1)"
    model = model.at(dict.fromkeys(model.parameters, 0.5))
    assert sd.life_expectancy(model, "a") == 1.5
    with pytest.raises(sd.InputError, match="age 0, stage 'a'"):
        model.at({"q(0,2,1)": 0.7})


@pytest.mark.filterwarnings("ignore::symdemog.SymdemogWarning")
def test_draws_whose_switching_misses_one_are_not_ok():
    model = TWO(survival=0.5, switching=[[["x", 0], ["y", 1]]], parameters={"x": 0.5, "y": 0.5})
    result = sd.compile(partial(sd.life_expectancy, start="a"), model)(
        x=[0.3, 0.3, -1], y=[0.7, 0.5, 2]
    )
    assert result.ok.tolist() == [True, False, False]


def test_mixed_second_derivatives_in_survival_and_switching():
    model = TWO(survival=[[0.5, 0.5], [0.25, 0.75]], switching=np.full((2, 2), 0.5))
    life = partial(sd.life_expectancy, start="a")
    mixed = sd.sensitivity(
        lambda m: sd.sensitivity(life, m, "survival").loc[0, "a"], model, "switching"
    )
    assert mixed.loc[0]["a"].tolist() == [1.25, 1.75]  # the life expectancies at age 1


@pytest.mark.parametrize("ask", [sd.genet_view, sd.markov_chain, sd.reproductive_value])
def test_ages_are_not_mistaken_for_stages(ask):
    """With as many ages as stages, the table p(a,j) has the shape of a survival matrix."""
    model = TWO(survival=[[0.5, 0.4], [0.3, 0.2]], switching=np.full((2, 2), 0.5), fertility=STAY)
    with pytest.raises(sd.InputError, match="one matrix for all ages"):
        ask(model)


def test_on_the_command_line(path, capsys):
    texts = [
        'life_expectancy(start="small", age=2)',
        "growth_rate(projection_model)",
        'stasis_sensitivity(small, during="1+", start=small, total=true)',
        'switching_sensitivity(small, {small: 1, large: -1}, during="1+", start=small, total=true)',
    ]
    assert main(["eval", str(path), *texts, "--set", "g=1", "--json"]) == 0
    life, rate, stasis, switching = json.loads(capsys.readouterr().out).values()
    assert life == pytest.approx(1 + expit(0.7) / (1 - expit(1.9)))
    assert rate == pytest.approx(sd.growth_rate(sd.projection_model(sd.load(path).at(g=1))))
    assert stasis == switching
    assert main(["eval", "swan", "growth_rate"]) == 2


@pytest.mark.parametrize("hazard", ["k*age^b", "(k*age)^b"])
def test_a_weibull_hazard_has_its_derivatives_at_age_0(hazard):
    model = TWO(survival=f"exp(-{hazard})", switching=STAY, ages=3, parameters={"k": 0.1, "b": 1.5})
    result = sd.validate(partial(sd.life_expectancy, start="a"), model, points=1)
    assert set(result.table["status"]) == {"passed", "reference"}, result


def test_verbs_on_a_model_without_parameters():
    result = sd.validate(sd.life_expectancy, sd.example("swan"), points=1)
    assert set(result.table["status"]) == {"passed", "reference"}, result
