"""What is written from a formula's tree is read back with the same meaning."""

import math
from dataclasses import replace
from fractions import Fraction

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import symdemog as sd
from symdemog._formula.parser import parse

VALUES = {"a": Fraction(3, 7), "s_0": Fraction(5, 4), "p(0,1)": Fraction(2, 9), "b c": Fraction(3)}
SHAPES = "{}+{} {}-{} {}*{} {}/{} ({}) -{} ({})^-2 ({})^a 2^({}) exp({}) sqrt({}) logit({})"
TEXTS = st.recursive(
    st.sampled_from(["a", "s_0", "p(0, 1)", "`b c`", "2", "0.25", "1e-7"]),
    lambda inner: st.builds(str.format, st.sampled_from(SHAPES.split()), inner, inner),
    max_leaves=12,
)
SOUP = st.lists(st.sampled_from([*" ,`()[]-+*/^_.019aef×−²٣\0", "NA", "1e999"]), max_size=25)


def written(formula):
    """Without the text that was typed, which ``str`` would hand back untouched."""
    return str(replace(formula, text=None))


def value(formula):
    return float(formula.value_at(lambda name: VALUES.get(name, Fraction(1, 3))))


@settings(max_examples=300)
@given(TEXTS | SOUP.map("".join) | st.text(max_size=20))
@example("a - (s_0 - 2)/(a*(2/s_0)) - (a^2)^a")
def test_formulas_are_read_back_or_refused(text):
    try:
        formula = parse(text)
    except sd.InputError:
        return
    again = parse(written(formula))
    assert again.names == formula.names
    if not math.isnan(value(formula)):
        assert value(again) == pytest.approx(value(formula), rel=1e-12)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a-(b+c)", "a - (b + c)"),
        ("a / (b*c)", "a/(b*c)"),
        ("((a))**(b^c)", "a^(b^c)"),
        ("(-a)^2 * `x y`", "(-a)^2*`x y`"),
    ],
)
def test_formulas_are_written_with_the_brackets_that_they_need(text, expected):
    assert written(parse(text)) == expected
