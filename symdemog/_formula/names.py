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
# All of TeX that a name may hold. It becomes letters, and never reaches a document as it is.
VARIANTS = {"ell": "ℓ", "varepsilon": "𝜀", "varphi": "𝜑", "vartheta": "𝜗", "varrho": "𝜚"}
_ACCENTS = "grave acute hat tilde bar breve dot ddot mathring check vec"
_COMBINING = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030c\u20d7"
ACCENTS = dict(zip(_ACCENTS.split(), _COMBINING))
_WIDE = {"widehat": "hat", "widetilde": "tilde", "overline": "bar"}
_LETTER = GREEK | VARIANTS
_WORD = r"(?:[^\W_][\u0300-\u036f\u20d7]*)+"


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
    r"""A name's base and then its indices, and whether those are in brackets, not a subscript.

    >>> name_parts("beta_o"), name_parts("b0"), name_parts("p(0,1)")
    ((['β', 'o'], False), (['b', '0'], False), (['p', '0', '1'], True))
    >>> name_parts(r"\sigma_{0,1}")
    (['σ', '0', '1'], False)
    """
    words, text = [name], _without_tex(name)
    if indexed := re.fullmatch(r"([pq])\(([\w,]+)\)", name):
        words = [indexed[1], *indexed[2].split(",")]
    elif parts := re.fullmatch(
        rf"({_WORD})(?:_({_WORD}(?:_{_WORD})*)|_\{{({_WORD}(?:[-+]{_WORD}|, ?{_WORD})*\+?)\}})?",
        text,
    ):
        base, listed = parts[1], parts[2] or parts[3]
        if not listed and (numbered := re.fullmatch(r"([^\W\d_]+)([0-9]+)", base)):
            base, listed = numbered.groups()
        words = [base, *(re.split("_|, ?", listed) if listed else ())]
    return [_LETTER.get(word, word) for word in words], bool(indexed)


def _without_tex(name: str) -> str:
    """With the commands that we know turned into letters and accents."""

    def accented(match: re.Match[str]) -> str:
        mark = ACCENTS.get(_WIDE.get(match[1], match[1]))
        return (match[2] or match[3]) + mark if mark else match[0]

    name = re.sub(r"\\([A-Za-z]+) ?", lambda match: _LETTER.get(match[1], match[0]), name)
    name = re.sub(r"\\(?:mathrm|mathit|text)\{(\w+)\}", r"\1", name)
    return re.sub(r"\\([a-z]+)(?:\{([^\W_])\}| ([^\W_]))", accented, name)


def superscript_parts(name: str) -> tuple[str, str] | None:
    """A name such as ``s^*`` and its mark. One that could pass for a power is left whole."""
    match = re.fullmatch(r"([^^]+)\^(?:([-+*])|\{([-+*]|\(\w+\))\})(_[^^]+)?", name)
    return match and (match[1] + (match[4] or ""), match[2] or match[3])


def slope_parts(name: str) -> tuple[str, str, list[str]] | None:
    """The order of a derivative if it is written, and the names above and below.

    >>> slope_parts("∂²s/∂a∂b")
    ('2', 's', ['a', 'b'])
    """
    if not (match := re.fullmatch(r"∂([²³]|\^[0-9])?([^∂]+)/((?:∂[^∂]+)+)", name)):
        return None
    order = unicodedata.normalize("NFKC", match[1] or "").lstrip("^")
    return order, match[2], match[3].split("∂")[1:]


def accent_parts(word: str) -> tuple[str, list[str]] | None:
    """A single Latin or Greek letter that has accents, and their names."""
    letter, *marks = list(unicodedata.normalize("NFD", word) or " ")
    names = [name for mark in marks for name, known in ACCENTS.items() if known == mark]
    is_letter = (letter.isascii() and letter.isalpha()) or spelled(letter) or letter == "ℓ"
    return (letter, names) if is_letter and marks and len(names) == len(marks) else None
