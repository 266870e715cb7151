"""Scripts of R and MATLAB. Those that are read all write one matrix, as R and Octave confirm."""

import shutil
import subprocess

import numpy as np
import pytest

import symdemog as sd

A = [[0, 1.5, 4], [0.5, 0, 0], [0, 0.25, 0.75]]
BY_ROW, BY_COLUMN = "0, 1.5, 4, .5, 0, 0, 0, .25, .75", "0, .5, 0, 1.5, 0, .25, 4, 0, .75"
IN_R = f"A <- matrix(c({BY_ROW}), 3, byrow = TRUE)\n"
IN_MATLAB = "A = [0 1.5 4; .5 0 0; 0 .25 .75];\n"
RATES = "f <- c(0, 1.5, 4); s <- c(.5, .25); n <- length(f)\nA <- matrix(0, n, n)\nA[1, ] <- f\n"
EXPRESSION = "el <- expression(0, m, 2*m + 1,\n  sj, 0, 0,\n  0, sj^2, sa)\n"
VITAL = f"vr <- list(sj = .5, sa = .75, m = 1.5)\n{EXPRESSION}"

R = [
    IN_R + "N <- matrix(0, 3, 3)\nN[, 1] <- 1:3\nfor (t in 2:3) {\n N[, t] <- A %*% N[, t - 1]\n}",
    IN_R + "e <- eigen(A)\nif (Re(e$values[1]) > 1) cat('') else\n stop(\"it's # small\")",
    IN_R + "I <- diag(3); S <- A %*% A; B <- A; B[1, 2] <- 0\nx <- sapply(1:3, \\(i) A[i, i])",
    IN_R + "g <- function(A) {\n A[1, 1] <- 9\n A\n}\nB <- g(A)\nh <- function(x, A = 2) x",
    "rm(list = ls()); library(stats)\nset.seed(1); x <- runif(3); x[x > 1] <- NA\n" + IN_R,
    IN_R + "pdf(NULL)\nplot(1:4, xlab = expression(lambda[1]), main = 'A <- 2')\nd <- y ~ x | z",
    IN_R + "labels <- expression(a, b, c, d)\nu <- eigen(A)$vectors[, 1]\nC <- cor(A)",
    RATES + "A[2, 1] <- s[1]; A[3, 2] <- s[[2]]; A[n, n] <- .75",
    RATES + "A[cbind(2:n, 1:(n - 1))] <- s\nA[9] <- .75",
    RATES + "A[row(A) == col(A) + 1] <- s\ndiag(A)[3] <- .75",
    RATES + "diag(A[-1, ]) <- s\nA[nrow(A), ncol(A)] = 3/4",
    RATES + "A[-1, -n] <- diag(s)\ndiag(A) <- c(0, 0, .75)",
    RATES + "A[2:3, ] <- rbind(c(s[1], 0, 0), c(0, rev(s)[1], 1 - s[2]))",
    "s <- c(.5, .25)\nA <- rbind(c(0, 1.5, 4), cbind(diag(s), c(0, .75)))",
    "S <- diag(c(.5, .25))\nA <- rbind(c(0, 1.5, 4), cbind(S, 0))\nA[3, 3] <- .75",
    "x <- c('a', 'b', 'c'); A <- matrix(0, 3, 3, dimnames = list(x, x))\n"
    "A['a', c('c', 'b')] <- c(4, 1.5); A['b', 'a'] <- .5; A['c', -1] <- c(.25, .75)",
    f"c({BY_ROW}) |> matrix(ncol = 3) |> t() -> A",
    f"A <- matrix(c({BY_ROW}), 3)\nA <- t(A)",
    f"A <- c({BY_COLUMN})\ndim(A) <- c(3, 3)\nrownames(A) <- colnames(A) <- paste0('s', 1:3)",
    f"A <- c({BY_COLUMN})\nA <- matrix(A, 3)\ndimnames(A) <- list(letters[1:3], letters[1:3])",
    f"(A <- base::array(c({BY_COLUMN}), c(3, 3)))",
    f"F <- 2\nA <- matrix(c({BY_ROW}), 3, byrow = F)",
    "B <- matrix(c(0, 6, 16, 2, 0, 0, 0, 1, 3), 3, byrow = T)\nA <- B / 4",
    "A <- matrix(c(0, 6, 16, 2, 0, 0, 0, 1, 3), 3, byrow = T) * 0.25",
    "G <- rbind(c(0, 6, 8), c(1, 0, 0), c(0, 1, 1.5))\nA <- G %*% diag(c(.5, .25, .5))",
    "G <- rbind(c(0, 1.5, 4), c(1, 0, 0), c(0, 1, 3))\nA <- G * c(1, .5, .25)",
    "Tm <- rbind(0, c(.5, 0, 0), c(0, .25, .75))\nFm <- rbind(c(0, 1.5, 4), 0, 0)\nA <- Tm + Fm",
    "p <- list(s = .5, f = c(1.5, 4)); p$g <- 1 - p$s^2\n"
    "A <- rbind(c(0, p$f), c(p[['s']], 0, 0), c(0, 1 - p$g, p$g))",
    "p <- c(s = .5, g = .25)\nA <- rbind(c(0, 1.5, 4), c(p['s'], 0, 0), c(0, p[2], sum(p)))",
    "p <- list(s = .5, f = 4); s <- 9\n"
    "A <- with(p, matrix(c(0, s, 0, 3*s, 0, s/2, f, 0, 1 - s/2), 3))",
    "s <- 1; s <- s/2\nA <- matrix(c(0, s, 0, 1.5, 0, s^2, 2^-1^2*8, 0, -s^2 + 1), 3)\ns <- 0.9",
    "a <- b <- .5; a <- b <- b/2\nA <- cbind(c(0, 2*a, 0), c(1.5, 0, b), c(4, 0, 1 - (1 - .75)))",
    "x <- numeric(3); x[2:3] <- c(3, 8)\nA <- rbind(x/2, c(.5, rep(0, 2)), (c(0, 1, 3))/4)",
    VITAL + "A <- matrix(sapply(el, eval, vr), nrow = 3, byrow = TRUE)",
    f"A <- structure(c({BY_COLUMN}), .Dim = c(3L, 3L), .Dimnames = list(NULL, NULL))",
    f"A <- structure(c({BY_COLUMN}), dim = c(3L, 3L), dimnames = list(fate = c('a', 'b', 'c'),\n"
    "stage = c('a', 'b', 'c')), class = c('xtabs', 'table'), call = quote(xtabs(~fate + stage)))",
    "A <- structure(list(a = c(0, .5, 0), b = c(1.5, 0, .25), c = c(4, 0, .75)),\n"
    "class = 'data.frame', row.names = c('a', 'b', 'c'))",
    "d <- data.frame(to = c('a', 'b', 'c'), a = c(0, .5, 0), b = c(1.5, 0, .25), c = c(4, 0, .75))"
    "\nA <- as.matrix(d[, -1])",
    f"x <- list(wet = matrix(c({BY_COLUMN}), 3), dry = diag(3))\nA <- x$wet",
    f"x <- array(c({BY_ROW}, {BY_COLUMN}), c(3, 3, 2))\nA <- x[, , 2]",
]
MATLAB = [
    "clear all; close all; clc\n" + IN_MATLAB + "[V, D] = eig(A);\n[l, k] = max(diag(D));",
    IN_MATLAB + "n = zeros(3, 3); n(:, 1) = [1 2 3]';\nfor t = 1:2\n n(:, t+1) = A*n(:, t);\nend",
    IN_MATLAB + "if A(end, end) > 1, disp('it''s % big'), else x = A'; end\n[U, S, V] = svd(A);",
    IN_MATLAB + "g = @(x) x.^2; N = inv(eye(3) - A); B = A^2;\n%{\nA = 2;\n%}\nformat long",
    IN_MATLAB + "k = 0;\nwhile k < 2, k = k + 1; end\nswitch k\n case 1\n otherwise\nend",
    "A = zeros(3); A(1, :) = [0 1.5 4]; A(2) = .5; A(end, 2:end) = [.25, .75];",
    "A(1, 2:3) = [1.5 4]; A(2, 1) = .5; A(3, 2) = .25; A(3, 3) = .75;",
    "f = [0 1.5 4]; s = [.5 .25];\nA = diag(s, -1); A(1, :) = f; A(end) = 1 - s(2);",
    "f = [0 1.5 4]; s = [.5; .25];\nA = [f; diag(s) [0; .75]];",
    "f = [0 1.5 4]; n = length(f);\nA = [f; diag([.5 .25]), zeros(n - 1, 1)]; A(n, n) = .75;",
    "A = zeros(3, 3); A(2:3, 1:2) = diag([.5 .25]); A(:, 3) = [4 0 .75]; A(1, 2) = 3/2;",
    "S = [0 0 0; .5 0 0; 0 .25 .75];\nF = [0 1.5 4; zeros(2, 3)];\nA = S + F;",
    "A = diag([.5 .25], -1);\nA = A + [0 1.5 4; 0 0 0; 0 0 .75];",
    "G = [0 6 8; 1 0 0; 0 1 1.5];\nA = G * diag([.5 .25 .5]);",
    "G = [0 6 8; 1 0 0; 0 1 1.5]; s = [.5 .25 .5];\nA = G .* s;",
    "A = [0 2 0; 6 0 1; 16 0 3].' ./ 4;",
    f"A = reshape([{BY_COLUMN}], 3, 3);",
    "p.s = .5; p.f = [1.5 4];\nA = [0 p.f; p.s 0 0; 0 p.s^2 1 - p.s/2];",
    "p = struct('s', .5); s(2) = .25;\nA = [0 1.5 4\n p.s 0 0 % young\n 0 s(2) ...\n 1-s(end)];",
    "s = .5; t = -s;\nA = [0 +1.5 2 + 2; -t 0 0; 0 (s)*s 1-s.^2];",
    "A = [[0 1.5 4]; [.5 0 0]; [0 .25 .75]];",
    "X(:, :, 1) = eye(3); X(:, :, 2) = [0 1.5 4; .5 0 0; 0 .25 .75];\nA = X(:, :, 2);",
    "x = {eye(3), [0 1.5 4; .5 0 0; 0 .25 .75]};\nA = x{2};",
]
IN_PYTHON = f"import numpy as np\nA = np.array({A})\n"
PYTHON = [
    IN_PYTHON + "w, v = np.linalg.eig(A)\nprint(f'growth: {w[0]:.2f}, {7 % 2}')",
    IN_PYTHON + "n = np.ones(3)\nfor t in range(9):\n    n = A @ n\n\n    print(n)\n",
    "import numpy as np\ns = [.5, .25]\nA = np.array([[0, s[0], 0], [1.5, 0, s[1]],\n"
    "  [4, 0, 1 -s[-1]]]).T",
]


