"""The murre of Steiner and Tuljapurkar (2017). Its tables come from unrounded rates."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import symdemog as sd
from symdemog._cli.main import main

MURRE = sd.example("murre")
TABLE_2 = [
    [0.474, 0, 0, 0.178],
    [0.462, 0.446, 0.231, 0.125],
    [0.012, 0.107, 0.09, 0.066],
    [0.0517, 0.446, 0.679, 0.63],  # the first is misprinted as 0.446
]
TABLE_3 = [
    [0.165, 0, 0, 0.181],
    [0.361, 0.277, 0.073, 0.396],
    [0.346, 0.266, 0.07, 0.379],
    [0.445, 0.342, 0.09, 0.487],
]
TABLE_4 = np.array(
    [
        [0.0034, 0, 0, 0.00062],
        [0.0031, 0.00192, -0.00006, -0.0024],
        [-0.00461, -0.00352, -0.00093, -0.0058],
        [-0.00189, 0.0016, 0.00099, 0.00758],
    ]
)
TABLE_5 = np.array(
    [
        [0.00219, 0, 0, 0.0024],
        [-0.00043, 0.00026, 0.00007, -0.00047],
        [-0.00022, 0.00044, 0.00012, -0.00024],
        [-0.00154, -0.0007, -0.00019, -0.00169],
    ]
)
PRINTED = np.column_stack([table.T[table.T != 0] for table in (TABLE_4, TABLE_5)])


def test_growth_and_entropy():
    assert sd.growth_rate(MURRE) == pytest.approx(1.04176, abs=5e-6)
    assert sd.population_entropy(MURRE) == pytest.approx(0.98045, abs=5e-6)
    assert sd.population_entropy(MURRE, normalized=True) == pytest.approx(0.707, abs=5e-4)


def test_table_2():
    assert_allclose(sd.markov_chain(MURRE).projection, TABLE_2, atol=1e-3)


def test_table_3():
    slopes = sd.sensitivity(sd.growth_rate, MURRE, "projection")
    assert_allclose(slopes * (MURRE.projection > 0), TABLE_3, atol=1e-3)


def test_table_4_on_the_command_line(capsys):
    text = "integrated_sensitivity(population_entropy, markov_chain, step=-0.01)"
    assert main(["eval", "murre", text, "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)[text]
    assert_allclose([list(row.values()) for row in rows.values()], TABLE_4, atol=4.1e-5)


def test_table_5():
    table = sd.integrated_sensitivity(sd.growth_rate, MURRE, step=-0.01)
    assert_allclose(table, TABLE_5, atol=1e-5)


def test_both_tables_side_by_side():
    table = sd.entropy_and_growth(MURRE, step=-0.01)
    assert list(table.index[3:6]) == ["I -> F", "E -> E", "E -> H"]
    assert_allclose(table, PRINTED, atol=4.1e-5)
    # The printed entries are good to about 1% of their spread, which fixes two decimals.
    assert round(sd.entropy_growth_correlation(MURRE), 2) == np.corrcoef(PRINTED.T)[0, 1].round(2)


def test_figure_1():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    ax = sd.plot_entropy_and_growth(MURRE, step=-0.01)
    assert_allclose(ax.collections[0].get_offsets(), PRINTED[:, ::-1], atol=4.1e-5)
    assert ax.get_title().endswith("r = -0.02")
    assert max(ax.texts, key=lambda text: text.xy[1]).get_text() == "F → F"
    pyplot.close(ax.figure)
