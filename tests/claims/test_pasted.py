"""Formulas pasted as LaTeX, and the slips in those that are wrong."""

import pytest

import symdemog as sd
from symdemog._claims.reading import read_paper
from symdemog._cli.main import main
from tests.claims.table import BIRD, SMALL

READINGS = [
    (r"\ln a + \ln b = \ln\left(ab\right).", "log(a) + log(b) = log(a*b)"),
    (r"\sqrt[3]{a^3} \ge |a|", "(a^3)^(1/3) >= abs(a)"),
    (r"e^{x} e^{2y} = \exp(x + 2y)", "exp(x)*exp(2*y) = exp(x + 2*y)"),
    (
        r"\sum_{i=1}^s P_i F_i / \sum_{i=1}^s P_i > 0",
        "sum(P[i]*F[i], i=[1, s])/sum(P[i], i=[1, s]) > 0",
    ),
    (
        r"\prod_{i=1}^{s-1} \frac{P_{i+1}}{P(i)} = P_s/P_1",
        "product(P[i + 1]/P[i], i=[1, s - 1]) = P[s]/P[1]",
    ),
    (
        r"(AB)_{jk} = \sum_{i=1}^s A_{ji} B_{ik}",
        "(A @ B)[j, k] = sum(A[j, i]*B[i, k], i=[1, s])",
    ),
    (
        r"\mathrm{vec}(\mathbf{A}\mathbf{B}) = (\mathbf{B}^\top \otimes I) \operatorname{vec} A",
        "vec(A @ B) = kron(transpose(B), I) @ vec(A)",
    ),
    (
        r"\det(I + u w^{\mathsf{T}}) = 1 + w^T u",
        "determinant(I + outer(u, transpose(w))) = 1 + transpose(w) @ u",
    ),
    (
        r"\begin{pmatrix} 1 & a \\ 0 & 1 \end{pmatrix}^n \begin{pmatrix} 0 \\ 1 \end{pmatrix}"
        r"= \begin{bmatrix} na \\ 1 \end{bmatrix}",
        "[[1, a], [0, 1]]^n @ [0, 1] = [n*a, 1]",
    ),
    (r"\int_0^a 2t\, dt = a^2", "integral(2*t, t=[0, a]) = a^2"),
    (r"\lim_{t \to \infty} p^t = 0", "limit(p^t, t=inf) = 0"),
    (r"\frac{d}{dx} x^2 y = 2xy", "sensitivity(x^2*y, x) = 2*x*y"),
    (
        r"\frac{\partial^2 (x y^2)}{\partial x \partial y} = \partial y^2/\partial y",
        "sensitivity(sensitivity(x*y^2, x), y) = sensitivity(y^2, y)",
    ),
    (r"\frac{\partial \ln a^3}{\partial \ln a} = 3", "a*sensitivity(log(a^3), a) = 3"),
    (r"n! = n \, \Gamma(n)", "factorial(n) = n*gamma(n)"),
    (r"A^{-T} = (A^\top)^{-1}", "transpose(inverse(A)) = transpose(A)^(-1)"),
    (
        r"\begin{align} (a + b)^2 &= a^2 + 2ab \nonumber \\ &\quad + b^2, \label{x} \end{align}",
        "(a + b)^2 = a^2 + 2*a*b + b^2",
    ),
]


@pytest.mark.parametrize(("latex", "reading"), READINGS)
def test_verdict_shows_the_reading(judged, latex, reading):
    found = judged(holds=f"${latex}$", **SMALL)
    assert (found.reading, found.verdict) == ((reading,), "proved")


def test_latex_stands_wherever_a_formula_may(judged):
    model = sd.Model(survival=[[0, 0], [r"$s_0$", "s"]], fertility=[[0, r"$\phi s$"], [0, 0]])
    found = judged(
        model,
        quantity="net_reproductive_rate",
        formula=r"$\frac{g(s) s₀}{1 - s}$",
        definitions={"g(x)": r"$\phi x$"},
        assume=r"$\lambda > 1$",
    )
    assert found.reading == ("g(x) = phi*x", "g(s)*s_0/(1 - s)", "1 < lambda")
    assert found.verdict == "proved"
    assert judged(BIRD, holds="survival[2, 1] = s₀").verdict == "proved"


