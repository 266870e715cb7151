"""Forms fit the page in every notation, and still say the same."""

import re
import shutil
import subprocess
from fractions import Fraction
from functools import cache
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import symdemog as sd
from benchmarks.models import dense, lefkovitch, leslie
from symdemog._forms.latex import as_latex
from symdemog._forms.legend import legend
from symdemog._forms.mathml import as_html
from symdemog._forms.printing import Printer, as_text
from symdemog._formula.breaking import Breakable, flat
from symdemog._formula.from_latex import formula_text
from symdemog._formula.latex import Latex, portable
from symdemog._formula.parser import parse
from symdemog._formula.printing import Notation
from symdemog._formula.widths import latex_width, mathml_width

BIRDS, ORCHID = sd.example("recruitment"), sd.example("cypripedium")
NAMES = ["a b", "β", "beta", "_x", "p(0,1)", "*/ 50% & \\", "$x^{2}$", r"\input{x}", r"\sigma"]
NAMES += [
    "s_{0,1}",
    r"\hat{s}",
    "выживание",
    "fécondité",
    "s^*",
    "生存",
    "ệ",
    "very_" * 30 + "long",
]
ODD = sd.Model(
    survival=[[0, 0, 0], ["`s^*`^2*`ệ`", "`a b`/3", 0], [0, "logistic(`β`)/3", "1/2"]],
    fertility=[[0, " + ".join(f"`{x}`" for x in NAMES), "*".join(f"`{x}`" for x in NAMES[:9])]]
    + [[0, 0, 0]] * 2,
    stages=['"; stop() \x10', "50% & up_\\ всходы ~#", "<b>$\n*/" + " and so on" * 12 + "x" * 120],
    parameters=dict.fromkeys(NAMES, 0.5),
)
SUM = " + ".join(f"b_{k}*x_{k}" for k in range(1, 19))
PRODUCT = "*".join(f"(1 - d_{k})" for k in range(1, 25))
NESTED = "1 + " + "".join(f"n_{k}*(1 + m_{k} + " for k in range(7)) + "z" + ")" * 7
WIDE = [
    f"({SUM})/(1 + {SUM.replace('x', 'y')})",
    f"{PRODUCT}/({PRODUCT.replace('d', 'e')})",
    f"a*sqrt({SUM})/(1 + b)",
    f"a^({SUM})/exp({SUM.replace('x', 'y')})^2",
    f"({NESTED})^3/c",
    f"a*{7**150}/{3**200}",
]


def shrinking(n):
    arcs = {
        f"{j} -> {k}": f"p_{k}_{j}" for j in range(1, n + 1) for k in (j - 1, j + 1) if 0 < k <= n
    }
    return sd.Model(survival=arcs, fertility={f"{n} -> 1": "f"})


def slopes(model, *wrt, **options):
    return sd.derive(sd.growth_rate, model, list(wrt or model.parameters), **options)


def curvature(model):
    return sd.sensitivity(lambda m: sd.sensitivity(sd.growth_rate, m, "a_1"), model, "a_2")


@cache
def forms():
    six, by_age = sd.example("recruitment-6"), sd.example("recruitment-by-age")
    quantities = [sd.stable_stage, sd.reproductive_value, sd.net_reproductive_rate]
    quantities += [sd.life_expectancy, sd.loop_elasticities]
    styles = ["short", "explicit"]
    return [
        *(slopes(model, style=x) for model in (BIRDS, six, by_age) for x in styles),
        *(sd.derive(quantity, six, style=x) for quantity in quantities for x in styles),
        slopes(leslie(30), "s_9", "f_20"),
        slopes(lefkovitch(40), "g_2", "f_30"),
        slopes(lefkovitch(8), "s_2", style="explicit"),
        slopes(ODD, "β", NAMES[-1]),
        sd.derive(curvature, by_age),
        sd.derive(sd.stable_stage, sd.example("teasel")),
        sd.derive(sd.life_expectancy, ORCHID),
        sd.derive(sd.life_expectancy, shrinking(14)),
        sd.derive(sd.life_expectancy, shrinking(13), style="explicit")["1"],
        sd.derive(sd.reproductive_value, ODD),
        sd.euler_lotka(leslie(20)),
        sd.euler_lotka(lefkovitch(12)),
        sd.characteristic_polynomial(lefkovitch(100)),
        sd.characteristic_polynomial(dense(4)),
        *(sd.derive(sd.growth_rate, sd.Model([[x]]), style="explicit") for x in WIDE),
    ]


