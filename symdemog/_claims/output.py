"""Verdicts for the terminal, and as Markdown with typeset mathematics."""

from __future__ import annotations

import re
import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from symdemog._claims.reading import VERDICTS, Claim, Paper
from symdemog._claims.verdict import CellVerdict, Misprint, Verdict
from symdemog._formula.latex import aligned

_MOST_CELLS = 12
_INDENT = " " * 11


def tally(verdicts: Sequence[Verdict]) -> str:
    counts = Counter(each.verdict for each in verdicts if each.error is None)
    parts = [f"{counts[word]} {word}" for word in VERDICTS if counts[word]]
    if errors := sum(each.error is not None for each in verdicts):
        parts.append(f"{errors} with an error")
    text = f"{len(verdicts)} claim{'s' * (len(verdicts) != 1)}: {', '.join(parts)}."
    recorded = [each for each in verdicts if each.expected]
    if changed := sum(not each.passed for each in recorded):
        return f"{text} Not as expected: {changed}."
    return text


def misprint_text(found: Misprint) -> str:
    share = "both" if found.refuted == 2 else f"all {found.refuted}"
    effect = f"reconciles {share} refuted numbers"
    if found.explained < found.refuted:
        effect = f"accounts for {found.explained} of the {found.refuted} refuted numbers"
    elif found.remaining:
        effect += f" to within {100 * found.gap:.2g}%"
    slip = found.slip or "no ordinary slip"
    return f"{found.input}: {found.correction} in place of {found.printed} ({slip}) {effect}."


def _reason(verdict: Verdict) -> str:
    text = verdict.reason
    if verdict.expected not in (None, verdict.verdict):
        text += f" The verdict was expected to be {verdict.expected}."
    return text


def _off(verdict: Verdict) -> tuple[list[CellVerdict], int]:
    """The cells worth listing, and how many more there are."""
    cells = [cell for cell in verdict.cells if cell.verdict == verdict.verdict != "agrees"]
    if len(verdict.cells) == 1:
        return [], 0
    most = _MOST_CELLS if verdict.verdict == "refuted" else 3
    return cells[:most], max(len(cells) - most, 0)


def verdict_text(verdict: Verdict) -> str:
    lines = textwrap.wrap(_reason(verdict), 88)
    lines += [f"read as: {text}" for text in verdict.reading]
    cells, more = _off(verdict)
    for cell in cells:
        allowance = f" ± {cell.allowance:.2g} from the inputs" if cell.allowance else ""
        lines.append(f"[{cell.label}] printed {cell.printed}, value {cell.shown}{allowance}")
    lines += [f"and {more} more"] * bool(more)
    for heading, text, _ in verdict._details:
        lines += f"{heading}: {text}".splitlines()
    if verdict.slip:
        lines += textwrap.wrap(f"Slip? {verdict.slip}", 88)
    if verdict.verdict == "proved":
        lines += textwrap.wrap(f"admissible: {'; '.join(verdict.conditions)}", 88)
    head = f"{verdict.verdict:<{len(_INDENT)}}{verdict.label}"
    return "\n".join([head, *(_INDENT + line for line in lines)])


def closing_text(
    paper: Paper,
    verdicts: Sequence[Verdict],
    misprints: Sequence[Misprint],
    notes: Mapping[str, str],
) -> str:
    lines = []
    for name in paper.models:
        found = [f"Misprint? {misprint_text(each)}" for each in misprints if each.model == name]
        for item in ([notes[name]] if name in notes else []) + found:
            lines += textwrap.wrap(f"model {name}: {item}", 99, subsequent_indent="  ")
    return "\n".join(["", *lines, *[""] * bool(lines), tally(verdicts)])