@pytest.mark.parametrize(
    ("latex", "first", "second"),
    [
        ("a/bc", "a/(b*c)", "(a/b)*c"),
        (r"\ln a b", "log(a)*b", "log(a*b)"),
        (r"\ln a / b", "log(a)/b", "log(a/b)"),
        (r"\prod_{i=1}^n i a", "product(i*a, i=[1, n])", "product(i, i=[1, n])*a"),
        ("e^a", "exp(a)", "the name e"),
        (r"\frac{da}{db}", "sensitivity(a, b)", "d*a/(d*b)"),
        ("ad", "the name ad", "a*d"),
        ("2e-1", "the number 2e-1", "2*e -1"),
        (r"\ln(a + b)^n", "log(a + b)^n", "log((a + b)^n)"),
        (r"\frac{\partial}{\partial a}(a + b) a", "the derivative of (a + b)*a", "that of (a + b)"),
        ("A^2_{1,2}", "a power of the entry A[1, 2]", "an entry of a power"),
        ("A_{1,2}^{-1}", "a power of the entry A[1, 2]", "an entry of a power"),
        (r"A \circ A A", "the product entry by entry first", "the matrix product first"),
        (r"\exp(A)", "exp of each entry", "expm"),
        ("|A|", "abs of each entry", "a norm or the determinant"),
        (r"\frac{1}{A}", "division by each entry", "its inverse"),
    ],
)
def test_two_readings_are_both_given(latex, first, second):
    symbols = dict.fromkeys(["a", "b", "c", "d", "e", "ad"], "positive") | {"n": "integer"}
    symbols["A"] = "matrix"
    claims = {"claim": [{"left": f"${latex}$", "right": "1", "symbols": symbols}]}
    error = sd.check(claims)[0].error
    assert f"read as {first} or as {second}" in error


@pytest.mark.parametrize(
    "latex",
    [
        r"\frac{a}{b",
        "a^",
        r"\sum_i a",
        r"\int a",
        r"\lim a",
        "\frac{a}{b}",
        "{" * 500,
        r"\input{x}",
        r"\begin{aligned} a \\ -b \end{aligned}",
    ],
)
def test_bad_latex_is_an_error_of_its_claim(latex):
    claim = {"left": f"${latex}$", "right": "1", "symbols": {"a": "real", "b": "real"}}
    assert sd.check({"claim": [claim]})[0].error.startswith("left: ")


@pytest.mark.parametrize(
    ("formula", "slip"),
    [
        ("f*s_0/(1 + s)", "True with 1 - s in place of 1 + s."),
        ("f*s_0*s/(1 - s)", "True without the factor s."),
        ("f/(1 - s)", "True with a further factor s_0."),
        ("f*s/(1 - s_0)", "True with s and s_0 swapped."),
        ("f*s_0/(1 - s)^2", "True with 1 - s in place of (1 - s)^2."),
        ("f*s/(1 + s)^2", None),
    ],
)
def test_slip_in_a_formula(judged, formula, slip):
    assert judged(BIRD, quantity="net_reproductive_rate", formula=formula, whole=True).slip == slip


@pytest.mark.parametrize(
    ("text", "slip"),
    [
        ("sensitivity(dominant_eigenvalue(K), K[j, k]) = S[k, j]", "S[j, k] in place of S[k, j]"),
        ("(1 - p^n)/(1 - p) = sum(p^i, i=[0, n])", "n - 1 in place of n"),
        ("sum(A*B)*sum(A*transpose(B)) = sum(A*B)^2", "B in place of transpose(B), on the left"),
        ("vec(A @ B) = kron(B, I) @ vec(A)", "transpose(B) in place of B"),
    ],
)
def test_slip_in_an_identity(judged, text, slip):
    names = {"v": "left_eigenvector(K)", "r": "right_eigenvector(K)", "S": "outer(v, r)/(v @ r)"}
    assert judged(holds=text, definitions=names, whole=True, **SMALL).slip == f"True with {slip}."


def test_command_says_how_a_model_file_was_read(tmp_path, capsys):
    (tmp_path / "m.csv").write_text("0,2\n0.5,0\n")
    (tmp_path / "c.toml").write_text('[models]\nm = "m.csv"\n[[claim]]\nholds = "1 <"\n')
    assert main(["check", str(tmp_path / "c.toml")]) == 2
    assert capsys.readouterr().err.strip() == sd.load(tmp_path / "m.csv").reading != ""


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("$a\nu < 1$", "single quotes"),
        ("$a \ne u$", "single quotes"),
        ("$\tanh a < 1$", "single quotes"),
        (r"\frac{a}{u} < 1", "one pair of $"),
        ("$a$ < $u$", "one pair of $"),
    ],
)
def test_latex_that_lost_its_backslashes_or_dollars_is_refused(text, remedy):
    claim = {"symbols": dict.fromkeys(["a", "u", "nu"], "real"), "holds": text}
    assert remedy in read_paper({"claim": [claim]}).claims[0].error