def saved(tmp_path, text, ending="R"):
    (path := tmp_path / f"script.{ending}").write_text(text)
    return path


@pytest.mark.parametrize(
    ("text", "ending"),
    [*((x, "R") for x in R), *((x, "m") for x in MATLAB), *((x, "py") for x in PYTHON)],
)
def test_scripts_in_a_file(text, ending, tmp_path):
    assert sd.load(saved(tmp_path, text, ending)).projection.to_numpy().tolist() == A


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_r_agrees(tmp_path):
    path = saved(tmp_path, "".join(f"{x}\ncat('\\n=', t(A), '\\n'); rm(list = ls())\n" for x in R))
    run = subprocess.run(["Rscript", path], check=True, capture_output=True, text=True)
    found = [x.strip() for x in run.stdout.splitlines() if x.startswith("=")]
    assert found == ["= 0 1.5 4 0.5 0 0 0 0.25 0.75"] * len(R)


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
def test_octave_agrees(tmp_path):
    path = saved(tmp_path, "".join(f"{x}\ndisp(mat2str(A)); clear\n" for x in MATLAB), "m")
    run = subprocess.run(["octave-cli", "-q", path], check=True, capture_output=True, text=True)
    assert run.stdout.splitlines() == ["[0 1.5 4;0.5 0 0;0 0.25 0.75]"] * len(MATLAB)


