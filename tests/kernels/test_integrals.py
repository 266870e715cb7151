"""The printed integrals are differentiated as formulas, apart from the derivative rules."""

import pickle

import pytest
import sympy
from pytest import approx

import symdemog as sd
from tests.kernels.published import SHEEP, SHEEP_SLOPES, monocarp, seed_bank


def test_the_sheep():
    form = sd.derive(sd.growth_rate, SHEEP, list(SHEEP.parameters))
    assert form.evaluate().tolist() == approx(SHEEP_SLOPES, abs=1e-8)
    assert "".join(str(form["b_1"]).split()).startswith(
        "∫∫v(z′)*w(z)*s*b*(1-b)*z*r*normal(z′,c_0+c_1*z,sd_c)/2dz′dz/⟨v,w⟩where"
    )
    assert r"\iint" in form.code("latex")
    one = pickle.loads(pickle.dumps(form["g_0"]))
    assert one.lambdify()(s_0=[-9.65, -9]) == approx([SHEEP_SLOPES[2], one.evaluate(s_0=-9)])


@pytest.mark.parametrize(
    "formula",
    [
        "normal(size_next - c, a*size, b)*logit(0.6 + c/9)/sqrt(a + size^c)",
        "lognormal(size_next + c, a, b)*exp(-c*size)*log(1 + a)^2",
        "gamma(size_next*c, a + size, b)*max(a, 3*size)*min(b*size, c)",
        "beta(size_next, a, b)*inverse_cloglog(a - size)*normal_cdf(b*size)*c",
        "beta(size_next*c, 2.4, 3)*a*b",
        "student(size_next + c, a*size, b, 2*a) + exponential(size_next, b)*step(size - 0.5)",
    ],
)
def test_the_slope_of_each_function(formula):
    model = sd.KernelModel(formula, size=(0, 1), mesh=7, parameters={"a": 1.4, "b": 2, "c": 0.7})
    expected = sd.sensitivity(sd.growth_rate, model).tolist()
    assert sd.derive(sd.growth_rate, model, list("abc")).evaluate().tolist() == approx(
        expected, 1e-11
    )


def test_discrete_stages_take_no_integral():
    model = seed_bank()
    form = sd.derive(sd.growth_rate, model, list(model.parameters))
    assert form.evaluate().tolist() == approx(sd.sensitivity(sd.growth_rate, model).tolist(), 1e-11)
    assert str(form["f"]).startswith("∫ v(seed)*w(z)*z^2 dz / ⟨v, w⟩")
    size, seed, v, w = *sympy.symbols("size seed"), *map(sympy.Function, "vw")
    above = sympy.Integral(v(seed) * w(size) * size**2, (size, 0, 8))
    assert form["f"].expr == above / sympy.Symbol("⟨v, w⟩")


def test_the_eigenfunctions_give_way_to_the_names_of_parameters():
    form = sd.derive(sd.growth_rate, sd.KernelModel("v*w*u*size_next", size=(0, 1), mesh=2), "v")
    assert str(form).startswith("∫∫ V(z′)*omega(z)*w*u*z′ dz′ dz / ⟨V, omega⟩")
    assert list(form.meanings) == ["omega", "V", "⟨V, omega⟩"]


def test_a_correction_is_named_and_its_slope_is_left_as_a_derivative():
    form = sd.derive(
        sd.growth_rate, model := SHEEP.with_mesh(30, eviction="truncate"), ["s_0", "g_0"]
    )
    assert "∂" in str(form["g_0"]) and "∂" not in str(form["s_0"]) and "'truncate'" in str(form)
    assert form.evaluate().tolist() == approx(
        sd.sensitivity(sd.growth_rate, model, ["s_0", "g_0"]).tolist(), 1e-11
    )


def test_what_has_no_integral_is_refused():
    model = monocarp(mesh=20)
    for quantity, wrt in [(sd.growth_rate, None), (sd.net_reproductive_rate, "p_0")]:
        with pytest.raises(sd.NoAnswerError, match="only the sensitivity of growth_rate"):
            sd.derive(quantity, model, wrt)
    with pytest.raises(sd.InputError, match="unknown parameter"):
        sd.derive(sd.growth_rate, model, "q")
    with pytest.raises(sd.InputError, match="lambdify"):
        sd.derive(sd.growth_rate, model, "p_0").code("r")
