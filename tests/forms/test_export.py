"""Exported code is run in each language that is installed, and compared with the numeric engine."""

import pickle
import re
import shutil
import subprocess

import numpy as np
import pytest

import symdemog as sd
from symdemog._forms.export import LANGUAGES
from tests.forms.cases import BIRDS, BUILDERS, LARGE, ODD, built, hundred_stages


def run(*command, folder):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    done = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 0, done.stderr + done.stdout
    return done.stdout


# A job is the code, the function's name, the draws of each argument as text, and the form's shape.
# Each of these runs all jobs in one process, and gives a line for each: the result's shape, then
# a bar, and its numbers in row order.


def in_python(jobs, folder):
    lines = []
    for code, name, columns, _ in jobs:
        arguments = [[*map(float, x)] if x[1:] else float(x[0]) for x in columns]
        result = defined(code)[name](*arguments)
        lines.append(" ".join(map(str, [*np.shape(result), "|", *np.ravel(result).tolist()])))
    return lines


def defined(code):
    names = {}
    exec(code, names)  # noqa: S102
    return names


def in_r(jobs, folder):
    script = """show <- function(x) {
      shape <- if (is.array(x)) dim(x) else length(x)
      cat(shape, "|", sprintf("%.17g", aperm(array(x, shape))), "\\n")
    }
    """
    for code, name, columns, _ in jobs:
        script += f"{code}show({name}({', '.join(f'c({chr(44).join(x)})' for x in columns)}))\n"
    return r_script(script, folder).splitlines()


def r_script(script, folder):
    (folder / "forms.R").write_text("options(warn = 1)\n" + script, encoding="utf-8")
    return run("Rscript", "forms.R", folder=folder)


def in_matlab(jobs, folder):
    script = ""
    for k, (code, name, columns, _) in enumerate(jobs):
        (folder / f"job{k}.m").write_text(code.replace(f"= {name}(", f"= job{k}(", 1))
        script += f"x = job{k}({', '.join(f'[{chr(44).join(x)}]' for x in columns)});\n"
        script += "printf('%d ', size(x)); printf('| ');\n"
        script += "printf('%.17g ', permute(x, [3, 2, 1])); printf('\\n'); assert(isreal(x));\n"
    return octave_script(script, folder).splitlines()


def octave_script(script, folder):
    (folder / "script.m").write_text(script, encoding="utf-8")
    return run("octave-cli", "--norc", "script.m", folder=folder)


def in_c(jobs, folder, compiler=("gcc", "-std=c99", "-Wvla")):
    source, main = "#include <stdio.h>\n", "double x[999];\n"
    for k, (code, name, columns, shape) in enumerate(jobs):
        source += re.sub(rf"(?m)^(void|double) {name}\(", rf"\1 job{k}(", code)
        main += 'printf("| ");\n'
        for draw in zip(*columns):
            listed = ", ".join(draw).replace("NaN", "NAN")
            main += f"job{k}({listed}, x);" if shape else f"x[0] = job{k}({listed});"
            main += f'\nfor (int k = 0; k < {int(np.prod(shape))}; k++) printf("%.17g ", x[k]);\n'
        main += 'puts("");\n'
    (folder / "forms.c").write_text(f"{source}int main(void) {{\n{main}}}\n")
    strict = ("-Wall", "-Wextra", "-pedantic", "-Werror")
    run(*compiler, *strict, "forms.c", "-lm", "-o", "forms", folder=folder)
    return run(str(folder / "forms"), folder=folder).splitlines()


def in_cpp(jobs, folder):
    return in_c(jobs, folder, ("g++", "-std=c++20"))


PROCESSES = {"python": in_python, "r": in_r, "matlab": in_matlab, "c": in_c, "c++": in_cpp}


def one_call(language):
    def runner(code, name, arguments, shape, folder):
        (line,) = PROCESSES[language]([(code, name, [[x] for x in arguments], shape)], folder)
        return line.partition("|")[2].split()

    return runner


RUNNERS = {language: one_call(language) for language in LANGUAGES}


def job(case, language, count):
    form, title = case.form, case.form._sheet.title
    used = [name for name in case.draws if name in form._free()]
    columns = [
        [repr(x).replace("nan", "NaN") for x in case.draws[n][:count].tolist()] for n in used
    ]
    name = title + "_" * (title in used)
    return form.code(language.rstrip("+")), name, columns, case.right.shape[1:]