@cache
def chain_rules():
    cases = [(sd.example("recruitment-6"), "S_a"), (ODD, NAMES[5]), (ODD, NAMES[-1])]
    return [sd.chain_rule(sd.growth_rate, *case) for case in cases]


def value(text):
    return parse(text).value_at(lambda name: Fraction(1 + sum(map(ord, name)) % 89, 997))


def test_no_line_of_text_passes_100_characters():
    for form in [*forms(), *chain_rules()]:
        assert max(map(len, str(form).splitlines())) <= 100
        assert str(form).replace("\n", "").isprintable()


def test_joining_the_lines_gives_the_formulas_again():
    for sheet in (form._printed for form in forms()):
        text, show = "".join(as_text(sheet).split()), Printer(sheet)
        for formula in [*map(show, sheet.entries), *map(show.body, show.names)]:
            assert "".join(formula.split()) in text


@pytest.mark.parametrize("text", WIDE[:-2])
def test_a_broken_formula_is_read_back_from_text_and_from_latex(text):
    form = sd.derive(sd.growth_rate, sd.Model([[text]]), style="explicit")
    printed = str(form).partition("\nvalid")[0]
    assert "\n" in printed and value(printed) == pytest.approx(value(text), rel=1e-12)
    latex = form.code("latex").partition(r"\text{valid")[0]
    latex = re.sub(
        r"\\(begin|end)\{aligned\}|\\\\(\[1ex\])?|&|\\quad|\\m?kern\d..|\\bigg?[lr]", "", latex
    )
    if "pow" not in latex:
        latex = latex.replace(r"\operatorname{sqrt}", r"\sqrt")
        assert value(formula_text(latex, parse(text).names)) == pytest.approx(
            value(text), rel=1e-12
        )


TEXTS = st.recursive(
    st.sampled_from(["a", "s_0", "`b c`", "0.25", "a_rather_long_name"]),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(["{}+{}", "{}-{}", "{}*{}", "{}/({})", "({})*({})", "({})^2", "exp({})"]),
        inner,
        inner,
    ),
    max_leaves=30,
)


@settings(max_examples=100)
@given(TEXTS, st.integers(28, 60))
def test_any_formula_is_broken_to_any_width(text, most):
    show, formula = Breakable(), parse(text)
    rows = show.rows(show.formula(formula), most, 0, 4)
    assert all(indent + len(line) <= most for indent, line in rows)
    assert flat(show.formula(formula)) == Notation().formula(formula)
    assert parse("\n".join(row.text for row in rows)) == parse(Notation().formula(formula))


def test_a_line_breaks_at_the_outermost_operator():
    show = Breakable()
    text = show.formula(parse("a*(b + c) + d*(e + f) - g*(h + i + j + k + l + m)/(n + o)"))
    assert [" " * indent + line for indent, line in show.rows(text, 20, 0, 2)] == [
        "a*(b + c)",
        "  + d*(e + f)",
        "  - g*(h + i + j + k",
        "        + l + m)",
        "    /(n + o)",
    ]


@pytest.mark.parametrize(
    "form", [lambda n: slopes(lefkovitch(n)), lambda n: sd.derive(sd.life_expectancy, shrinking(n))]
)
def test_the_print_grows_in_step_with_the_stages(form):
    assert len(str(form(64))) < 2.2 * len(str(form(32)))


