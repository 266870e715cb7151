"""Each word by every route, against values and slopes worked out by hand."""

import math

import numpy as np
import pytest
from pytest import approx

import symdemog as sd
from symdemog._algebra.array import as_array, stack
from symdemog._algebra.pattern import pattern_of
from symdemog._algebra.primitives import either, log, sqrt
from symdemog._algebra.words import (
    is_finite,
    is_positive,
    nan_if_negative,
    no_closed_form,
    rounded,
    snapped,
    where,
)
from symdemog._backends.numeric import engine
from symdemog._model.quantity import quantity
from tests.algebra.routes import ROUTES, by, posed

every_route = pytest.mark.parametrize("route", ROUTES)


@every_route
def test_where_takes_one_branch_and_ignores_the_other(route):
    def ratio(x, y):
        return where(x, y * log(x) / x, 3 * y)

    assert by(route, ratio, 1, 2) == approx([0, 2, 0])
    assert by(route, ratio, 0, 2) == approx([6, 0, 3])
    table = by(route, lambda x, y: where(stack([x, y]), 1 / stack([x, y]), y**2), 0, 2)
    assert table == approx([4, 0.5, 0, 4, 0, -0.25])


@every_route
def test_where_ignores_a_branch_that_is_never_finite(route):
    assert by(route, lambda x, y: where(x, x * y, y / as_array(0)), 3, 2) == approx([6, 2, 3])
    assert by(route, lambda x, y: where(x, x * y, math.inf), 3, 2) == approx([6, 2, 3])


def test_where_has_second_derivatives():
    function, model = posed(lambda x, y: where(x, y * log(x) / x, y**3), 0, 2)
    second = sd.sensitivity(lambda m: sd.sensitivity(function, m, wrt="y"), model)
    assert second.tolist() == approx([0, 12])


@every_route
def test_is_finite(route):
    def flags(x, y):
        return y * is_finite(stack([-x, x / as_array(0), -math.inf])) @ np.array([1, 2, 4])

    assert by(route, flags, 1, 5) == [5, 0, 1]
    if route != "closed":
        assert by(route, lambda x, y: y * is_finite(log(x)) + y, 0, 5) == [5, 0, 1]


@every_route
@pytest.mark.parametrize(("x", "expected"), [(3, [2, 0, 1]), (1, [0, 0, 0]), (-3, [0, 0, 0])])
def test_is_positive(route, x, expected):
    assert by(route, lambda x, y: y * is_positive(x - 1), x, 2) == expected


@every_route
def test_snapped_is_zero_within_rounding_and_keeps_its_slopes(route):
    def gap(x, y):
        return snapped(1 - stack([x, y]).sum())

    assert by(route, gap, 0.25, 0.5) == [0.25, -1, -1]
    assert by(route, gap, 0.3, 0.699999999999) == approx([1e-12, -1, -1], rel=1e-9, abs=0)
    assert by(route, lambda x, y: x * snapped(1 - as_array(0.1 + 0.2) - 0.7), 2) == [0, 0, 0]
    if route != "closed":
        assert by(route, gap, 0.3000000000000004, 0.7) == [0, -1, -1]


def test_snapping_needs_no_more_digits(monkeypatch):
    monkeypatch.delattr(engine, "in_digits")
    dying = quantity(lambda view: snapped(1 - view.survival.sum(0)))
    model = sd.Model(survival=[["a", 0], ["b", 0.5]], parameters={"a": 0.1 + 0.2, "b": 0.7})
    assert dying(model).tolist() == [0, 0.5]
    outcome = sd.compile(dying, model)._batch.run(dict(model.parameters), 1)
    assert outcome.numbers[:2, 0].tolist() == [0, 0.5]
    assert outcome.careful_draws == outcome.precise_draws == outcome.slow_draws == 0


@every_route
def test_rounded(route):
    if route == "closed":
        with pytest.raises(sd.NoAnswerError, match="no closed form"):
            by(route, lambda x, y: rounded(x), 2.6)
        assert by(route, lambda x, y: either(rounded(x), x), 3) == [3, 1, 0]
    else:
        assert by(route, lambda x, y: y * rounded(x), -2.6, 2) == [-6, 0, -3]


@every_route
def test_nan_if_negative(route):
    found = by(route, lambda x, y: nan_if_negative(stack([x, y]), slack=0.5), -1, -0.25)
    assert found[:2] == approx([-1 if route == "closed" else math.nan, -0.25], nan_ok=True)


@every_route
def test_no_closed_form_refuses_only_that(route):
    def root(x, y):
        return no_closed_form(y * sqrt(x), "An endless sum.")

    if route == "closed":
        with pytest.raises(sd.NoAnswerError, match="An endless sum"):
            by(route, root, 4, 3)
        total = quantity(lambda view: no_closed_form(view.projection.sum(), "An endless sum."))
        with pytest.raises(sd.NoAnswerError, match="An endless sum"):
            sd.derive(total, sd.Model([["x"]]), wrt="projection")
    else:
        assert by(route, root, 4, 3) == approx([6, 0.75, 2])


def test_words_keep_the_zeros_of_a_pattern():
    x = stack([0, 0.5])
    for word in (snapped(x), rounded(x), where(x, 1, 0), no_closed_form(x, "")):
        assert pattern_of(word).tolist() == [False, True]
    assert pattern_of(either(x + 1, x), readable=True).tolist() == [False, True]