@pytest.fixture(scope="module", params=PROCESSES)
def results(request, tmp_path_factory):
    """The language, and the shape and numbers of each case, for one draw and for three."""
    keys = [(name, count) for name in BUILDERS for count in (1, 3)]
    jobs = [job(built(name), request.param, count) for name, count in keys]
    lines = PROCESSES[request.param](jobs, tmp_path_factory.mktemp("forms"))
    parts = ([x.split() for x in line.replace("NA", "nan").split("|")] for line in lines)
    found = [(tuple(map(int, shape)), [*map(float, numbers)]) for shape, numbers in parts]
    return request.param, dict(zip(keys, found, strict=True))


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("name", BUILDERS)
def test_exported_code_gives_the_right_numbers_in_the_right_shape(results, name, count):
    language, found = results
    shape, numbers = found[name, count]
    right = built(name).right if count > 1 else built(name).right[0]
    assert numbers == pytest.approx(right.ravel(), rel=1e-10, abs=0, nan_ok=True)
    least = {"python": 0, "r": 1, "matlab": 2}.get(language)
    if least is not None:
        assert shape == right.shape + (1,) * (least - right.ndim)


@pytest.mark.parametrize("language", LANGUAGES)
def test_lines_are_short_and_names_stay_text(language):
    for name in BUILDERS:
        code = built(name).form.code(language)
        assert code.isascii() and code.replace("\n", "").isprintable()
        assert max(map(len, code.splitlines())) <= 100


def test_a_model_of_100_stages_is_exported_in_names(tmp_path):
    code = sd.Form(hundred_stages()[0]._printed).code("r")
    assert max(map(len, code.splitlines())) <= 100
    values = [repr(float(x)) for x in LARGE.parameters.values()]
    found = RUNNERS["r"](code, "d_growth_rate", values, (150,), tmp_path)
    assert [*map(float, found)] == pytest.approx(hundred_stages()[1], rel=1e-9, abs=0)


# By hand: an adult lives 1/(1 - S_a) steps, and a newborn 1 + S_o times that.
LIVES, TIMES = sd.derive(sd.life_expectancy, BIRDS), sd.derive(sd.fundamental_matrix, BIRDS)
RENAMED = sd.derive(
    sd.growth_rate, sd.Model([["`p(0,1)` + 10*`β` + 100*c + 1000*c_1"]], parameters={"beta": 7})
)


def test_r_takes_whole_lists_and_labels_its_results(tmp_path):
    codes = [form.code("r") for form in (LIVES, TIMES, RENAMED, built("odd stages").form)]
    odd = ", ".join(map(str, ODD.parameters.values()))
    script = """
    same <- function(a, b) stopifnot(isTRUE(all.equal(a, b)))
    fails <- function(x, why) stopifnot(grepl(why, tryCatch(x, error = conditionMessage)))
    level <- compiler::enableJIT(-1)
    one <- c(newborn = 3.5, breeder = 5, prebreeder = 5)
    params <- list(B_1 = 2, S = 9, a = 9, a_2 = 1, S_a = 0.8, S_o = 0.5, site = "north")
    same(life_expectancy(0.5, 0.8, 1), one)
    same(life_expectancy(0.5, 1, S_a = 0.8, S = 9), one)
    same(do.call(life_expectancy, params), one)
    same(life_expectancy(params), one)
    same(lapply(0.5, life_expectancy, a_2 = 1, S_a = 0.8)[[1]], one)
    draws <- data.frame(modifyList(params, list(S_a = c(0.8, 0.5, NA))))
    three <- rbind(one, c(2, 2, 2), NaN, deparse.level = 0)
    same(do.call(life_expectancy, draws), three)
    same(life_expectancy(draws), three)
    same(life_expectancy(draws, S_a = 0.8), three[c(1, 1, 1), ])
    same(life_expectancy(0.5, draws$S_a, 1L), three)
    same(life_expectancy(draws[0, ]), three[0, ])
    fails(life_expectancy(S_o = 0.5, S_a = 0.8, a = 1), "Give numbers for a_2")
    fails(life_expectancy(0.5, factor(0.8), 1), "Give numbers for S_a")
    fails(life_expectancy(1:2/4, 1:4/8, 1), "differ in length")
    fails(life_expectancy(0.5, 0.8, 1, 2), "Too many")
    same(fundamental_matrix(params, a_1 = 1)["breeder", "newborn"], 2.5)
    same(fundamental_matrix(draws, a_1 = 1)[, "breeder", "newborn"], c(2.5, 1, NaN))
    renamed <- setNames(list(1, 2, 3, 4, 7), c("p(0,1)", "\\u03b2", "c", "c_1", "beta"))
    same(growth_rate(renamed), 4321)
    same(do.call(growth_rate, c(renamed[-c(2, 5)], beta = 2)), 4321)
    same(compiler::enableJIT(-1), level)
    """
    script += f"for (x in names(stable_stage({odd}))) cat(utf8ToInt(x), '\\n')"
    lines = r_script("".join(codes) + script, tmp_path).splitlines()
    assert ["".join(chr(int(x)) for x in line.split()) for line in lines] == list(ODD.stages)


