"""What a kernel's user is told and shown."""

import json
import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import symdemog as sd
from symdemog._cli.main import main
from tests.kernels.published import SHEEP, SHEEP_RATE, monocarp, seed_bank


def test_eviction_costs_the_monocarp_a_hundredth():
    found = sd.kernel_accuracy(model := monocarp(mesh=100))
    assert found.eviction == approx(1.06873214 - 1.05930681, abs=5e-5)
    assert abs(found.below) < found.above / 10
    (finding,) = sd.diagnose(model).findings
    assert finding.kind == "eviction" and "+0.0094" in finding.message and "upper" in finding.names


def test_eviction_where_it_is_known():
    model = sd.KernelModel("1.2*normal(size_next, 0, 1)", size=(-1, 1), rule="gauss-legendre")
    found = sd.kernel_accuracy(model)
    assert found.growth_rate == approx(0.8192273906) and found.wider_limits == (-2, 2)
    assert found.above == approx(1.2 * (stats.norm.cdf(2) - stats.norm.cdf(1)))
    assert found.eviction == approx(2 * found.below)


def test_a_mesh_that_misses_a_narrow_density():
    with pytest.warns(sd.SymdemogWarning, match=r"Survival sums to more than 1.*finer mesh"):
        model = sd.KernelModel(survival="0.9*normal(size_next, 5.5, 0.1)", size=(0, 10), mesh=10)
    assert sd.kernel_accuracy(model).mesh_error == approx(0.157755 - 3.590481, abs=1e-6)
    assert "coarse_mesh" in sd.diagnose(model).kinds
    assert sd.diagnose(SHEEP).kinds == []


def test_each_draw_is_told_if_its_density_slips_through_the_mesh():
    model, spreads = SHEEP.with_mesh(35), [0.0799, 1e-6, 0.031, 0.029]  # classes are 0.06 wide
    with pytest.warns(sd.SymdemogWarning, match=r"sd_g\) is too narrow.*first at size 1.63"):
        assert sd.growth_rate(model.at(sd_g=1e-6)) < 0.1
    for each in (
        model,
        sd.PeriodicModel([model, model]),
        sd.collapse(model, {"small": model.stages[:2]}),
    ):
        with pytest.warns(sd.SymdemogWarning, match="2 of 4 draws .* too narrow.*position 1"):
            sd.compile(sd.growth_rate, each, [])(sd_c=spreads)
    with pytest.warns(sd.SymdemogWarning, match="too narrow for the mesh: 2"):
        result = sd.monte_carlo(sd.growth_rate, model, {"sd_c": spreads}, wrt=[])
    assert (result.to_frame()["problem"] != "").tolist() == [False, True, False, True]


@pytest.mark.parametrize(
    ("density", "wide", "narrow"),  # on classes of width 0.1
    [
        ("normal(size_next - size, 0, a)", 0.051, 0.049),
        ("normal(log(size_next), 0, a)/size_next", 0.06, 0.04),
        ("normal(size_next, 1/a, 0.001)", 0.1, 1.0),  # beyond the limits, no mesh is needed
        ("lognormal(size_next, log(1.5), a)", 0.034, 0.033),
        ("gamma(size_next, a, a)", 390, 410),
        ("exponential(size_next, a)", 19, 21),
        ("beta(size_next/2, a, a)", 199, 200),
        ("student(size_next, 1, a, 5)", 0.051, 0.049),
        ("a*uniform(size_next, 1, 1.2) + normal(size_next, 1, a)", 0.051, 0.049),
    ],
)
def test_too_narrow_is_below_half_a_class(density, wide, narrow):
    model = sd.KernelModel(
        "g", size=(0, 2), mesh=20, definitions={"g": density}, parameters={"a": wide}
    )
    with pytest.warns(sd.SymdemogWarning, match="too narrow"):
        model.at(a=narrow)
    with pytest.warns(sd.SymdemogWarning, match="1 of 2 draws .* too narrow"):
        sd.compile(lambda m: m.parameters["a"], model, [])(a=[wide, narrow])


