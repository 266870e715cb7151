"""What the heading of a column says that it holds."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple


def roles(**words: str) -> dict[str, str]:
    return {word: role.rstrip("_") for role, text in words.items() for word in text.split()}


ARC_ROLES = roles(
    from_="from fromstage stagefrom source origin",
    to="to tostage stageto target destination",
    rate="rate value formula weight probability freq estimate",
    matrix="matrix type kind part process",
)
PARAMETER_ROLES = roles(
    name="name names parameter parameters param symbol definition",
    value="value values estimate mean formula x",
    se="se stderr stderror standarderror",
    lower="lowerbound",
    upper="upperbound",
)

# The columns of a life table from which its survival can be taken, the most exact first.
SOURCES = ("counts", "survivorship", "survival", "mortality")
OFFSPRING = ("births", "maternity")

_OWN_WORDS = ("age", "counts", "survivorship", "survival", "births")
_USUAL = {*_OWN_WORDS, "x", "agex", "count", "nx", "lx", "px", "bx", "mx"}
# Books differ, so a symbol may have several meanings. The numbers under it then decide.
_SYMBOLS = {
    "nx": ("counts", "width"),
    "lx": ("survivorship",),
    "Lx": ("survivorship", "person-years"),
    "sx": ("survival", "survivorship", "counts"),
    "ax": ("time lived", "counts"),
    "px": ("survival",),
    "gx": ("survival",),
    "qx": ("mortality",),
    "dx": ("deaths",),
    "hx": ("death rate",),
    "tx": ("time to come",),
    "ex": ("expectancy",),
    "bx": ("births",),
    "mx": ("births", "death rate"),
    "fx": OFFSPRING,
    "cx": ("clonal",),
    "lxmx": ("product",),
    "lxbx": ("product",),
    "lxfx": ("product",),
}
_PHRASES = {
    r"(exact )?(ages?|x)( x)?( (class|group|interval|range))?": ("age",),
    r"(number|num|no|n|counts?|individuals)( alive| living| surviving| survivors)?|alive"
    r"|survivors|cohort size": ("counts",),
    r"survivorship|cumulative survival": ("survivorship",),
    r"(proportion|fraction)( original)?( cohort)? (surviving|alive)": ("survivorship", "survival"),
    r"(annual )?survival( rate| probability)?|probability (survival|surviving)": ("survival",),
    r"probability (death|dying)|(death|mortality) probability": ("mortality",),
    r"(central )?(mortality|death)( rates?)?|hazard( rate)?": ("mortality", "death rate"),
    r"deaths|dead|(number|no) (deaths|dying|dead)": ("deaths",),
    r"(life )?expectancy|expectation life": ("expectancy",),
    r"births": ("births",),
    r".*\b(fec|fecundity|fertility|maternity|offspring|daughters|births?)\b.*": OFFSPRING,
}
_SCALES = {
    r"%|per ?cent": " 100",
    r"‰|per ?mille": " per 1000",
    r"thousand": "1000",
    r"million": "1000000",
}
UNIT = r"(?:years?|yrs?|y|months?|mo|weeks?|wks?|days?|d)"
_FILLER = re.compile(rf"\b(?:{UNIT}|in|of|at|to|the|specific|per|cent|percent|1000|100)\b")
# A heading with one of these holds something computed from the column that it names.
_DERIVED = re.compile(r"(?i)\b(?:log|ln|log10|se|sd|var|ci|error|lower|upper|sum|total)\b")
_RATE_WORDS = re.compile(
    r"(?:surv(?!ivor$|ivors$)|fec|fertility|mort|growth|prob).*|fert|stasis|shrinkage|retrogression"
    r"|reproduction|recruitment|duration|rate|abundance|elasticity|sensitivity|lambda|mean|median"
    r"|variance|estimate|value|count|year|time"
)


class Heading(NamedTuple):
    """What a column of a life table may hold. A ``usual`` heading is preferred to the others."""

    meanings: tuple[str, ...]
    is_usual: bool = False


class Scale(NamedTuple):
    """ "per 1000" is a divisor. "(thousands)" and "× 1000" may be meant either way."""

    size: int
    is_divisor: bool


def scale_in(heading: str) -> Scale | None:
    text = re.sub(r"(?<=\d)[,. ](?=000)|\bn ?= ?\d+", "", heading[:200].lower())
    for words, size in _SCALES.items():
        text = re.sub(words, size, text)
    found = re.search(r"(per[ _.]?|/ ?)?(?<!\d)(100+)(?!\d)", text)
    return Scale(int(found[2]), bool(found[1])) if found else None


def key(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell.lower())


def life_heading(cell: str) -> Heading:
    """Headings such as "lx", "l(x)", "$l_x$", "Age (years)" and "Fecundity (mx)"."""
    text = unicodedata.normalize("NFKC", cell[:200])
    whole = re.sub(r"[\W_]" if "/" not in text else r"\s", "", text)
    if found := _symbol(whole + "x" * (len(whole) == 1)):
        return Heading(found, whole.lower() in _USUAL and whole != "Lx")
    text = re.sub(r"(?<![A-Za-z])(n?[A-Za-z])(?:[(\[] ?x ?[)\]]|[_.]\{?x\b\}?)", r"\1x", text)
    words = re.findall(r"[^\W\d_]+|\d+", text)
    symbols = [word for word in words if _symbol(word)]
    is_formula = symbols and re.search(r"[*×·^/]", re.sub(r"\w{3,} ?/ ?\w{3,}", "", text))
    if _DERIVED.search(" ".join(words)) or len(symbols) > 1 or is_formula:
        return Heading(())
    rest = " ".join(word.lower() for word in words if word not in symbols)
    rest = " ".join(
        _FILLER.sub("", re.sub(r"(?<=\w) (?:at|to) age(?: x)?|^age sp", " sp", rest)).split()
    )
    said = next((x for phrase, x in _PHRASES.items() if re.fullmatch(phrase, rest)), ())
    said = ("age",) if rest == "x age" else said
    if not symbols:
        return Heading(said, whole.lower() in _USUAL)
    if rest == "x":  # a product, such as "x lxmx"
        return Heading(())
    meanings = _symbol(symbols[0])
    return Heading(tuple(x for x in meanings if x in said) or meanings)


def _symbol(word: str) -> tuple[str, ...]:
    """Demographers put the width of the interval in front, as in nqx."""
    if word in ("nmx", "nMx", "nLx", "nax"):
        return ({"L": "person-years", "a": "time lived"}.get(word[1], "death rate"),)
    word = word[1:] if word in ("nqx", "npx", "ndx") else word
    return _SYMBOLS.get(word) or _SYMBOLS.get(word.lower(), ())


def names_a_rate(cell: str) -> bool:
    """Whether a heading is the name of something measured, which no stage would have."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"\(.*\)", "", cell).lower())
    is_symbol = len(key(cell)) > 1 and bool(_symbol(key(cell)))
    return is_symbol or (bool(words) and all(map(_RATE_WORDS.fullmatch, words)))
