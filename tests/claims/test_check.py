"""Whole files: the command, the three outputs, bad claims and the time budget."""

import itertools
import json
import os
import pydoc
import re
import select
import shutil
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path
from unittest.mock import Mock

import flint
import pytest

import symdemog as sd
from benchmarks.models import dense
from symdemog._claims import worker as worker_module
from symdemog._claims.reading import read_paper
from symdemog._claims.worker import Worker
from symdemog._cli.main import main

GOOD = {"model": "state", "quantity": "growth_rate", "printed": "1.164"}
IDENTITY = {"left": "x", "right": "x", "symbols": {"x": "real"}}
MATRIX = {"left": "M", "right": "M", "symbols": {"M": "matrix", "v": "vector"}}
BAD = [
    (GOOD | {"quantity": "growth_rat"}, "Did you mean 'growth_rate'"),
    (GOOD | {"quantity": "growth_rate +"}, "expected a number"),
    (GOOD | {"quantity": "__import__('os')"}, "unknown function"),
    (GOOD | {"quantity": "9^9^9^9"}, "exponent"),
    (GOOD | {"quantity": "stable_stage"}, "has 3 numbers, not 1"),
    (GOOD | {"quantity": "stable_stage[nobody]"}, "unknown label"),
    (GOOD | {"quantity": "S_a(2)"}, "Write * to multiply"),
    (GOOD | {"quantity": "life_expectancy(begin=1)"}, "life_expectancy(start"),
    (GOOD | {"printed": 1.164}, "in quotes"),
    (GOOD | {"printed": "1,164"}, "decimal point"),
    (GOOD | {"printed": "1e999"}, "not a printed number"),
    (GOOD | {"printed": ["1.164"]}, "one number here"),
    (GOOD | {"printed": ""}, "no number is given"),
    (GOOD | {"model": "stat"}, "Did you mean 'state'"),
    (GOOD | {"model": "missing"}, "cannot be read"),
    (GOOD | {"model": ["state"]}, "unknown model"),
    (GOOD | {"at": {"a2": 1}}, "Did you mean 'a_2'"),
    (GOOD | {"at": {"a_2": 2}}, "cannot be negative"),
    (GOOD | {"at": {"a_2": lambda: 1}}, "not data"),
    (GOOD | {"at": 3}, "must be a table"),
    (GOOD | {"formula": "1"}, "exactly one of"),
    (GOOD | {"assume": "S_a < 1"}, "no meaning in a number claim"),
    (GOOD | {"expect": "right"}, "unknown verdict"),
    (GOOD | {"budget": 0}, "budget"),
    (GOOD | {"rounded_inputs": "yes"}, "true, false"),
    (GOOD | {"rounded_inputs": ["S"]}, "unknown parameter or matrix"),
    (GOOD | {"use": "loop"}, "uses itself"),
    (GOOD | {"prnted": "1"}, "Did you mean 'printed'"),
    (GOOD | {"quantity": "S_a", "definitions": {"S_a": "1"}}, "two things"),
    (GOOD | {"quantity": "f", "definitions": {"f": "g", "g": "f"}}, "in terms of itself"),
    ({"model": "state", "quantity": "stable_stage", "formula": "1"}, "vector of 3"),
    ({"model": "state", "quantity": "lambda", "formula": "S_b"}, "unknown name 'S_b'"),
    ({"left": "lambda", "right": "1"}, "needs a model"),
    ({"left": "x", "right": "x"}, "under symbols"),
    (IDENTITY | {"symbols": {"x": "reel"}}, "Did you mean 'real'"),
    (IDENTITY | {"assume": "x >= 0"}, "strict"),
    (IDENTITY | {"order": {"h": 1}}, "not a number in this claim"),
    (IDENTITY | {"order": 2}, "must be a table"),
    (MATRIX | {"sizes": [0]}, "each of sizes must be a whole number from 1"),
    (MATRIX | {"right": "M*v"}, "Write @"),
    (MATRIX | {"right": "M^0.5"}, "whole power"),
    (MATRIX | {"right": "inverse(v)"}, "square matrix"),
    ("text", "a claim is a table"),
]

