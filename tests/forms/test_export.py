"""Exported code is run in each language that is installed, and compared with the numeric engine."""

import shutil
import subprocess

import numpy as np
import pytest

import symdemog as sd
from benchmarks.models import lefkovitch

AWKWARD = ["if", "end", "double", "np", "NAN", "exp", "a b", "a_b", "β", "beta", "_x", "p(0,1)"]
AWKWARD += ["lambda_", "c", "result", "*/ 50% & \\", "c_1", "growth_rate", "TRUE", "$x^{2}$"]
ODD = sd.Model(
    [
        [" + ".join(f"`{name}`" for name in AWKWARD[:7]), "logistic(`β`)/3", "`if`^`end`"],
        ["*".join(f"`{name}`" for name in AWKWARD[7:]), 0, "exp(-`np`)^2"],
        [0, "sqrt(`c`) + log(1 + `c`)", "1/2"],
    ],
    stages=['"; stop()', "50% & up_\\", "<b>$\n*/"],
    parameters={name: 0.9 + k / 50 for k, name in enumerate(AWKWARD)},
)
BIRDS, TREE = sd.example("recruitment"), lefkovitch(15, s=0.99, g=0.0001)
PATCHES = sd.Model(
    survival=[["s*(1 - m)", "s*m"], ["s*m", "s*(1 - m)"]],
    fertility=[["f", 0], [0, "g"]],
    parameters={"s": 0.5, "m": 0.3, "f": 2, "g": 3},
)


def slope(m):
    return sd.sensitivity(sd.growth_rate, m, "s_3")


def slopes(m):
    return sd.sensitivity(sd.growth_rate, m, ["β", "a b"])


# Each quantity uses all of its model's parameters, or those listed.
CASES = [
    (sd.growth_rate, ODD, None),
    (slopes, ODD, None),
    (sd.stable_stage, ODD, None),
    (slope, TREE, None),
    (sd.fundamental_matrix, BIRDS, ["S_o", "S_a", "a_1", "a_2"]),
    (sd.net_reproductive_rate, BIRDS, None),
    (sd.population_entropy, BIRDS, None),  # one entry is 0
]


def run(*command, folder):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr + done.stdout
    return done.stdout


def in_python(code, name, arguments, shape, folder):
    names = {}
    exec(code, names)  # noqa: S102
    return np.ravel(names[name](*map(float, arguments)))


def in_r(code, name, arguments, shape, folder):
    call = f"cat(sprintf('%.17g', t({name}({', '.join(arguments)}))))"
    (folder / "form.R").write_text(code + call)
    return run("Rscript", "form.R", folder=folder).split()


def in_matlab(code, name, arguments, shape, folder):
    (folder / f"{name}.m").write_text(code)
    call = f"printf('%.17g ', {name}({', '.join(arguments)})')"
    return run("octave-cli", "--norc", "--eval", call, folder=folder).split()


def in_c(code, name, arguments, shape, folder):
    size, listed = int(np.prod(shape)), ", ".join(arguments)
    call = f"{name}({listed}, x);" if shape else f"x[0] = {name}({listed});"
    show = f'for (int k = 0; k < {size}; k++) printf("%.17g ", x[k]);'
    main = f"#include <stdio.h>\nint main(void) {{ double x[{size}]; {call} {show} }}"
    (folder / "form.c").write_text(code + main)
    run("gcc", "-std=c99", "-Wall", "-Werror", "form.c", "-lm", "-o", "form", folder=folder)
    return run(str(folder / "form"), folder=folder).split()


RUNNERS = {"python": in_python, "r": in_r, "matlab": in_matlab, "c": in_c}


def exported(quantity, model, values, language, folder):
    form = sd.derive(quantity, model)
    name = quantity.__name__ + "_" * (quantity.__name__ in model.parameters)
    shape = tuple(map(len, form.labels))
    found = RUNNERS[language](form.code(language), name, list(map(repr, values)), shape, folder)
    return np.array(found, dtype=float)


@pytest.mark.parametrize("language", RUNNERS)
@pytest.mark.parametrize(("quantity", "model", "used"), CASES, ids=[c[0].__name__ for c in CASES])
def test_exported_code_gives_the_right_numbers(quantity, model, used, language, tmp_path):
    values = [model.parameters[name] for name in used or model.parameters]
    found = exported(quantity, model, values, language, tmp_path)
    assert found == pytest.approx(np.ravel(quantity(model)), rel=1e-10)


@pytest.mark.parametrize("language", RUNNERS)
def test_exported_code_gives_nan_where_the_form_does_not_hold(language, tmp_path):
    found = exported(sd.life_expectancy, BIRDS, [0.5, 1.2, 0.9], language, tmp_path)
    assert len(found) == 3 and np.isnan(found).all()
    # No one dies, which rounding must not hide; and R0's own matrix then divides by zero.
    found = exported(sd.net_reproductive_rate, PATCHES, [1, 0.3, 2, 3], language, tmp_path)
    assert np.isnan(found).all()


@pytest.mark.parametrize("language", RUNNERS)
def test_exported_code_does_not_take_rounding_for_a_result(language, tmp_path):
    rates = {"a": 1, "b": 1, "c": 1, "d": 1, "e": 1}
    model = sd.Model([[0, "a", 0], ["b", "c", "d"], [0, "e", 0]], parameters=rates)
    # With b = 0 the first stage leads nowhere, and each share is 0/0.
    found = exported(sd.stable_stage, model, [2.3, 0, 0.49, 1, 0.07], language, tmp_path)
    assert np.isnan(found).all()


def test_subscripts_and_greek_letters_render():
    form = sd.derive(sd.growth_rate, sd.Model([["S_o*beta_2/(1 - b0)"]]))
    assert form._repr_latex_() == r"$\displaystyle \frac{S_{o} \, \beta_{2}}{1 - b_{0}}$"


def test_latex_compiles_whatever_the_names(tmp_path):
    texts = [sd.derive(quantity, model).code("latex") for quantity, model, _ in CASES]
    texts.append(sd.chain_rule(sd.growth_rate, ODD, "*/ 50% & \\").latex())
    body = "\n".join(f"\\[{text}\\]" for text in texts)
    document = (
        rf"\documentclass{{article}}\usepackage{{amsmath}}\begin{{document}}{body}\end{{document}}"
    )
    (tmp_path / "forms.tex").write_text(document, encoding="utf-8")
    assert r"50\%\ \&\ up\_\backslash" in body
    run("pdflatex", "-halt-on-error", "-no-shell-escape", "forms.tex", folder=tmp_path)
