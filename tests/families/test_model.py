"""Writing a family, giving it sizes, and its files and commands."""

import pickle
from functools import partial

import pandas as pd
import pytest
import sympy
from pytest import approx

import symdemog as sd
from symdemog._cli.main import main
from tests.families import cases
from tests.families.cases import AGEING, LEFKOVITCH, LESLIE, OWL, PARTIAL, SKIPPING

ARCS = {"survival": {"age[i] -> age[i+1]": "P[i]"}, "fertility": {"age[i] -> age[1]": "F[i]"}}


def test_at_given_sizes_it_is_the_model_that_one_would_write():
    model = LESLIE.at(n=3, P=[0.5, 0.4], F=[0, 2, 3])
    assert model == sd.Model(
        stages=["age[1]", "age[2]", "age[3]"],
        survival=[[0, 0, 0], ["P_1", 0, 0], [0, "P_2", 0]],
        fertility=[["F_1", "F_2", "F_3"], [0, 0, 0], [0, 0, 0]],
        parameters={"P_1": 0.5, "P_2": 0.4, "F_1": 0, "F_2": 2, "F_3": 3},
    )
    assert LESLIE.at(P=[0.1, 0.4], F=[0, 2, 3]).at({"P[1]": 0.5}, n=3) == model
    assert LESLIE.at(P=[0.5, 0.4]).at(F=[0, 2, 3]).at(n=3) == model
    assert OWL.fix(alpha=2).formulas().to_numpy().tolist() == [["0", "b*s_0"], ["s", "s"]]
    assert OWL.at(alpha=4).stages == ("young[1]", "young[2]", "young[3]", "adult")
    assert AGEING.at(n=2).definitions == {"P_1": "exp(-a - b*1)"}
    assert AGEING.at(n=2).formulas().iloc[0].tolist() == ["f*1/2", "f*2/2"]


def test_an_arc_without_an_index_overrides_one_with():
    assert LEFKOVITCH.at(n=2).formulas("survival").iloc[1].tolist() == ["s_1*g_1", "s_2"]
    assert LEFKOVITCH.at(n=1).formulas("survival").iloc[0, 0] == "s_1"


def test_ranges_that_are_empty_or_have_one_member():
    assert SKIPPING.at(y=1, m=1).formulas().to_numpy().tolist() == [["0", "B_1"], ["s_0", "0"]]
    with pytest.raises(sd.InputError, match=r"no young\[0\] at alpha = 1.*is empty"):
        OWL.at(alpha=1)
    with pytest.raises(sd.InputError, match=r"adult\[alpha..omega\] runs backwards"):
        PARTIAL.at(omega=1)
    with pytest.raises(sd.InputError, match=r"do not exist at alpha = 0\.5"):
        OWL.at(alpha=0.5)


