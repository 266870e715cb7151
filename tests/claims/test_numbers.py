"""Printed numbers, the rounding of inputs, and the search for a misprint."""

import random
from decimal import Decimal

import numpy as np
import pytest

import symdemog as sd
from symdemog._claims.misprints import find_misprints, slips
from symdemog._claims.reading import read_paper

GOLDEN = sd.Model([[1, 1], [1, 0]])


@pytest.mark.parametrize(
    ("quantity", "printed", "verdict"),
    [
        ("growth_rate", "1.62", "agrees"),
        ("growth_rate", "1.620", "refuted"),
        ("growth_rate", "1.61", "refuted"),
        ("growth_rate", Decimal("1.6180"), "agrees"),
        ("growth_rate", 2, "agrees"),
        ("growth_rate", "16.2e-1", "agrees"),
        ("growth_rate", "161.8 %", "agrees"),
        ("growth_rate", "1.6180339887498948482045868344", "agrees"),
        ("growth_rate", "1.6180339887498948482045868343", "refuted"),
        ("eigenvalues[2]", "−.618", "agrees"),
        ("0.125", "0.12", "agrees"),
        ("0.125", "0.13", "agrees"),
        ("0.005", "0.00", "agrees"),
        ("-0.05", "0.0", "agrees"),
        ("0.125 + 1e-30", "0.12", "refuted"),
        ("0.125 + 1e-15", "0.12", "refuted"),
        ("lambda*(lambda - 1)/3", "1/3", "agrees"),
        ("0.3333333333333333", "1/3", "refuted"),
        ("growth_rate", "inf", "refuted"),
        ("stable_stage", ["0.618", "0.382"], "agrees"),
        ("stable_stage", ["0.382", "0.618"], "refuted"),
        ("stable_stage", {"2": "0.382"}, "agrees"),
        ("projection^3", [["3", ""], ["2", "1"]], "agrees"),
        ("projection @ [[1, 2], [3, 4]]", {"1": {"2": "6.0"}, "2": ["1", "2"]}, "agrees"),
    ],
)
def test_printed_digits(judged, quantity, printed, verdict):
    assert judged(GOLDEN, quantity=quantity, printed=printed).verdict == verdict


def test_infinite_and_complex_values(judged):
    endless = {"model": sd.Model(survival=[[1]]), "quantity": "life_expectancy[1]"}
    assert judged(**endless, printed="Inf").verdict == "agrees"
    assert judged(**endless, printed="1e9").verdict == "refuted"
    cycle = {"model": sd.Model([[0, 0, 1], [1, 0, 0], [0, 1, 0]]), "quantity": "eigenvalues[2]"}
    assert judged(**cycle, printed="-0.50 + 0.87i").verdict == "agrees"
    assert judged(**cycle, printed="-0.50 - 0.87i").verdict == "refuted"
    assert judged(**cycle, printed="-0.50").verdict == "refuted"


def test_wrong_cell_is_named_with_its_value(judged):
    found = judged(GOLDEN, quantity="projection^2", printed=[["2", "1"], ["7", "1"]])
    (wrong,) = [cell for cell in found.cells if cell.verdict == "refuted"]
    assert wrong[:3] == ("2, 1", "7", 1.0)


# Life expectancy is 1/(1 - s) = 5 with slope 25, so a last digit of 0.01 allows 0.125.
ROUNDED = [
    {"survival": [["0.80"]]},
    {"survival": [["s"]], "parameters": {"s": Decimal("0.80")}},
    {"survival": [["s"]], "definitions": {"s": "1 - 0.20"}},
    {"survival": [["1 + m"]], "parameters": {"m": "-0.20"}},
    {"stages": ["1"], "transitions": [[["0.80"]]], "last_age": "repeat"},
]


@pytest.mark.parametrize("model", ROUNDED)
def test_last_digit_of_an_input_is_carried_through(judged, model):
    claim = {"model": model, "quantity": "life_expectancy[1]", "rounded_inputs": True}
    found = judged(**claim, printed="4.90")
    assert (found.verdict, found.cells[0].allowance) == ("rounding", pytest.approx(0.125))
    assert judged(**claim, printed="5.0").verdict == "agrees"
    assert judged(**claim, printed="5.14").verdict == "refuted"
    assert judged(**claim | {"rounded_inputs": False}, printed="4.90").verdict == "refuted"


