"""Runs the examples in the README, the docs and the notebooks, and keeps what is stored fresh.

In a page, a ``pycon`` block is a doctest, and a ``python`` block is just run. In a ``console``
block each ``$ symdemog`` line is run, and must print what follows it, where ``...`` stands for
anything. A block after ``<!-- file: NAME -->`` is written to that file first, and one after
``<!-- not run -->`` is left alone. The blocks of a page share their names and a scratch folder.
"""

import doctest
import math
import re
import shlex
import sys
from decimal import Decimal
from pathlib import Path

import pytest

import symdemog
from scripts import ROOT, reference
from symdemog._cli.main import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
DERIVED = [x for x in sorted(ROOT.glob("derivations/*/README.md")) if b"```pycon" in x.read_bytes()]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
BLOCK = re.compile(r"(?:^<!-- ([^\n]*?) -->\n+)?^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
NUMBER = re.compile(r"(-?\d+(?:\.\d*)?(?:e[-+]?\d+)?)")
MACHINE_PATH = re.compile(r"(?<![\w)<])/[\w.-]+/[\w.-]+|\b[A-Z]:\\\w+\\|site-packages")


def run_commands(block, capsys):
    for command, expected in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", block, re.MULTILINE):
        words = shlex.split(command, comments=True)
        assert words[0] == "symdemog", f"only symdemog commands can be run: {command}"
        capsys.readouterr()
        status = main(words[1:])
        captured = capsys.readouterr()
        printed = captured.err + captured.out
        assert status != 2 or expected.startswith("error"), printed
        assert doctest.OutputChecker().check_output(expected or "...", printed, FLAGS), printed


@pytest.mark.filterwarnings("always::symdemog.SymdemogWarning")
@pytest.mark.parametrize("page", PAGES + DERIVED, ids=lambda page: page.name)
def test_examples_in_page(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for note, language, block in BLOCK.findall(page.read_text(encoding="utf-8")):
        if note.startswith("file: "):
            Path(note.removeprefix("file: ")).write_text(block, encoding="utf-8")
        elif note == "not run":
            continue
        elif language == "console":
            run_commands(block, capsys)
        elif language == "python":
            exec(block, names)  # noqa: S102
        elif language == "pycon":
            test = doctest.DocTestParser().get_doctest(block, names, page.name, str(page), 0)
            report = []
            runner = doctest.DocTestRunner(optionflags=FLAGS, verbose=False)
            assert not runner.run(test, out=report.append, clear_globs=False).failed, "".join(
                report
            )
            names = test.globs
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def broken_links(page, text):
    broken = []
    for target in re.findall(r"\]\((?!https?:)([^)]+)", re.sub(r"`[^`]*`", "", text)):
        name, _, anchor = target.partition("#")
        path = page.parent / (name or page.name)
        if not path.exists() or (anchor and anchor not in anchors(path)):
            broken.append(target)
    return broken


def anchors(page):
    return set(map(reference.anchor, re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_in_page_lead_somewhere(page):
    assert broken_links(page, prose(page)) == []


def test_a_missing_page_or_heading_is_a_broken_link():
    text = "[a](#limits) [b](#limit) [c](docs/ltre.md#limitless) [d](docs/none.md) [e](LICENSE)"
    assert broken_links(PAGES[0], text) == ["#limit", "docs/ltre.md#limitless", "docs/none.md"]


def test_the_readme_lists_every_page_and_notebook():
    paths = [path.relative_to(ROOT).as_posix() for path in (*PAGES[1:], *NOTEBOOKS)]
    assert [path for path in paths if f"]({path})" not in prose(PAGES[0])] == []


def test_the_reference_is_fresh_and_complete():
    stored = reference.PAGE.read_text(encoding="utf-8")
    assert stored == reference.page(), "run: python -m scripts.reference"
    explained = re.findall(r"^\| `(\w+).*\S \|$", stored, re.MULTILINE)
    assert set(explained) == set(symdemog.__all__)


def test_a_name_takes_the_topic_of_the_nearest_module_or_folder():
    assert reference.topic_of("_model.kinds.new").title == "Models and files"
    assert reference.topic_of("_model.kinds.age_stage.new").title == "Age and stage"
    with pytest.raises(LookupError, match="growth_by_season has no topic"):
        reference.topic_of("_demography.growth_by_season")


def test_the_package_docstring_lists_the_topics():
    listed = dict(re.findall(r"^(\S.*?)  +(.*)", symdemog.__doc__, re.MULTILINE))
    assert list(listed) == [topic.title for topic in reference.TOPICS]
    for topic, names in reference.names_by_topic().items():
        assert set(listed[topic.title].split(", ")) <= set(names)


def shown(cell):
    """The words and numbers in a cell's outputs, without pictures, markup or alignment."""
    texts = []
    for output in cell.get("outputs", []):
        assert output.output_type != "error", output.evalue
        for kind, text in sorted(output.get("data", {"text/plain": output.get("text")}).items()):
            if kind == "text/html":
                text = re.sub(r"<style.*?</style>|<[^>]*>", " ", text, flags=re.DOTALL)
            texts += [kind, text] if kind.startswith("text/") else [kind]
    return " ".join(" ".join(texts).split())


def same_but_for_rounding(first, second):
    first, second = NUMBER.split(first), NUMBER.split(second)
    return first[::2] == second[::2] and all(map(close, first[1::2], second[1::2]))


def close(first, second):
    """Equal but for rounding noise, which may also tip the last of several printed decimals."""
    x, y = float(first), float(second)
    place = min(Decimal(first).as_tuple().exponent, Decimal(second).as_tuple().exponent)
    tipped = 1.5 * 10.0**place if place <= -3 else 0
    return math.isclose(x, y, rel_tol=1e-9, abs_tol=max(tipped, 1e-11))


@pytest.mark.parametrize(
    ("first", "second", "same"),
    [
        ("λ = 1.1640030471924542", "λ = 1.1640030471924538", True),
        ("error 2.2e-16, 0.0", "error 0, -1.1e-17", True),
        ("0.0416", "0.0417", True),
        ("0.0416", "0.0418", False),
        ("0.5", "0.6", False),
        ("0.25", "-0.25", False),
        ("a_1", "a_2", False),
        ("1 passed", "1 failed", False),
        ("1 2", "1 2 3", False),
    ],
)
def test_only_rounding_is_excused(first, second, same):
    assert same_but_for_rounding(first, second) == same


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_notebook_is_stored_as_it_runs(path):
    nbformat, notebooks = map(pytest.importorskip, ("nbformat", "scripts.notebooks"))
    remedy = f"run: python -m scripts.notebooks notebooks/{path.name}"
    cells = nbformat.read(path, as_version=4).cells
    counts = [cell.execution_count for cell in cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1)), remedy
    stored = list(map(shown, cells))
    assert any(stored)
    assert MACHINE_PATH.findall(" ".join(stored)) == []
    for old, new in zip(stored, map(shown, notebooks.executed(path).cells), strict=True):
        assert same_but_for_rounding(old, new), f"{remedy}\nstored: {old}\nnow: {new}"
    links = " ".join(cell.source for cell in cells if cell.cell_type == "markdown")
    assert broken_links(path, links) == []
