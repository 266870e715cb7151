"""One text, on the command line and in a claim. The values are worked out by hand."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose

import symdemog as sd
from symdemog._claims.reading import read_paper
from symdemog._claims.scene import Scene
from symdemog._cli.main import main
from symdemog._model.quantity import peek
from symdemog._vocabulary import parse_quantity, vocabulary

# A = [[0, 3], [0.5, 0.5]]: λ = 1.5, w = (2/3, 1/3). Two parameters are named like functions.
MODEL = sd.Model(
    survival=[[0, 0], ["s", "trace"]],
    fertility=[[0, "matrix_power"], [0, 0]],
    stages=["young", "old"],
    parameters={"s": 0.5, "trace": 0.5, "matrix_power": 3},
)


def command(text):
    return np.asarray(parse_quantity(text)(MODEL))


def claim(text):
    paper = read_paper({"models": {"m": MODEL}, "claim": [{"quantity": text, "printed": 1}]})
    scene = Scene(paper.claims[0], paper.models)
    view = scene.view()
    return peek(view, scene.builder(view).array(scene.claim.sides[0]))


@pytest.mark.filterwarnings("error::symdemog.SymdemogWarning")
@pytest.mark.parametrize("value", [command, claim])
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("projection @ stable_stage", [1, 0.5]),
        ("projection * projection", [[0, 9], [0.25, 0.25]]),
        ("exp(survival)[1]", [1, np.exp(0.5)]),
        ("stable_stage^2", [4 / 9, 1 / 9]),
        ("2^fertility", [[1, 8], [1, 1]]),
        ("trace(projection) + trace", 1),
        ("projection[1, 2] + projection[old, young]", 3.5),
        ("survivorship(start=young)[1]", 0.5),  # ages are labels, and start at 0
        ("determinant(projection) * inverse(projection)", [[0.5, -3], [-0.5, 0]]),
        ("dominant_eigenvalue([[0, 3], [s, s]])", 1.5),
        ("({a: s, b: 2})[b]", 2),
        ("sum(i^2, i=[1, 3])", 14),
        ("matrix_power(projection, 2) * matrix_power", [[4.5, 4.5], [0.75, 5.25]]),
        ("matrix_power(projection, -1)[1, 2]", 2),
        ("entrywise_power(fertility, 1/2)", [[0, 3**0.5], [0, 0]]),
        ("sum(matrix_power(survival, t), t=[0, inf])", [[1, 0], [1, 2]]),
        ("sum(t*entrywise_power(s, t), t=[0, inf])", 2),
        ("sensitivity(matrix_power(projection, 2)[1, 1])", [3, 0, 0.5]),
    ],
)
def test_a_text_has_one_meaning(value, text, expected):
    order = [list(MODEL.parameters).index(x) for x in ("s", "trace", "matrix_power")]
    found = value(text)
    assert_allclose(found[order] if text.startswith("sensitivity") else found, expected)


@pytest.mark.parametrize("value", [command, claim])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("matrix_power(projection, 0.5)", "entrywise_power"),
        ("matrix_power(stable_stage, 2)", "square matrix"),
        ("matrix_power(projection)", "a matrix and a power"),
        ("entrywise_power(s, 1001)", "above the limit"),
        ("sum(entrywise_power(survival, t), t=[0, inf])", "cannot be worked out"),
        ("stable_stage[0]", "unknown label '0'"),
        ("projection(s)", "takes one model"),
        ("s(2)", "Write . to multiply"),
    ],
)
def test_a_text_has_one_refusal(value, text, message):
    with pytest.raises(sd.InputError, match=message):
        value(text)


def test_the_caret_keeps_both_released_meanings():
    assert_allclose(claim("projection^2"), [[1.5, 1.5], [0.25, 1.75]])
    with pytest.warns(sd.SymdemogWarning, match="entrywise_power.*matrix_power"):
        assert_allclose(command("projection^2"), [[0, 9], [0.25, 0.25]])
    with pytest.warns(sd.SymdemogWarning), pytest.raises(sd.InputError, match="matrix_power"):
        command("sum(survival^t, t=[0, inf])")


@pytest.mark.filterwarnings("always::symdemog.SymdemogWarning")
@pytest.mark.parametrize("words", ["eval", "derive", "validate --points=0", "sweep --draws=d.csv"])
def test_each_command_warns_of_the_caret_once(words, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "d.csv").write_text("S_a\n0.7\n")
    assert main([*words.split(), "recruitment", "sum(survival^2)"]) == 0
    assert capsys.readouterr().err.count("matrix_power") == 1


def test_what_has_no_labels_counts_from_one():
    assert parse_quantity("[s, 2]")(MODEL).to_dict() == {1: 0.5, 2: 2}


def test_a_claims_own_definition_keeps_its_name():
    own = {
        "left": "matrix_power(2, 3)",
        "right": "5",
        "definitions": {"matrix_power(a, b)": "a + b"},
    }
    assert sd.check({"claim": [own]})["claim 1"].verdict == "proved"


def test_every_exported_quantity_is_a_word():
    exported = (getattr(sd, name) for name in sd.__all__)
    marked = {x for x in exported if inspect.isfunction(x) and "formula" in vars(x)}
    assert len(marked) > 50
    assert marked <= set(vocabulary().values())