@pytest.mark.parametrize(
    "later",
    [
        "for (i in 1:3) A[i, i] <- 0",
        "if (runif(1) > 0) {\n A[1, 1] <- 2\n}",
        "while (FALSE) diag(A) <- 1",
        "for (A in 1:2) print(1)",
        "assign('A', 2 * A)",
        "assign(paste0('A', ''), 2)",
        "do.call(assign, list('A', 2))",
        "g <- function() A[1, 1] <<- 2",
        "x <- sapply(1:3, function(i) A[i, i] <<- 0)",
        "x <- (A[1, 1] <- 2)+1",
        "print(A[1, 1] <- 2)",
        "`<-`(A, 2)",
        "A %<>% t",
        "A <- A / 2",
        "A <- matrix(1, 3, 3)",
        "2 * A -> A",
        "A <- sweep(A, 2, 1:3)",
        "A[A > 1] <- runif(2)",
        "A[4, 1] <- 1",
        "A[1, ] <- c(1, 2)",
        "A[1.5, 1] <- 1",
        "A[k, 1] <- 1",
        "attr(A, 'dim') <- c(1, 9)",
        "A$x <- 1",
        "source('more.R')",
        "load('more.RData')",
        "eval(parse(text = 'A <- 1'))",
        ".GlobalEnv$A <- 2",
        "A[1, 1] <- 2 3",
    ],
)
def test_what_may_change_the_matrix_in_r_is_refused_with_its_line(later, tmp_path):
    with pytest.raises(sd.InputError, match=r"script\.R, line 2: "):
        sd.load(saved(tmp_path, IN_R + later))