def test_values_keep_their_index_when_a_size_changes():
    family = sd.ModelFamily(
        stages=["age[a..n]"],
        survival={"age[i] -> age[i+1]": "P[i]"},
        parameters={"a": 1, "n": 4, "P": [0.1, 0.2, 0.3]},
    )
    assert dict(family.parameters) == {"P_1": 0.1, "P_2": 0.2, "P_3": 0.3}
    assert dict(family.at(a=2, n=5).parameters) == {"P_2": 0.2, "P_3": 0.3, "P_4": None}
    assert family.at(P_2=0.5).sizes == {"a": 1, "n": 4}
    assert family.fix(P_2=0.5).definitions == {"P_2": "0.5"}
    assert not family.fix(P=[0.4, 0.5, 0.6]).parameters
    expectancy = sd.derive(sd.life_expectancy, family.at(P="0.5"))
    assert expectancy.evaluate(i=1).tolist() == [1.875]
    assert sd.derive(sd.life_expectancy, family, "P_3").evaluate()["age[3]"] == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stages": ["age[n]"]}, "needs its first and its last index"),
        ({"stages": ["age[1..n/2]"]}, "cannot be an index"),
        ({"stages": ["age[1..n]", "age"]}, "the same name"),
        ({"survival": {"age[i] -> aeg[i+1]": "s"}}, "unknown stage 'aeg'. Did you mean 'age'"),
        ({"survival": {"age -> age": "s"}}, "needs an index"),
        ({"survival": {"age[n] -> age[n+1]": "s"}}, "at no size do both ends"),
        ({"survival": {"age[i] -> age[i+n]": "s"}}, "at no size do both ends"),
        ({"survival": {"age[i] -> age[j]": "s"}}, "an arc has one index"),
        ({"survival": {"age[n] -> age[n]": "exp(-i)"}}, "i is an index elsewhere"),
        ({"survival": {"age[i] -> age[i+1]": "P[j]"}}, "j is not the index here"),
        ({"survival": {"age[i] -> age[i+1]": "P*P[i]"}}, "both with an index and without"),
        ({"survival": {"age[i] -> age[i]": "s", "age[j]->age[j]": "t"}}, "given twice"),
        ({"survival": {"age[i] -> age[i]": "sum(P[j], j=[1, i])"}}, "give a sum or a product a"),
        ({"survival": [[0]]}, "expected arcs"),
        ({"definitions": {"P[i]": "P[i-1]/2"}}, "in terms of itself"),
        ({"parameters": {"n": 2.5}}, "n must be a whole number"),
        ({"parameters": {"n": 10**9}}, "more than 2,000 stages"),
        ({"parameters": {"n": 2, "P": ["s"]}}, "a list holds numbers"),
        ({"parameters": {"n": 2, "P": [-1]}}, "cannot be negative"),
        ({"survival": {"age[i] -> age[i+1]": "F_1"}, "parameters": {"n": 2}}, "Rename one"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(sd.InputError, match=message):
        sd.ModelFamily(**{"stages": ["age[1..n]"], **ARCS, **changes})


@pytest.mark.parametrize(
    "given", [pd.Series([0.4, 0.5], [2, 1]), {2: 0.4, 1: 0.5}, {"P[2]": 0.4, "P_1": 0.5}]
)
def test_labelled_values_are_read_by_their_labels(given):
    assert LESLIE.at(P=given).at(n=3) == LESLIE.at(n=3, P=[0.5, 0.4])
    form = sd.derive(sd.net_reproductive_rate, LESLIE)
    assert form.evaluate(n=3, P=given, F=[0, 2, 5]) == 2
    draws = pd.DataFrame({3: [5, 10], 1: 0, 2: 2})
    assert form.lambdify()(n=3, P=given, F=draws).tolist() == [2, 3]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (pd.Series([0.5, 0.4]), "P_1 to P_2, not P_0, P_1, as its labels say"),
        (pd.Series([0.5, 0.4, 0]), "as its labels say"),
        ({"young": 0.5, "old": 0.4}, "'young' is not an index"),
        ({1: 0.5, "P_1": 0.4}, "given twice"),
        ({0.5, 0.4}, "not a set"),
        (pd.DataFrame({1: [0.5], 2: [0.4]}), "not a DataFrame"),
        ({"se": 0.1}, "a value of its own"),
    ],
)
def test_values_whose_order_is_in_doubt_are_refused(given, message):
    with pytest.raises(sd.InputError, match=message):
        LESLIE.at(P=given).at(n=3)


@pytest.mark.parametrize(
    "job",
    [
        sd.damping_ratio,
        sd.report,
        sd.diagnose,
        sd.breeding_proportion,
        partial(sd.project, population=[1, 2, 3], steps=2),
        partial(sd.chain_rule, sd.growth_rate, wrt="s"),
        partial(sd.derive_variance, sd.growth_rate),
        partial(sd.evaluate, lambda m: len(m.stages)),
    ],
)
def test_what_needs_the_stages_asks_for_sizes(job):
    for family in (LESLIE, OWL.at(alpha=None), OWL.at(alpha="n + 1")):
        with pytest.raises(sd.SymdemogError, match=r"needs a value for (\w+), as in family.at"):
            job(family)
    with pytest.raises(sd.SymdemogError, match="alpha must be whole"):
        job(OWL.at(alpha=2.5))


