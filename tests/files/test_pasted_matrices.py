"""Matrices pasted from R, MATLAB, Python and papers, and formulas typed with the signs of print."""

import shutil
import subprocess

import pytest

import symdemog as sd
from symdemog._formula.from_latex import formula_text
from symdemog._formula.parser import parse

A = [[0, 2], [0.5, 0.8]]
R = [
    "matrix(c(0, 0.5, 2, 0.8), 2)",
    "A <- matrix(c(0, 2,  # young\n  1/2, 0.8), nrow = 2, byrow = TRUE)",
    "matrix(byr = T, c(0, 2, .5, .8), nc = 2L)",
    "A = t(matrix(c(0, 2, .5, .8), 2, 2))",
    "rbind(c(0, 2), c(0.5, 0.8))",
    "cbind(a = c(0, 0.5), b = c(2, 0.8))",
    "n <- c('a', 'b')\nA <- matrix(c(0, .5, 2, .8), length(n))\nrownames(A) <- colnames(A) <- n",
    "A <- matrix(0, 2, 2); A[1, 2] <- 2; A[2, 1] <- 0.5\nA[2, 2] <- 0.8",
    "s.j <- 0.5\nf <- 4 *\n s.j\nx <- c(rep(0, 1), s.j, f, 0.8)\nA <- matrix(x, 2)\nl <- eigen(A)",
]
MATLAB = [
    "[0 2; 0.5 0.8]",
    "A = [0, 2 % young\n 0.5, 0.8];",
    "A = [0 0.5; 2 0.8]';",
    "A = [0 ...\n 1 + 1; 1 - 0.5 2 .* 0.4]",
    "A = [0 +2; 1/2 (1 - 0.2)]",
    "s = 0.5; A = zeros(2); A(1,2) = 2; A(2,1) = s; A(2,2) = 0.8;",
]
OTHERS = [
    "0 2; 0.5 0.8",
    "[[0, 2], [0.5, 0.8]]",
    "import numpy as np\nA = np.array([[0, 2],\n  [0.5, 0.8]], dtype=float)",
    "[[0.  2. ]\n [0.5 0.8]]",
    "> A <- matrix(c(0, 0.5,\n+ 2, 0.8), 2)\n> A\n     [,1] [,2]\n[1,]  0.0  2.0\n[2,]  0.5  0.8",
    "> A\n     [,1] [,2]\n[1,]  0.0  2.0\n[2,]  0.5  0.8",
    "##      [,1] [,2]\n## [1,]  0.0  2.0\n## [2,]  0.5  0.8",
    "```r\nmatrix(c(0, 0.5, 2, 0.8), 2)\n```",
    r"0 & 2 \\ 0.5 & 0.8",
    r"$$ n_{t+1} = \begin{pmatrix} 0 & 2 \\ 0.5 & 0.8 \end{pmatrix} n_{t} $$",
    r"\begin{equation} \mathbf{n}(t+1) = \mathbf{A}\mathbf{n}(t) = \left[\begin{array}{cc} 0 & 2"
    r"\\ 0.5 & 0.8 \end{array}\right] \cdot \mathbf{n}(t), \label{a} \end{equation}",
    r"\[ \vec N' &= \begin{bmatrix} 0 & 2 \\ 0.5 & 0.8 \end{bmatrix} \, \vec N \]",
    r"\begin{pmatrix} a \\ b \end{pmatrix} = \begin{bmatrix} 0 & 2 \\ .5 & .8 \end{bmatrix}"
    r"\times \begin{pmatrix} 10 \\ 5 \end{pmatrix}",
    r"$$\mathbf{A} = \begin{pmatrix} & 2 \\[2pt] \frac12 & 0{,}8 \\ \end{pmatrix}.$$",
    r"\[ L = \left( \begin{array}{c|c}"
    r"0 & 2 \\ \hline 0.5 & 8 \times 10^{-1} \end{array} \right) \]",
    r"\begin{pmatrix} n_1 \\ n_2 \end{pmatrix}_{t+1} = \begin{bmatrix} 0 & 2 \\ .5 & .8"
    r"\end{bmatrix} \begin{pmatrix} n_1 \\ n_2 \end{pmatrix}_t",
    "\\begin{table}\n\\centering\n\\begin{tabular}{lrr} \\toprule & \\textbf{young} & old \\\\\n"
    "\\midrule young & -- & 2 \\\\ % births\n old & $0.5$ & 0.8 \\\\ \\bottomrule\n"
    "\\end{tabular}\n\\end{table}",
]


@pytest.mark.parametrize("text", R + MATLAB + OTHERS)
def test_pasted_text_and_the_same_in_a_file(text, tmp_path):
    (path := tmp_path / "m.txt").write_text(text)
    assert sd.load(text).projection.to_numpy().tolist() == A
    assert sd.load(path) == sd.load(text)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_r_reads_these_scripts_as_we_do(tmp_path):
    wrapped = (text if "A " in text else f"A <- {text}" for text in R)
    (path := tmp_path / "m.R").write_text("".join(f"{x}\ncat(t(A), '')\nrm(A)\n" for x in wrapped))
    printed = subprocess.run(["Rscript", path], check=True, capture_output=True, text=True).stdout
    assert printed.split() == ["0", "2", "0.5", "0.8"] * len(R)


@pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
def test_octave_reads_these_scripts_as_we_do(tmp_path):
    wrapped = (text if "A " in text else f"A = {text}" for text in MATLAB)
    (path := tmp_path / "m.m").write_text("".join(f"{x};\ndisp(mat2str(A))\n" for x in wrapped))
    printed = subprocess.run(["octave", "-q", path], check=True, capture_output=True, text=True)
    assert printed.stdout.splitlines() == ["[0 2;0.5 0.8]"] * len(MATLAB)