FILE = """
title = "A <b>paper</b>"
[models]
state = "recruitment"

[[claim]]
label = "λ | *as printed* <script>\\u001b"
note = "See <img src=x> and $a<b$."
at = { a_2 = 0.9 }
quantity = "growth_rate"
printed = 1.160

[[claim]]
label = "R0"
quantity = "net_reproductive_rate"
formula = "S_o*a_1*B_1 + S_o*S_a*B_2/(1 - S_a)"
"""


def test_each_bad_claim_is_reported_in_its_place():
    found = sd.check(
        {
            "models": {"state": "recruitment", "missing": "no-such-file.toml"},
            "shared": {"loop": {"use": "loop"}},
            "claim": [GOOD, *(claim for claim, _ in BAD), GOOD],
        }
    )
    assert [found[0].verdict, found[-1].verdict, found.passed] == ["agrees", "agrees", False]
    for verdict, (claim, message) in zip(list(found)[1:], BAD):
        assert verdict.verdict == "undecided"
        assert message in verdict.error, claim
    assert "with an error" in found.markdown()
    assert found.table.shape == (len(BAD) + 2, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no claims"),
        ("[claim]\nlabel = 'x'", "double brackets"),
        ("[[claims]]", "Did you mean 'claim'"),
        ("format = 2", "Upgrade"),
        ("projection = [[1]]", "this is a model"),
        ("models = 3\n[[claim]]", "must be a table"),
        ("printed = 1,16", "not valid TOML"),
    ],
)
def test_bad_file_is_refused(tmp_path, capsys, text, message):
    (tmp_path / "claims.toml").write_text(text)
    assert main(["check", str(tmp_path / "claims.toml")]) == 2
    assert message in capsys.readouterr().err


def test_command_prints_json_and_writes_a_page(tmp_path, capsys):
    (path := tmp_path / "claims.toml").write_text(FILE, encoding="utf-8")
    assert main(["check", str(path), "--json", "--out", str(tmp_path / "page.md")]) == 1
    number, formula = json.loads(capsys.readouterr().out)["claims"]
    assert (number["verdict"], round(number["value"], 6)) == ("agrees", 1.159557)
    assert number["cells"][0]["printed"] == "1.160"
    assert (formula["label"], formula["verdict"]) == ("R0", "refuted")
    assert re.fullmatch(r"\d/\d", formula["counterexample"]["a_2"])
    page = (tmp_path / "page.md").read_text(encoding="utf-8")
    assert r"\frac{S_{o} \, S_{a} \, B_{2}}{1 - S_{a}}" in page
    assert r"λ \| \*as printed\*" in page
    assert not re.search("<[a-z/]|\x1b", page)


@pytest.mark.parametrize(
    ("more", "status"),
    [('expect = "refuted"', 0), ('expect = "proved"', 1), ("[[claim]]\nleft = 1", 2)],
    ids=["as expected", "not as expected", "bad claim"],
)
def test_exit_status(tmp_path, capsys, more, status):
    (path := tmp_path / "claims.toml").write_text(FILE + more, encoding="utf-8")
    assert main(["check", str(path)]) == status
    assert "counterexample: S_o = " in capsys.readouterr().out


def test_page_never_replaces_the_claims(tmp_path):
    (path := tmp_path / "claims.toml").write_text(FILE, encoding="utf-8")
    assert main(["check", str(path), "--out", str(path)]) == 2
    assert path.read_text(encoding="utf-8") == FILE


def test_shared_tables_are_joined():
    shared = {
        "a": {"symbols": {"x": "real"}, "assume": "x > 0", "right": "1"},
        "b": {"use": "a", "symbols": {"y": "real"}, "right": "2"},
    }
    entry = {"use": "b", "left": "x", "assume": "0 < y < 1"}
    (claim,) = read_paper({"shared": shared, "claim": [entry]}).claims
    assert (list(claim.symbols), len(claim.assume), str(claim.sides[1])) == (["x", "y"], 3, "2")


def test_claim_that_outruns_its_budget_is_undecided_and_the_next_is_checked():
    hard = {"model": "dense", "left": "projection @ stable_stage", "right": "lambda*stable_stage"}
    models = {"dense": dense(12), "state": "recruitment"}
    first, second = sd.check({"models": models, "claim": [hard | {"budget": 0.5}, GOOD]})
    assert (first.verdict, first.error, second.verdict) == ("undecided", None, "agrees")
    assert "budget of 0.5 seconds" in first.reason