def test_a_family_without_sizes_is_shown():
    assert "age[1..n]" in repr(LESLIE) and "age[i] -&gt; age[1]" in LESLIE._repr_html_()


@pytest.mark.parametrize(
    "family",
    [
        *(x for x in vars(cases).values() if isinstance(x, sd.ModelFamily)),
        LESLIE.at(P=[0.5, 0.25], F=2),
        LESLIE.at(P={"value": 0.1, "se": 0.01, "bounds": (0, None)}, F={2: 0.1, 1: {"value": 3}}),
        AGEING.at(b=-0.1),
        OWL.at(alpha={"value": 2.5, "se": 0.1}, b="2*c"),
        sd.ModelFamily(
            stages=["age[0..n]"], survival=ARCS["survival"], parameters={"n": 1, "P": [0.5]}
        ),
    ],
)
def test_a_family_is_saved_and_pickled_whole(family, tmp_path):
    sd.save(family, tmp_path / "family.toml")
    loaded = sd.load(tmp_path / "family.toml")
    assert isinstance(loaded, sd.ModelFamily) and repr(loaded) == repr(family)
    assert loaded == family == pickle.loads(pickle.dumps(family))


def test_stages_that_only_look_like_ranges_stay_a_model(tmp_path):
    model = sd.Model([[0, 2], [0.5, 0]], stages=["cm[0..5]", "cm[5..9]"])
    sd.save(model, tmp_path / "model.toml")
    assert sd.load(tmp_path / "model.toml") == model


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("derive leslie-family growth_rate --wrt F[k]", "l[k]/(λ^(k - 1)*T)"),
        ("derive leslie-family elasticity(growth_rate,F[k])", "F[k]*l[k]/(λ^k*T)"),
        ("derive leslie-family euler_lotka --json", '"conditions"'),
        ("derive leslie-family net_reproductive_rate --set n=2", "F_1 + F_2*P_1"),
        ("eval leslie-family growth_rate --set n=2 --set P=[0.5] --set F=c(0,8)", "= 2"),
        ("derive owl-family net_reproductive_rate --fix alpha=2", "b*s*s_0/(1 - s)"),
        ("report owl-family", "young[2]"),
        ("diagnose owl-family", "3 stages; n"),
        ("validate owl-family net_reproductive_rate", "derivative in a size"),
    ],
)
def test_commands(command, expected, capsys):
    assert main(command.split()) == 0
    assert expected in capsys.readouterr().out


def test_a_gap_in_a_list_is_not_closed_up(capsys):
    assert (
        main(
            [
                "eval",
                "leslie-family",
                "growth_rate",
                "--set",
                "n=2",
                "--set",
                "P=1",
                "--set",
                "F=[0,,8]",
            ]
        )
        == 2
    )
    assert "F needs 2 values" in capsys.readouterr().err


def test_survival_above_one_is_warned_of_between_whole_sizes():
    with pytest.warns(sd.SymdemogWarning, match='more than 1 in .*"adult -> adult" .1.5'):
        OWL.at(alpha=2.5, s=1.5)


def test_analyses_take_a_family():
    result = sd.ltre(sd.growth_rate, OWL, OWL.at(s=0.9, b=0.3))
    gain = sd.growth_rate(OWL.fix(alpha=3).at(s=0.9, b=0.3)) - sd.growth_rate(OWL.fix(alpha=3))
    assert abs(result.difference) == approx(abs(gain))
    terms = sd.chain_rule(sd.growth_rate, OWL, "s").table["product"]
    assert terms.sum() == approx(sd.sensitivity(sd.growth_rate, OWL, "s"))
    assert sd.compare_models(OWL, OWL.fix(alpha=3)).identical


def test_sympy_symbols_in_arcs_come_back_at_given_sizes():
    x, f = sympy.Symbol("x", positive=True), sympy.Symbol("f")
    arcs = {"survival": {"a[i] -> a[i+1]": x}, "fertility": {"a[n] -> a[1]": "f"}}
    family = sd.ModelFamily(stages=["a[1..n]"], **arcs)
    assert sd.derive(sd.net_reproductive_rate, family.fix(n=2)).expr == f * x
