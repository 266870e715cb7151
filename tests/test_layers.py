"""Imports point down and form no circle, wherever in a file they stand."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import symdemog as sd

PACKAGE = Path(__file__).parents[1] / "symdemog"
# From the bottom up. Those that share a line may import each other, one way.
LAYERS = """
    _errors _extras _progress _version
    _arguments _formula
    _algebra
    _backends
    _model
    _demography _forms _files _language
    _verbs
    _analyses
    _vocabulary
    _claims _databases
    _cli _report _plots extend
    __init__ __main__
"""
LEVEL = {name: k for k, line in enumerate(LAYERS.splitlines()) for name in line.split()}
SOURCES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path.read_text(encoding="utf-8")
    for path in PACKAGE.rglob("*.py")
}


def imports_of(source):
    """The package's modules that a source imports. The package itself is ``__init__``."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    found = set()
    for first, *rest in (name.split(".") for name in names):
        if first == "symdemog":
            guesses = (rest, [*rest, "__init__"], rest[:-1], [*rest[:-1], "__init__"])
            found.add(next(name for name in map(".".join, guesses) if name in SOURCES))
    return found


MODELS = [*map(sd.example, ("life-table", "swan")), sd.genet_view(sd.example("teasel"))]
PRIVATE = {name for model in MODELS for name in dir(model) if re.fullmatch("_[a-z_]*[a-z]", name)}
ASKING = r"hasattr\((\w+\.)?(model|view),"
IMPORTS = {module: imports_of(source) for module, source in SOURCES.items()}


def folder(module):
    return module.partition(".")[0]


def test_imports_are_seen_in_every_spelling():
    source = "import symdemog\ndef f():\n    from symdemog._algebra import rules\n"
    source += "if TYPE_CHECKING:\n    from symdemog._errors import warn\n"
    assert imports_of(source) == {"__init__", "_algebra.rules", "_errors"}


def test_imports_point_down():
    upward = [
        (module, other)
        for module, others in IMPORTS.items()
        for other in others
        if LEVEL[folder(other)] > LEVEL[folder(module)]
    ]
    assert upward == []


@pytest.mark.parametrize("unit", [str, folder], ids=["modules", "folders"])
def test_imports_form_no_circle(unit):
    graph = {}
    for module, others in IMPORTS.items():
        graph.setdefault(unit(module), set()).update({*map(unit, others)} - {unit(module)})
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)


def peeks(source):
    """Where a source reads a private attribute of a model, or asks what attributes it has."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute) and node.attr in PRIVATE:
            if ast.unparse(node.value) not in ("self", "super()"):
                yield ast.unparse(node)
        elif isinstance(node, ast.Call) and re.match(ASKING, ast.unparse(node)):
            yield ast.unparse(node)


def test_only_models_know_their_private_attributes():
    assert len(list(peeks("first._entries, hasattr(view.model, 'ages'), self._entries"))) == 2
    outside = (x for module, x in SOURCES.items() if LEVEL[folder(module)] > LEVEL["_model"])
    assert [found for source in outside for found in peeks(source)] == []
