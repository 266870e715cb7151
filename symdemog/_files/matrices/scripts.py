"""The matrices and parameters that a script in R, MATLAB or Python writes out.

Nothing is run. A statement that is not understood is passed over only if it cannot have changed
what is read.
"""

from __future__ import annotations

import re
from dataclasses import replace

from symdemog._errors import InputError, located
from symdemog._files.matrices.blocks import Block, collected, part_named
from symdemog._files.matrices.expressions import (
    NAME,
    Evaluator,
    Table,
    Value,
    Vector,
    pieces,
    strings,
)
from symdemog._files.options import Options
from symdemog._files.rows import Row
from symdemog._formula.parser import parse
from symdemog._model.base import PARTS
from symdemog._model.entries import MOST_STAGES, too_many_stages

_STARTS = re.compile(
    rf"(?m)(?:^|;)[ \t>]*(?:{NAME}\s*(?:<-|=)\s*)?"
    r"(?:(?:t|as\.matrix|(?:np|numpy|sp|sympy)\.\w+|array|Matrix)\(\s*)*"
    r"(?:(?:matrix|rbind|cbind|structure|zeros|data\.frame)\s*\(|\[(?!,\d+\]|\d+,\]))"
)
_ASSIGNMENT = re.compile(
    rf"(?s)\s*(?:(dimnames|rownames|colnames)\(\s*({NAME})\s*\)|({NAME})\s*(?:[\[(]([^=<]*)[\])])?)"
    r"\s*(?:<-|=(?!=))(.*)"
)
_MOST_STATEMENTS = 20_000
_R = re.compile(r"<-|(?<![\w.])(?:c|matrix|rbind|cbind|structure)\s*\(")


def is_script(text: str) -> bool:
    # A stage may be named "[0,5)", so a bracket counts only if no table row goes on after it.
    is_table = re.search(r"(?m)^\[(?!\d+,\])[^\[\]()\n]*[\])][ \t]*[,;\t]?[ \t]*[\d.]", text)
    return bool(_STARTS.search(text[:1_000_000])) and not is_table


def script_blocks(text: str, origin: str, options: Options) -> list[Block]:
    """A block for each matrix, and one of the parameters that the matrices use."""
    script = _Script(is_r=bool(_R.search(text)))
    line = 1
    with located(origin):
        statements = pieces(_without_comments(text, script.is_r), "\n;")
    if len(statements) > _MOST_STATEMENTS:
        raise InputError(f"{origin}: the script is above the limit of {_MOST_STATEMENTS:,} lines.")
    pending = ""
    for statement in statements:
        whole = pending + statement
        pending = (
            whole + " " if script.is_r and re.search(r"(?:<-|[-+*/^=])\s*$", whole[-80:]) else ""
        )
        if whole.strip() and not pending:
            script.read(whole.strip(), f"{origin}, line {line}", line)
        line += statement.count("\n") + statement.endswith_newline
    return script.blocks(origin)


def _without_comments(text: str, is_r: bool) -> str:
    if text.lstrip().startswith(">"):  # a copy of the console: what has no prompt is output
        text = re.sub(
            r"(?m)^(?:>>?>?|\+) ?(.*)$|^(.*)$", lambda m: m[1] or ("" if is_r else m[2] or ""), text
        )
    text = re.sub(r"(?ms)^ *%\{ *$.*?(?:^ *%\} *$|\Z)", lambda m: "\n" * m[0].count("\n"), text)
    comment = "#.*" if is_r else r"[#%].*|\.\.\..*\n"
    return re.sub(rf"({strings(is_r)})|{comment}", lambda m: m[1] or " ", text)


