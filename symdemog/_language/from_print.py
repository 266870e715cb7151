"""A paper's LaTeX in the language: sums, derivatives, subscripts that are indices, and matrices."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager

from symdemog._formula.from_latex import CLOSING, WORD, Translator, bracketed
from symdemog._formula.functions import FUNCTIONS
from symdemog._formula.names import IDENTIFIER

# What each name is: "number", "whole", "vector", "matrix", "function", or "any" if not known.
Known = Mapping[str, str]

# Two signs that only this reader writes. Which product ``BESIDE`` is depends on the shapes.
BESIDE, KRONECKER = "&", "⊗"
_ARRAYS = ("vector", "matrix", "any", "function")
_RELATIONS = {"<": "<", ">": ">", "=": "=", "≤": "<=", "≥": ">=", r"\lt": "<", r"\gt": ">"}
_RELATIONS |= {
    f"\\{x}e{end}": f"{sign}=" for x, sign in ("l<", "g>") for end in ("", "q", "qslant")
}
_ENDS = ("", ",", "|", r"\rangle", *CLOSING.values(), *_RELATIONS)
_CALLS = {name: name for name in (*FUNCTIONS, "sinh", "cosh", "tanh", "min", "max", "vec", "diag")}
_CALLS |= {"ln": "log", "det": "determinant", "tr": "trace", "Tr": "trace", "trace": "trace"}
_CALLS |= {"sgn": "sign", "sign": "sign", "Gamma": "gamma"}
del _CALLS["sqrt"]
_BOLD = r"\\(?:mathbf|boldsymbol|bm|mathbb)\s*(?:\{\s*(\\?[A-Za-z]+)\s*\}|(\\[A-Za-z]+|[A-Za-z]))"
_GROUP = r"\{((?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*)\}"
_SCRIPT = rf"\s*(?:{_GROUP}|(\\[A-Za-z]+|\w))"
_TRANSPOSE = re.compile(rf"\s*(?:\\(?:top|intercal|prime)|{WORD}\s*(?:\{{T\}}|T)|T)\s*")
_D = r"(?:\\partial(?![A-Za-z])|∂|\\(?:mathrm|text)\{d\}|d)"
_VARIABLE = rf"(?:\\[A-Za-z]+|[^\W\d_])(?:_{_SCRIPT})?"
_BELOW = (
    rf"\s*{_D}\s*(\\l(?:n|og)(?![A-Za-z]))?\s*({WORD}\{{\w+\}}|{_VARIABLE})"
    r"\s*(?:\^\s*\{?(?P<n>\d)\}?)?\s*"
)
_BIG = {r"\sum": "sum", "∑": "sum", r"\prod": "product", "∏": "product"}
# What only lays a formula out. A line break counts as such where the next line goes on with it.
_LAYOUT = re.compile(
    r"\\(?:begin|end)\s*\{(?:equation|align|aligned|split)\*?\}|\\(?:label|tag)\{[^{}]*\}"
    r"|\\(?:nonumber|notag)(?![A-Za-z])|\\(?:left|right)\."
)
_ALIGNMENT = re.compile(
    r"(\\begin.*?\\end)|(?:\\\\\s*)?&(?=(?:\s|\\q?quad)*(?:[-+=<>]|\\(?:[lg]eq?|times|cdot)\b))",
    re.DOTALL,
)
_MATRIX = re.compile(r"\s*\{([pb]?matrix)\}(.*?)\\end\s*\{\1\}", re.DOTALL)


def printed_text(latex: str, known: Known) -> str:
    r"""A formula, or a chain of them with ``=`` or ``<`` between.

    >>> printed_text(r"\sum_{x=1}^\infty l_x e^{-r x}", {"l": "vector", "r": "number"})
    'sum(l[x]*exp(-r*x), x=[1, inf])'
    """
    latex = _ALIGNMENT.sub(lambda match: match[1] or " ", _LAYOUT.sub(" ", latex[:20_000]))
    reader = _Reader(latex.rstrip(".,; \t\n\r"), known)
    text = reader.sum(("", *_RELATIONS))
    while sign := reader.take():
        sign = _RELATIONS[sign] + (reader.take() if reader.peek() == "=" else "")
        text += f" {sign} {reader.sum(('', *_RELATIONS))}"
    return text


def _names(text: str) -> set[str]:
    return set(re.findall(rf"(?<![\w.]){IDENTIFIER}", text))


class _Reader(Translator):
    signs = {**Translator.signs, r"\circ": "*", r"\odot": "*", r"\otimes": KRONECKER}  # noqa: RUF012
    signs |= {r"\cdot": "", r"\times": "", KRONECKER: KRONECKER, "∘": "*"}

    def __init__(self, latex: str, known: Known) -> None:
        self.kinds = dict(known)
        super().__init__(latex.replace("\\\\", r"\cr "), self.kinds)
        self.latex = latex
        plain = re.sub(_BOLD, lambda match: f" {match[1] or match[2]} ", self.rest)
        plain = re.sub(r"\\(?:no)?limits(?![A-Za-z])", "", plain).replace(r"\_", "_")
        self.rest = re.sub(r"\\[lr]?vert(?![A-Za-z])", "|", plain)

    def read(self, latex: str) -> str:
        """A piece that has been cut out."""
        rest, self.rest = self.rest, latex
        with self.nested():
            text, self.rest = self.until(""), rest
        return text

    def cut(self, pattern: str | re.Pattern[str]) -> re.Match[str] | None:
        if match := re.match(pattern, self.rest):
            self.rest = self.rest[match.end() :]
        return match

    def script(self, mark: str) -> str | None:
        match = self.cut(rf"\s*{re.escape(mark)}{_SCRIPT}")
        return match and (match[2] or match[1])

    @contextmanager
    def counting(self, name: str, kind: str = "whole") -> Iterator[None]:
        earlier = dict(self.kinds)
        self.kinds[name] = kind
        yield
        self.kinds.clear()
        self.kinds.update(earlier)

    def may_be_array(self, text: str) -> bool:
        names = re.findall(rf"(?<![\w.])({IDENTIFIER})(?![\w\[])", text)
        return "([" in text or any(self.kinds.get(name) in _ARRAYS for name in names)

    def times(self, before: str, factor: str) -> str:
        return BESIDE if self.may_be_array(before) and self.may_be_array(factor) else "*"

    def factors(self, stops: Collection[str]) -> list[str]:
        before, found = self.rest, super().factors(stops)
        signs = [x[0] for x in found[1:] if self.may_be_array(x)]
        has_ring = re.search(r"\\circ|\\odot|∘", before[: len(before) - len(self.rest)])
        if has_ring and BESIDE in signs and "*" in signs:
            self.two_ways("the product entry by entry first", "the matrix product first")
        return found

    def check_beside(self, found: list[str], token: str, factor: str) -> None:
        if token not in self.signs:
            super().check_beside(found, token, factor)

    def run_of_letters(self) -> str:
        word = re.match(r"\s*([A-Za-z]*)", self.rest)[1]  # type: ignore[index]
        if len(word) > 1 and word in self.kinds and all(x in self.kinds for x in word):
            remedy = rf"Write \mathrm{{{word}}}, or put spaces between the factors."
            self.two_ways(f"the name {word}", "*".join(word), remedy)
        if word in _CALLS and word not in self.kinds and not set(word) <= set(self.kinds):
            return self.cut(r"\s*([A-Za-z]+)")[1]  # type: ignore[index]
        is_product = all(x in self.kinds or x == "e" for x in word[:-1]) and word not in self.kinds
        return "" if is_product and "_" not in word else super().run_of_letters()

    def with_scripts(self) -> str:
        """A base with its subscript, its argument and its superscripts."""
        base = self.atom()
        power, has_index = self.script("^"), self.peek() == "_"
        name, is_early = base, power is not None
        if re.fullmatch(IDENTIFIER, base):
            base = self.completed(base)
        elif has_index:
            base = f"({base})[{self.indices(self.script('_') or '', 'any')}]"
        marks = [power if power is not None else self.script("^")]
        is_entry = has_index and re.search(r"\[[^\[\]]*,[^\[\]]*\]$", base)
        if is_entry and marks[0] is not None and (is_early or not marks[0].strip().isdecimal()):
            self.two_ways(f"a power of the entry {base}", f"an entry of a power of {name}")
        while self.peek() == "'" and self.take():
            marks.append(r"\prime")
        for mark in marks:
            base = base if mark is None else self.to_power(base, mark)
        if self.cut(r"\s*!(?![!=])"):
            return f"factorial({base})"
        return "exp(1)" if base == "e" and "e" not in self.kinds else base

    def completed(self, base: str) -> str:
        if self.peek() == "_":
            before, kind = self.rest, self.kinds.get(self.spelt(base))
            index = self.script("_") or ""
            word = re.sub(rf"{WORD}|[{{}}\\\s]", "", index).replace(",", "_")
            is_listed = self.spelt(f"{base}_{word}") in self.kinds
            if kind in _ARRAYS and not is_listed:
                inside = self.indices(index, kind)
                return self.spelt(base) + (f"({inside})" if kind == "function" else f"[{inside}]")
            if kind in _ARRAYS and self.kinds.get(word) == "whole":
                self.two_ways(f"the name {base}_{word}", f"{base}[{word}]", "Rename one of them.")
            self.rest = before.lstrip()[1:]
            base += f"_{self.subscript(base)}"
        if self.peek() == "'" and self.spelt(f"{base}_prime") in self.kinds and self.take():
            base += "_prime"
        kind = self.kinds.get(base := self.spelt(base))
        if kind == "function" and self.peek() in ("(", "["):
            return f"{base}({self.arguments()})"
        match = re.match(r"\s*\(([^()]*)\)", self.rest) if kind == "vector" else None
        if match and all(self.kinds.get(x) == "whole" for x in _names(self.read(match[1]))):
            return f"{base}[{self.arguments()}]"
        return base

    def indices(self, latex: str, kind: str | None) -> str:
        """``ij`` and ``12`` are two indices of a matrix."""
        if (
            "," not in latex
            and kind != "vector"
            and (pair := re.fullmatch(r"\s*(\w)\s*(\w)\s*", latex))
        ):
            if kind == "matrix" or not latex.strip().isdecimal():
                latex = f"{pair[1]},{pair[2]}"
            elif kind == "any":
                self.two_ways(f"entry {latex}", f"row {pair[1]}, column {pair[2]}", "Add a comma.")
        return ", ".join(map(self.read, latex.split(",")))

    def arguments(self) -> str:
        closing, found = CLOSING[self.take()], []
        while True:
            found.append(self.sum((",", closing)))
            if self.take() == closing:
                return ", ".join(found)

    def to_power(self, base: str, latex: str) -> str:
        if _TRANSPOSE.fullmatch(latex) and self.may_be_array(base):
            if latex.strip() == "T" and self.kinds.get("T") == "whole":
                self.two_ways(f"transpose({base})", f"{base}^T", r"Write \top to transpose.")
            return f"transpose({base})"
        is_turned = latex.strip()[:1] == "-" and _TRANSPOSE.fullmatch(latex.strip()[1:])
        if is_turned and self.may_be_array(base) and "T" not in self.kinds:
            return f"transpose(inverse({base}))"
        power = self.read(latex)
        if base == "e" and self.kinds.get("e") in ("number", "any") and _names(power):
            self.two_ways(f"exp({power})", f"the name e to the power {power}", r"Write \exp(...).")
        if base == "e" and self.kinds.get("e") == "vector":
            return f"exp({power})"
        is_name = bool(self.kinds) and re.fullmatch(IDENTIFIER, base) is not None
        text = self.raised(base, power, is_name and not power.isdecimal())
        is_matrix = text.startswith("exp(") and "matrix" in map(self.kinds.get, _names(power))
        return f"expm({power})" if base == "e" and is_matrix and self.may_be_array(power) else text

    def named(self, word: str) -> str:
        if word == "e" or word not in _CALLS or (word in self.kinds and word not in FUNCTIONS):
            return word
        power, name = self.script("^"), _CALLS[word]
        if self.peek() == "_":
            self.fail(f"{word} with a subscript is not understood.")
        if self.peek() in CLOSING:
            inside = self.arguments()
            if name in ("log", "trace") and (outer := self.script("^")) is not None:
                outer = bracketed(self.read(outer))
                self.two_ways(f"{name}({inside})^{outer}", f"{name}(({inside})^{outer})")
        else:
            inside = self.factor()
            following = self.peek()
            if following not in (*_ENDS, "+", "-") and following[1:] not in _CALLS:
                more = "".join(self.factors(_ENDS)) if following not in self.signs else ""
                more = f"*{more}" if more else (self.signs[self.take()] or "*") + self.factor()
                self.two_ways(f"{name}({inside}){more}", f"{name}({inside}{more})")
        if power is not None and not power.strip().isdecimal():
            self.two_ways(f"the inverse function of {name}", f"a power of {name}({inside})")
        return f"{name}({inside})" + (f"^{power.strip()}" if power else "")

    def atom(self) -> str:
        token = self.peek()
        if text := self.derivative():
            return text
        if match := re.fullmatch(r"([\d.]+)e([-+].*)", token):
            remedy = r"Write \times 10^{...}, or put a space before the e."
            self.two_ways(f"the number {token}", f"{match[1]}*e {match[2]}", remedy)
        if token[1:] in _CALLS and token[0] == "\\" and token != r"\vec":
            return self.named(self.take()[1:])
        method = {r"\int": self.integral, r"\lim": self.limit, r"\begin": self.matrix}.get(token)
        if method or token in _BIG:
            self.take()
            return method() if method else self.accumulated(_BIG[token])
        if self.cut(r"\s*(?:\\infty(?![A-Za-z])|∞)"):
            return "inf"
        if self.cut(r"\s*\|"):
            return f"abs({self.until('|')})"
        if self.cut(r"\s*\\langle(?![A-Za-z])"):
            first, second = self.until(","), self.until(r"\rangle")
            return f"({bracketed(first)} @ {bracketed(second)})"
        if self.cut(r"\s*\\[dt]?binom(?![A-Za-z])"):
            return f"binomial({self.argument()}, {self.argument()})"
        if match := self.cut(r"\s*\\sqrt\s*\[([^\]]*)\]"):
            return f"({bracketed(self.argument())}^(1/{bracketed(self.read(match[1]))}))"
        return "lambda" if self.cut(r"\s*λ") else super().atom()

    def term(self, counter: str = "") -> list[str]:
        """What a big operator reaches: up to a plus or minus, or another with the same counter."""
        big = "|".join(map(re.escape, _BIG))
        again = rf"(?:/|\\cdot|\\times)?\s*(?:{big})\s*_\s*\{{?\s*\\?{re.escape(counter)}\s*="
        tail = ""
        for match in re.finditer(again, self.rest) if counter else ():
            before = self.rest[: match.start()]
            if sum(map(before.count, "({[")) == sum(map(before.count, ")}]")):
                self.rest, tail = before, self.rest[match.start() :]
                break
        found = self.factors(_ENDS)
        self.rest += tail
        return found

    def accumulated(self, word: str) -> str:
        last = self.script("^")
        start, last = self.script("_"), last or self.script("^")
        if start is None or last is None or not (match := re.match(r"([^=]+)=(.+)", start)):
            self.fail(rf"a {word} needs both its limits, as in _{{i=1}}^{{n}}.")
        counter, ends = self.read(match[1]), f"[{self.read(match[2])}, {self.read(last)}]"
        with self.counting(counter):
            factors = self.term(counter)
        text = f"{word}({''.join(factors)}, {counter}={ends})"
        moving = [k for k, factor in enumerate(factors) if counter in _names(factor)]
        if word == "product" and len(factors) > (count := max(moving, default=0) + 1):
            inside, outside = "".join(factors[:count]), "".join(factors[count:])
            self.two_ways(text, f"product({inside}, {counter}={ends}){outside}")
        return text

    def integral(self) -> str:
        high = self.script("^")
        low, high = self.script("_"), high or self.script("^")
        if low is None or high is None:
            self.fail("an integral needs both its limits.")
        for match in re.finditer(rf"(?<!\\){_D}\s*(\\[A-Za-z]+|[^\W\d_])(?![\w^])", self.rest):
            inside, rest = self.rest[: match.start()], self.rest[match.end() :]
            is_balanced = sum(map(inside.count, "({[")) == sum(map(inside.count, ")}]"))
            if is_balanced and re.match(r"\s*(?:$|[-+=<>)}\]/]|\\(?:[lg]eq?|int)\b)", rest):
                self.rest, name = rest, self.read(match[1])
                with self.counting(name, "number"):
                    text = self.read(inside) or "1"
                return f"integral({text}, {name}=[{self.read(low)}, {self.read(high)}])"
        self.fail("an integral must end with its variable, as in dx.")

    def limit(self) -> str:
        parts = re.split(r"\\(?:to|rightarrow)(?![A-Za-z])|→", self.script("_") or "")
        if len(parts) != 2:
            self.fail(r"a limit needs its variable, as in \lim_{n \to \infty}.")
        name, end = map(self.read, parts)
        with self.counting(name):
            return f"limit({''.join(self.term())}, {name}={end})"

    def matrix(self) -> str:
        if not (match := self.cut(_MATRIX)):
            self.fail("of the environments, only pmatrix and bmatrix are understood.")
        lines = [line for line in match[2].split(r"\cr") if line.strip()]
        rows = [[self.read(cell) for cell in line.split("&")] for line in lines]
        text = ", ".join(f"[{', '.join(row)}]" if row[1:] else row[0] for row in rows)
        kinds = {self.kinds.get(cell) for row in rows for cell in row}
        if "matrix" in kinds or "vector" in kinds:
            return f"blocks([{text}])"
        if len(rows) == 1:
            return f"transpose(vec([{text}]))"
        return f"([{text}])"

    def derivative(self) -> str:
        r"""``\frac{\partial y}{\partial x}`` in its usual spellings, or nothing."""
        stacked = re.match(rf"\s*\\[dt]?frac\s*{_GROUP}\s*{_GROUP}", self.rest)
        inline = re.match(
            rf"\s*(\\partial[^/]+)/\s*(\\partial\s*(?:\\l(?:n|og)\s*)?{_VARIABLE})", self.rest
        )
        match = stacked or inline
        top = match and re.fullmatch(
            rf"\s*({_D})\s*(?:\^\s*\{{?(\d)\}}?)?(.*)", match[1], re.DOTALL
        )
        if not match or not top or not re.fullmatch(f"(?:{_BELOW})+", match[2]):
            return ""
        self.rest = self.rest[match.end() :]
        is_bracketed = self.peek() in ("(", "[")
        factors = [self.read(top[3])] if top[3].strip() else self.term()
        text = "".join(factors)
        if factors[1:] and is_bracketed and not top[3].strip():
            self.two_ways(f"the derivative of {text}", f"that of {factors[0]} alone")
        count = 0
        for part in re.finditer(_BELOW, match[2]):
            name = self.read(part[2])
            if top[1] == "d" and "d" in self.kinds:
                self.two_ways(
                    f"sensitivity({text}, {name})", f"d*{text}/(d*{name})", r"Write \partial."
                )
            for _ in range(int(part["n"] or 1)):
                text, count = f"sensitivity({text}, {name})", count + 1
                text = f"({name}*{text})" if part[1] else text
        if count != int(top[2] or 1):
            self.fail("the orders above and below the bar of a derivative differ.")
        return text