@pytest.mark.parametrize(
    "text",
    [
        "s <- 0.5\nmatU <- rbind(c(0, 0), c(s, s))\nmatF <- rbind(c(0, 3), c(0, 0))\n"
        "matA <- matU + matF",
        "s = 0.5;\nU = [0 0; s s];\nF = [0 3; 0 0];\nA = U + F;",
        r"\mathbf{U} = \begin{pmatrix} 0 & 0 \\ s & s \end{pmatrix}, \quad"
        r"\mathbf{F} = \begin{pmatrix} 0 & 3 \\ 0 & 0 \end{pmatrix}",
    ],
)
def test_named_matrices_are_the_parts(text):
    expected = sd.Model(survival=[[0, 0], ["s", "s"]], fertility=[[0, 3], [0, 0]]).at(s=0.5)
    model = sd.load(text)
    assert (model.at(s=0.5) if "pmatrix" in text else model) == expected


def test_the_matrix_of_cooch_cam_and_caswell_as_printed():
    example = sd.example("recruitment")
    model = sd.load(
        r"""S_o a_1 B_1 & S_a B_2 & S_a a_2 B_2 \\
        S_o a_1 & S_a & S_aa_2 \\
        S_o (1 - a_1) & 0 & S_{a}\left(1-a_{2}\right)""",
        parameters=example.parameters,
    )
    assert sd.growth_rate(model) == pytest.approx(1.164003, abs=1e-6)
    assert set(model.parameters) == set(example.parameters)


@pytest.mark.parametrize(
    ("latex", "expected"),
    [
        (r"2sf", "2*s*f"),
        (r"\sigma_1(1-\gamma_1)", "sigma_1*(1 - gamma_1)"),
        (r"\frac{a+b}{2c} d", "((a + b)/(2*c))*d"),
        (r"s^2 f", "s^2*f"),
        (r"s^{1/2}_j", "s_j^(1/2)"),
        (r"\phi_{\mathrm{ad}} \cdot \text{fec}", "phi_ad*fec"),
        (r"P_{1,2} [1 - \bar{s}]", "P_1_2*(1 - s_bar)"),
        (r"e^{-m t} \exp(-z) \sqrt{s}", "exp(-m*t)*exp(-z)*sqrt(s)"),
        (r"p(1, 2) f/2", "p(1,2)*f/2"),
    ],
)
def test_latex_formulas(latex, expected):
    assert parse(formula_text(latex)) == parse(expected)


def test_listed_parameters_settle_what_latex_leaves_open():
    assert formula_text(r"\sigma_1 fec\, s^{k}", {"σ_1", "fec", "k"}) == "σ_1*fec*s^k"


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (r"0 & \phi^{NB} \\ s & 0", "power or a label"),
        (r"0 & a/2b \\ s & 0", "how much is divided"),
        (r"0 & fec \\ s & 0", "one name or a product"),
        (r"0 & 2 3 \\ s & 0", "side by side"),
        (r"f & \cdots \\ s & 0", "left out"),
        (r"\frac{1}{2} \begin{pmatrix} 0 & 2 \\ 1 & 0 \end{pmatrix}", "larger formula"),
        (r"s \left(\begin{matrix} 0 & 2 \\ 1 & 0 \end{matrix}\right)", "larger formula"),
        (r"\begin{pmatrix} 0 & 2 \\ 1 & 0 \end{pmatrix}^T", "larger formula"),
        (r"A_1 = \begin{pmatrix} 0 & 2 \\ 1 & 0 \end{pmatrix} s_t", "larger formula"),
        (r"n_1 = \begin{pmatrix} 0 & 2 \\ 1 & 0 \end{pmatrix} n_0 - h n_0", "larger formula"),
        (r"n_t = \begin{pmatrix} 0 & 2 \\ 1 & 0 \end{pmatrix}^t n_0", "larger formula"),
        ("matrix(c(0, 1, 2), 2, 2)", "do not fill"),
        ("A <- matrix(c(0, 1, 2, 0), 2)\nA <- A / 2", "twice"),
        ("A <- matrix(0, 2, 2)\nfor (i in 1:2) A[i, i] <- 1", "may change"),
        ("A <- matrix(c(0, system('ls'), 2, 0), 2)", "unknown function"),
        ("A = [0 2; 1 0]; B = [0 3; 1 0];", r"several matrices \(A, B\)"),
        ("X = [0 2; 1 0]; Y = [0 3; 1 0];", "several matrices"),
        ("A = [0 2; 1 0];\nA *= 2;", "may change"),
        ("A = np.matrix([[0, 2], [1, 0]])\nA[1, 1] = 0.5", "may change"),
        ("U = [0 0; 1 0]; F = [0 2; 0 0]; C = [0 1];", "must be square"),
        ("[0 2; 1 -0.5 0]", "row 2 has 3 entries"),
        ("[0 2; 0.5 0.8\n", "brackets"),
    ],
)
def test_what_could_be_misread_is_refused(text, reason):
    with pytest.raises(sd.InputError, match=reason):
        sd.load(text)


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        ("σ×(1−γ)", "σ*(1-γ)"),
        ("a·b⋅c ÷ 2", "a*b*c/2"),
        ("s²·10⁻³", "s^2*10^-3"),
        ("µ – ½", "μ - 1/2"),
    ],
)
def test_signs_of_print(typed, plain):
    assert parse(typed) == parse(plain)


def test_signs_inside_a_quoted_name_are_kept_and_greek_keywords_work():
    assert parse("`a−b` × 2").names == ("a−b",)
    assert sd.growth_rate(sd.Model([["ϕ"]]).at(φ=0.5)) == 0.5