def test_survival_above_one_is_told_as_in_any_model():
    rates = {"parameters": {"s": 0.5}, "size": (0, 1), "mesh": 4}
    kernel = sd.KernelModel(survival="s*uniform(size_next, 0, 1)", fertility=0, **rates)
    for model in (kernel, sd.Model(survival=[["s"]], fertility=[[0]], parameters={"s": 0.5})):
        with pytest.warns(sd.SymdemogWarning, match="survival above 1: 1"):
            result = sd.monte_carlo(sd.growth_rate, model, {"s": [0.5, 1.25]})
        assert result.to_frame()["ok"].all() and result.value["mean"] == approx(0.875)


def test_a_search_ends_where_the_mesh_does():
    model = sd.KernelModel("normal(size_next, 0, a)", size=(-0.2, 0.2), mesh=2, parameters={"a": 1})
    with pytest.raises(sd.NoAnswerError, match=r"from 0.1 \(beyond it a density would be too"):
        sd.target(sd.growth_rate, model, "a", 1.5, bounds=(0.05, 1))


def test_a_limit_where_the_rates_end_is_not_widened():
    model = sd.KernelModel("sqrt(size)*exponential(size_next, 1)", size=(0, 30))
    assert math.isnan(sd.kernel_accuracy(model).below)
    assert "lower limit was not measured" in str(sd.diagnose(model))
    assert sd.kernel_accuracy(model.with_mesh(size=(1, 30))).wider_limits[0] == 0


def test_a_missing_value_is_told_and_other_kinds_are_refused():
    assert sd.diagnose(SHEEP.at(s_0=None)).kinds == ["missing_value"]
    with pytest.raises(sd.InputError, match="This needs a kernel"):
        sd.plot_kernel(sd.example("teasel"))


def test_the_surfaces_are_densities():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    # K = N(z', 0, 1) has w in proportion to it and v = 1, so dλ/dK = w(z)/∫w.
    model = sd.KernelModel("normal(size_next, 0, 1)", size=(-1, 1), mesh=9, rule="gauss-legendre")
    law, mass = stats.norm.pdf(model.widths.index), stats.norm.cdf(1) - stats.norm.cdf(-1)

    def drawn(plot, **options):
        return np.asarray(plot(model, **options).collections[0].get_array()).reshape(9, 9)

    assert drawn(sd.plot_kernel)[:, 2] == approx(law)
    assert drawn(sd.plot_sensitivity_matrix)[2] == approx(law / mass)
    assert drawn(sd.plot_sensitivity_matrix, proportional=True) == approx(
        np.outer(law, law) / mass**2
    )
    assert sd.plot_stable_stage(model).lines[0].get_ydata() == approx(law / mass)
    assert len(sd.plot_survivorship(SHEEP.with_mesh(20)).lines) == 20
    pyplot.close("all")


def test_the_commands(capsys, tmp_path):
    assert main(["eval", "soay-sheep", "growth_rate", "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == approx({"growth_rate": SHEEP_RATE})
    assert main(["derive", "soay-sheep", "growth_rate", "--wrt", "r_0"]) == 0
    assert capsys.readouterr().out.startswith("∫∫ v(z′)*w(z)*s*b*r*(1 - r)")
    assert main(["eval", "soay-sheep", "stable_stage[1.6105]", "--json"]) == 0
    assert [*json.loads(capsys.readouterr().out).values()] == [sd.stable_stage(SHEEP).iloc[0]]
    sd.save(seed_bank(12), path := tmp_path / "plant.toml")
    assert main(["report", str(path)]) == 0
    text = capsys.readouterr().out
    assert 'survival, "seed -> size": s_b*e*gamma(size_next, k, 3)' in text
    assert "The mesh is too coarse" in text and "Not available" not in text


def test_a_model_shows_its_formulas():
    assert "sizes 0 to 8 at 30 midpoints, and seed" in repr(seed_bank())
    page = seed_bank(name="<b>")._repr_html_()
    assert "&lt;b&gt;" in page and "lognormal" in page
