"""The expressions of R and of MATLAB as trees. Those of Python are read as MATLAB's."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

from symdemog._errors import InputError
from symdemog._files.scripts.tokens import CLOSING, OPENING, Language, Token
from symdemog._formula.parser import MOST_NESTING


class Node(NamedTuple):
    """``kind`` is a sign or a word. The first part of a call or an index is what it applies to.

    ``keys`` are the names of the arguments, which follow it.
    """

    kind: str
    text: str = ""
    parts: tuple[Node, ...] = ()
    keys: tuple[str | None, ...] = ()

    def walk(self, skip: str = "") -> Iterator[Node]:
        """Every node, but for those within one of the kind ``skip``."""
        pending = [self]
        while pending:
            yield (node := pending.pop())
            if node.kind != skip:
                pending += node.parts

    @property
    def function(self) -> str:
        """The name that is called, or "" if this is no call."""
        return self.parts[0].text if self.kind == "call" else ""

    @property
    def root(self) -> str:
        """The variable that changes if this is assigned to: A in ``diag(A[-1, ])``."""
        node = self
        while node.parts:
            node = node.parts[node.kind == "call" and len(node.parts) > 1]
        return node.text


EMPTY = Node("empty")


def _powers(levels: str) -> dict[str, int]:
    return {sign: k for k, level in enumerate(levels.split(" , "), 1) for sign in level.split()}


_R = _powers(
    "? , = , <- <<- := , -> ->> , ~ , | || , & && , ! , == != < > <= >= , + - , * / , %% |> , : , "
    "sign , ^ **"
)
_OTHER = _powers("| || , & && , == ~= != < > <= >= , : , + - , * / .* ./ @ , sign , ^ .^ **")
_MODULES = ("np", "numpy", "math", "sp", "sympy")


class Parser:
    def __init__(self, tokens: list[Token], language: Language) -> None:
        self.tokens, self.language, self.is_r = tokens, language, language is Language.R
        self.powers = _R if self.is_r else _OTHER
        self.at = self.depth = 0
        # "(" where a line end means nothing, "[" where a space parts entries, and otherwise "{".
        self.within = "{"

    @property
    def next(self) -> Token:
        while self.within == "(" and self.tokens[self.at].kind == "newline":
            self.at += 1
        return self.tokens[self.at]

    def take(self, *texts: str) -> bool:
        found = self.next.text in texts
        self.at += found
        return found

    def fail(self) -> NoReturn:
        word = self.next.text.strip()[:40]
        raise InputError(f"{repr(word) if word else 'the end of the line'} is not understood here.")

    def expression(self, least: int = 0) -> Node:
        if self.depth > 2 * MOST_NESTING:
            raise InputError("the brackets nest too deep.")
        self.depth += 1
        left = self._operand()
        while True:
            sign = self.next.text
            is_special = len(sign) > 1 and sign[0] == "%"
            power = self.powers.get("%%" if is_special else sign, 0)
            if power <= least or sign in ("!", "sign") or self._starts_entry():
                break
            self.at += 1
            is_power = power > self.powers["sign"]
            if is_power and not self.is_r:
                left = self._power(left, sign)
                continue
            right = self.expression(power - (is_power or (self.is_r and power <= _R["<-"])))
            if sign == "|>" and right.kind == "call":
                parts = (right.parts[0], left, *right.parts[1:])
                left = Node("call", "", parts, (None, *right.keys))
            elif sign.startswith("->"):
                left = Node("<-" if sign == "->" else "<<-", "", (right, left))
            else:
                left = Node("^" if is_power else sign, "", (left, right))
        self.depth -= 1
        return left

    def _power(self, base: Node, sign: str) -> Node:
        exponent = self.expression(self.powers["sign"])
        inner = exponent.parts[0] if exponent.kind == "sign" else exponent
        if inner.kind in ("^", ".^", "'"):
            raise InputError("languages differ on the order of the powers here. Add brackets.")
        return Node(sign.replace("**", "^"), "", (base, exponent))

    def _starts_entry(self) -> bool:
        """As in MATLAB, ``[a - b]`` has one entry and ``[a -b]`` has two."""
        if self.within != "[" or not self.next.is_spaced:
            return False
        is_sign = self.next.text in ("+", "-") and not self.tokens[self.at + 1].is_spaced
        return is_sign or self.next.text in OPENING

    def _operand(self) -> Node:
        while self.is_r and self.take("\n"):
            pass
        token = self.next
        if self.take("-", "+", "!", "~"):
            power = self.powers.get(token.text, 0) if token.text in "!~" else self.powers["sign"]
            return Node("sign", token.text, (self.expression(power),))
        node = self._atom()
        while not self._starts_entry():
            sign = self.next.text
            if self.take("("):
                node = self._arguments("call" if self.is_r else "(", node, ")")
            elif self.take("["):
                kind = "[[" if self.is_r and self.take("[") else "["
                node = self._arguments(kind, node, "]")
                self.at += kind == "[["
            elif not self.is_r and self.take("{"):
                node = self._arguments("[[", node, "}")
            elif not self.is_r and self.take("'", ".'"):
                node = Node("'", "", (node,))
            elif self.take(*(("$", "@", "::", ":::") if self.is_r else (".",))):
                if self.next.kind not in ("name", "string"):
                    self.fail()
                member = self._atom().text
                is_module = "::" in sign or (not self.is_r and node.text in _MODULES)
                node = Node("name", member) if is_module else Node("$", member, (node,))
            else:
                break
        return node

    def _atom(self) -> Node:
        kind, text = self.next[:2]
        if kind not in ("number", "string", "name") and text not in (*OPENING, "\\"):
            self.fail()
        self.at += 1
        if kind == "number":
            return Node(kind, text)
        if kind == "string":
            return Node(kind, _unescaped(text, self.language))
        if self.is_r and text in ("function", "\\", "if", "for", "while", "repeat", "{"):
            return self._control(text)
        if kind == "name":
            return Node(kind, text.strip("`"))
        if text == "(":
            outer, self.within = self.within, "("
            inner = self.expression()
            if not self.take(")"):
                self.fail()
            self.within = outer
            return Node("()", "", (inner,))
        if self.is_r or text == "\\":
            self.at -= 1
            self.fail()
        return self._rows(text)

    def _arguments(self, kind: str, owner: Node, closing: str) -> Node:
        outer, self.within = self.within, "("
        parts, keys = [], []
        is_open = not self.take(closing)
        while is_open:
            key = None
            if self.next.kind in ("name", "string") and self.tokens[self.at + 1].text == "=":
                key = self._atom().text
                self.at += 1
            is_empty = self.next.text in (",", closing) or (not self.is_r and self.take(":"))
            parts.append(EMPTY if is_empty else self.expression())
            keys.append(key)
            if not (is_open := self.take(",")) and not self.take(closing):
                self.fail()
        self.within = outer
        return Node(kind, "", (owner, *parts), tuple(keys))

    def _control(self, word: str) -> Node:
        """A function, or a branch, a loop or a block of R."""
        parts = []
        if word == "{":
            outer, self.within = self.within, "{"
            while not self.take("}"):
                if not self.take("\n", ";"):
                    parts.append(self.expression())
            self.within = outer
            return Node("control", "", tuple(parts))
        if word != "repeat" and not self.take("("):
            self.fail()
        if word == "for":
            parts.append(Node("<-", "", (self._atom(), EMPTY)))
            self.take("in")
        if word != "repeat":
            parts.append(self._arguments("head", EMPTY, ")"))
        parts.append(self.expression())
        after = self.at
        while self.tokens[after].kind == "newline":
            after += 1
        if word == "if" and self.tokens[after].text == "else":
            self.at = after + 1
            parts.append(self.expression())
        return Node("function" if word in ("function", "\\") else "control", "", tuple(parts))

    def _rows(self, opening: str) -> Node:
        """What is between MATLAB's brackets or braces, or a list of Python."""
        outer, closing = self.within, CLOSING[OPENING.index(opening)]
        is_inner = self.language is not Language.MATLAB and outer != "{"
        signs = self._signs_until_closed() if is_inner or self.language is Language.PYTHON else ()
        is_list = ";" not in signs and (is_inner or self.language is Language.PYTHON)
        is_list &= outer == "[" or self.language is Language.PYTHON
        self.within = "(" if is_list and "," in signs else "["
        rows: list[list[Node]] = [[]]
        while not self.take(closing):
            if is_list and self.take("\n"):  # NumPy wraps long rows
                continue
            if self.take(";", "\n"):
                rows.append([])
                continue
            is_dash = self.next.text == "-" and self.tokens[self.at + 1].text in ",;]\n"
            rows[-1].append(
                Node("number", "0") if is_dash and self.take("-") else self.expression()
            )
            is_parted = self.take(",") or (self.within == "[" and self.next.is_spaced)
            if not is_parted and self.next.text not in (";", "\n", closing):
                self.fail()
        self.within = outer
        return Node("rows", opening, tuple(Node("row", "", tuple(row)) for row in rows if row))

    def _signs_until_closed(self) -> set[str]:
        signs, depth, at = set(), 0, self.at
        while depth >= 0:
            text, at = self.tokens[at].text, at + 1
            depth += (text in OPENING) - (text in CLOSING)
            if not depth and text in (",", ";"):
                signs.add(text)
        return signs


def _unescaped(text: str, language: Language) -> str:
    if text[0] == "'" and language in (Language.MATLAB, Language.BRACKETS):
        return text[1:-1].replace("''", "'")
    return re.sub(r"""\\(["'\\])""", r"\1", text[1:-1])
