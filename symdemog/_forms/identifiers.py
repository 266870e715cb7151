"""Names that are valid, distinct and harmless in a programming language."""

from __future__ import annotations

import keyword
import re
import unicodedata
from collections.abc import Iterable

from symdemog._formula.names import spelled

# A further word would rename the arguments of exported functions that are in use.
_EVERYWHERE = "exp log sqrt abs max dominant_eigenvalue weighted result"
_RESERVED = {
    "python": " ".join(keyword.kwlist) + " np",
    "r": "if else repeat while function for next break in TRUE FALSE NULL Inf NaN NA NA_integer_ "
    "NA_real_ NA_character_ NA_complex_ c matrix list return all ifelse isTRUE "
    "length lengths stopifnot diag nrow outer sum",
    "matlab": "break case catch classdef continue else elseif end for function global if otherwise "
    "parfor persistent return spmd switch try while do until endif endfor endwhile endfunction "
    "endswitch endparfor endclassdef endmethods endproperties endevents endenumeration "
    "endarguments endspmd end_try_catch unwind_protect unwind_protect_cleanup end_unwind_protect "
    "arguments enumeration events methods properties varargin varargout nargin nargout NaN Inf "
    "assert numel",
    "c": "auto break case char const continue default do double else enum extern float for goto if "
    "inline int long register restrict return short signed sizeof static struct switch typedef "
    "union unsigned void volatile while asm typeof typeof_unqual bool true false nullptr constexpr "
    "alignas alignof static_assert thread_local pow fabs errno linux unix i386 main complex "
    "imaginary stdin stdout stderr math_errhandling I "
    "and and_eq bitand bitor catch char8_t char16_t char32_t class co_await co_return co_yield "
    "compl concept const_cast consteval constinit decltype delete dynamic_cast explicit export "
    "friend mutable namespace new noexcept not not_eq operator or or_eq private protected public "
    "reinterpret_cast requires static_cast std template this throw try typeid typename using "
    "virtual wchar_t xor xor_eq",
}


def identifiers(names: Iterable[str], language: str, avoid: Iterable[str] = ()) -> dict[str, str]:
    """An identifier for each name. A name that is already a good one keeps its spelling."""
    reserved = {*_EVERYWHERE.split(), *_RESERVED[language].split(), *avoid}
    wishes = {name: _spelling(name, language) for name in names}
    result = {name: name for name, wish in wishes.items() if name == wish and name not in reserved}
    taken = reserved | set(result)
    for name, wish in wishes.items():
        if name not in result:
            options = (wish, f"{wish}_", *(f"{wish}_{k}" for k in range(2, len(taken) + 3)))
            result[name] = next(option for option in options if option not in taken)
            taken.add(result[name])
    return result


def _spelling(name: str, language: str) -> str:
    letters = "".join(spelled(character) or character for character in name)
    plain = unicodedata.normalize("NFKD", letters).encode("ascii", "ignore").decode()
    word = re.sub(r"[^A-Za-z0-9_]+", "_", plain)[:50]
    word = word if word == name else word.rstrip("_")
    if not word[:1].isalpha():
        word = "x" + word
    # The C library's macros are capitals, such as NAN and M_PI.
    is_macro_like = language == "c" and re.fullmatch(r"[A-Z]{3}\w*|M_\w{2,}|M_E|FP_\w+", word)
    return word + "_" if is_macro_like else word
