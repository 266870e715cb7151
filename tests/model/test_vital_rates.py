import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import symdemog as sd
from symdemog._errors import InputError, MissingValueError, SymdemogWarning

U = [[0.1, 0.1, 0], [0.4, 0.5, 0.2], [0, 0.2, 0.6]]
F = [[0, 1, 4], [0, 0, 0], [0, 0, 0]]


def test_vital_rates_by_hand():
    model = sd.parameterise(sd.Model(survival=U, fertility=F, stages=["a", "b", "c"]))
    assert model.stages == ("a", "b", "c")
    assert model.parameters == {
        **{"s_1": 0.5, "s_2": 0.8, "s_3": 0.8},
        **{"g_1_2": 0.8, "r_2_1": 0.125, "g_2_3": 0.25, "r_3_2": 0.25},
        **{"f_2_1": 1, "f_3_1": 4},
    }
    assert model.formulas().loc["b", "b"] == "s_2*(1 - r_2_1 - g_2_3)"


def test_lower_level_sensitivities_follow_from_those_to_the_entries():
    plain = sd.Model(survival=U, fertility=F)
    entry = sd.sensitivity(sd.growth_rate, plain, "projection").to_numpy()
    lower = sd.sensitivity(sd.growth_rate, sd.parameterise(plain))
    assert lower["g_2_3"] == pytest.approx(0.8 * (entry[2, 1] - entry[1, 1]))
    assert lower["s_2"] == pytest.approx(entry[:, 1] @ np.array(U)[:, 1] / 0.8)


def test_closed_form():
    model = sd.parameterise([[0, 3], [0.2, 0.5]], reproduction=["2 -> 1"])
    expression = sd.derive(sd.net_reproductive_rate, model).expr
    f, s_1, s_2 = sorted(expression.free_symbols, key=str)
    assert (expression - f * s_1 / (1 - s_2)).simplify() == 0


def test_with_survive_to_breed_survival_scales_the_whole_matrix():
    model = sd.parameterise(sd.Model(survival=U, fertility=F), survive_to_breed=True)
    assert model.parameters["f_3_1"] == 5
    assert sd.elasticity(sd.growth_rate, model, ["s_1", "s_2", "s_3"]).sum() == pytest.approx(1)


@given(st.data(), st.integers(1, 4), st.booleans())
def test_the_matrices_are_unchanged(data, size, survive):
    rates = arrays(float, (size, size), elements=st.just(0) | st.floats(1e-9, 0.25))
    parts = {part: data.draw(rates) for part in ("survival", "fertility", "clonal")}
    model = sd.parameterise(sd.Model(**parts), survive_to_breed=survive)
    for part, matrix in parts.items():
        np.testing.assert_array_equal(getattr(model, part), matrix)


def test_no_split_is_guessed():
    model = sd.parameterise(np.array([[0, 3], [0.2, 0.5]]))
    assert model.parameters == {"a_1_2": 0.2, "a_2_1": 3, "a_2_2": 0.5}
    with pytest.raises(InputError, match="never guessed"):
        sd.life_expectancy(model)


def test_a_split_that_does_not_add_up_keeps_both_growth_and_lifespan():
    with pytest.warns(SymdemogWarning, match="not the sum"):
        model = sd.parameterise(
            sd.Model(
                [[0, 6], [0.5, 0.5]], survival=[[0, 0], [0.5, 0.5]], fertility=[[0, 3], [0, 0]]
            )
        )
    assert sd.growth_rate(model) == pytest.approx(2)
    assert sd.net_reproductive_rate(model) == 3
    assert model.definitions == {"k_2_1": "2"}


def test_a_missing_rate_becomes_a_parameter_without_a_value():
    gap = [[0, None], [0.5, 0.5]]
    model = sd.Model(gap, survival=[[0, 0], [0.5, 0.5]], fertility=[[0, None], [0, 0]])
    with pytest.raises(MissingValueError, match="f_2_1"):
        sd.growth_rate(sd.parameterise(model))
    assert sd.growth_rate(sd.parameterise(model).at(f_2_1=3)) == 1.5


def test_a_lost_split_does_not_cost_the_rates_that_are_known():
    lost = np.full((2, 2), np.nan)
    with pytest.warns(SymdemogWarning, match="split is not usable"):
        model = sd.parameterise(sd.Model([[0, None], [0.5, 0.5]], survival=lost, fertility=lost))
    assert model.parameters == {"a_1_2": 0.5, "a_2_1": None, "a_2_2": 0.5}


def test_a_transformed_model():
    clones = sd.Model(survival=[[0.25]], fertility=[[1]], clonal=[[0.25]])
    assert sd.parameterise(sd.genet_view(clones)).parameters == {"s_1": 0.5, "f_1_1": 1}


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ([[0, 3], [0.2, 0]], {"reproduction": ["1 -> 1"]}, "is 0"),
        ([[0, 3], [0.2, 0]], {"reproduction": 1}, "first row"),
        ([[0, 3], [0.2, 0]], {"survive_to_breed": True}, "needs a survival matrix"),
        (sd.Model(survival=U, fertility=F), {"reproduction": "first row"}, "already split"),
        (
            sd.AgeStageModel(transitions=[[[0.5]]], last_age="repeat"),
            {},
            "Ask it of projection_model",
        ),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(InputError, match=message):
        sd.parameterise(model, **options)
