import json
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import symdemog as sd
from symdemog._cli.main import main
from symdemog._errors import TieError

U, F = [[0, 0], [0.5, 0.5]], [[0, 3], [0, 0]]
THIRDS = [[0.333333, 0.333333], [0.666666, 0.666666]]

CASES = [
    ({"survival": U, "fertility": F}, {}),
    ({"survival": [[0, 0], [0.5, 0]], "fertility": F}, {"periodic": ("1", "2")}),
    ({"survival": [[0, 0], [0.5, 1]], "fertility": F}, {"immortal": ("2",)}),
    ({"survival": THIRDS, "fertility": F}, {"nearly_immortal": ("1", "2")}),
    ({"survival": [[0.5, 0], [0.51, 0.5]], "fertility": F}, {"survival_above_one": ("1",)}),
    ({"survival": [[0.5, 0], [0.5000000000000002, 0.5]], "fertility": F}, {}),
    ({"survival": U, "fertility": [[0, None], [0, 0]]}, {"missing_rate": ("2 -> 1",)}),
    ({"survival": U, "fertility": [[0, "f"], [0, 0]]}, {"missing_value": ("f",)}),
    (
        {"survival": U, "fertility": F, "parameters": {"x": 1}, "definitions": {"y": "2*x"}},
        {"unused_parameter": ("x", "y")},
    ),
    (
        {"projection": [[0, 4], [0.5, 0.5]], "survival": U, "fertility": F},
        {"split_mismatch": ("2 -> 1",)},
    ),
    ({"survival": U, "fertility": [[2, 0], [0, 0]]}, {"reducible": ("2",), "sterile": ("2",)}),
    (
        {"survival": [[0.5, 0], [0, 0.5]], "fertility": [[1, 1], [0, 0]]},
        {"reducible": ("2",), "unreachable": ("2",)},
    ),
    ({"survival": [[0.5]], "fertility": [[0]]}, {"no_reproduction": ()}),
    ({"survival": U}, {"no_split": ()}),
    ({"projection": np.eye(2)}, {"no_split": (), "reducible": ("1", "2"), "tied": ("1", "2")}),
    (
        {"projection": [[1, 0], [1, 0.9999999]]},
        {"no_split": (), "reducible": ("2",), "nearly_tied": ("1", "2")},
    ),
    ({"projection": [[0, 0], [0.5, 0]]}, {"no_split": (), "no_loop": (), "reducible": ("1", "2")}),
]


def built(**given):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sd.SymdemogWarning)
        return sd.Model(**given)


@pytest.mark.parametrize(("model", "expected"), CASES)
def test_findings(model, expected):
    diagnosis = sd.diagnose(built(**model))
    assert {finding.kind: finding.names for finding in diagnosis.findings} == expected
    assert ("nothing unusual" in str(diagnosis)) == (not expected)


def test_the_manual_lists_every_kind():
    page = (Path(__file__).parents[2] / "docs" / "diagnosis.md").read_text(encoding="utf-8")
    kinds = {kind for _, expected in CASES for kind in expected}
    kinds |= {"damaged", "not_examined", "fission"}
    kinds |= {"dies_out", "slow_mixing", "unused_environment"}  # in tests/environments
    kinds |= {"eviction"}  # in tests/kernels; and those of nonlinear models:
    kinds |= {"allee_effect", "incomplete_search", "no_equilibrium", "several_equilibria"}
    kinds |= {"unstable_equilibrium"}
    assert set(re.findall(r"^\| `(\w+)`", page, re.MULTILINE)) == kinds


