"""Inputs on which tools of this kind go wrong, each through every back end that applies."""

import math

import mpmath
import numpy as np
import pytest
import sympy
from scipy.optimize import brentq

import symdemog as sd
from benchmarks.models import lefkovitch

ROUTES = {
    "numeric": sd.evaluate,
    "precise": lambda q, m: np.asarray(sd.evaluate(q, m, digits=30), dtype=float),
    "closed": lambda q, m: sd.derive(q, m).evaluate(),
    "compiled": lambda q, m: sd.compile(q, m, wrt=[])().value,
}
every_route = pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)
refusing_routes = pytest.mark.parametrize("route", list(ROUTES.values())[:3], ids=list(ROUTES)[:3])


def close(expected):
    return pytest.approx(np.array(expected, dtype=float), rel=1e-12, abs=0)


def entry_sensitivities(model):
    return sd.sensitivity(sd.growth_rate, model, wrt="projection")


def entry_elasticities(model):
    return sd.elasticity(sd.growth_rate, model, wrt="projection")


@every_route
def test_several_eigenvalues_of_the_largest_modulus(route):
    model = sd.Model([[0, 0, "f"], ["1/2", 0, 0], [0, "1/2", 0]], parameters={"f": 32})
    assert route(sd.growth_rate, model) == close(2)
    assert np.array(route(sd.stable_stage, model)) == close(np.array([16, 4, 1]) / 21)
    assert np.array(route(sd.reproductive_value, model)) == close([1, 4, 16])
    assert np.array(route(entry_elasticities, model)) == close(np.roll(np.eye(3), 1, 0) / 3)
    if route is not ROUTES["closed"]:
        assert route(sd.damping_ratio, model) == close(1)


@every_route
def test_slow_tree(route):
    model = lefkovitch(15, s=0.99, g=0.03, f=2)
    assert route(sd.growth_rate, model) == pytest.approx(1.0156418510473195, rel=1e-14)


@pytest.mark.parametrize("numbers_only", [False, True])
def test_slow_tree_from_its_polynomial_in_floats(numbers_only):
    model = lefkovitch(15, s=0.99, g=0.03, f=2)
    model = model.fix(model.parameters) if numbers_only else model
    names = [sympy.Symbol(name) for name in ("lambda", *model.parameters)]
    polynomial = sympy.lambdify(names, sd.characteristic_polynomial(model).expr, dummify=True)
    root = brentq(polynomial, 0.995, 2, args=tuple(model.parameters.values()), xtol=1e-15)
    assert root == pytest.approx(1.0156418510473195, rel=1e-13)


@every_route
def test_tied_groups_have_a_growth_rate(route):
    assert route(sd.growth_rate, sd.Model([[1, 0], [0, 1]])) == 1


@refusing_routes
@pytest.mark.parametrize("quantity", [sd.stable_stage, sd.reproductive_value, entry_sensitivities])
@pytest.mark.parametrize("matrix", [[[1, 0], [0, 1]], [["a", 0], [0, "b"]], [[1, 0], [2, 1]]])
def test_tied_groups_are_named(route, quantity, matrix):
    model = sd.Model(matrix, stages=["north", "south"], parameters={"a": 1, "b": 1})
    with pytest.raises(sd.NoAnswerError, match=r"\{north\} and \{south\} both grow at 1"):
        route(quantity, model)


def test_tied_groups_have_no_closed_sensitivity():
    model = sd.Model([["a", 0], [0, "b"]], parameters={"a": 1, "b": 1})
    with pytest.raises(sd.NoAnswerError, match="both grow"):
        sd.derive(sd.growth_rate, model, wrt="a")


@every_route
def test_nothing_persists(route):
    assert route(sd.growth_rate, sd.Model([[0, 0], [0.5, 0]])) == 0


@refusing_routes
@pytest.mark.parametrize(
    "quantity", [entry_elasticities, sd.damping_ratio, lambda m: 1 / sd.growth_rate(m)]
)
def test_what_divides_by_a_zero_growth_rate_is_refused(route, quantity):
    with pytest.raises(sd.NoAnswerError):
        route(quantity, sd.Model([[0, 0], [0.5, 0]]))


@every_route
def test_no_solution_in_radicals(route):
    matrix = [[0, 0, 0, "a", "b"], *np.eye(5)[:4].tolist()]
    model = sd.Model(matrix, parameters={"a": 1, "b": 1})
    rate, a, b = sympy.symbols("lambda a b")
    assert sympy.expand(sd.characteristic_polynomial(model).expr) == rate**5 - a * rate - b
    assert route(sd.growth_rate, model) == close(1.1673039782614187)
    slope = route(lambda m: sd.sensitivity(sd.growth_rate, m, "b"), model)
    assert slope == close(0.12072374727784245)


@every_route
def test_stationary_population(route):
    model = sd.Model(survival=[[0, 0], [0.5, 0.5]], fertility=[[0, 1], [0, 0]])
    assert route(sd.growth_rate, model) == close(1)
    assert route(sd.net_reproductive_rate, model) == close(1)


@every_route
def test_life_expectancy_of_a_mixed_start(route):
    model = sd.Model(survival=[[0, 0], [0.5, 0.75]])
    assert np.array(route(sd.life_expectancy, model)) == close([3, 4])
    assert route(lambda m: sd.life_expectancy(m, start={"1": 7, "2": 7}), model) == close(3.5)


@every_route
def test_several_offspring_types(route):
    model = sd.Model(
        survival=[[0, 0, 0], [0, 0, 0], [0.25, 0.5, 0]], fertility=[[0, 0, 2], [0, 0, 2], [0, 0, 0]]
    )
    assert route(sd.net_reproductive_rate, model) == close(1.5)
    assert route(sd.growth_rate, model) == close(math.sqrt(1.5))


