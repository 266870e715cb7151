"""What is written from a formula's tree is read back with the same meaning."""

import math
from dataclasses import replace
from fractions import Fraction

import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

import symdemog as sd
from symdemog._claims import typeset
from symdemog._formula.from_latex import formula_text
from symdemog._formula.latex import Latex, Mathtext, is_typesettable, portable
from symdemog._formula.mathml import MathML
from symdemog._formula.names import ACCENTS, VARIANTS
from symdemog._formula.parser import parse
from symdemog._formula.printing import Notation
from symdemog._formula.tree import Formula, name
from symdemog._language.grammar import expression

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


@settings(max_examples=150)
@given(TEXTS, st.sampled_from([Latex, Mathtext]))
def test_latex_is_read_back_by_the_reader_of_pasted_matrices(text, notation):
    try:
        formula = parse(text.replace("`b c`", "b").replace("p(0, 1)", "c"))
    except sd.InputError:
        assume(False)
    assume(not math.isnan(value(formula)))
    again = parse(formula_text(notation().formula(formula), formula.names))
    assert value(again) == pytest.approx(value(formula), rel=1e-9)


@pytest.mark.parametrize(
    ("notation", "text", "expected"),
    [
        (Latex, "(a + b)/c*2/(a - b)", r"\frac{(a + b) \cdot 2}{c \, (a - b)}"),
        (Latex, "(-a)*b - (-a)*b", r"-a \, b - (-a \, b)"),
        (Latex, "2*(1/3)", r"2 \cdot \frac{1}{3}"),
        (Latex, "(a/b)^(c + 0.50)", r"\left(\frac{a}{b}\right)^{c + 0.50}"),
        (Latex, "beta_1 + σ_x + b0 + b_0", r"\beta_{1} + \sigma_{x} + \mathrm{b0} + \mathrm{b\_0}"),
        (Mathtext, "a/b*c", r"a/b \cdot c"),
        (Mathtext, "a/2e-7", r"a/(2 \cdot 10^{-7})"),
    ],
)
def test_typeset_formulas_cannot_be_misread(notation, text, expected):
    formula = parse(text)
    assert notation(formula.names).formula(formula) == expected


def test_a_function_that_no_notation_knows_is_printed_by_name():
    formula = Formula("log_gamma", (name("x"),))
    assert Notation().formula(formula) == "log_gamma(x)"
    assert Latex().formula(formula) == r"\operatorname{log\_gamma}(x)"
    assert MathML().formula(formula).startswith("<mtext>log_gamma</mtext><mrow><mo")


def test_a_matrix_too_wide_for_pmatrix_is_an_array():
    assert "pmatrix" in Latex().table([["0"] * 10])
    assert "{array}{ccccccccccc}" in Latex().table([["0"] * 11])


@pytest.mark.parametrize(
    "text",
    ["2*(A @ (B*C))[1, 2]", '(A @ w)["a b"]^2/0.50', "x - v @ w + f(x, start={a: 1}, age=[1, 2])"],
)
def test_the_language_is_written_as_it_is_read(text):
    tree = expression(text)
    assert expression(typeset.text(tree)) == tree


def test_the_two_powers_of_a_matrix_are_told_apart_in_print():
    sides = {"left": "entrywise_power(A, 1 + 1)", "right": "matrix_power(A, 1)*A"}
    page = sd.check({"claim": [{"symbols": {"A": "matrix"}, "sizes": 2, **sides}]}).markdown()
    assert r"A^{\circ (1 + 1)} = A^{1} \circ A" in page


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (r"\sigma", r"\sigma"),
        ("s_{0,1}", "s_{0,1}"),
        (r"\hat{s}", r"\hat{s}"),
        (r"\bar{\phi}_{\mathrm{juv}}", r"\bar{\phi}_{\mathrm{juv}}"),
        (r"\varepsilon_{t+1}", r"\varepsilon_{t+1}"),
        ("s_1^*", "s_{1}^{*}"),
        ("a-1", r"\mathrm{a\text{-}1}"),
        ("é", r"\acute{e}"),
        ("fée", r"\mathrm{f\text{é}e}"),
        ("жизнь_2", r"\mathrm{\textsf{žizn'}}_{2}"),
        ("生", r"\mathrm{\textsf{[U+751F]}}"),
        ("⟨v, w⟩", r"\langle v,w\rangle"),
        ("∂²s/∂a∂b0", r"\frac{\partial ^{2}s}{\partial a \, \partial b_{0}}"),
        (r"\input{x}", r"\mathrm{\backslash{}input\{x\}}"),
        (r"\hat{\def}", r"\mathrm{\backslash{}hat\{\backslash{}def\}}"),
        ("s^2", r"\mathrm{s\wedge{}2}"),
    ],
)
def test_names_are_typeset_as_meant_but_no_tex_is_passed_on(text, expected):
    assert portable(Latex().name(text)) == expected


def test_tex_names_are_typeset_in_mathml_and_told_from_their_twins():
    assert MathML().name(r"\sigma_{0,a}") == MathML().name("sigma_0_a")
    assert MathML().name(r"\hat{s}").startswith('<mover accent="true"><mi>s</mi>')
    twins = [r"\sigma", "sigma", "σ"]
    assert len(set(map(Latex(twins).name, twins))) == 3


def test_matplotlib_typesets_the_names_that_it_is_said_to():
    from matplotlib.mathtext import MathTextParser

    names = [r"\sigma", "s_{0,1}", r"\hat{s}", "s^*", "выживание", "fée", r"\input{x} 5% ~^'$≤"]
    names += ["\\" + command + "{s}" for command in ACCENTS] + ["\\" + x for x in VARIANTS]
    assert is_typesettable(names) and not is_typesettable(["a & b"])
    for each in names:
        assert MathTextParser("path").parse(f"${Mathtext().name(each)}$").glyphs
