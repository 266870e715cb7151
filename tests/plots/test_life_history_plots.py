from itertools import combinations

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose

import symdemog as sd

# Names that Matplotlib would read as mathematics, or leave out of a legend.
MODEL = sd.Model(
    stages=["_egg", r"$\adult$"],
    survival=[[0, 0], ["p", "s"]],
    fertility=[[0, "f"], [0, 0]],
    parameters={"p": 0.5, "s": 0.5, "f": 3},
)


@pytest.mark.parametrize(
    ("plot", "options", "expected"),
    [
        (sd.plot_survivorship, {"max_age": 2}, [[1, 1 / 2, 1 / 4]]),
        (sd.plot_maternity, {"max_age": 2}, [[0, 3, 3]]),
        (sd.plot_stable_age, {"max_age": 2}, [[2 / 3, 2 / 9, 2 / 27]]),
        (sd.plot_age_in_stage, {"max_age": 2}, [[1, 0, 0], [0, 2 / 3, 2 / 9]]),
        (sd.plot_projection, {"population": [4, 0], "steps": 2}, [[4, 0, 6], [0, 2, 1], [4, 2, 7]]),
    ],
)
def test_curves_show_the_right_numbers(plot, options, expected, ax):
    assert plot(MODEL, **options, ax=ax) is ax
    assert_allclose([line.get_ydata() for line in ax.lines], expected)
    assert ax.get_xlabel()
    assert ax.get_ylabel()
    ax.figure.draw_without_rendering()


def test_legends_keep_every_name_and_grow_with_each_call(ax):
    sd.plot_survivorship(MODEL, ax=ax, label="first", ls=":")
    sd.plot_age_in_stage(MODEL, ax=ax)
    assert [text.get_text() for text in ax.get_legend().texts] == ["first", "_egg", r"\$\adult\$"]


def test_each_type_of_newborn_gets_a_curve(ax):
    assert len(sd.plot_maternity(sd.example("teasel"), ax=ax).lines) == 4


def test_a_cohort_that_never_dies_is_drawn(ax):
    assert sd.plot_survivorship(MODEL.at(s=1), ax=ax).lines[0].get_ydata()[-1] == 0.5


def test_bars(ax):
    sd.plot_stable_stage(MODEL, ax=ax).figure.draw_without_rendering()
    assert_allclose([bar.get_width() for bar in ax.patches], [2 / 3, 1 / 3])
    ax.clear()
    sd.plot_sensitivity(MODEL, sd.net_reproductive_rate, wrt=["f", "s"], ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["s", "f"]
    assert_allclose([bar.get_width() for bar in ax.patches], [6, 1])


def test_heat_map_has_from_in_its_columns_and_blanks_missing_arcs(ax):
    sd.plot_sensitivity_matrix(MODEL, ax=ax).figure.draw_without_rendering()
    assert_allclose(ax.images[0].get_array().filled(np.nan), [[np.nan, 0.2], [1.2, 0.6]])


def test_the_quantity_may_come_first_as_in_the_verbs(ax):
    sd.plot_sensitivity(sd.net_reproductive_rate, MODEL, ["f", "s"], ax=ax)
    assert_allclose([bar.get_width() for bar in ax.patches], [6, 1])
    sd.plot_sensitivity_matrix(sd.growth_rate, model=MODEL, ax=ax)
    assert_allclose(ax.images[0].get_array().filled(np.nan), [[np.nan, 0.2], [1.2, 0.6]])
    with pytest.raises(sd.InputError, match="expected a model"):
        sd.plot_sensitivity(sd.growth_rate)


@pytest.mark.parametrize("plot", [sd.plot_sensitivity, sd.plot_sensitivity_matrix])
def test_a_vector_is_refused(plot):
    with pytest.raises(sd.InputError, match="several numbers"):
        plot(MODEL, sd.stable_stage)


@pytest.mark.parametrize(
    ("plot", "options", "message"),
    [
        (sd.plot_survivorship, {"ax": [1, 2]}, "one Matplotlib axes"),
        (sd.plot_survivorship, {"first_age": "1"}, "first_age"),
        (sd.plot_maternity, {"colour": "red"}, "colour go to Matplotlib"),
        (sd.plot_stable_stage, {"max_age": 3}, "max_age go to Matplotlib"),
        (sd.plot_age_in_stage, {"stages": 2.5}, "unknown stage"),
        (sd.plot_sensitivity_matrix, {"cmap": "nope"}, "cmap go to Matplotlib"),
    ],
)
def test_bad_arguments_are_refused(plot, options, message, ax):
    with pytest.raises(sd.InputError, match=message):
        plot(MODEL, **{"ax": ax} | options)


def overlapping(ax, texts):
    ax.figure.draw_without_rendering()
    boxes = [Text.get_window_extent(text) for text in texts]
    return [pair for pair in combinations(boxes, 2) if pair[0].overlaps(pair[1])]


@pytest.fixture
def small():
    return Figure((4.8, 3.6), layout="constrained").subplots()


@pytest.mark.parametrize("name", ["teasel", "astrocaryum-high"])
def test_the_numbers_of_a_heat_map_keep_apart(name, small):
    model = sd.example(name)
    sd.plot_sensitivity_matrix(model, proportional=True, ax=small)
    assert len(small.texts) == np.count_nonzero(model.projection)
    assert not overlapping(small, small.texts)
    assert small.figure.axes[-1].get_ylabel() == "Elasticity of growth rate λ"


def test_the_names_of_crowded_points_keep_apart(small):
    sd.plot_entropy_and_growth(sd.example("recruitment-6"), ax=small)
    assert len(small.texts) > 4 and not overlapping(small, small.texts)


def test_the_palms_ages_are_spread_out_and_the_legend_hides_nothing(small):
    sd.plot_age_in_stage(sd.example("astrocaryum-high"), ax=small).figure.draw_without_rendering()
    assert (small.get_xscale(), small.get_yscale()) == ("symlog", "linear")
    assert small.lines[-1].get_ydata().max() > small.get_ylim()[1] / 20
    assert small.get_legend().texts[0].get_text() == "fruit (peak 1)"
    assert not small.get_legend().get_window_extent().overlaps(small.bbox)


def test_survivorship_keeps_the_scale_on_which_constant_mortality_is_straight(ax):
    sd.plot_survivorship(sd.example("astrocaryum-high"), ax=ax)
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "log")


def test_a_bar_too_short_to_see_has_its_value(ax):
    sd.plot_stable_stage(sd.Model([[0, 999], [1 / 999, 0]]), ax=ax)
    assert [text.get_text() for text in ax.texts] == ["0.001"] and ax.get_xscale() == "linear"
