import json
import subprocess
import sys

import pytest

from symdemog._algebra import rules
from symdemog._cli.main import main


@pytest.fixture
def run(capsys):
    def run(*words, status=0):
        assert main(words) == status
        captured = capsys.readouterr()
        return json.loads(captured.out) if "--json" in words else captured.out + captured.err

    return run


def test_report(run):
    text = run("report", "recruitment")
    for expected in (
        "S_a*(1 - a_2)",
        "λ = 1.164003",
        "dλ/da_2 =",
        "0.0416 ",
        "compiled function",
    ):
        assert expected in text
    data = run("report", "recruitment", "--json")
    assert data["sensitivity"]["a_2"] == pytest.approx(0.041603, abs=5e-7)
    assert data["validation"]["passed"]


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("projection = [[1, 0], [0, 1]]", "both grow at 1"),
        ("projection = [[0, 0], [0.5, 0]]", "Nothing persists"),
        ('projection = [[0, "f"], ["s", "t"]]', "dλ/df = s/(2*λ - t)"),
        ("survival = [[0.75]]", "There is no fertility matrix"),
    ],
)
def test_report_goes_on_past_what_has_no_answer(run, tmp_path, body, expected):
    (tmp_path / "model.toml").write_text(body)
    assert expected in " ".join(run("report", str(tmp_path / "model.toml")).split())
    assert run("report", str(tmp_path / "model.toml"), "--json")["stages"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("growth_rate", 1.164003),
        ('life_expectancy(start="newborn")', 3.5),
        ("life_expectancy(start={newborn: 1, breeder: 3})", 4.625),
        ("sensitivity(growth_rate, a_2)", 0.041603),
        ("sensitivity(growth_rate, along={a_2: -2})", -0.083206),
        (  # v_breeder / v_newborn = S_a B_2 / (λ - S_a)
            "sensitivity(growth_rate, projection)[breeder, newborn] * (λ - S_a)"
            " / sensitivity(growth_rate, projection)[newborn, newborn]",
            0.72,
        ),
        ("elasticity(log(lambda), wrt=[S_a, S_o])[S_o] * log(λ)", 0.269033),
        ('reproductive_value["breeder"] * (lambda - S_a)', 0.72),
        ("sum(stable_stage / 4)", 0.25),
        ("fundamental_matrix[newborn][breeder] + survival[breeder, newborn]", 2.5),
    ],
)
def test_eval(run, text, expected):
    assert run("eval", "recruitment", text, "--json") == {text: pytest.approx(expected, abs=1e-6)}


def test_eval_with_other_values_and_more_digits(run):
    data = run("eval", "recruitment", "lambda", "stable_stage", "--set", "a_2=0.9", "--json")
    assert data["lambda"] == pytest.approx(1.159557, abs=5e-7)
    assert list(data["stable_stage"]) == ["newborn", "breeder", "prebreeder"]
    assert "0." + "3" * 40 in run("eval", "recruitment", "S_o/1.5", "--digits", "40")
    data = run("eval", "recruitment", "eigenvalues", "--digits", "20", "--json")
    assert data["eigenvalues"]["3"] == {"real": "0.0", "imag": "0.0"}


def test_derive(run):
    words = ("derive", "recruitment", "life_expectancy[breeder]", "--wrt", "S_a")
    assert run(*words).startswith("1/(1 - S_a)^2\n")
    assert run(*words, "--json")["formula"] == "1/(1 - S_a)^2"
    assert "<- function(S_a" in run(*words, "--format", "R")
    assert "∂A[1,3]/∂a_2 = B_2*S_a" in run(
        "derive", "recruitment", "lambda", "--wrt=a_2", "--terms"
    )
    polynomial = run("derive", "recruitment", "characteristic_polynomial", "--fix", "a_2=1")
    assert polynomial.startswith("λ*(")


def test_validate_exits_with_1_on_a_failure(run, monkeypatch):
    assert run("validate", "recruitment", "--points", "0", "--json")["passed"]
    right = rules.RULES["perron_root"]
    monkeypatch.setitem(rules.RULES, "perron_root", lambda *args: -right(*args))
    assert "FAILED" in run("validate", "recruitment", "--points", "0", status=1)


def test_an_example_prints_as_a_file_that_loads(run, tmp_path):
    assert "Cooch" in run("examples", "--json")["recruitment"]["source"]
    (tmp_path / "mine.toml").write_text(run("examples", "recruitment"))
    assert "1.164002" in run("eval", str(tmp_path / "mine.toml"), "growth_rate")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["eval", "recruitmnt", "lambda"], "Did you mean 'recruitment'"),
        (["eval", "nowhere.toml", "lambda"], "nowhere.toml: cannot be read"),
        (["eval", "recruitment", "growth_rat"], "Did you mean 'growth_rate'"),
        (["eval", "recruitment", "print(7)"], "unknown function 'print'"),
        (["eval", "recruitment", "growth_rate.__class__"], "unexpected '.'"),
        (["eval", "recruitment", "life_expectancy(begin=1)"], "life_expectancy(start"),
        (["eval", "recruitment", "stable_stage[adult]"], "unknown label 'adult'"),
        (["eval", "recruitment", "stable_stage * survival"], "Write @"),
        (["eval", "recruitment", "stable_stage * eigenvalues"], "same labels"),
        (["eval", "recruitment", "sensitivity(lambda, 3)"], "cannot name a parameter"),
        (["eval", "recruitment", "lambda", "--set", "a_2"], "NAME=VALUE"),
        (["eval", "recruitment", "lambda", "--set", "a_2=2"], "negative"),
        (["derive", "recruitment", "damping_ratio"], "no closed form"),
    ],
)
def test_bad_input_exits_with_2(run, words, message):
    assert message in run(*words, status=2)


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "symdemog", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "report" in done.stdout and "symdemog._cli.main" in done.stderr
    assert not any(name in done.stderr for name in ("sympy", "pandas", "numpy"))


def test_validate_follows_life_expectancy_where_nothing_is_born(tmp_path, capsys):
    (tmp_path / "cohort.toml").write_text("survival = [[0.5]]")
    assert main(["validate", str(tmp_path / "cohort.toml"), "--points", "0"]) == 0
    assert "Validation of life_expectancy: passed" in capsys.readouterr().out


def test_no_command_lists_the_commands(run):
    assert "list the example models" in run(status=2)


@pytest.mark.parametrize("text", ["R0", "R0(start=newborn)"])
def test_an_unknown_quantity_leads_to_the_list_of_all(run, capsys, text):
    assert "symdemog eval --help" in run("eval", "recruitment", text, status=2)
    with pytest.raises(SystemExit):
        main(["eval", "--help"])
    assert "net_reproductive_rate," in capsys.readouterr().out


def test_a_verb_without_a_quantity_asks_for_one(run):
    assert "as in elasticity(growth_rate)" in run("eval", "recruitment", "elasticity", status=2)


def test_the_report_of_a_bare_matrix_asks_for_the_split_once(run):
    text = " ".join(run("report", "[0 3; 0.5 0.5]").split())
    assert "No net reproductive rate R0 or generation time: " in text
    assert text.count("never guessed") == 1
