"""A script cut into statements, each with what it assigns and what else it may change."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

from symdemog._errors import InputError
from symdemog._files.scripts.syntax import Node, Parser
from symdemog._files.scripts.tokens import CLOSING, OPENING, Language, Token

EVERYTHING = "*"

_R_ASSIGNS = ("<-", "=", "<<-")
_R_OPEN_DOORS = {"source", "sys.source", "list2env", ".GlobalEnv", "globalenv", "parent.frame"}
_R_LOADS = {"load", "parse", "str2lang", "str2expression", "environment"}
_R_SETTERS = {"assign", "delayedAssign", "fix", "data", "data.entry", "set", "setattr"}
_BLOCKS = {"for", "parfor", "while", "if", "switch", "try", "function", "do", "unwind_protect"}
_ENDS = {"end", "until", "end_try_catch", "end_unwind_protect", *(f"end{x}" for x in _BLOCKS)}
_DOORS = {"eval", "evalc", "evalin", "assignin", "run", "source", "exec", "globals", "uiimport"}
# Any other word that stands alone may be the name of a script.
_COMMANDS = (
    "clc clf cla clear clearvars close figure hold grid box axis legend colorbar drawnow shg tic "
    "toc format pause who whos else otherwise break continue return catch ans more beep"
)
_WORDS = {*_COMMANDS.split(), *_BLOCKS, *_ENDS}
_PYTHON_BLOCKS = {"for", "while", "if", "elif", "else", "try", "except", "with", "def", "class"}
_IN_PLACE = (
    "fill fill_diagonal put place putmask copyto resize sort reverse append extend insert pop "
    "remove clear update itemset shuffle out at row_swap col_swap row_del col_del"
)


@dataclass
class Statement:
    """``targets`` get ``value``, which is an error if it cannot be parsed.

    The names in ``changes`` may change here in a way that is not followed, and those in
    ``exposes`` at any time, since a function can reach them. ``runs`` may be another script.
    A statement that ``declares`` symbols leaves them without values.
    """

    line: int
    names: set[str]
    targets: list[Node] = field(default_factory=list)
    value: Node | InputError | None = None
    changes: set[str] = field(default_factory=set)
    exposes: set[str] = field(default_factory=set)
    runs: str = ""
    is_in_place: bool = False
    declares: bool = False


def statements_of(tokens: list[Token], language: Language) -> Iterator[Statement]:
    if language is Language.R:
        return _in_r(tokens)
    return _in_python(tokens) if language is Language.PYTHON else _in_matlab(tokens, language)


def _names(tokens: list[Token]) -> set[str]:
    return {token.text.strip("`") for token in tokens if token.kind == "name"}


def _outside(tokens: list[Token], signs: tuple[str, ...], start: int = 0) -> Iterator[int]:
    """The places of the signs that are outside all brackets."""
    depth = 0
    for k in range(start, len(tokens)):
        text = tokens[k].text
        depth += (text in OPENING) - (text in CLOSING)
        if not depth and text in signs:
            yield k


def _pieces(tokens: list[Token], *signs: str) -> list[list[Token]]:
    cuts = [-1, *_outside(tokens, signs), len(tokens)]
    return [tokens[a + 1 : b] for a, b in pairwise(cuts)]


def _in_r(tokens: list[Token]) -> Iterator[Statement]:
    parser = Parser(tokens, Language.R)
    while parser.next.kind != "end":
        if parser.take("\n", ";"):
            continue
        start, line = parser.at, parser.next.line
        try:
            node = parser.expression()
            if parser.next.text not in ("\n", ";", ""):
                parser.fail()
        except InputError as error:
            stop = next(k for k in _outside(tokens, ("\n", ""), start) if k >= parser.at)
            parser.at, parser.depth, parser.within = stop, 0, "{"
            yield _unparsed(tokens[start:stop], error)
            continue
        statement = Statement(line, _names(tokens[start : parser.at]))
        while node.kind in ("()", *_R_ASSIGNS):
            for x in node.parts[:-1]:
                statement.targets.append(x._replace(kind="name") if x.kind == "string" else x)
            node = node.parts[-1]
        statement.value = node
        for whole in (node, *statement.targets):
            for part in whole.walk(skip="function"):
                statement.changes |= _changed_in_r(part, True)
                if part.kind == "function" or part.function in ("quote", "expression"):
                    for inner in part.walk():
                        statement.exposes |= _changed_in_r(inner, part.kind != "function")
        yield statement


def _unparsed(tokens: list[Token], error: InputError) -> Statement:
    """Prose, or R with a slip in it."""
    statement = Statement(tokens[0].line, _names(tokens))
    if tokens[0].kind == "name" and tokens[1:] and tokens[1].text in _R_ASSIGNS:
        statement.targets, statement.value = [Node("name", tokens[0].text.strip("`"))], error
        tokens = tokens[2:]
    signs = {token.text for token in tokens}
    if signs & {"<-", "<<-", "->", "->>", *_R_SETTERS} or any(_outside(tokens, ("=",))):
        statement.changes = _names(tokens)
    return statement


def _changed_in_r(node: Node, is_global: bool) -> set[str]:
    if node.kind in ("<<-", ":=") or (is_global and node.kind in (*_R_ASSIGNS, "%<>%")):
        return {node.parts[0].root}
    if node.function in _R_SETTERS and node.parts[1:]:
        first = node.parts[1]
        is_plain = first.kind == "string" or "ssign" not in node.function
        return {first.root if is_plain and node.keys[0] in (None, "x") else EVERYTHING}
    if node.function in ("do.call", "Map", "mapply", "lapply", "sapply"):
        return {EVERYTHING for x in node.parts if x.text in ("assign", "source", "load", "<-")}
    is_open = node.function in _R_OPEN_DOORS or node.text == ".GlobalEnv"
    if is_open or (is_global and node.function in _R_LOADS):
        return {EVERYTHING}
    return _changed_in_r(Node(node.function, "", node.parts[1:]), is_global) if node.keys else set()


def _parsed(tokens: list[Token], language: Language) -> Node | InputError:
    parser = Parser([*tokens, Token("end", "", 0, False)], language)
    try:
        node = parser.expression()
        return node if parser.next.kind == "end" else parser.fail()
    except InputError as error:
        return error


def _simple(tokens: list[Token], language: Language) -> Statement:
    """A statement of MATLAB or Python, as if it stood in no loop or branch."""
    statement = Statement(tokens[0].line, _names(tokens))
    *lefts, right = _pieces(tokens, "=")
    statement.value = _parsed(right, language)
    for left in lefts:
        target = _parsed(left, language)
        if isinstance(target, Node) and target.kind in ("name", "(", "$"):
            statement.targets.append(target)
        elif isinstance(target, Node) and target.kind in ("[", "[["):
            statement.changes.add(target.root)
        else:
            statement.changes |= _names(left)
    for k, token in enumerate(tokens):
        is_step = token.text in ("+", "-") and k > 0 and tokens[k - 1].text == token.text
        if _is_update(token) or (is_step and not token.is_spaced):
            statement.changes |= _names(tokens[:k])
    if statement.names & _DOORS:
        calls = {a.text for a, b in pairwise(tokens) if b.text == "(" or b.kind == "name"}
        statement.changes |= {EVERYTHING for _ in calls & _DOORS}
    return statement


def _unfollowed(statement: Statement) -> Statement:
    statement.changes |= {target.root for target in statement.targets}
    statement.targets, statement.value = [], None
    return statement


def _in_matlab(tokens: list[Token], language: Language) -> Iterator[Statement]:
    blocks: list[str] = []
    for piece in filter(None, _pieces(tokens[:-1], "\n", ";", ",")):
        first, statement = piece[0].text, _simple(piece, language)
        is_within = bool(blocks) or first in _BLOCKS
        statement.declares = first == "syms"
        is_prose = language is not Language.MATLAB and first.istitle() and first.isalpha()
        if first == "global":
            statement.exposes = statement.names - {first}
        elif first == "load" and not statement.targets:
            statement.changes.add(EVERYTHING)
        elif len(piece) == 1 and statement.names - _WORDS and not is_prose:
            statement.runs = first
        if "function" in blocks or first == "function":  # whose variables are its own
            reaches = {EVERYTHING for _ in statement.names & {"evalin", "assignin"}}
            yield Statement(statement.line, set(), exposes=reaches)
        else:
            yield _unfollowed(statement) if is_within else statement
        for k in _outside(piece, (*_BLOCKS, *_ENDS)):
            if not (k and piece[k - 1].text == "."):
                blocks = [*blocks, piece[k].text] if piece[k].text in _BLOCKS else blocks[:-1]


def _in_python(tokens: list[Token]) -> Iterator[Statement]:
    """An array may have several names, so a change in place spoils all that its block mentions."""
    groups: list[list[list[Token]]] = []
    for line in filter(None, _pieces(tokens[:-1], "\n")):
        if line[0].is_spaced and groups and groups[-1][0][0].text in _PYTHON_BLOCKS:
            groups[-1].append(line)
        else:
            groups += (
                [[line]]
                if line[0].text in _PYTHON_BLOCKS
                else [[x] for x in _pieces(line, ";") if x]
            )
    for group in groups:
        parts = [_simple(line, Language.PYTHON) for line in group]
        names, head = set().union(*(x.names for x in parts)), group[0][0].text
        is_in_place = not names.isdisjoint(_IN_PLACE.split()) or any(map(_sets_in_place, group))
        whole = parts[0]
        if head in _PYTHON_BLOCKS:
            changes = set().union(*(_unfollowed(x).changes for x in parts))
            whole = Statement(whole.line, names, changes=changes)
            if head == "for":
                whole.changes |= _names(_pieces(group[0], "in")[0])
            if head in ("def", "class") and (is_in_place or "global" in names):
                whole.exposes = {EVERYTHING}
        if names & {"symbols", "Symbol"} and head not in _PYTHON_BLOCKS:
            whole = Statement(whole.line, names, declares=True)
        if is_in_place:
            whole.is_in_place = True
            _unfollowed(whole).changes |= names
        yield whole


def _sets_in_place(line: list[Token]) -> bool:
    left = [token for piece in _pieces(line, "=")[:-1] for token in piece]
    return any(map(_is_update, line)) or any(token.text in ("[", ".") for token in left)


def _is_update(token: Token) -> bool:
    """As in ``A *= 2``."""
    return token.kind == "sign" and token.text[-1] == "=" and token.text[0] not in "=<>~!"