@given(st.data(), st.integers(1, 4))
def test_findings_match_matrix_powers_and_foretell_results(data, size):
    rates = arrays(float, (size, size), elements=st.sampled_from([0, 0, 0.5, 1]))
    model = built(survival=data.draw(rates), fertility=data.draw(rates))
    kinds, matrix, power = sd.diagnose(model).kinds, model.projection, np.linalg.matrix_power
    assert ("reducible" in kinds) == (not power(np.eye(size) + matrix, size).all())
    assert ("no_loop" in kinds) == (not power(matrix, size).any())
    if not {"reducible", "no_loop"} & set(kinds):  # Wielandt's bound
        assert ("periodic" in kinds) == (not power(matrix, (size - 1) ** 2 + 1).all())
    assert ("immortal" in kinds) == (power(model.survival, 256).max() > 0.01)
    if "tied" in kinds:
        with pytest.raises(TieError):
            sd.stable_stage(model)
    elif "no_loop" not in kinds:
        assert sd.stable_stage(model).sum() == pytest.approx(1)


def test_long_lists_go_by_number():
    stages = [f"size class {k}, with or without flowers" for k in range(6)]
    model = sd.Model(
        survival=np.eye(6, k=-1) / 2, fertility=np.diag([2, 0, 0, 0, 0, 0]), stages=stages
    )
    diagnosis = sd.diagnose(model)
    assert "#1 is the first" in diagnosis.summary
    assert "stages #2-6 never reproduce" in diagnosis.findings[-1].message
    assert diagnosis.findings[-1].names == tuple(stages[1:])


def test_names_stay_text_in_html():
    shown = sd.diagnose(sd.Model(survival=[[1]], stages=["<script>"]))._repr_html_()
    assert "&lt;script&gt;" in shown and "<script>" not in shown


def test_a_transformed_model():
    clones = {"survival": [[0.5]], "fertility": [[1]]}
    for clonal, lasts in ((0.25, False), (0.75, True)):
        (found,) = sd.diagnose(sd.genet_view(sd.Model(**clones, clonal=[[clonal]]))).findings
        assert (found.kind, "for ever" in found.message) == ("fission", lasts)
    assert "not_examined" in sd.diagnose(sd.genet_view(sd.Model(**clones, clonal=[["c"]]))).kinds


def test_command(tmp_path, capsys):
    (path := tmp_path / "m.toml").write_text('survival = [["s"]]\nfertility = [[1]]')
    assert main(["diagnose", str(path), "--set", "s=1.5", "--json"]) == 0
    captured = capsys.readouterr()
    kinds = [finding["kind"] for finding in json.loads(captured.out)["findings"]]
    assert (kinds, captured.err) == (["survival_above_one", "immortal"], "")
    assert main(["diagnose", "recruitment"]) == 0
    assert "nothing unusual" in capsys.readouterr().out


GROW, STAY = [[0, 0], [0.5, 0.5]], [[0.5, 0], [0, 0.5]]


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ({"transitions": [GROW, STAY], "fertility": F}, {}),
        ({"transitions": [STAY, GROW], "fertility": F}, {}),
        ({"transitions": [STAY, STAY], "fertility": F}, {"unreachable": ("2",)}),
        ({"transitions": [GROW], "fertility": [[0, 0], [0, 0]]}, {"no_reproduction": ()}),
        ({"transitions": [np.eye(2), STAY]}, {}),
        ({"transitions": [GROW, [[0.5, 0], [0, 1]]]}, {"immortal": ("2",)}),
        ({"transitions": [GROW, np.eye(2)], "last_age": "die"}, {}),
        ({"transitions": [[[0.6, 0], [0.6, 0]], STAY]}, {"survival_above_one": ("1",)}),
        (
            {"survival": [[0.5, 1]], "switching_weights": [[[1, 0], [3, 7]]]},
            {"immortal": ("2",)},
        ),
        (
            {
                "survival": "s",
                "switching": [[1]],
                "ages": 3,
                "definitions": {"s": "logistic(b*age)", "t": "x*age"},
                "parameters": {"x": 1},
            },
            {"missing_value": ("b",), "unused_parameter": ("x",)},
        ),
    ],
)
def test_findings_by_age_and_stage(model, expected):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sd.SymdemogWarning)
        diagnosis = sd.diagnose(sd.AgeStageModel(**{"last_age": "repeat", **model}))
    assert {finding.kind: finding.names for finding in diagnosis.findings} == expected