def as_markdown(
    paper: Paper,
    verdicts: Sequence[Verdict],
    misprints: Sequence[Misprint],
    notes: Mapping[str, str],
) -> str:
    blocks = [f"# {_plain(paper.title or 'Claims checked')}", _prose(paper.description)]
    blocks.append(tally(verdicts))
    if failed := [each.label for each in verdicts if each.verdict == "refuted"]:
        blocks += ["Refuted:", "\n".join(f"- {_plain(label)}" for label in failed)]
    conditions: tuple[str, ...] = ()
    section, shown = "", set[str]()
    for claim, verdict in zip(paper.claims, verdicts):
        if claim.section and claim.section != section:
            section, conditions, shown = claim.section, (), set()
            blocks.append(f"## {_plain(section)}")
        blocks += _claim_blocks(claim, verdict, shown)
        if verdict.verdict == "proved":
            *own, defined = now = verdict.conditions
            parts = ["as above"] if own and tuple(own) == conditions[:-1] else own
            listed = "as above" if now == conditions else "; ".join(map(_plain, [*parts, defined]))
            conditions = now
            blocks[-1] += f" Admissible: {listed}."
        blocks += _evidence(verdict)
    if misprints or notes:
        blocks.append("## The models' inputs")
    for name in paper.models:
        items = [notes[name]] if name in notes else []
        items += [misprint_text(each) for each in misprints if each.model == name]
        if items:
            blocks += [f"**{_plain(name)}**", "\n".join(f"- {_plain(item)}" for item in items)]
    return "\n\n".join(block for block in blocks if block) + "\n"


def _claim_blocks(claim: Claim, verdict: Verdict, shown: set[str]) -> Iterator[str]:
    """``shown`` holds the definitions that this section has already given."""
    yield f"### {_plain(verdict.label)}"
    yield _prose(claim.note)
    if fresh := [line for line in verdict._notation if line not in shown]:
        shown.update(fresh)
        yield _display(aligned(fresh))
    if verdict.kind != "number" and verdict._statement:
        yield _display(verdict._statement)
    elif claim.sides:
        model = f" of {_plain(claim.model)}" if claim.model else ""
        at = ", ".join(f"{name} = {value}" for name, value in claim.at.items())
        sides = " = ".join(_code(side.text) for side in claim.sides if side.text)
        if not sides and verdict._statement and verdict._statement not in shown:
            shown.add(verdict._statement)
            yield _display(verdict._statement)
        if sides or model:
            yield f"{sides or 'These quantities'}{model}{f' at {_plain(at)}' if at else ''}:"
    if verdict.reading:
        yield f"Read as {'; '.join(map(_code, verdict.reading))}."
    yield f"**{verdict.verdict.capitalize()}.** {_plain(_reason(verdict))}"


def _evidence(verdict: Verdict) -> Iterator[str]:
    cells, more = _off(verdict)
    if cells:
        rounded = any(cell.allowance is not None for cell in cells)
        rows = [["Entry", "Printed", "Value", *["Inputs allow"] * rounded], ["---"] * (3 + rounded)]
        for cell in cells:
            allowance = [f"±{cell.allowance or 0:.2g}"] * rounded
            rows.append([_plain(cell.label), _plain(cell.printed), cell.shown, *allowance])
        rows += [[f"{more} more", *[""] * (2 + rounded)]] * bool(more)
        yield "\n".join(f"| {' | '.join(row)} |" for row in rows)
    for heading, _, latex in verdict._details:
        if latex:
            yield f"{heading.capitalize()}:"
            yield _display(latex)
    if verdict.slip:
        yield f"Slip? {_plain(verdict.slip)}"


def _display(latex: str) -> str:
    """In a fence, since GitHub reads Markdown's escapes between dollar signs."""
    return "```math\n" + re.sub(r"<(?=\S)", "< ", latex) + "\n```"


def with_dollars(page: str) -> str:
    """For Jupyter, Quarto and R Markdown, which know no ``math`` fence."""
    return re.sub(r"^```math\n(.*?)\n```$", r"$$\n\1\n$$", page, flags=re.M | re.S)


def _plain(text: str) -> str:
    """Text that Markdown leaves alone. An underscore inside a word, and a lone <, are safe."""
    special = r"[\\`*|$~^&#]|(?<![^\W_])_|_(?![^\W_])"
    text = re.sub(special, lambda match: "\\" + match[0], " ".join(text.split()))
    # After a backslash, a bracket would open mathematics in some dialects.
    return re.sub(r"\[|<(?! )", lambda match: f"&#{ord(match[0])};", text)


def _prose(text: str) -> str:
    """The author's own Markdown, in which nothing can open an HTML tag."""
    return re.sub(r"<(?=[A-Za-z/!?])", "< ", text)


def _code(text: str) -> str:
    text = " ".join(text.split())
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    return f"{fence} {text} {fence}" if len(fence) > 1 else f"`{text}`"
