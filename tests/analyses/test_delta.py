import mpmath
import numpy as np
import pandas as pd
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import symdemog as sd

BIRDS = sd.example("recruitment")
PRODUCT = sd.Model([["s*f"]], parameters={"s": 0.5, "f": 2})
SE = {"S_o": 0.05, "S_a": 0.03, "B_2": 0.1}


def table(matrix, names=("s", "f")):
    return pd.DataFrame(matrix, list(names), list(names))


def growth_of_birds(S_o, S_a, B_2):
    """With a_2 = 1 breeders and prebreeders are alike, which leaves a quadratic."""
    first = S_o * mpmath.mpf("0.35")
    return (first + S_a + mpmath.sqrt((first - S_a) ** 2 + 4 * S_o * S_a * B_2)) / 2


def test_variance_and_shares_match_differences_of_the_quadratic_formula():
    orders = [(1, 0, 0), (0, 1, 0), (0, 0, 1)]
    with mpmath.workdps(30):
        slopes = [float(mpmath.diff(growth_of_birds, (0.5, 0.8, 0.9), n)) for n in orders]
    terms = (np.array(slopes) * list(SE.values())) ** 2
    result = sd.delta_method(sd.growth_rate, BIRDS, se=SE, level=0.9)
    assert result.variance == pytest.approx(terms.sum(), rel=1e-12)
    assert result.shares.to_numpy() == pytest.approx(terms / terms.sum(), rel=1e-12)
    assert result.upper - result.value == pytest.approx(1.6448536269514722 * terms.sum() ** 0.5)
    assert result.value - result.lower == pytest.approx(result.upper - result.value)


def test_a_covariance_can_make_a_contribution_negative():
    # g = (2, 1/2), so C g = (0.014, -0.004).
    result = sd.delta_method(
        sd.growth_rate, PRODUCT, covariance=table([[0.01, -0.012], [-0.012, 0.04]])
    )
    assert result.contributions.to_dict() == pytest.approx({"s": 0.028, "f": -0.002})
    assert result.variance == pytest.approx(0.026)


def test_a_covariance_matrix_is_read_by_its_labels():
    shuffled = table([[0.01, -0.012], [-0.012, 0.04]]).loc[["f", "s"]]
    result = sd.delta_method(sd.growth_rate, PRODUCT, covariance=shuffled)
    assert result.variance == pytest.approx(0.026)


def test_each_entry_of_a_vector_matches_a_simulation():
    se, random = {name: x / 100 for name, x in SE.items()}, np.random.default_rng(1)
    S_o, S_a, B_2 = random.normal([0.5, 0.8, 0.9], list(se.values()), (20_000, 3)).T
    zero = np.zeros_like(S_o)
    rows = [[0.35 * S_o, S_a * B_2, S_a * B_2], [S_o / 2, S_a, S_a], [S_o / 2, zero, zero]]
    roots, vectors = np.linalg.eig(np.moveaxis(np.array(rows), 2, 0))
    stable = vectors[np.arange(len(S_o)), :, roots.real.argmax(axis=1)].real
    spread = (stable / stable.sum(axis=1, keepdims=True)).std(axis=0)
    result = sd.delta_method(sd.stable_stage, BIRDS, se=se)
    assert list(result.se.index) == list(BIRDS.stages)
    assert result.se.to_numpy() == pytest.approx(spread, rel=0.02)  # four standard errors
    assert result.shares.sum(axis=1).to_numpy() == pytest.approx(1)


def test_the_models_own_errors_serve_unless_others_are_given():
    model = PRODUCT.at(s={"se": 0.02}, f={"se": 0.06})
    assert sd.delta_method(sd.growth_rate, model).se == pytest.approx(0.05)
    assert sd.delta_method(sd.growth_rate, model, se={"f": 0.06}).se == pytest.approx(0.03)


