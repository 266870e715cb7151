"""The exported functions, in the real languages, against the numeric engine."""

import subprocess
from functools import cache, partial

import numpy as np
import pytest
from pytest import approx

import symdemog as sd
from tests.families import cases
from tests.families.cases import BY_STATE, MATURING, OLD_AGE, OWL, PARTIAL, SEED_BANK
from tests.forms.test_export import defined, run
from tests.forms.test_layout import pdflatex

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
# The rates of staying differ by one rounding, and by none.
SLOW = {"n": 4, "x": 6, "k": 2, "g": [0.25, 0.4, 0.4], "s": [0.8, 1, 1, 0.9]}
# h runs from the greater of two sizes to the lesser of two others.
CROSSING = sd.ModelFamily(
    stages=["y[1..n]", "z[a..m]"],
    survival={"y[i] -> y[i+1]": "s", "y[i] -> z[i+1]": "q[i]", "z[i] -> z[i+1]": "s"},
    fertility={"z[i] -> y[1]": "f"},
    definitions={"q[i]": "h[i]/2"},
    parameters={"a": None},
)
CROSSINGS = {"n": 6, "a": 3, "m": 5, "k": 3, "f": 2, "h": [0.1, 0.2, 0.4], "s": 0.5}
JOBS = {
    "staying": (partial(sd.survivorship, start="size[1]"), cases.LEFKOVITCH, "g[k]", SLOW),
    "ends": (RATE, CROSSING, "h[k]", CROSSINGS),
    # Both the free index and that of a sum are i.
    "letters": (
        sd.stable_stage,
        cases.LESLIE,
        "F[k]",
        {"n": 3, "i": 2, "k": 3, "F": [0, 2, 3], "P": [0.5, 0.4]},
    ),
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


def by_age(end):
    """Steiner's formula takes the model's tables, and for the swan its last life expectancies."""
    switching = [["0.7 - age/10", 0.2], ["0.3 + age/10", 0.8]]
    rates = {"switching": switching, "survival": "0.8 - age/10 - size/20", "last_age": end}
    own = {"ages": 3, "stages": ["a", "b"], "covariates": {"size": [1, 2]}}
    model = sd.AgeStageModel(**own, **rates) if end else sd.example("swan")
    values = {"a": 2, "j": 2} | (
        {} if end else {"e_end": sd.life_expectancy(model, age=3).tolist()}
    )
    for name, table in (("p", sd.survival_probabilities), ("q", sd.switching_probabilities)):
        values[name] = [table(model, age=a).to_numpy().tolist() for a in range(3)]
    quantity = partial(sd.life_expectancy, start=model.stages[0])
    expected = sd.sensitivity(quantity, model, "survival").to_numpy()[2, 1:2]
    return sd.derive(quantity, model, f"p(a,{'j' if end != 'die' else 2})"), values, expected


@cache
def job(name):
    if name not in JOBS:
        return by_age(name)
    quantity, family, wrt, values = JOBS[name]
    own = {key: x for key, x in values.items() if key not in "ikx"}
    model = family.at(own).fix({key: own[key] for key in family.sizes if name == "limit"})
    element = wrt.replace("[k]", f"_{values.get('k')}") if isinstance(wrt, str) else wrt
    expected = np.ravel(sd.sensitivity(quantity, model, element))
    row = values.get("x", values.get("i", 0) - 1)
    return sd.derive(quantity, family, wrt), values, expected if row < 0 else expected[[row]]


NAMES = [*JOBS, "repeat", None]


def title(source):
    return next(word.partition("(")[0] for word in source.split() if word.startswith("d_"))


def in_python(source, name=None):
    return defined(source)[name or title(source)]


@pytest.mark.parametrize("name", [*NAMES, "die"])
def test_python(name):
    form, values, expected = job(name)
    found = in_python(form.code("python"))(**values)
    assert np.ravel(list(found.values()) if expected[1:].size else found) == approx(
        expected, rel=1e-10
    )


def test_a_vector_has_the_elements_that_evaluate_takes():
    form = sd.derive(sd.net_reproductive_rate, CROSSING)
    exported = in_python(form.code("python"), "net_reproductive_rate")
    for n, a, m, count in [(2, 1, 6, 2), (6, 1, 3, 2), (4, 4, 9, 2), (2, 5, 7, 0)]:
        values = {"n": n, "a": a, "m": m, "f": 2, "s": 0.5, "h": [0.2, 0.6][:count]}
        assert exported(**values) == approx(sd.net_reproductive_rate(CROSSING.at(values)))


def test_two_tracks_keep_their_digits_where_their_rates_meet():
    form = sd.derive(sd.net_reproductive_rate, cases.WAITING)
    values = {"y": 1, "m": 5, "a": 1e-13, "b": 1e13, "s": 1, "s_0": 1}
    # Of those alive at y + i, the share i*a breeds.
    assert in_python(form.code("python"), "net_reproductive_rate")(**values) == approx(10, rel=1e-9)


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


def literal(x, form):
    return form.format(", ".join(literal(y, form) for y in x)) if isinstance(x, list) else str(x)


def by_column(x, form):
    """As R and MATLAB lay out an array."""
    if np.ndim(x) == 0:
        return str(x)
    shape = np.shape(x) + (1,) * (form[0] == "r")
    return form.format(*(", ".join(map(str, y)) for y in (np.ravel(x, "F"), shape)))


def assert_all(printed):
    expected = np.concatenate([job(name)[2] for name in NAMES])
    assert list(map(float, printed.split())) == approx(expected, rel=1e-10)


def test_r(tmp_path):
    lines = ["invisible(compiler::enableJIT(0))"]
    for form, values, _ in map(job, NAMES):
        given = ", ".join(
            f"{key} = {by_column(x, 'array(c({}), c({}))')}" for key, x in values.items()
        )
        source = form.code("r")
        lines += [source, f'cat(sprintf("%.15g ", do.call({title(source)}, list({given}))))']
    (tmp_path / "run.R").write_text("\n".join(lines))
    assert_all(run("Rscript", "run.R", folder=tmp_path))


def test_octave(tmp_path):
    lines = []
    for number, (form, values, _) in enumerate(map(job, NAMES)):
        source = form.code("matlab")
        source = source.replace(f" {title(source)}(", f" d_{number}(")
        (tmp_path / f"{title(source)}.m").write_text(source)
        given = ", ".join(by_column(x, "reshape([{}], [{}])") for x in values.values())
        lines.append(f'printf("%.15g ", {title(source)}({given}));')
    assert_all(run("octave", "--no-gui", "-q", "--eval", " ".join(lines), folder=tmp_path))


@pytest.mark.parametrize("compiler", [("gcc", "-std=c99"), ("g++", "-xc++")])
def test_c(compiler, tmp_path):
    sources, lines = ["#include <stdio.h>"], []
    for number, (form, values, expected) in enumerate(map(job, NAMES)):
        source = form.code("c")
        sources.append(source := source.replace(f" {title(source)}(", f" d_{number}("))
        lists = [
            f"double {k}{''.join(f'[{n}]' for n in np.shape(x))} = {literal(x, '{{{}}}')};"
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
    forms = [job(name)[0] for name in NAMES]
    body = "\n".join(f"\\[{form.code('latex')}\\]\\newpage" for form in forms)
    assert "Overfull \\hbox" not in pdflatex(tmp_path, body)
    assert max(len(line) for form in forms for line in str(form).splitlines()) <= 100