@pytest.mark.parametrize(
    "later",
    [
        "for i = 1:3, A(i, i) = 0; end",
        "if x > 1 A(1, 1) = 2; end",
        "if x, y = 1; else A(1, 1) = 2; end",
        "for A = 1:3, end",
        "[A, k] = sort(A);",
        "A(:, 3) = [];",
        "A(1, 1) += 1;",
        "A(1, 1)++;",
        "A = A^2;",
        "A = A / 2;",
        "A(1, :) = rand(1, 3);",
        "A(1:2, 1:3) = [1 2; 3 4; 5 6];",
        "clear A; A(1, 1) = 2;",
        "load more.mat",
        "eval('A = 2');",
        "adjust_rates",
        "global A",
        "function g(), assignin('base', 'A', 2); end",
    ],
)
def test_what_may_change_the_matrix_in_matlab_is_refused_with_its_line(later, tmp_path):
    with pytest.raises(sd.InputError, match=r"script\.m, line 2: "):
        sd.load(saved(tmp_path, IN_MATLAB + later, "m"))


@pytest.mark.parametrize(
    "later",
    [
        "A[0, 0] = 1",
        "B = A.T; B[0, 0] = 1",
        "np.fill_diagonal(A, 0)",
        "for row in A:\n    row *= 2",
        "A = A * A",
        "A, B = A.T, 1",
        "if x: A = A.T",
        "def g(x):\n    x[0] = 1",
    ],
)
def test_what_may_change_the_matrix_in_python_is_refused_with_its_line(later, tmp_path):
    with pytest.raises(sd.InputError, match=r"script\.py, line 3: "):
        sd.load(saved(tmp_path, IN_PYTHON + later, "py"))


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("s <- .5\nif (x) s <- .6\nA <- matrix(s, 2, 2)", "line 2: this may change s"),
        ("s <- mean(x)\nA <- matrix(c(0, s, 2, 0), 2)", r"line 1: mean\(...\)"),
        ("c <- function(...) 1\nA <- matrix(c(0, 1, 2, 0), 2)", r"line 2: c\(...\)"),
        ("T <- diag(2)\nA <- matrix(c(0, 1, 2, 0), 2, byrow = T)", "Is T or F the name"),
        ("L <- matrix(0, 2, 2)\nfor (i in 1:2) L[1, i] <- 1", "line 2: this may change L"),
        ("P <- rbind(0:1, 1:0)\nL <- P + outer(a, b)", r"line 2: outer\(...\)"),
        ("P <- rbind(0:1, 1:0)\nL <- P\nfor (i in 1:2) L[1, i] <- 2", r"several matrices \(P, L\)"),
        ("G <- rbind(0:1, 1:0)\nL <- G * 2\neigen(L)", r"several matrices \(G, L\)"),
        ("U <- rbind(0:1, 0:1)/2\nF <- rbind(2:3, 0)\nmatC <- g(2)", r"line 3: g\(...\)"),
        ("A <- as.matrix(read.csv('m.csv'))", r"line 1: read.csv\(...\)"),
        ("g <- function(p) {\n M <- diag(p)\n M\n}", "script with no matrix written out"),
        ("3[1, 1] <- 2", "script with no matrix written out"),
        ("x <- 1:3\nplot(x)", "script with no matrix written out"),
        (f"a <- list(m = 1)\nb <- list(m = 2)\n{EXPRESSION}", r"several lists give m a value"),
        (f"{VITAL}for (x in 1:2) vr$m <- x", "line 5: this may change vr"),
        (f"{VITAL}vr <- list(m = 2)", "line 5: vr is assigned twice"),
        ("A <- matrix(0, 1e5, 1e5)", "limit"),
        ("A <- matrix(c(" + "(" * 500 + "1" + ")" * 500 + ", 1, 1, 1), 2)", "too deep"),
    ],
)
def test_refusals(text, reason, tmp_path):
    with pytest.raises(sd.InputError, match=reason):
        sd.load(saved(tmp_path, text))


