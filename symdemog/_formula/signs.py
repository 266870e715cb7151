"""The signs of print, and the limits on any text that is read as a formula."""

from __future__ import annotations

import re
import unicodedata

from symdemog._errors import InputError

MOST_CHARACTERS = 10_000
MOST_NESTING = 40

_QUOTED = re.compile(r"""(`[^`\n]+`|"[^"]*"|'[^']*')""")
_SIGNS = str.maketrans(
    dict.fromkeys("×·⋅∙•∗✕＊", "*")
    | dict.fromkeys("−–‐‑‒－", "-")
    | dict.fromkeys("÷∕⁄／", "/")
    | dict.fromkeys("\ufeff\u200b\u2060\xad", "")
    | dict(zip("＋（）ˆ", "+()^"))
    | {sign: f"({unicodedata.normalize('NFKC', sign).replace('⁄', '/')})" for sign in "½⅓⅔¼¾⅕⅛"}
)
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_LOWERED = dict(zip("₀₁₂₃₄₅₆₇₈₉ₐₑₕᵢⱼₖₗₘₙₒₚᵣₛₜᵤᵥₓ", "0123456789aehijklmnoprstuvx"))
LOWERED = f"[{''.join(_LOWERED)}]+"


def plain_signs(text: str) -> str:
    """``text`` with the signs of print, such as ``×``, ``−`` and ``²``, as they are typed.

    >>> plain_signs("σ·(1 − γ)²")
    'σ*(1 - γ)^2'
    """
    if text.isascii():
        return text
    pieces = _QUOTED.split(text)
    for k in range(0, len(pieces), 2):
        if match := re.search(r"(?<![\w.])[0-9]+[·⋅∙•][0-9]++(?![.^⁰¹²³⁴-⁹⁻])", pieces[k]):
            raise InputError(f"{match[0]!r} may be a decimal or a product. Write '.' or '*'.")
        piece = unicodedata.normalize("NFC", pieces[k]).translate(_SIGNS)
        pieces[k] = re.sub("⁻?[⁰¹²³⁴-⁹]+", lambda m: "^" + m[0].translate(_RAISED), piece)
    return "".join(pieces)


def unlowered(text: str, form: str = "_{}") -> str:
    """With each run of subscript characters written out.

    >>> unlowered("s₀ + Pᵢ")
    's_0 + P_i'
    """
    return re.sub(
        LOWERED, lambda run: form.format("".join(map(_LOWERED.__getitem__, run[0]))), text
    )
