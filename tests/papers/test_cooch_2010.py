"""The values of Cooch, Cam and Caswell (2010), recomputed to six digits."""

import pytest
import sympy

import symdemog as sd

EARLY = {"S_o": 0.5, "S_a": 0.8, "a_1": 0.5, "a_2": 1, "B_1": 0.7, "B_2": 0.9}
LATE = {"S_o": 0.5, "S_a": 0.8, "a_1": 0, "a_2": 0.35, "a_3": 0.7, "a_4": 0.9}
LATE |= {"B_1": 0, "B_2": 0.6, "B_3": 0.7, "B_4": 0.8}


def by_age(classes, values):
    """The age-based model; the last a_i and B_i given hold for all later ages."""
    last = max(int(name[2:]) for name in values if name.startswith("a_"))
    survival = {f"{k} -> {min(k + 1, classes)}": "S_a" for k in range(2, classes + 1)}
    fertility, waiting = {}, "1"
    for age in range(1, classes + 1):
        waiting += f"*(1 - a_{min(age, last)})"
        fertility[f"{age} -> 1"] = f"S_{'a' if age > 1 else 'o'}*(1 - {waiting})*B_{min(age, last)}"
    return sd.Model(survival={"1 -> 2": "S_o", **survival}, fertility=fertility, parameters=values)


def digits(expected):
    return pytest.approx(expected, abs=5e-7)


@pytest.mark.parametrize(("classes", "rate"), [(4, 1.036934), (6, 1.038798)])
def test_equations_4_and_5(classes, rate):
    assert sd.growth_rate(by_age(classes, LATE)) == digits(rate)


def test_equation_5_as_rounded_in_print():
    matrix = by_age(6, LATE).projection.round(3)
    assert round(sd.growth_rate(sd.Model(matrix)), 4) == 1.0389


def test_equation_6():
    model = sd.example("recruitment-6")
    expected = {"S_o": 0.332635, "S_a": 1.090614, "B_2": 0.021577, "B_3": 0.038219}
    expected |= {"B_4": 0.158273, "a_2": 0.047910, "a_3": 0.023662, "a_4": 0.006695}
    assert sd.growth_rate(model) == digits(1.038809)
    assert dict(sd.sensitivity(sd.growth_rate, model)) == digits(expected)


def test_equation_7_by_every_route():
    model = sd.example("recruitment")
    expected = {"S_o": 0.626310, "a_1": 0.094161, "a_2": 0.041603, "B_1": 0.067258, "B_2": 0.295638}
    assert sd.growth_rate(model) == digits(1.164003)
    for found in (
        sd.sensitivity(sd.growth_rate, model),
        sd.derive(sd.growth_rate, model, list(model.parameters)).evaluate(),
        sd.compile(sd.growth_rate, model)().sensitivity,
    ):
        assert {name: float(found[name]) for name in expected} == digits(expected)
        assert round(float(found["S_a"]), 5) == 1.06356


def test_equation_7_sensitivity_matrix_and_chain_rule():
    printed = [[0.269, 0.312, 0.058], [0.532, 0.617, 0.114], [0.532, 0.617, 0.114]]
    found = sd.sensitivity(sd.growth_rate, sd.example("recruitment"), wrt="projection")
    assert found.round(3).to_numpy().tolist() == printed
    terms = sd.chain_rule(sd.growth_rate, by_age(3, EARLY), "a_2").table
    assert terms.round(3).to_numpy().tolist() == [[0.116, 0.36, 0.042], [0.254, 0, 0]]


def test_equations_9_and_10():
    assert sd.sensitivity(sd.growth_rate, sd.example("recruitment-by-age"))["a_2"] == digits(
        0.133037
    )
    assert sd.sensitivity(sd.growth_rate, by_age(3, EARLY))["a_2"] == digits(0.041603)


def test_partial_recruitment():
    model = sd.example("recruitment").at(a_2=0.9)
    assert sd.growth_rate(model) == digits(1.159557)
    assert sd.sensitivity(sd.growth_rate, model, "a_2") == digits(0.047515)
    found = [
        sd.sensitivity(sd.growth_rate, by_age(n, EARLY).at(a_2=0.9), "a_2") for n in range(2, 7)
    ]
    assert found == digits([0.135733, 0.059591, 0.048769, 0.047630, 0.047525])


def test_the_two_polynomials_differ_by_a_multiple_of_partial_recruitment():
    by_state = sd.characteristic_polynomial(sd.example("recruitment")).expr
    two_ages = sd.characteristic_polynomial(sd.example("recruitment-by-age")).expr
    rate, survival, recruitment = sympy.symbols("lambda S_a a_2")
    factors = {factor for factor, _ in sympy.factor_list(by_state - rate * two_ages)[1]}
    assert {survival, recruitment - 1} <= factors