def test_curvature_is_not_reported_as_error(judged):
    """At s = 0.805 life expectancy is 5.1282, beyond the first-order allowance."""
    claim = {"model": ROUNDED[0], "quantity": "life_expectancy[1]", "rounded_inputs": True}
    assert judged(**claim, printed="5.1280").verdict == "rounding"
    assert judged(**claim, printed="5.1290").verdict == "refuted"


def test_whole_numbers_values_set_by_at_and_unlisted_inputs_are_exact(judged):
    model = sd.Model([["a + b + c"]], parameters={"a": 2, "b": "0.5", "c": "0.25"})
    claim = {"model": model, "quantity": "growth_rate", "printed": "2.752"}
    for more, allowance in [
        ({"rounded_inputs": True}, 0.055),
        ({"rounded_inputs": ["c"]}, 0.005),
        ({"rounded_inputs": True, "at": {"b": "0.5"}}, 0.005),
    ]:
        assert judged(**claim, **more).cells[0].allowance == pytest.approx(allowance)


def test_rounding_of_a_quantity_without_derivatives(judged):
    claim = {"quantity": "damping_ratio", "printed": "2.01", "rounded_inputs": True}
    found = judged(sd.Model([["2.00", 0], [0, 1]]), **claim)
    assert found.cells[0].allowance == pytest.approx(0.005)


def test_rounded_entries_do_not_lengthen_a_list_of_sensitivities(judged):
    model = sd.Model([["a", 0.5], [0.5, "a"]], parameters={"a": 0.25})
    claim = {"quantity": "sensitivity(growth_rate)", "printed": ["1.00"], "rounded_inputs": True}
    assert judged(model, **claim).verdict == "agrees"


def misprints(model, claims):
    paper = read_paper({"models": {"m": model}, "claim": claims})
    return next(find_misprints("m", paper.claims, paper.models))


def test_seeded_slips_are_found():
    """The tables come from NumPy, and each slip is made after they are printed."""
    model, draws = sd.example("teasel"), random.Random(0)
    durations = np.linalg.inv(np.eye(6) - model.survival.to_numpy())
    tables = {
        "life_expectancy": durations.sum(0),
        "lifetime_offspring": (model.fertility.to_numpy() @ durations).sum(0),
    }
    claims = [{"quantity": q, "printed": [f"{x:#.6g}" for x in xs]} for q, xs in tables.items()]
    for name in draws.sample([name for name in model.parameters if name[0] == "P"], 6):
        right = str(model._parameters.values[name])
        kind = draws.choice(["one digit", "two swapped digits", "a shifted decimal point"])
        wrong = draws.choice([x for x, k in slips(right).items() if k == kind and float(x) < 1])
        with np.errstate(all="ignore"), pytest.MonkeyPatch.context() as patch:
            patch.setattr("symdemog._model.base.warn", lambda message: None)
            best = misprints(model.at({name: wrong}), claims)[0]
        assert (best.input, float(best.correction), best.remaining) == (name, float(right), 0)


def test_ordinary_slip_ranks_above_another_change_that_fits_as_well():
    model = sd.Model([["a*b"]], parameters={"a": "1.37", "b": "2.19"})
    product = 1.37 * 2.91
    claims = [
        {"quantity": "[lambda, lambda^2]", "printed": [f"{product:.3f}", f"{product**2:.2f}"]}
    ]
    first, second = misprints(model, claims)
    assert (first.input, first.correction, first.slip) == ("b", "2.91", "two swapped digits")
    assert (second.input, second.slip) == ("a", None)


def test_formula_in_one_claims_at_does_not_reach_the_others():
    model = sd.Model([["a*b"]], parameters={"a": "2.00", "b": "2.19"})
    claims = [
        {"quantity": "[lambda, lambda/a]", "printed": ["5.82", "2.91"]},
        {"quantity": "lambda", "printed": "8.468", "at": {"a": "b"}},
    ]
    best = misprints(model, claims)[0]
    assert (best.input, best.correction, best.explained) == ("b", "2.91", 3)


def test_no_misprint_is_offered_for_numbers_that_no_one_input_reconciles():
    model = sd.Model([["a", 0], [0, "b"]], parameters={"a": "1.5", "b": "0.5"})
    assert misprints(model, [{"quantity": "[a, b]", "printed": ["1.7", "0.8"]}]) == []