@pytest.mark.filterwarnings("ignore:.*with an infinite value")
@every_route
def test_a_stage_where_no_one_dies(route):
    model = sd.Model(survival=[[0, 0], [0.5, 1]], fertility=[[0, 1], [0, 0]])
    assert route(sd.growth_rate, model) == close((1 + math.sqrt(3)) / 2)
    assert list(route(sd.life_expectancy, model)) == [math.inf, math.inf]
    assert route(sd.net_reproductive_rate, model) == math.inf


@pytest.mark.filterwarnings("ignore:.*with an infinite value")
@every_route
def test_only_what_reaches_an_immortal_group_is_infinite(route):
    survival = [[0, 0, 0, 0], [0.5, 0.3, 0.6, 0], [0, 0.7, 0.4, 0], [0.1, 0, 0, "s"]]
    model = sd.Model(survival=survival, parameters={"s": 0.5})
    assert list(route(sd.life_expectancy, model)) == [math.inf] * 3 + [2]
    assert route(lambda m: sd.life_expectancy(m, start="4"), model) == 2
    slope = route(lambda m: sd.sensitivity(lambda k: sd.life_expectancy(k)["4"], m, "s"), model)
    assert slope == close(4)


def test_survival_above_one():
    assert sd.life_expectancy(sd.Model(survival=[[0.5, 0], [0.5000000000000002, 0.5]]))["2"] == 2
    with pytest.warns(sd.SymdemogWarning, match="stage 'young'") as caught:
        model = sd.Model(survival=[[0.5, 0], [0.51, 0.5]], stages=["young", "old"])
        assert sd.life_expectancy(model)["young"] == close(4.04)
    assert len(caught) == 1


@every_route
@pytest.mark.parametrize("missing", [None, math.nan, "NA"])
def test_a_missing_rate(route, missing):
    model = sd.Model(survival=[[0, 0], [0.5, 0.5]], fertility=[[0, missing], [0, 0]])
    assert np.array(route(sd.life_expectancy, model)) == close([2, 2])
    with pytest.raises(sd.InputError, match=r'fertility, "2 -> 1" \(row 1, column 2\)'):
        route(sd.growth_rate, model)


@every_route
@pytest.mark.parametrize(
    ("survival", "fertility"),
    [([["s"]], [["s_0*b"]]), ([[0, 0], ["s_0", "s"]], [["s_0*b", "s*b"], [0, 0]])],
    ids=["before breeding", "after breeding"],
)
def test_census_timing(route, survival, fertility):
    values = {"s_0": 0.25, "s": 0.5, "b": 4}
    model = sd.Model(survival=survival, fertility=fertility, parameters=values)
    assert route(sd.growth_rate, model) == close(1.5)
    assert route(sd.net_reproductive_rate, model) == close(2)
    assert route(lambda m: sd.sensitivity(sd.growth_rate, m, "s_0"), model) == close(4)


@every_route
def test_names_that_sympy_owns(route):
    values = {"S": 0.5, "gamma": 0.5, "beta": 3, "E": 0.75, "N": 0.25}
    model = sd.Model([["S*(1-gamma)", "beta*E"], ["S*gamma", "N"]], parameters=values)
    assert set(model.parameters) == set(values)
    assert route(sd.growth_rate, model) == close(1)


@pytest.mark.parametrize("text", ["print(7)", "s.__class__", "__import__('os').getcwd()"])
def test_text_that_looks_like_code_is_refused(text, capsys):
    with pytest.raises(sd.InputError):
        sd.Model([[text]])
    assert capsys.readouterr().out == ""


@every_route
def test_a_symbol_that_looks_like_code_is_a_name(route, capsys):
    model = sd.Model(sympy.Matrix([[2 * sympy.Symbol("print(7)")]]), parameters={"print(7)": 3})
    assert route(sd.growth_rate, model) == 6
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("text", ["9^9^9^9", "(((9^999)^999)^999)", "1e999999999", "x^(10^9)"])
def test_a_formula_that_never_ends(text):
    with pytest.raises(sd.InputError, match="exponent"):
        sd.Model([[text]])


def test_constant_entries_in_a_batch():
    fast = sd.compile(sd.growth_rate, sd.Model([[0, "f"], [0.5, 0]]))
    assert fast(f=[2, 8, 18]).value == close([1, 2, 3])


def test_groups_joined_by_a_thread():
    # A symmetric 2 x 2 matrix: the angle of its eigenvector has tan(2t) = 2b / (a - d).
    model = sd.Model([["0.900000000001", 1e-12], [1e-12, 0.9]])
    share = math.cos(math.atan(2) / 2) ** 2
    assert entry_sensitivities(model).iloc[0, 0] == close(share)


def test_survival_next_to_one():
    assert sd.life_expectancy(sd.Model(survival=[[0.999999999999]]), start="1") == close(1e12)


def test_a_difference_of_nearly_equal_results():
    model = sd.Model([[1, 1e-20], [0.5, 0.5]])
    assert sd.evaluate(lambda m: sd.growth_rate(m) - 1, model) == close(1e-20)


def test_stable_shares_below_the_range_of_floats():
    size = 120
    matrix = np.diag([1e-3] * (size - 1), -1)
    matrix[0] = 1
    with mpmath.workdps(30):
        rate = mpmath.findroot(lambda z: sum(z ** -(k + 1) / 1000**k for k in range(size)) - 1, 1)
    model = sd.Model(matrix)
    assert sd.growth_rate(model) == close(float(rate))
    assert sd.stable_stage(model).iloc[50] == close(float((1 - 1e-3 / rate) * (1e-3 / rate) ** 50))
