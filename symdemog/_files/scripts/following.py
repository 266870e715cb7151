"""The variables of a script at its end.

Every statement is tried in turn. One that cannot be followed spoils only what it may change, and
whatever is later made from that. So a fault counts just if the matrix depends on it.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import islice

from symdemog._errors import InputError
from symdemog._files.limits import MOST_STATEMENTS
from symdemog._files.scripts.arrays import Array, Value
from symdemog._files.scripts.choice import NAMELESS, matrices_in
from symdemog._files.scripts.evaluation import REMEDY, Evaluator
from symdemog._files.scripts.matlab import Matlab
from symdemog._files.scripts.r import R
from symdemog._files.scripts.statements import EVERYTHING, Statement, statements_of
from symdemog._files.scripts.syntax import Node
from symdemog._files.scripts.tokens import Language, tokens_of

_ANALYSES = {"eig", "eigs", "eigvals", "eigen", "lambda", "eigen.analysis", "vitalsens"}
_WRITERS = {"matrix", "rbind", "cbind", "structure", "data.frame", "expression", "list", "zeros"}
_WRAPPERS = {"t", "as.matrix", "array", "asarray", "Matrix", "transpose", "unname"}
_NOT_RUN = f"and scripts are not run. {REMEDY}"


class LocatedError(InputError):
    """An error that names its line already."""


@dataclass
class Variable:
    """``value`` is the last that was known, which ``error`` overrules.

    ``sources`` are the variables that it was made from, at any remove. ``role`` is "written" for
    what is typed out or filled in, "blank" for zeros or an identity, "sum" for a sum of matrices,
    "copy", or "result". ``node`` is what was assigned, if its numbers have not changed since, and
    ``step`` counts the statements up to their last change. The other numbers are lines.
    """

    line: int
    value: Value | None = None
    error: InputError | None = None
    sources: set[str] = field(default_factory=set)
    role: str = "result"
    node: Node | None = None
    step: int = 0
    analysed: int = 0
    changed_since: int = 0
    replaced: int = 0
    is_cleared: bool = False

    @property
    def holds_matrix(self) -> bool:
        return self.value is not None and any(matrices_in(self.value, ()))

    @property
    def is_written(self) -> bool:
        return self.role in ("written", "sum") and self.holds_matrix


class Script:
    def __init__(self, text: str, language: Language, origin: str) -> None:
        self.origin, self.step = origin, 0
        self.variables: dict[str, Variable] = {}
        self.evaluator: Evaluator = (
            R(self.known) if language is Language.R else Matlab(self.known, language)
        )
        found = statements_of(tokens_of(text, language, origin), language)
        if len(statements := list(islice(found, MOST_STATEMENTS + 1))) > MOST_STATEMENTS:
            raise InputError(
                f"{origin}: the script is above the limit of {MOST_STATEMENTS:,} statements."
            )
        self.exposed = {name: x.line for x in statements for name in x.exposes}
        for self.step, statement in enumerate(statements):
            self._follow(statement)

    def known(self, name: str) -> Value | None:
        if (variable := self.variables.get(name)) and variable.error:
            raise variable.error
        return variable.value if variable else None

    def has_matrix_among(self, names: Iterable[str]) -> bool:
        return any(name in self.variables and self.variables[name].is_written for name in names)

    def _error(self, line: int, problem: object) -> InputError:
        if isinstance(problem, LocatedError):
            return problem
        return LocatedError(f"{self.origin}, line {line}: {problem}")

    def _follow(self, statement: Statement) -> None:
        line, node, targets = statement.line, statement.value, statement.targets
        mentioned = statement.names & self.variables.keys()
        sources = mentioned.union(*(self.variables[name].sources for name in mentioned))
        for name in mentioned if statement.names & _ANALYSES else ():
            self.variables[name].analysed = line
        changes = statement.changes | (sources if statement.is_in_place else set())
        if EVERYTHING in changes or (statement.runs and statement.runs not in mentioned):
            changes = changes - {EVERYTHING} | self.variables.keys()
        for name in changes | (mentioned if statement.declares else set()):
            self._spoil(name, line, f"this may change {name}, {_NOT_RUN}", sources)
        if statement.names & {"clear", "clearvars", "rm"} and not targets:
            for name in mentioned or self.variables:
                self.variables[name].is_cleared = True
        if not targets and isinstance(node, Node) and _is_typed(node):
            targets = [Node("name", f"{NAMELESS}{line}")]
        for target in reversed(targets):
            assert node is not None
            self._assign(target, node, line, sources - {target.root})
            if place := self.exposed.get(target.root) or self.exposed.get(EVERYTHING):
                problem = f"a function may change {target.root}, {_NOT_RUN}"
                self._spoil(target.root, place, problem, set())
            if target.kind == "name" and target.root in mentioned:
                node = target  # in a <- b <- b + 1, the sum is not to be taken again

    def _spoil(self, name: str, line: int, problem: object, sources: set[str]) -> None:
        variable = self.variables.setdefault(name, Variable(line))
        variable.error = variable.error or self._error(line, problem)
        variable.sources, variable.node = variable.sources | sources - {name}, None
        is_room = variable.role == "blank" and not self.has_matrix_among(variable.sources)
        if is_room or variable.role == "copy":
            variable.role = "written"

    def _assign(self, target: Node, node: Node | InputError, line: int, sources: set[str]) -> None:
        name, is_whole = target.root, target.kind == "name"
        old = self.variables.get(name)
        if isinstance(node, Node) and node.kind == "function" and isinstance(self.evaluator, R):
            self.evaluator.defined |= {name}
        new = Variable(line, sources=sources, step=self.step)
        try:
            new.value = self._value(target, node, line)
        except (InputError, RecursionError) as error:
            problem = error if isinstance(error, InputError) else "the formulas nest too deep."
            if not is_whole or (old and old.is_written):
                return self._spoil(name, line, problem, sources)
            new.value, new.error = old.value if old else None, self._error(line, problem)
        new.role = self._role(node, new) if is_whole else "written"
        if old and target.function in ("dimnames", "rownames", "colnames", "names"):
            new = replace(old, value=new.value)
        elif old and (not is_whole or (old.holds_matrix and _extends(node, name))):
            role = old.role if old.role in ("sum", "result") else "written"
            new = replace(old, value=new.value, error=new.error, role=role, node=None)
            new.sources, new.step = old.sources | sources, self.step
            new.changed_since = line if old.analysed else 0
        elif old and old.is_written:
            problem = f"{name} is assigned twice, first on line {old.line}. Keep the one meant."
            return self._spoil(name, line, problem, sources)
        elif is_whole:
            new.node, new.replaced = node if isinstance(node, Node) else None, line if old else 0
        self.variables[name] = new

    def _value(self, target: Node, node: Node | InputError, line: int) -> Value:
        if isinstance(node, InputError):
            raise node
        name, is_whole = target.root, target.kind == "name"
        if not is_whole and name in self.variables and self.variables[name].is_cleared:
            raise InputError(f"{name} is filled in again after it was cleared. Keep one version.")
        value = self.evaluator.assigned(target, self.evaluator.value(node))
        if not is_whole and isinstance(value, Array) and not value.is_vector:
            return value
        if isinstance(value, Array) and value.cells.shape == (1, 1) and _is_typed(node):
            return replace(value, cells=value.cells.copy())  # a matrix of one stage is no rate
        return self.evaluator.rates.named(value, name, line)

    def _role(self, node: Node | InputError, new: Variable) -> str:
        if isinstance(node, InputError):
            return "written"
        if _unwrapped(node).kind == "name":
            return "copy"
        terms = [x.text for x in terms_of(node) if x.kind == "name"]
        if node.kind == "+" and self.has_matrix_among(terms):
            return "sum"
        if new.error:
            is_typed = _is_typed(node) and not self.has_matrix_among(new.sources)
            return "result" if not is_typed else "blank" if _is_fill(node) else "written"
        if isinstance(new.value, Array) and _is_blank(new.value):
            return "blank"
        is_typed = _is_typed(node) and isinstance(new.value, Array)
        return "written" if is_typed or not self.has_matrix_among(new.sources) else "result"


def terms_of(node: Node) -> list[Node]:
    terms = []
    while node.kind == "+":
        node, term = node.parts
        terms.append(term)
    return [node, *terms]


def _called(node: Node) -> str:
    return node.parts[0].text if node.kind in ("call", "(") else ""


def _unwrapped(node: Node) -> Node:
    """What is within brackets, a transpose or a change of type."""
    while node.kind in ("()", "'") or (_called(node) in _WRAPPERS and node.parts[1:]):
        node = node.parts[bool(_called(node))]
    return node


def _is_typed(node: Node) -> bool:
    """Whether a matrix is typed out here, perhaps within arithmetic."""
    pending = [node]
    while pending:
        node = _unwrapped(pending.pop())
        if (node.kind, node.text) == ("rows", "[") or _called(node) in _WRITERS:
            return True
        pending += node.parts if node.kind in ("+", "-", "*", "/") else ()
    return False


def _is_fill(node: Node) -> bool:
    """Whether a statement that failed made no rates anyway: it is room for results, or a row."""
    if node.kind == "rows":
        return len(node.parts) < 2 and not any(x.kind == "rows" for x in node.parts[0].walk())
    is_plain = node.parts[1:] and node.parts[1].text in ("0", "NA")
    return _called(node) in ("zeros", "data.frame", "list", "expression") or bool(is_plain)


def _is_blank(array: Array) -> bool:
    cells = set(array.flat)
    if cells == {"0", "1"} and array.is_square:
        return set(array.cells.diagonal()) == {"1"} and array.flat.count("1") == len(array.cells)
    return len(cells) == 1 and cells <= {"0", "1", "NA"}


def _extends(node: Node | InputError, name: str) -> bool:
    """Whether this goes on building a variable: by a sum, a transpose or a change of type."""
    terms = terms_of(node) if isinstance(node, Node) else []
    return any(x.kind == "name" and x.text == name for x in map(_unwrapped, terms))
