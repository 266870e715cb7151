"""Transfer functions, and the plots of the short term."""

import json

import numpy as np
import pytest
from pytest import approx

import symdemog as sd
from symdemog._cli.main import main
from tests.short_term.anchors import PAIR, TORTOISE

BIRD = sd.Model(
    survival=[[0, 0], ["g", "s"]],
    fertility=[[0, "f"], [0, 0]],
    parameters={"g": 0.5, "s": 0.5, "f": 3},
)


@pytest.fixture
def ax():
    return pytest.importorskip("matplotlib.figure").Figure().subplots()


@pytest.mark.parametrize(("arc", "change"), [("7 -> 7", 0.0985197206), ("7 -> 1", 4.437489225)])
def test_what_would_save_the_tortoise(arc, change):
    assert sd.transfer_function(TORTOISE, arc).evaluate(z=1) == approx(change, abs=1e-9)
    assert sd.transfer_function(TORTOISE, arc, [change]).item() == approx(1, abs=1e-9)


def test_it_is_the_resolvent_of_a_change_of_rank_one():
    d, e = np.array([1, 0, 0]), np.array([0, 1, 2])
    form = sd.transfer_function(PAIR, np.outer(d, e))
    for z in (1.5, 3):
        resolvent = np.linalg.inv(z * np.eye(3) - PAIR.projection.to_numpy())
        assert form.evaluate(z=z) == approx(1 / (e @ resolvent @ d))


def test_a_parameter():
    # z (z - s) = (f + change) g
    assert sd.transfer_function(BIRD, "f").evaluate(z=3, s=0.2) == approx(3 * 2.8 / 0.5 - 3)
    assert sd.transfer_function(BIRD, "f", goal=1).evaluate() == approx(-2)
    assert sd.transfer_function(BIRD, "f", [-2, 3]).to_dict() == approx({-2: 1, 3: 2})
    with pytest.raises(sd.NoAnswerError, match="survival would pass 1"):
        sd.transfer_function(BIRD, "s", goal=3)


def test_other_quantities_need_their_matrix():
    ask = {"quantity": sd.net_reproductive_rate}
    with pytest.raises(sd.InputError, match="Give matrix='survival'"):
        sd.transfer_function(BIRD, "2 -> 2", [0.1], **ask)
    with pytest.warns(sd.SymdemogWarning, match="outside the bounds: 2"):
        table = sd.transfer_function(BIRD, "2 -> 2", [-0.6, 0.25, 0.6], **ask, matrix="survival")
    assert table.tolist() == approx([np.nan, 6, np.nan], nan_ok=True)


def test_the_plot_has_the_curve_and_its_tangent(ax):
    curve, tangent, _ = sd.plot_transfer_function(BIRD, "2 -> 2", ax=ax).lines
    x, y = curve.get_data()
    assert [x[0], x[-1]] == [-0.5, 0.5]
    assert y * (y - 0.5 - x) == approx(1.5)
    assert tangent.get_ydata() == approx([1.5 - 0.3, 1.5 + 0.3])


def test_the_envelope(ax):
    *stages, own, _ = sd.plot_transients(TORTOISE, [1, 1, 2, 3, 5, 8, 13, 21], ax=ax).lines
    edges = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert [edges.min(), edges.max()] == approx([0.122840016, 6.829890904])
    assert own.get_ydata()[6] == approx(5.11065911)
    assert len(stages) == 8


def test_the_command(capsys):
    assert main(["transfer", "[0 3; 0.5 0.5]", "2 -> 1", "--changes", "-2", "3", "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == approx({"-2.0": 1, "3.0": 2})
    assert main(["transfer", "[0 3; 0.5 0.5]", "2 -> 1", "--goal", "1"]) == 0
    assert capsys.readouterr().out == "-2\n"
    assert main(["transfer", "recruitment", "S_b"]) == 2
