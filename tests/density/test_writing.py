"""Writing a nonlinear model, and its files, commands, diagnosis, report and claims."""

import json
import pickle

import pytest
from pytest import approx

import symdemog as sd
from symdemog._cli.main import main
from symdemog._errors import warn
from tests.density.crowded import ALLEE, BEETLE, CYCLING, RICKER, SEXES, two_stages


def test_in_a_linear_model_n_is_an_ordinary_name(tmp_path):
    model = sd.Model(
        [["n*`n[1]`*`sum(n)`"]], parameters={"n": 2, "n[1]": 3, "sum(n)": 5}, name="n[1]"
    )
    sd.save(model, path := tmp_path / "m.toml")
    assert type(sd.load(path)) is sd.Model and sd.growth_rate(sd.load(path)) == 30
    with pytest.raises(sd.InputError):
        sd.Model([["exp(-sum(n))"]])


def test_any_stage_can_be_named_and_n_may_be_a_parameter():
    rates = {
        "seed bank -> 1-2 yr": "n/(1 + n[ seed bank ] + n['1-2 yr'])",
        "1-2 yr -> seed bank": 1,
    }
    assert sd.equilibrium(sd.NonlinearModel(rates, parameters={"n": 5})).tolist() == approx([2, 2])


@pytest.mark.parametrize(
    ("rate", "more", "message"),
    [
        ("exp(-n[AA])", {}, r"\"A -> J\", n\[AA\]: unknown stage 'AA'. Did you mean 'A'"),
        ("exp(-n)", {}, r"write n\[stage\]"),
        ("exp(-n[A]", {}, r"fertility: \"A -> J\": expected '\)' at the end of 'exp\(-n\[A\]'"),
        ("exp(-n[A])", {"n[A]": 3}, "cannot be given a value"),
    ],
)
def test_slips_are_named(rate, more, message):
    with pytest.raises(sd.InputError, match=message):
        two_stages(rate, **more)


@pytest.mark.parametrize(
    "model", [BEETLE, SEXES, sd.NonlinearModel([["b"]], definitions={"b": "2/(1 + sum(n))"})]
)
def test_a_model_comes_back_from_a_file_and_a_pickle(model, tmp_path):
    sd.save(model, path := tmp_path / "m.toml")
    for again in (sd.load(path), pickle.loads(pickle.dumps(model))):
        assert type(again) is sd.NonlinearModel and again == model
    assert "`" not in path.read_text() and "n[" not in "".join(model.parameters)


def test_it_shows_its_rates():
    assert BEETLE.formulas().loc["A", "P"] == "exp(-c_pa*n[A])"
    assert str(RICKER.symbolic()[0, 1]) == "b*exp(-n[A])"
    assert "exp(-c_pa*n[A])" in sd.life_cycle_dot(BEETLE)


@pytest.mark.parametrize(
    ("model", "kinds"),
    [
        (BEETLE, []),
        (SEXES, []),
        (CYCLING, ["unstable_equilibrium"]),
        (ALLEE, ["several_equilibria", "allee_effect"]),
        (RICKER.at(b=0.5), ["no_equilibrium"]),
        (RICKER.at(b=None), ["missing_value", "not_examined"]),
        (two_stages("exp(-n[A])", maturing="1 + n[A]"), ["survival_above_one"]),
    ],
)
def test_diagnosis(model, kinds):
    assert sd.diagnose(model).kinds == kinds


def test_the_commands(tmp_path, capsys):
    def printed(*words):
        assert main([*words, "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    sd.save(ALLEE, path := str(tmp_path / "allee.toml"))
    found = printed("equilibria", path)
    assert found["is_complete"] and [x["A"] for x in found["equilibria"]] == approx([0, 0.5, 2])
    assert printed("bifurcations", path, "b", "--bounds", "1", "3") == {
        "bifurcations": [{"value": 2, "kind": "fold"}]
    }
    (value,) = printed("eval", path, 'sensitivity(equilibrium(near=[2, 2])["A"], b)').values()
    assert value == approx(4 / 3)
    assert main(["eval", path, "equilibrium"]) == 2 and "near=" in capsys.readouterr().err


def test_the_report(tmp_path, capsys):
    sd.save(ALLEE, path := str(tmp_path / "allee.toml"))
    assert main(["report", path, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["total_at_equilibrium"] == 4 and found["sensitivity"]["b"] == approx(8 / 3)
    assert found["validation"]["passed"] and found["equilibria"]["is_complete"]
    rates = {f"{x} -> {x}": f"2 - n[{x}]/sum(n)" for x in "ab"}
    assert "growth rate λ = 1.5" in str(sd.report(sd.NonlinearModel(rates)))
    assert "only equilibrium is extinction" in str(sd.report(RICKER.at(b=0.5)))
    stages = {"<b> -> <b>": "b/(1 + sum(n))"}
    page = sd.report(sd.NonlinearModel(stages, parameters={"b": 3}))._repr_html_()
    assert "Conditions for stability" in page and "n[&lt;b&gt;]" in page and "n[<b>]" not in page


def test_a_claim_keeps_to_the_equilibrium_that_was_chosen():
    # At b = 100 the lower one is the nearer to 2.
    values = {"b": {"value": 2.5, "bounds": [2.01, 100]}}
    model = sd.NonlinearModel([["b*sum(n)/(1 + sum(n)^2)"]], parameters=values)
    claim = {"quantity": "equilibrium(near=[2])[1]", "formula": "(b + sqrt(b^2 - 4))/2"}
    (found,) = sd.check({"models": {"allee": model}, "claim": [claim]})
    assert found.verdict == "proved"


def test_a_report_leaves_out_a_number_that_is_in_doubt(monkeypatch):
    def doubtful(model, near):
        warn("It may have no correct digits.")
        return 0.123

    monkeypatch.setattr("symdemog._demography.density.jacobian_radius", doubtful)
    text = str(sd.report(RICKER))
    assert "no correct digits" in text and "0.123" not in text
