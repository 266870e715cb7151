"""How names are spelled, and how a name falls into a base and indices."""

from __future__ import annotations

import re
import unicodedata

from symdemog._formula.functions import FUNCTIONS

IDENTIFIER = r"[^\W\d]\w*"
INDEXED = r"[pq]\(\s*\w+(?:\s*,\s*\w+){1,2}\s*\)"
_BARE = re.compile(f"{IDENTIFIER}|{INDEXED}")

_LETTERS = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
GREEK = {
    name: unicodedata.lookup(
        f"GREEK {'SMALL' if name.islower() else 'CAPITAL'} LETTER {name.replace('mbda', 'mda')}"
    )
    for name in _LETTERS.split()
}


def quoted(text: str) -> str:
    """A name as it is written in a formula: in backticks unless it is a plain one."""
    return text if _BARE.fullmatch(text) and text not in FUNCTIONS else f"`{text}`"


def natural(name: str) -> list[str | int]:
    """A key that sorts ``g_2`` before ``g_10``."""
    return [int(x) if k % 2 else x for k, x in enumerate(re.split("([0-9]{1,18})", name))]


def spelled(character: str) -> str | None:
    """The usual name of a Greek letter: "beta" for β."""
    words = unicodedata.name(character, "").replace("LAMDA", "LAMBDA").split()
    if words[:1] != ["GREEK"]:
        return None
    name = words[-1].capitalize() if "CAPITAL" in words else words[-1].lower()
    return name if name in GREEK else None


def name_parts(name: str) -> tuple[list[str], bool]:
    """A name's base and then its indices, and whether those are in brackets, not a subscript.

    >>> name_parts("beta_o"), name_parts("b0"), name_parts("p(0,1)")
    ((['β', 'o'], False), (['b', '0'], False), (['p', '0', '1'], True))
    """
    words = [name]
    if indexed := re.fullmatch(r"([pq])\(([\w,]+)\)", name):
        words = [indexed[1], *indexed[2].split(",")]
    elif parts := re.fullmatch(r"([^\W_]+)_([^\W_]+(?:_[^\W_]+)*)|([^\W\d_]+)([0-9]+)", name):
        words = [parts[1] or parts[3], *(parts[2] or parts[4]).split("_")]
    return [GREEK.get(word, word) for word in words], bool(indexed)