@pytest.mark.parametrize(
    ("meanings", "expected"),
    [
        ([f"value of stage {k}, relative to stage 2" for k in (2, 3, 10)], "stage i, relative to"),
        ([f"value of {x}, relative to egg" for x in ("adult", "adult 2", "old")], "of [...], rel"),
        ([f"value of age {k}" for k in (1, 2, 9)], "value of age [...]"),
    ],
)
def test_each_meaning_can_be_read_from_the_legend_of_its_family(meanings, expected):
    name, shared, own = legend(["v_2", "v_3", "v_10"], meanings)
    assert name == "v_i" and expected in shared
    for index, words, meaning in zip(("2", "3", "10"), own, meanings):
        assert re.sub(r"\bi\b", index, shared).replace("[...]", words or "") == meaning


def test_a_note_stands_beside_its_line_or_below_it():
    sheet = sd.derive(sd.growth_rate, sd.Model([["a*b"]]), ["a", "b"])._printed
    text = as_text(sheet, ["x = ", "  = "], ["why", "word " * 19 + "end"])
    assert text.splitlines()[:4] == [
        "x = b    [why]",
        "  = a",
        "    [" + "word " * 18 + "word",
        "     end]",
    ]
    assert r"x = {} & b\quad \text{[50}\mathrm{\%}\text{ of it]}" in as_latex(
        sheet, ["x = {} ", "= {} "], ["50% of it", None]
    )


def test_a_long_head_is_broken_too():
    text = as_text(sd.derive(sd.growth_rate, sd.Model([["a"]]))._printed, ["long " * 30 + "= "])
    assert text.split() == ["long"] * 30 + ["=", "a"] and max(map(len, text.splitlines())) <= 100


def test_a_large_matrix_in_a_condition_is_given_by_its_entries():
    text = str(sd.derive(sd.life_expectancy, shrinking(13), style="explicit")["1"])
    cells = re.findall(r"row (\d+), column (\d+): (.*)", text)
    assert len(cells) == 24 and all(x == f"p_{i}_{j}" for i, j, x in cells)


def test_each_piece_of_mathml_is_whole_and_fits_a_column():
    for form in forms():
        page = as_html(form._printed, lambda show, label: show.name("y"))
        assert (
            ElementTree.fromstring(f"<div>{page.replace('<wbr>', '')}</div>").find(".//b") is None
        )
        assert max(map(mathml_width, re.findall("<math.*?</math>", page))) < 38


def pdflatex(folder, body):
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    start = r"\documentclass{article}\usepackage{amsmath}\begin{document}"
    (folder / "forms.tex").write_text(f"{start}\n{body}\n\\end{{document}}", encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "forms.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, stdin=subprocess.DEVNULL)
    log = (folder / "forms.log").read_text(encoding="latin-1")
    assert done.returncode == 0, log[-1500:]
    return log


def test_whole_displays_fit_the_page_and_break_across_pages(tmp_path):
    displays = [form.code("align") for form in forms()]
    log = pdflatex(tmp_path, "\n\nNext,\n".join(displays))
    assert len(displays) > 24 and not re.findall("Overfull.*|Missing character.*", log)


def test_mathematics_without_delimiters_fits_the_width_of_the_page(tmp_path):
    texts = [form.code("latex") for form in forms()] + [rule.latex() for rule in chain_rules()]
    body = "\n".join(f"\\[{text}\\]" for text in texts)
    assert r"\input" not in body and r"50\%\ \&\ \backslash" in body
    assert not re.findall(r"Overfull \\hbox.*", pdflatex(tmp_path, body))


def test_any_letter_compiles_and_is_no_wider_than_estimated(tmp_path):
    codes = [*range(32, 0x250), *range(0x370, 0x460), *range(0x1EA0, 0x1EB0), 0x2212, 0x1F41F]
    show = Latex()
    texts = [portable(write(chr(k) * 3)) for k in codes for write in (show.name, show.words)]
    texts += [show.name(chr(k)) for k in range(65, 123)]
    body = "\n".join(rf"\setbox0\hbox{{${x}$}}\typeout{{wide \the\wd0}}" for x in texts)
    widths = re.findall(r"^wide ([0-9.]+)pt", pdflatex(tmp_path, body), re.M)
    pairs = zip(texts, map(float, widths), strict=True)
    assert not "; ".join(f"{x}: {width}" for x, width in pairs if width > latex_width(x) + 0.5)
