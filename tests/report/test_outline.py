import json
import re

import numpy as np
import pytest

import symdemog as sd
from benchmarks.models import leslie
from symdemog._algebra import rules
from symdemog._cli.main import main
from symdemog._report import analyses
from symdemog._report.page import report_body
from symdemog._report.tables import number_texts

# An owl that first breeds at 3, with T = 3 + s/(λ - s) and R0 = b l/(1 - s).
OWL = sd.Model(
    survival=[[0, 0, 0], ["l", 0, 0], [0, 1, "s"]],
    fertility=[[0, 0, "b"], [0, 0, 0], [0, 0, 0]],
    parameters={"l": 0.1, "s": 0.9, "b": 0.3},
)


@pytest.fixture
def quick(monkeypatch):
    """Without the validation, which takes most of a small report's time."""
    monkeypatch.setattr(analyses, "_MOST_CHECKED", 0)


def headings(report):
    return re.findall(r"^\S.*", str(report), re.MULTILINE)


def test_growth_and_sensitivities_lead_and_the_forms_are_the_short_ones(quick):
    report = sd.report(OWL)
    assert headings(report)[:4] == [
        "Growth",
        "Sensitivities of λ, as numbers",
        "Sensitivities of λ, as closed forms",
        "Net reproductive rate",
    ]
    assert headings(report)[-2:] == ["Diagnosis", "Validation"]
    assert f"dλ/db = {str(sd.derive(sd.growth_rate, OWL, wrt='b')).splitlines()[0]}" in str(report)
    assert "R0 = b*l/(1 - s)" in str(report)


def test_a_proved_sign_stands_beside_its_number_and_its_formula(quick):
    report = sd.report(sd.Model([["2 - m + f"]], parameters={"m": 0.5, "f": 0.1}))
    assert re.search(r"m +0.5 +-1 +-0.3125 +░{20} +negative", str(report))
    assert re.search(r"dλ/df = 1 +\[positive\]", str(report))
    forms = [x for x in report._sections if x.heading.endswith("closed forms")]
    assert re.search("&gt;.*>m<.*&lt;.*>f<", report_body(report._model, forms), re.DOTALL)


def test_a_grave_finding_comes_first_and_a_common_one_does_not(quick):
    assert headings(sd.report(OWL.at(s=1)))[0] == "Diagnosis"
    past_breeding = sd.report(sd.leslie(survival=[0.5, 0.5], fertility=[0.5, 2, 0]))
    assert "reducible" in str(past_breeding) and headings(past_breeding)[0] == "Growth"


def test_a_failed_validation_comes_first(monkeypatch):
    right = rules.RULES["perron_root"]
    monkeypatch.setitem(rules.RULES, "perron_root", lambda *args: -right(*args))
    assert str(sd.report(sd.Model([[1, 2], [0.5, 0]]))).splitlines()[1].count("FAILED") == 1


def test_how_the_file_was_read_is_under_the_title_and_in_the_data(quick, monkeypatch, capsys):
    monkeypatch.setattr(sd.Model, "reading", reading := "Read as a matrix, without <total>.")
    report = sd.report(sd.Model([[2]], name="Title"))
    assert str(report).startswith(f"Title\n{reading}\n")
    assert "</h1>\n<p>Read as a matrix, without &lt;total&gt;.</p>" in report_body(
        report._model, []
    )
    assert main(["report", "[0 3; 0.5 0.5]", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["reading"] == reading


def test_the_data_keep_the_formula_in_the_parameters(quick, tmp_path, capsys):
    sd.save(OWL, path := tmp_path / "owl.toml")
    assert main(["report", str(path), "--json"]) == 0
    forms = json.loads(capsys.readouterr().out)["sensitivity_forms"]
    assert set(re.findall(r"[^\W\d]\w*", forms["formula"]["b"])) <= {"l", "s", "b", "λ"}
    assert "λ" in forms["roots"] and "where" in forms["printed"]


def test_a_long_sparse_life_cycle_has_its_formulas():
    model = leslie(65)
    text = str(sd.report(model))
    assert all(f"dλ/d{name} = " in text for name in model.parameters)


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: sd.Model(np.full((1001, 1001), 2 / 1001)), "growth rate λ = 2\n"),
        (lambda: sd.Model(survival=0.5 * np.eye(1001)), "life expectancy in 1 = 2\n"),
        (lambda: sd.AgeStageModel(np.full((5001, 1, 1), 0.5), last_age="die"), "in 1 = 2\n"),
    ],
)
def test_a_huge_model_gets_one_number_and_the_way_to_more(make, expected):
    report = sd.report(make())
    assert expected in str(report) and "symdemog eval" in " ".join(str(report).split())
    assert sum(not isinstance(x, sd.TooLargeError) for x in report._results.values()) == 1
    assert "<img" not in report._repr_html_()


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([0.5, 1, 0.175], "0.500 1.000 0.175"),
        ([4 / 3, 1 / 24, 0], "1.3333 0.0417 0"),
        ([1e5 / 7, -1 / 3], "14285.714 -0.333"),
        ([1 / 3, 2e-9 / 3, 4e12, np.inf, np.nan], "0.33333 6.67e-10 4.00e+12 inf nan"),
    ],
)
def test_a_column_has_common_decimals(values, expected):
    assert number_texts(values) == expected.split()


def test_a_wide_matrix_is_split_and_its_points_align(quick):
    matrix = np.random.default_rng(0).random((14, 14)) * np.logspace(-6, 3, 14)[:, None]
    section = str(sd.report(sd.Model(matrix))).partition("rows: to)\n")[2].partition("\nStable")[0]
    assert max(map(len, section.splitlines())) <= 100
    pieces = [piece.splitlines()[1:] for piece in section.strip("\n").split("\n\n")]
    for rows in pieces:
        assert len({tuple(x.start() for x in re.finditer(r"\.", row)) for row in rows}) == 1
    shown = np.hstack([np.loadtxt(rows)[:, 1:] for rows in pieces])
    assert shown == pytest.approx(matrix, rel=5e-3)


@pytest.mark.parametrize("name", ["astrocaryum-high", "life-table"])
def test_no_line_of_the_text_passes_100_characters(name, quick):
    assert max(map(len, str(sd.report(sd.example(name))).splitlines())) <= 100