def test_the_form_of_vitalsens_is_a_model_with_its_parameters(tmp_path):
    text = f"library(popbio)\nm <- 9\n{VITAL}old <- list(m = 1)\nx <- vitalsens(el, vr)"
    model = sd.load(saved(tmp_path, text))
    rows = [[0, "m", "2*m + 1"], ["sj", 0, 0], [0, "sj^2", "sa"]]
    assert model == sd.Model(rows, parameters={"sj": 0.5, "sa": 0.75, "m": 1.5})


@pytest.mark.parametrize(
    ("text", "parameters"),
    [
        (RATES + "A[2, 1] <- s[1]", {"f_2": 1.5, "f_3": 4, "s_1": 0.5}),
        ("f <- c(0, 2); s <- .5\nA <- rbind(f, c(s, 0))", {"s": 0.5}),
        ("p <- c(sj = .5, f = 2)\nA <- rbind(c(0, p['f']), c(p['sj'], 0))", {"sj": 0.5, "f": 2}),
        ("p <- list(s = .5); s <- p$s\nA <- rbind(c(0, 2), c(s, p$s))", {"s": 0.5}),
        (
            "a <- list(s = .5); b <- list(s = .6)\nA <- rbind(c(0, 2), c(a$s, b$s))",
            {"a_s": 0.5, "b_s": 0.6},
        ),
    ],
)
def test_named_rates_become_parameters(text, parameters):
    assert dict(sd.load(text).parameters) == parameters


def test_a_rate_is_one_parameter_however_it_reaches_the_matrix():
    model = sd.load("s = [.5 .5];\nA = diag(s, -1);\nA(1, 3) = 8*s(1);")  # λ³ = 8 s₁² s₂
    assert sd.elasticity(sd.growth_rate, model).to_dict() == pytest.approx(
        {"s_1": 2 / 3, "s_2": 1 / 3}
    )


def test_only_the_names_of_the_terms_make_a_split():
    parts = "U = [0 0; .5 .5];\nF = [0 3; 0 0];\n"
    assert sd.net_reproductive_rate(sd.load(parts + "L = U + F;")) == pytest.approx(3)
    for text in (parts.replace("U", "S") + "A = S + F;", parts + "A = U + F; F(1, 2) = 9;"):
        assert sd.load(text) == sd.Model([[0, 3], [0.5, 0.5]])
    assert sd.load(parts + "A = U + 2*F;") == sd.Model([[0, "2*3"], [0.5, 0.5]])