def test_python_takes_whole_mappings_and_labels_its_results():
    lives = defined(LIVES.code("python"))["life_expectancy"]
    one = lives(**BIRDS.parameters)
    assert [one[0], one[-1], one["newborn"]] == pytest.approx([3.5, 5, 3.5])
    assert one.labels == (list(BIRDS.stages),) and "'prebreeder'" in repr(one)
    assert {type(x) for x in (one * 2, one[1:], pickle.loads(pickle.dumps(one)))} == {np.ndarray}
    assert type(one.sum()) is np.float64
    assert lives(0.5, [0.8, 0.5], 1)["breeder"] == pytest.approx([5, 2])
    with pytest.raises(ValueError, match="broadcast"):
        lives([0.1, 0.2], [0.1, 0.2, 0.3, 0.4], 1)
    times = defined(TIMES.code("python"))["fundamental_matrix"](0.5, 0.8, 1, 1)
    assert times["breeder", "newborn"] == times[1, 0] == pytest.approx(2.5)
    renamed = defined(RENAMED.code("python"))["growth_rate"]
    assert renamed(**{"p(0,1)": 1, "β": 2, "c": 3, "c_1": 4, "beta": 7}) == 4321
    with pytest.raises(TypeError, match="Give numbers for β"):
        renamed(p_0_1=1, c=3, c_1=4)
    odd = defined(built("odd stages").form.code("python"))["stable_stage"](**ODD.parameters)
    assert odd.labels == (list(ODD.stages),)


def test_matlab_takes_structs_and_tables_and_labels_its_results(tmp_path):
    for form in (LIVES, RENAMED, built("odd stages").form):
        (tmp_path / f"{form._sheet.title}.m").write_text(form.code("matlab"))
    # Octave has no tables. This has what the exported code asks of one.
    (tmp_path / "table.m").write_text(
        "classdef table\nproperties\nS_o = [0.5; 0.5]; S_a = [0.8; 0.5]; a_2 = [1; 1];\n"
        "Properties = struct('VariableNames', {{'S_o', 'S_a', 'a_2'}});\nend\nend\n"
    )
    script = """
    [one, labels] = life_expectancy(struct('B_1', 2, 'a_2', 1, 'S_a', 0.8, 'S_o', 0.5));
    assert(one, [3.5; 5; 5], 1e-14);
    assert(labels, {{'newborn', 'breeder', 'prebreeder'}});
    two = [3.5, 5, 5; 2, 2, 2];
    assert(life_expectancy([0.5; 0.5], [0.8, 0.5], 1), two, 1e-14);
    assert(life_expectancy(struct('a_2', 1, 'S_a', {0.8, 0.5}, 'S_o', 0.5)), two, 1e-14);
    assert(life_expectancy(table()), two, 1e-14);
    fail('life_expectancy([1, 2]/4, [1, 2, 3, 4]/8, 1)', 'differ in length');
    fail('life_expectancy(struct("S_o", 0.5, "S_a", 0.8))', 'Give numbers for a_2');
    assert(growth_rate(struct('p(0,1)', 1, 'β', 2, 'c', 3, 'c_1', 4, 'beta', 7)), 4321);
    """
    script += f"[~, labels] = stable_stage({', '.join(map(str, ODD.parameters.values()))});\n"
    script += "printf('%s|', labels{1}{:});"
    assert octave_script(script, tmp_path).split("|")[:-1] == list(ODD.stages)


@pytest.mark.parametrize("language", ["python", "r", "matlab"])
def test_a_form_without_parameters_is_exported(language, tmp_path):
    form = sd.derive(sd.stable_stage, sd.Model([[0, 3], [0.5, 0.5]]))
    found = RUNNERS[language](form.code(language), "stable_stage", [], (2,), tmp_path)
    assert [*map(float, found)] == pytest.approx([2 / 3, 1 / 3], rel=1e-14)
