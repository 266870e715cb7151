"""Warnings about a file that was read, and may not mean what it says."""

from __future__ import annotations

import difflib
import re
from collections.abc import Sequence

import numpy as np

from symdemog._errors import warn
from symdemog._files.matrices.blocks import Block
from symdemog._model.kinds.matrix import Model
from symdemog._model.protocol import (
    doubts_of,
    formulas_of,
    numbers_of,
    parameters_of,
)
from symdemog._model.view import view_of

_PERCENT = re.compile(r"(?im)[(\[]%[)\]]|^%$|\bin %|\bper ?cent(?:ages?)?\b")


def warn_if_percent(block: Block) -> None:
    """A heading or a unit does not scale the numbers under it."""
    text = "\n".join(cell for row in block.rows for cell in row.cells)
    if ("%" in text or "cent" in text) and _PERCENT.search(text) and not re.search(r"\d ?%", text):
        warn(
            f"{block.origin}: a heading or a unit speaks of percentages, but the numbers were read "
            "as they stand. If 50 means 0.5, write 50%."
        )


def warn_if_dead(model: Model) -> None:
    for name in model.stages:
        if name.lower() in ("dead", "death", "deaths", "died", "mortality"):
            warn(
                f"{parameters_of(model).origin}: {name!r} was read as a stage, so its members "
                "count as alive. Remove it: deaths are what a column of survival lacks of 1."
            )


def warn_if_misspelt(model: Model) -> None:
    """Where arcs alone name the stages, a slip makes a new stage that is a dead end."""
    pattern = np.any([_pattern(model, part) for part in view_of(model).written], axis=0)
    for k in np.flatnonzero(~(pattern.any(axis=0) & pattern.any(axis=1)))[:20]:
        name = model.stages[k]
        others = [x for x in model.stages if re.sub(r"\d", "", x) != re.sub(r"\d", "", name)]
        for other in difflib.get_close_matches(name.lower(), map(str.lower, others), 1, 0.8):
            verb = "enters" if pattern[:, k].any() else "leaves"
            warn(
                f"{parameters_of(model).origin}: no arc {verb} {name!r}. "
                f"Is it a slip for {other!r}? If not, list the stages."
            )
            return


def warn_if_transposed(model: Model, parts: Sequence[str], advice: str) -> None:
    """Life cycles are written from young to old, so growth lies below the diagonal.

    ``Model`` itself notices survival whose rows sum to at most 1 while its columns do not.
    """
    if "survival" in parts and not any("transposed" in doubt for doubt in doubts_of(model)):
        moves = _pattern(model, "survival")
        is_doubtful = np.triu(moves, 1).any() and not np.tril(moves, -1).any()
        sign = "The survival matrix looks transposed: individuals only move to earlier stages."
    elif list(parts) == ["projection"]:
        rates = np.nan_to_num(numbers_of(model, "projection"))
        is_doubtful = len(rates) > 2 and rates[-1, 0] > 1 >= np.triu(rates).max()
        sign = "The matrix looks transposed: the rates above 1 are in its first column."
    else:
        return
    if is_doubtful:
        warn(
            f"{parameters_of(model).origin}: {sign} Individuals go from a column to a row. {advice}"
        )


def _pattern(model: Model, part: str) -> np.ndarray:
    pattern = numbers_of(model, part) != 0
    for cell in formulas_of(model, part):
        pattern[cell] = True
    return pattern