def test_budget_holds_inside_one_call_of_flint():
    """Factoring the product of these two primes would take years."""
    number = flint.fmpz(2**521 - 1) * (2**607 - 1)
    with closing(Worker()) as worker:
        assert worker.run(5, iter, [1, 2]) == (2, "done", "")
        start = time.monotonic()
        assert worker.run(0.3, flint.fmpz.factor, number).stop == "time"
        assert time.monotonic() - start < 30


def test_next_task_has_the_same_process_unless_that_has_ended():
    asked = (5, itertools.starmap, os.getpid, [()])
    with closing(Worker()) as worker:
        first = worker.run(*asked)
        assert worker.run(*asked) == first
        worker._process.kill()
        second = worker.run(*asked)
    assert (second.stop, second.last != first.last) == ("done", True)


def test_task_that_is_interrupted_does_not_hold_up_the_next(monkeypatch):
    with closing(Worker()) as worker:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(worker_module, "_has_used", Mock(side_effect=KeyboardInterrupt))
            worker.run(5, map, time.sleep, [600])
        assert worker.run(1, iter, [7]) == (7, "done", "")


def test_time_spent_waiting_is_not_charged():
    with closing(Worker()) as worker:
        assert worker.run(0.5, map, time.sleep, [0.8]).stop == "done"


def test_a_library_can_be_loaded_in_the_middle_of_a_task():
    with closing(Worker()) as worker:
        found = worker.run(20, map, pydoc.locate, ["scipy.optimize.brentq.__name__"])
    assert found == ("brentq", "done", "")


@pytest.mark.parametrize(
    ("owner", "name", "value", "message"),
    [
        (worker_module, "_START", "import time; time.sleep(600)", "no answer in 0.5 seconds"),
        (worker_module, "_START", "raise SystemExit(3)", "ended with status 3"),
        (sys, "executable", "no-such-python", "no-such-python cannot be run"),
    ],
    ids=["hangs", "ends", "missing"],
)
def test_a_worker_that_does_not_start_is_an_error(monkeypatch, owner, name, value, message):
    monkeypatch.setattr(owner, name, value)
    if "no answer" in message:
        monkeypatch.setattr(worker_module, "_SECONDS_TO_START", 0.5)
    with closing(Worker()) as worker, pytest.raises(sd.SymdemogError, match=message):
        worker.run(5, iter, ["more than a pipe holds" * 10**5])


def can_watch_a_process():
    try:
        os.close(os.pidfd_open(os.getpid()))
    except (AttributeError, OSError):  # not Linux, or an old one, or a Python built for one
        return False
    return True


@pytest.mark.skipif(not can_watch_a_process(), reason="needs os.pidfd_open")
def test_worker_ends_when_the_command_is_killed():
    script = (
        "import flint; from symdemog._claims.worker import Worker\n"
        "worker = Worker(); worker.run(5, iter, []); print(worker._process.pid, flush=True)\n"
        "worker.run(60, flint.fmpz.factor, flint.fmpz(2**521 - 1) * (2**607 - 1))"
    )
    root = Path(__file__).parents[2]
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, cwd=root
    ) as first:
        worker = os.pidfd_open(int(first.stdout.readline()))
        time.sleep(0.2)
        first.kill()
    ended = select.select([worker], [], [], 20)[0]
    os.close(worker)
    assert ended


def test_notebook_gets_mathematics_between_dollar_signs():
    found = sd.check({"claim": [IDENTITY]})
    assert "```math\nx = x\n```" in found.markdown()
    assert "$$\nx = x\n$$" in found._repr_markdown_()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_mathematics_of_the_published_pages_is_valid_latex(tmp_path):
    pages = (Path(__file__).parents[2] / "derivations").glob("*/claims.toml")
    texts = [(page.parent / "README.md").read_text(encoding="utf-8") for page in pages]
    formulas = [
        x for text in texts for x in re.findall(r"^```math\n(.*?)\n```$", text, re.M | re.S)
    ]
    assert len(formulas) > 100
    body = "\n".join(rf"\[{x}\]" for x in formulas)
    start = r"\documentclass{article}\usepackage{amsmath}\begin{document}"
    (tmp_path / "all.tex").write_text(start + body + r"\end{document}", encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "all.tex"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert result.returncode == 0, result.stdout[-800:]
