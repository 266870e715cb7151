"""Models written in SymPy's and mpmath's objects, and results handed back to them."""

import pickle
from fractions import Fraction

import mpmath
import pytest
import sympy
from sympy import Dummy, Function, IndexedBase, Matrix, MatrixSymbol, Symbol

import symdemog as sd

s, f, x = sympy.symbols("s f x", positive=True)
ONE_STAGE = sd.Model(survival=Matrix([[s]]), fertility=Matrix([[f]]), parameters={"s": 0.5, f: 2})


@pytest.mark.parametrize(
    "model",
    [
        ONE_STAGE,
        ONE_STAGE.at(s=0.25),
        sd.genet_view(ONE_STAGE),
        pickle.loads(pickle.dumps(ONE_STAGE)),
    ],
)
def test_the_users_own_symbols_come_back(model):
    form = sd.derive(sd.net_reproductive_rate, model)
    assert form.expr.diff(f) == 1 / (1 - s)
    assert form.short[0].free_symbols == {s, f}


def test_symbols_come_back_from_later_formulas_and_from_models_by_age():
    assert sd.derive(sd.growth_rate, ONE_STAGE.at(f=3 * x), x).expr == 3
    assert sd.derive(sd.growth_rate, ONE_STAGE.at(f=3 * x)).expr == s + 3 * x
    by_age = sd.AgeStageModel([s, s * x], stages=["all"], last_age="die")
    assert sd.derive(sd.life_expectancy, by_age)["all"].expr.expand() == 1 + s + s**2 * x


def test_a_model_gives_its_matrices_to_sympy():
    model = sd.Model(
        survival=[[0, None], ["exp(-m)", s]],
        fertility=[[0.1, "2*b"], [0, 0]],
        definitions={"b": f / 3},
    )
    tenth, m = sympy.Rational(1, 10), Symbol("m")
    assert model.symbolic("fertility") == Matrix([[tenth, 2 * f / 3], [0, 0]])
    assert model.symbolic()[:, 0] == Matrix([tenth, sympy.exp(-m)])
    assert model.symbolic("survival")[0, 1] is sympy.nan
    with pytest.raises(sd.InputError, match="unknown matrix"):
        model.symbolic("growth")


def test_the_symbolic_matrix_has_the_characteristic_polynomial():
    model, rate = sd.example("recruitment"), Symbol("lambda")
    expected = (rate * sympy.eye(3) - model.symbolic()).det()
    assert (sd.characteristic_polynomial(model).expr - expected).expand() == 0


@pytest.mark.parametrize(
    "pair",
    [(Dummy("x"), Dummy("x")), (Dummy("x"), Symbol("x")), (IndexedBase("a")[1], Symbol("a_1"))],
)
def test_different_objects_of_one_name_are_refused(pair):
    a, b = pair
    with pytest.raises(sd.InputError, match="two different SymPy objects"):
        sd.Model(Matrix([[0, a], [b, 0]]), parameters={a: 3, b: 0.5})
    with pytest.raises(sd.InputError, match="two different SymPy objects"):
        sd.Model(Matrix([[a]])).at({b: 0.5})


@pytest.mark.parametrize(
    ("rate", "name"),
    [
        (IndexedBase("a")[1, 2], "a_1_2"),
        (MatrixSymbol("A", 2, 2)[0, 1], "A_0_1"),
        (Function("p")(0, 1), "p(0,1)"),
        (Function("m")(3), "m_3"),
        (Dummy("x"), "x"),
    ],
)
def test_indexed_objects_are_parameters(rate, name):
    model = sd.Model(Matrix([[2 * rate]]), parameters={rate: 0.75})
    assert dict(model.parameters) == {name: 0.75}
    assert (sd.growth_rate(model), sd.sensitivity(sd.growth_rate, model, rate)) == (1.5, 2)
    assert sd.derive(sd.growth_rate, model).expr == 2 * rate


def test_a_function_of_a_parameter_is_not_taken_for_a_parameter():
    with pytest.raises(sd.InputError, match="not supported"):
        sd.Model(Matrix([[Function("g")(x)]]))


def test_models_are_compared_by_the_names_of_their_parameters():
    plain = sd.Model(survival=[["s"]], fertility=[["f"]], parameters={"s": 0.5, "f": 2})
    assert str(sd.compare_models(ONE_STAGE, plain)) == str(sd.compare_models(plain, plain))


def test_an_mpmath_value_keeps_the_digits_that_it_was_made_with():
    with mpmath.workdps(50):
        third, tenth, near = mpmath.mpf(1) / 3, mpmath.mpf("0.1"), 1 + mpmath.mpf(2) ** -70

    def rate(value, digits):
        model = sd.Model([["abs_x^2"]], parameters={"abs_x": value})
        return Fraction(str(sd.evaluate(lambda m: m.parameters["abs_x"], model, digits=digits)))

    assert rate(third, 40) == Fraction("0." + "3" * 40)
    assert rate(tenth, 80) == Fraction(1, 10)
    assert rate(near, 80) == 1 + Fraction(1, 2**70)
    assert rate(mpmath.mpf("-0.1"), 40) == Fraction(-1, 10)
    assert rate(mpmath.mpf(-3) / 4, 40) == Fraction(-3, 4)


def test_a_precise_result_keeps_its_digits_in_a_format_and_in_sympy():
    root = sd.evaluate(sd.growth_rate, sd.Model([[0, 2], [1, 0]]), digits=40)
    assert f"{root:.30f}" == "1.414213562373095048801688724210"
    assert f"{root}" == str(root) and f"{root:.3e}" == "1.414e+0"
    assert abs(sympy.sympify(root) - sympy.sqrt(2).evalf(60)) < 1e-39
    pair = sd.evaluate(sd.eigenvalues, sd.Model([[0, 2], [1, 0]]), digits=40)
    assert f"{pair[2]:.20f}" == "(-1.41421356237309504880+0.00000000000000000000j)"
    assert abs(sympy.sympify(pair[2]) + sympy.sqrt(2).evalf(60)) < 1e-39