def test_the_option_matrix_picks_a_variable_or_a_list(tmp_path):
    text = "wet <- rbind(c(0, 8), c(.5, 0))\nfor (i in 1:2) bad[i] <- 1\n"
    text += "x <- list(dry = list(T = rbind(0, c(.5, 0)), F = rbind(c(0, 2), 0)))"
    path = saved(tmp_path, text)
    assert sd.growth_rate(sd.load(path, matrix="wet")) == pytest.approx(2)
    for name in ("dry", "x$dry", "x/dry", 'x[["dry"]]'):
        assert sd.life_expectancy(sd.load(path, matrix=name), start="1") == 1.5
    with pytest.raises(sd.InputError, match=r"several matrices \(wet, x/dry\)"):
        sd.load(path)
    with pytest.raises(sd.InputError, match="line 2: this may change bad"):
        sd.load(path, matrix="bad")


def test_doubts_about_which_matrix_is_meant_are_warned_of():
    with pytest.warns(sd.SymdemogWarning, match="line 3: A is changed after it is analysed"):
        assert sd.load(IN_R + "eigen(A)\nA[1, 1] <- 1").projection.iloc[0, 0] == 1
    with pytest.warns(sd.SymdemogWarning, match=r"L was read, and not .* \(H\)"):
        assert sd.growth_rate(sd.load("L = [0 2; .5 0];\nH = L * 0.9;")) == pytest.approx(1)


def test_a_table_with_the_fates_in_its_columns_is_not_read_backwards():
    text = "structure(c(0, 2, .5, 0), dim = c(2L, 2L), class = 'table',\n"
    with pytest.raises(sd.InputError, match="transpose=true"):
        sd.load(text + "dimnames = list(stage = c('a', 'b'), fate = c('a', 'b')))")


def test_r_markdown(tmp_path):
    text = f"It's A = 2 (or so.\n\n```{{r setup}}\n{IN_R}```\nThen A <- 3.\n"
    text += "```{r, eval=FALSE}\nA <- 1\n```\n"
    assert np.array_equal(sd.load(saved(tmp_path, text, "Rmd")).projection, A)


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("A <- matrix(0.5)\n", [[0.5]]),
        ("[0.5]\n", [[0.5]]),
        ("[-, 2; 0.5 -]", [[0, 2], [0.5, 0]]),
        ("Hello\nA = [0 2; 0.5 0]\nThanks", [[0, 2], [0.5, 0]]),
        ("syms s f\nA = [0 f; s 0];", [[0, "f"], ["s", 0]]),
        (
            "import sympy\ns, f = sympy.symbols('s f')\nA = sympy.Matrix([[0, f], [s, 0]])",
            [[0, "f"], ["s", 0]],
        ),
    ],
)
def test_single_stages_dashes_greetings_and_symbols(text, rows):
    assert sd.load(text) == sd.Model(rows)


COLUMNS = "age <- 0:2; lx <- c(1, .5, .25); mx <- c(0, 1, 2)\n"


@pytest.mark.parametrize("function", ["data.frame", "cbind", "rbind"])
def test_a_square_life_table_in_a_script_is_no_matrix(function, tmp_path):
    model = sd.load(saved(tmp_path, f"{COLUMNS}table <- {function}(age, lx, mx)"))
    assert sd.net_reproductive_rate(model) == pytest.approx(1) == sd.growth_rate(model)


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("T = [0 1 0; 1 .5 1; 2 .25 2];", "ages of a life table"),
        ("surv <- c(.5, .6); fec <- c(0, 3)\nx <- data.frame(surv, fec)", "table of rates"),
        ("x <- cbind(f = c(1.4, 1.5), s_1 = c(.3, .31))", "If it holds draws"),
    ],
)
def test_a_square_in_a_script_needs_the_same_evidence_as_one_in_a_table(text, kind):
    with pytest.raises(sd.InputError, match=kind):
        sd.load(text)