def test_a_users_quantity_and_a_sensitivity_have_errors_too():
    def slope(m):
        return sd.sensitivity(lambda m: sd.growth_rate(m) ** 2, m, "s")  # 2 s f²

    assert sd.delta_method(slope, PRODUCT, se={"f": 0.1}).se == pytest.approx(0.4)


def test_an_infinite_entry_has_no_error_and_the_others_keep_theirs():
    model = sd.Model(survival=[["s", 0], [0, 1]], parameters={"s": 0.5})
    se = sd.delta_method(sd.life_expectancy, model, se={"s": 0.01}).se
    assert se["1"] == pytest.approx(0.04) and np.isnan(se["2"])


def test_closed_form_of_a_product_with_a_covariance():
    errors = table([[0.01, -0.012], [-0.012, 0.04]])
    form = sd.derive_variance(sd.growth_rate, PRODUCT, covariance=errors)
    named = {str(x): x for x in form.expr.free_symbols}
    s, f, a, b, c = (named[k] for k in ("s", "f", "se_s", "se_f", "cov_s_f"))
    assert sympy.expand(form.expr - (f**2 * a**2 + s**2 * b**2 + 2 * s * f * c)) == 0
    assert form.evaluate() == pytest.approx(0.026)
    assert form.evaluate(cov_s_f=0, se_f=0) == pytest.approx(0.04)


@settings(max_examples=8)
@given(st.integers(0, 1000), st.sampled_from([sd.growth_rate, sd.net_reproductive_rate]))
def test_closed_forms_agree_with_numbers(seed, quantity):
    random = np.random.default_rng(seed)
    model = BIRDS.at(dict(zip(BIRDS.parameters, random.uniform(0.2, 0.9, 6))))
    errors = table(np.cov(random.normal(0, 0.05, (3, 6))), ["S_a", "a_2", "B_1"])
    result = sd.delta_method(quantity, model, covariance=errors)
    variance = sd.derive_variance(quantity, model, covariance=errors).evaluate()
    shares = sd.derive_variance(quantity, model, covariance=errors, shares=True).evaluate()
    assert variance == pytest.approx(result.variance, rel=1e-10)
    assert shares.to_dict() == pytest.approx(result.shares.to_dict(), rel=1e-9)


def test_the_symbol_of_an_error_never_takes_a_parameters_name():
    model = sd.Model([["s*se_s"]], parameters={"s": 0.5, "se_s": 3})
    form = sd.derive_variance(sd.growth_rate, model, se={"s": 0.1})
    assert form.evaluate() == pytest.approx(0.09)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "No parameter has a standard error"),
        ({"se": {"ff": 0.1}}, "Did you mean 'f'"),
        ({"se": {"s": -0.1}}, "cannot be negative"),
        ({"se": {"s": np.nan}}, "expected a number"),
        ({"se": [0.1, 0.2]}, "expected parameters"),
        ({"se": {"s": 0.1}, "level": 95}, "between 0 and 1"),
        ({"covariance": np.eye(2)}, "labelled by parameter"),
        ({"covariance": table([[1, 0.5], [0, 1]])}, "not symmetric"),
        ({"covariance": table([[1e-8, 2e-2], [2e-2, 1e4]])}, "not positive"),
        ({"covariance": table(np.eye(2)), "se": {"s": 0.1}}, "given twice"),
    ],
)
def test_bad_errors_are_refused(options, message):
    with pytest.raises(sd.InputError, match=message):
        sd.delta_method(sd.growth_rate, PRODUCT, **options)


def test_a_vector_has_a_closed_form_of_its_variance():
    model = sd.Model(survival=[[0, 0], ["g", "s"]], parameters={"g": 0.3, "s": 0.5})
    form = sd.derive_variance(sd.life_expectancy, model, se={"g": 0.1, "s": 0.2})
    # The life expectancies are 1 + g/(1 - s) and 1/(1 - s).
    assert form.evaluate().tolist() == pytest.approx([0.2**2 + 0.24**2, 0.8**2])