class _Script:
    def __init__(self, is_r: bool) -> None:
        self.is_r, self.cells = is_r, 0
        self.values: dict[str, Value | InputError] = {}
        self.lines: dict[str, int] = {}
        self.texts: dict[str, str] = {}

    def read(self, statement: str, place: str, line: int) -> None:
        targets = []
        while match := _ASSIGNMENT.fullmatch(statement):
            if match[4] is not None and statement[match.start(4) - 1] == "[" and not self.is_r:
                break  # Python counts from 0, and is refused below
            targets.append(match.groups()[:4])
            statement = match[5].strip()
        is_control = re.match(r"(?:for|while|if|repeat|switch|function|def)\b", statement)
        if (
            is_control
            or re.search(r"<<-|->|\bassign\(", statement)
            or (not targets and re.search(r"<-|[-+*/\])}] *=(?!=)", statement))
        ):
            raise InputError(
                f"{place}: {statement[:40]!r} may change the matrix, and scripts are not run. "
                "Keep only the lines that write it out, or save it with write.csv or writematrix."
            )
        if not targets and _STARTS.match(statement):
            targets = [(None, None, f"line {line}", None)]
        for function, owner, name, index in reversed(targets):
            name = (name or owner).strip("`")
            try:
                with located(place):
                    self.values[name] = self._assigned(name, function, index, statement)
            except InputError as error:
                touched = [name, *re.findall(NAME, index or "")]
                is_read = any(isinstance(self.values.get(x), Table) for x in touched)
                if is_read or _STARTS.match(statement):
                    raise
                self.values[name] = error
            if name not in self.lines and isinstance(value := self.values[name], Table | Vector):
                self.cells += (
                    len(value.items) if isinstance(value, Vector) else len(value.rows) ** 2
                )
                if self.cells > 4 * MOST_STAGES**2:
                    raise InputError(f"{place}: {too_many_stages()}")
            self.lines.setdefault(name, line)
            self.texts[name] = statement

    def _assigned(self, name: str, function: str | None, index: str | None, text: str) -> Value:
        evaluator = Evaluator(self.values, self.is_r)
        value, old = evaluator.value(text), self.values.get(name)
        if function is None and index is None:
            if name in self.values:
                raise InputError(f"{name} is assigned twice. Keep the one that is meant.")
            return value
        if not isinstance(old, Table):
            raise InputError(f"this may change the matrix, but {name} is none that is written out.")
        if function == "dimnames":
            return evaluator.labelled(old, value)
        if function:
            names = evaluator.names(value)
            is_rows = function == "rownames"
            return (replace(old, left=names) if is_rows else replace(old, top=names)).checked()
        return old.with_entry([evaluator.value(x) for x in pieces(index or "", ",")], value)

    def blocks(self, origin: str) -> list[Block]:
        tables = {k: x for k, x in self.values.items() if isinstance(x, Table)}
        tables = {k: x for k, x in tables.items() if x.is_square or part_named(k)} or tables
        for name in self.values:
            is_part = part_named(name) in PARTS and (name.isupper() or len(name) > 1)
            if is_part and name not in tables and not self._is_harmless(name, list(tables)):
                raise InputError(
                    f"{origin}, line {self.lines[name]}: {name} is computed, and scripts are "
                    "not run. Write it out, or save it with write.csv or writematrix."
                )
        blocks = [self._block(name, table, origin) for name, table in tables.items()]
        used = {cell for table in tables.values() for row in table.rows for cell in row}
        rows = self._parameters(sorted(used), origin)
        return [*blocks, Block(origin, rows, "parameters", "=")] if rows else blocks

    def _is_harmless(self, name: str, tables: list[str]) -> bool:
        """Whether what is named like a part is only rates, or the sum of the other parts."""
        terms = [term.strip() for term in self.texts[name].split("+")]
        if part_named(name) == "projection" and sorted(terms) == sorted(tables):
            return len(terms) > 1 and all(map(part_named, terms))
        value = self.values[name]
        try:
            return isinstance(value, Vector) or (
                isinstance(value, str) and not set(parse(value).names) & set(tables)
            )
        except InputError:
            return False

    def _block(self, name: str, table: Table, origin: str) -> Block:
        rows = table.rows
        if table.left:
            rows = [[label, *row] for label, row in zip(table.left, rows)]
        if table.top:
            rows = [[table.corner] * bool(table.left) + table.top, *rows]
        labels = [["none", "columns"], ["rows", "both"]][bool(table.left)][bool(table.top)]
        found = collected((Row(self.lines[name], row) for row in rows), origin)
        return Block(origin, found, name, "=", labels)

    def _parameters(self, texts: list[str], origin: str) -> list[Row]:
        needed: dict[str, str] = {}
        while texts:
            try:
                text = texts.pop()
                names = parse(text).names if re.search(r"[^\d.eE+-]|^[eE]", text) else ()
            except InputError:
                continue  # reported with its cell
            for name in names:
                if name in self.values and name not in needed:
                    if isinstance(value := self.values[name], InputError):
                        raise value
                    if not isinstance(value, str):
                        raise InputError(f"{origin}: {name} is used as one rate, but holds many.")
                    needed[name] = value
                    texts.append(value)
        rows = [
            Row(self.lines[name], [name, needed[name]]) for name in self.values if name in needed
        ]
        return [Row(0, ["name", "value"]), *rows] if rows else []
