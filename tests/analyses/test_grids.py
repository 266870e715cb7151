import numpy as np
import pytest

import symdemog as sd

PAIR = sd.Model(
    survival=[[0, 0], ["s_0", "s"]],
    fertility=[[0, "f"], [0, 0]],
    parameters={"s_0": 0.25, "s": 0.5, "f": 1},
)
S, F = np.linspace(0.1, 0.9, 17), np.linspace(0.5, 3, 11)


def test_the_first_parameter_runs_down_the_rows():
    table = sd.grid(sd.growth_rate, PAIR, s=S, f=F)
    assert (table.index.name, table.columns.name) == ("s", "f")
    assert table.to_numpy() == pytest.approx((S[:, None] + np.sqrt(S[:, None] ** 2 + F)) / 2)


def test_a_vector_has_a_column_for_each_entry():
    table = sd.grid(sd.life_expectancy, PAIR, s=[0.5, 0.75], s_0=[0.25, 0.5, 1])
    assert table.loc[(0.75, 0.5)].to_dict() == pytest.approx({"1": 3, "2": 4})


def test_an_invalid_point_is_marked_and_warned_of():
    with pytest.warns(sd.SymdemogWarning, match="1 of 2 points.*negative"):
        curve = sd.grid(sd.growth_rate, PAIR, f=[-1, 2])
    assert curve.tolist() == pytest.approx([np.nan, 1], nan_ok=True)


@pytest.mark.parametrize("values", [{}, {"s": S, "f": F, "s_0": S}, {"s": 0.5}, {"s": []}])
def test_bad_grids_are_refused(values):
    with pytest.raises(sd.InputError):
        sd.grid(sd.growth_rate, PAIR, values)


def test_a_curve_is_drawn_in_order_with_its_goal(ax):
    curve, goal = sd.plot_grid(sd.grid(sd.growth_rate, PAIR, f=[6, 0, 2]), goal=1, ax=ax).lines
    assert curve.get_xydata() == pytest.approx(np.array([[0, 0.5], [2, 1], [6, 1.5]]))
    assert list(goal.get_ydata()) == [1, 1]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("f", "Growth rate λ")


def test_the_goals_contour_lies_where_the_population_is_stationary(ax):
    sd.plot_grid(sd.grid(sd.growth_rate, PAIR, s=S, f=F), goal=1, ax=ax)
    s, f = ax.collections[-1].get_paths()[0].vertices.T
    assert len(s) > 5 and s + f / 4 == pytest.approx(1, abs=0.005)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("s", "f")


def test_contours_of_a_vector_need_one_entry(ax):
    table = sd.grid(sd.life_expectancy, PAIR, s=S, s_0=S)
    with pytest.raises(sd.InputError, match="Pick one column"):
        sd.plot_grid(table, ax=ax)
    sd.plot_grid(table["1"], ax=ax)
    assert ax.figure.axes[-1].get_ylabel() == "Life expectancy (1)"
