"""Runs the examples in the README, the docs and the notebooks.

In a page, a ``pycon`` block is a doctest, and a ``python`` block is just run. In a ``console``
block each ``$ symdemog`` line is run, and must print what follows it, where ``...`` stands for
anything. A block after ``<!-- file: NAME -->`` is written to that file first, and one after
``<!-- not run -->`` is left alone. The blocks of a page share their names and a scratch folder.
"""

import doctest
import os
import re
import shlex
import sys
from pathlib import Path

import pytest

from symdemog._cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?:^<!-- ([^\n]*?) -->\n+)?^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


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
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_in_page_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", re.sub(r"`[^`]*`", "", text))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda p: p.name)
def test_notebook_runs(path, tmp_path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "clear the outputs"
    nbclient.execute(notebook, cwd=tmp_path, timeout=300)
    assert any(cell.get("outputs") for cell in notebook.cells)
