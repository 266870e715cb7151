import base64
import json
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import symdemog as sd
from symdemog._cli.main import main
from symdemog._formula.mathml import MathML
from symdemog._formula.parser import parse

HOSTILE = ["<script>", "=1+1", "50% & up_"]
ODD = sd.Model(
    stages=HOSTILE,
    survival=[[0, 0, 0], ["`<b>$x`", 0.2, 0], [0, "g", "s"]],
    fertility=[[0, 0, "f"], [0, 0, 0], [0, 0, 0]],
    parameters={"<b>$x": 0.5, "g": 0.3, "s": 0.6, "h": 2},
    definitions={"f": "h^2/sqrt(1 + s)"},
    name="</title><script>",
    source="<b>",
)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.links = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "odd.html"
    sd.report(ODD).save(path)
    return path


def test_the_page_holds_its_pictures_and_keeps_names_as_text(saved):
    page = Page(saved.read_text(encoding="utf-8"))
    assert {"math", "mfrac", "msqrt", "img"} <= page.tags
    assert not page.tags & {"script", "b", "link"}
    assert {*HOSTILE, "</title><script>", "<b>$x"} <= set(page.texts)
    assert len(page.links) == 8
    for link in page.links:
        svg = ElementTree.fromstring(
            base64.b64decode(link.removeprefix("data:image/svg+xml;base64,"))
        )
        assert not any(element.tag.endswith("script") for element in svg.iter())


@pytest.mark.parametrize(
    "make",
    [
        lambda: ODD,
        lambda: sd.genet_view(ODD),
        lambda: sd.AgeStageModel(transitions=[ODD.survival], stages=HOSTILE, last_age="die"),
        lambda: sd.delta_method(sd.life_expectancy, ODD, se={"<b>$x": 0.1}),
        lambda: sd.monte_carlo(sd.life_expectancy, ODD, {"<b>$x": [0.1, 0.2]}, wrt=[]),
        lambda: sd.ltre(sd.life_expectancy, ODD, {"<b>$x": 0.1}),
        lambda: sd.random_ltre(sd.life_expectancy, ODD, {"<b>$x": [0.1, 0.2]}),
    ],
)
def test_models_and_results_show_in_jupyter_with_their_names_as_text(make):
    page = Page(make()._repr_html_())
    assert "table" in page.tags and "script" not in page.tags
    assert all(any(name in text for text in page.texts) for name in HOSTILE)


@pytest.mark.parametrize("width", [360, 1200])
def test_a_browser_shows_the_page_without_scrolling_sideways(saved, width):
    if not (browser := shutil.which("chromium")):
        pytest.skip("needs Chromium")
    frame = saved.with_name(f"frame{width}.html")
    frame.write_text(
        f'<iframe width="{width}" height="20000" src="odd.html" onload="'
        "const page = this.contentDocument;"
        "document.title = JSON.stringify([page.documentElement.scrollWidth,"
        'Array.from(page.images, x => x.naturalWidth)])"></iframe>'
    )
    flags = "--headless --no-sandbox --disable-background-networking --allow-file-access-from-files"
    profile = f"--user-data-dir={saved.parent / 'profile'}"
    command = [browser, *flags.split(), profile, "--dump-dom", frame.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    found, pictures = json.loads(re.search(r"<title>(.*)</title>", shown)[1])
    assert found <= width
    assert len(pictures) == 8 and all(pictures)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (sd.Model([[1, 0], [0, 1]]), "not unique"),
        (sd.Model([[0, 0], [0.5, 0]]), "Nothing persists"),
        (sd.Model([[0, "f"], ["s", 0]]), "No value is given for"),
        (sd.Model(survival=[[0, 0], [0.5, 1]], fertility=[[0, 1], [0, 0]]), "∞"),
        (sd.Model(survival=[[0, 0], [0.5, 0.5]], fertility=[[0, None], [0, 0]]), "missing"),
        (sd.example("swan"), "12.198"),
        (sd.markov_chain(sd.example("recruitment")), "that markov_chain makes"),
    ],
)
def test_an_awkward_model_still_gets_a_page(model, expected):
    report = sd.report(model)
    assert expected in "".join(Page(report._repr_html_()).texts)
    assert "Validation" in str(report)


def test_survival_alone_is_reported_by_life_expectancy_with_its_error():
    model = sd.Model(survival=[["s"]], parameters={"s": {"value": 0.8, "se": 0.01}})
    text = str(sd.report(model))
    assert "Not available" not in text and "life_expectancy: passed" in text
    assert "standard error = 0.25\n" in text  # 0.01/(1 - 0.8)^2


def test_a_reason_is_given_once():
    assert str(sd.report(sd.Model([[0, "f"], ["s", 0]]))).count("has no value") == 1


def test_a_large_model_is_spared_what_is_slow_and_shows_no_number_in_doubt():
    size = 70  # Equal stages in a row make the subdominant eigenvalues ill-conditioned.
    survival = 0.63 * np.eye(size) + 0.27 * np.eye(size, k=-1)
    survival[-1, -1] = 0.9
    fertility = np.outer(np.eye(size)[0], 2.0 * (np.arange(size) >= size / 2))
    text = " ".join(str(sd.report(sd.Model(survival=survival, fertility=fertility))).split())
    assert "up to 60 stages" in text and "Too large to validate" in text
    assert "No damping ratio: The matrix is ill-conditioned" in text
    assert "growth rate λ = 0.9" in text


def test_without_matplotlib_the_page_says_what_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.warns(sd.SymdemogWarning, match="no graph or plots"):
        page = Page(sd.report(sd.example("recruitment"))._repr_html_())
    assert "1.164003" in page.texts and "img" not in page.tags


def test_a_report_does_not_overwrite_a_file_of_another_kind(tmp_path, capsys):
    path = tmp_path / "model.toml"
    path.write_text("projection = [[1]]")
    assert main(["report", str(path), "--out", str(path)]) == 2
    assert ".html" in capsys.readouterr().err and path.read_text() == "projection = [[1]]"


def read_back(element):
    """Typeset mathematics as a formula again, the way that a reader would take it."""
    parts = list(map(read_back, element))
    match element.tag:
        case "mfrac" | "msup":
            return "(({}){}({}))".format(parts[0], "/^"[element.tag == "msup"], parts[1])
        case "msqrt":
            return f"sqrt({''.join(parts)})"
        case "mspace":
            return "*"
    return "".join(parts) or element.text.translate(str.maketrans("−·×", "-**"))


FORMULAS = st.recursive(
    st.sampled_from(["a", "b", "2", "0.25", "1e-7"]),
    lambda inner: (
        st.builds("({}){}({})".format, inner, st.sampled_from("+-*/"), inner)
        | st.builds(
            str.format, st.sampled_from(["-({})", "({})^2", "sqrt(({})^2)", "logistic({})"]), inner
        )
    ),
    max_leaves=8,
)


@given(FORMULAS)
def test_a_typeset_formula_reads_as_the_one_typed(text):
    formula, values = parse(text), {"a": 0.37, "b": 1.9}.__getitem__
    shown = ElementTree.fromstring(f"<math>{MathML('ab').formula(formula)}</math>")
    found, expected = parse(read_back(shown)).value_at(values), formula.value_at(values)
    assert found == pytest.approx(expected, rel=1e-6, nan_ok=True)
