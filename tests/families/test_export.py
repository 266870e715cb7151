"""The exported functions, in the real languages, against the numeric engine."""

import shutil
import subprocess
from functools import cache, partial

import numpy as np
import pytest
from pytest import approx

import symdemog as sd
from tests.families.cases import BY_STATE, LEFKOVITCH, MATURING, OLD_AGE, OWL, PARTIAL, SEED_BANK

RATE = sd.growth_rate
RECRUITS = {
    "y": 2,
    "m": 4,
    "k": 3,
    "B": [0.6, 0.7, 0.8],
    "S": [0.5] + [0.8] * 4,
    "a": [0.3, 0.7, 1],
}
# At λ = s, where the printed formula is 0/0.
STATIONARY = {"alpha": 2, "omega": 5, "f": 0.5, "s": 1, "s_j": 0.5}
JOBS = {
    "cases": (RATE, OLD_AGE, "P[k]", {"n": 3, "k": 3, "F": [0, 2, 3], "P": [0.5, 0.4, 0.3]}),
    "tracks": (RATE, BY_STATE, "a[k]", RECRUITS),
    "limit": (sd.generation_time_parents, PARTIAL, ["s", "f"], STATIONARY),
    "types": (
        sd.net_reproductive_rate,
        SEED_BANK,
        "d",
        {"n": 2, "F": [1, 2], "G": [0.5, 1], "P": [0.5], "d": 0.3, "g": 0.2},
    ),
    "definitions": (
        RATE,
        MATURING,
        "b1",
        {"n": 3, "b0": -1, "b1": 0.5, "f": 2, "mu": 0.2, "s": 0.7},
    ),
}


@cache
def job(name):
    quantity, family, wrt, values = JOBS[name]
    own = {key: x for key, x in values.items() if key != "k"}
    model = (
        family.at(own).fix({key: own[key] for key in family.sizes})
        if name == "limit"
        else family.at(own)
    )
    element = wrt.replace("[k]", f"_{values.get('k')}") if isinstance(wrt, str) else wrt
    return (
        sd.derive(quantity, family, wrt),
        values,
        np.ravel(sd.sensitivity(quantity, model, element)),
    )


def title(source):
    return next(word.partition("(")[0] for word in source.split() if word.startswith("d_"))


def run(program, *arguments, folder):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    done = subprocess.run([program, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr + done.stdout
    return done.stdout


def in_python(source):
    names = {}
    exec(source, names)  # noqa: S102
    return names[title(source)]


@pytest.mark.parametrize("name", JOBS)
def test_python(name):
    form, values, expected = job(name)
    found = in_python(form.code("python"))(**values)
    assert np.ravel(list(found.values()) if expected[1:].size else found) == approx(
        expected, rel=1e-10
    )


def test_draws_and_what_does_not_hold():
    slope = in_python(sd.derive(RATE, OWL, "alpha").code("python"))
    found = slope(**{**OWL.parameters, "alpha": [2.5, 0.5]})
    assert found[0] == approx(sd.sensitivity(RATE, OWL.at(alpha=2.5), "alpha")) and np.isnan(
        found[1]
    )
    form, values, expected = job("cases")
    slope = in_python(form.code("python"))
    assert slope(**{**values, "F": [[0, 2, 3], [0, 0, 0]]}) == approx(
        [expected[0], np.nan], nan_ok=True
    )
    assert np.isnan(slope(**{**values, "k": 4}))
    with pytest.raises(ValueError, match="P needs 3 values"):
        slope(**{**values, "P": [0.5]})
    with pytest.raises(sd.NoAnswerError, match="would lose its digits"):
        sd.derive(partial(sd.survivorship, start="size[1]"), LEFKOVITCH).code("r")


def literal(x, form):
    return form.format(", ".join(map(str, x))) if isinstance(x, list) else str(x)


def assert_all(printed):
    expected = np.concatenate([job(name)[2] for name in JOBS])
    assert list(map(float, printed.split())) == approx(expected, rel=1e-10)


def test_r(tmp_path):
    lines = []
    for form, values, _ in map(job, JOBS):
        given = ", ".join(f"{key} = {literal(x, 'c({})')}" for key, x in values.items())
        source = form.code("r")
        lines += [source, f'cat(sprintf("%.15g ", do.call({title(source)}, list({given}))))']
    (tmp_path / "run.R").write_text("\n".join(lines))
    assert_all(run("Rscript", "run.R", folder=tmp_path))


def test_octave(tmp_path):
    lines = []
    for form, values, _ in map(job, JOBS):
        source = form.code("matlab")
        (tmp_path / f"{title(source)}.m").write_text(source)
        given = ", ".join(literal(x, "[{}]") for x in values.values())
        lines.append(f'printf("%.15g ", {title(source)}({given}));')
    assert_all(run("octave", "--no-gui", "-q", "--eval", " ".join(lines), folder=tmp_path))


@pytest.mark.parametrize("compiler", [("gcc", "-std=c99"), ("g++", "-xc++")])
def test_c(compiler, tmp_path):
    sources, lines = ["#include <stdio.h>"], []
    for form, values, expected in map(job, JOBS):
        sources.append(source := form.code("c"))
        lists = [
            f"double {k}[] = {literal(x, '{{{}}}')};"
            for k, x in values.items()
            if isinstance(x, list)
        ]
        given = ", ".join(key if isinstance(x, list) else str(x) for key, x in values.items())
        call = (
            f"{title(source)}({given}, r);"
            if expected[1:].size
            else f"r[0] = {title(source)}({given});"
        )
        prints = [f'printf("%.15g ", r[{k}]);' for k in range(len(expected))]
        lines.append(" ".join(["{ double r[2];", *lists, call, *prints, "}"]))
    (tmp_path / "run.c").write_text("\n".join([*sources, "int main(void) {", *lines, "}"]))
    run(*compiler, "-Wall", "-Wvla", "-Werror", "run.c", "-lm", "-o", "run", folder=tmp_path)
    assert_all(subprocess.check_output([tmp_path / "run"], text=True))


def test_latex_fits_the_page(tmp_path):
    forms = [job(name)[0] for name in JOBS] + [
        sd.derive(sd.life_expectancy, sd.example("swan"), "p(a,j)")
    ]
    body = "\n".join(f"\\[{form.code('latex')}\\]\\newpage" for form in forms)
    page = r"\documentclass{article}\usepackage{amsmath}\begin{document}" + body + r"\end{document}"
    (tmp_path / "forms.tex").write_text(page, encoding="utf-8")
    assert "Overfull \\hbox" not in run("pdflatex", "-halt-on-error", "forms.tex", folder=tmp_path)
    assert max(len(line) for form in forms for line in str(form).splitlines()) <= 100
