"""How each language writes the statements of a formula with indices, and a function around them."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import NamedTuple


class Frame(NamedTuple):
    """What surrounds the statements. ``vectors`` have their shapes, and ``results`` labels.

    ``limits`` are the statements that work out the ends of vectors.
    """

    title: str
    arguments: Sequence[str]
    wholes: Sequence[str]
    limits: Sequence[str]
    vectors: Mapping[str, Sequence[str]]
    variables: Sequence[str]
    arrays: Mapping[str, str]
    results: Mapping[str, str]
    holds: str
    # Identifiers that are free for the frame's own use.
    spare: Sequence[str]

    @property
    def draws(self) -> list[str]:
        return [x for x in self.arguments if x not in self.wholes and x not in self.vectors]


class Dialect:
    """In ``element`` and ``slot``, ``{at}`` counts from ``first``."""

    comment, indent, statement, both, continued = "#", "    ", "{} = {}", " & ", ""
    module, times, over, power, nan, first = "", "*", "/", "{}^{}", "NaN", 1
    between = ", "
    loop: str
    branch: tuple[str, str]
    end: str
    element: str
    slot: str
    # The derivatives of (exp(x) - 1)/x: by their series near 0, and else by parts.
    exprel: str
    # 1 where a condition is true, and 0 where it is false or missing.
    truth = "{}"

    def function(self, frame: Frame, body: list[str]) -> list[str]:
        raise NotImplementedError


class R(Dialect):
    indent, statement, truth = "  ", "{} <- {}", "({}) %in% TRUE"
    loop = "for ({0} in seq({1}, length.out = max({3}, 0))) {{"
    branch, end = ("if ({}) {{", "}} else if ({}) {{"), "}"
    element, slot = "{name}[, {at}]", "{name}[[{at}]]"
    exprel = """\
exprel <- function(x, order) {
  series <- 0
  for (k in 0:24) series <- series + x^k/factorial(k)/(order + k + 1)
  parts <- (exp(x) - 1)/x
  for (k in seq_len(order)) parts <- (exp(x) - k*parts)/x
  ifelse(abs(x) < 2, series, parts)
}"""

    def function(self, frame: Frame, body: list[str]) -> list[str]:
        start = [f"stopifnot(length({x}) == 1, {x} %% 1 == 0)" for x in frame.wholes]
        start += frame.limits
        for name, shape in frame.vectors.items():
            start += [
                f"if (is.data.frame({name})) {name} <- as.matrix({name})",
                f"{name} <- unname(as.array({name}))",
                f"if (length(dim({name})) == {len(shape)}) dim({name}) <- c(1, dim({name}))",
                f"stopifnot(length(dim({name})) == {len(shape) + 1}, "
                f"dim({name})[-1] == pmax(c({', '.join(shape)}), 0))",
            ]
        rows = ", ".join(
            [*(f"length({x})" for x in frame.draws), *(f"nrow({x})" for x in frame.vectors)]
        )
        start += [f"stopifnot(length(setdiff(c({rows}), 1)) < 2)"] * bool(rows)
        start += [f"{name} <- list()" for name in frame.arrays]
        valid = f"ifelse(({frame.holds}) %in% TRUE, 1, NaN)"
        if len(frame.results) == 1:
            finish = f"{next(iter(frame.results))}*{valid}"
        else:
            pairs = (f"{json.dumps(label)} = {x}*{valid}" for x, label in frame.results.items())
            finish = f"drop(cbind({', '.join(pairs)}))"
        first = f"{frame.title} <- function({', '.join([*frame.arguments, '...'])}) {{"
        return [first, *(self.indent + x for x in (*start, *body, finish)), "}"]


class Python(Dialect):
    module, power, nan, first = "np.", "{}**{}", "np.nan", 0
    loop = "for {0} in range({1}, {2} + 1):"
    branch, end = ("if {}:", "elif {}:"), ""
    element, slot = "{name}[..., {at}]", "{name}[{at}]"
    exprel = """\
def exprel(x, order):
    series, term = 0, 1
    for k in range(25):
        series, term = series + term/(order + k + 1), term*x/(k + 1)
    parts = np.expm1(x)/x
    for k in range(1, order + 1):
        parts = (np.exp(x) - k*parts)/x
    return np.where(np.abs(x) < 2, series, parts)"""

    def function(self, frame: Frame, body: list[str]) -> list[str]:
        start = [
            f"{x} = np.asarray({x}, np.float64)" for x in frame.arguments if x not in frame.wholes
        ]
        for x in frame.wholes:
            start += [
                f"if {x} % 1:",
                f'    raise ValueError("{x} must be whole.")',
                f"{x} = int({x})",
            ]
        start += frame.limits
        for name, shape in frame.vectors.items():
            counts = [x if x.isdigit() else f"max({x}, 0)" for x in shape]
            start += [
                f"if {name}.shape[-{len(shape)}:] != ({', '.join(counts)},):",
                f'    raise ValueError(f"{name} needs {{{"} by {".join(counts)}}} values.")',
            ]
        start += [f"{name} = {{}}" for name in frame.arrays]
        values = {
            label: f"np.where({frame.holds}, {x}, np.nan)[()]" for x, label in frame.results.items()
        }
        finish = [f"return {x}" for x in values.values()]
        if len(values) > 1:
            finish = [
                "return {",
                *(f"    {label!a}: {x}," for label, x in values.items()),
                "}",
            ]
        first = f"def {frame.title}({', '.join([*frame.arguments, '**' + frame.spare[0]])}):"
        top = ["import numpy as np", "", "", '@np.errstate(all="ignore")', first]
        return [*top, *(self.indent + x for x in (*start, *body, *finish))]


class Matlab(Dialect):
    comment, statement, continued = "%", "{} = {};", " ..."
    times, over, power = ".*", "./", "{}.^{}"
    loop, branch, end = "for {0} = ({1}):({2})", ("if {}", "elseif {}"), "end"
    element, slot = "{name}(:, {at})", "{name}{{{at}}}"
    exprel = """\
function y = exprel(x, order)
    series = 0;
    for k = 0:24, series = series + x.^k/factorial(k)/(order + k + 1); end
    y = expm1(x)./x;
    for k = 1:order, y = (exp(x) - k*y)./x; end
    y(abs(x) < 2) = series(abs(x) < 2);
end"""

    def function(self, frame: Frame, body: list[str]) -> list[str]:
        result, labels = frame.spare
        start = [f"assert(isscalar({x}) && mod({x}, 1) == 0);" for x in frame.wholes]
        start += [f"{x} = {x}(:);" for x in frame.draws]
        start += frame.limits
        for name, shape in frame.vectors.items():
            counts = f"max([{', '.join(shape)}], 0)"
            own = f"size({name}, 1:{len(shape)})" if shape[1:] else f"numel({name})"
            start += [
                f"if isequal({own}, {counts}) && numel({name}) == prod({counts})",
                f"{self.indent}{name} = reshape({name}, [1, {counts}]);",
                "end",
                f"assert(isequal(size({name}, 2:{len(shape) + 1}), {counts}));",
            ]
        start += [f"{name} = {{}};" for name in frame.arrays]
        spread = " + ".join(f"zeros(size({x}))" for x in (frame.holds, *frame.results))
        columns = ", ".join(f"{x} + {result}" for x in frame.results)
        texts = (json.dumps(x)[1:-1].replace("'", "''") for x in frame.results.values())
        finish = [
            f"{result} = {spread} + 0./double({frame.holds});",
            f"{result} = [{columns}];",
            f"{result}(imag({result}) ~= 0) = NaN;",
            f"{labels} = {{{', '.join(f'{chr(39)}{x}{chr(39)}' for x in texts)}}};",
        ]
        first = f"function [{result}, {labels}] = {frame.title}({', '.join(frame.arguments)})"
        return [first, *(self.indent + x for x in (*start, *body, *finish)), "end"]


class C(Dialect):
    comment, statement, both, nan, first = "//", "{} = {};", " && ", "NAN", 0
    power, between = "pow({}, {})", "]["
    loop = "for (int {0} = {1}; {0} <= {2}; {0}++) {{"
    branch, end = ("if ({}) {{", "}} else if ({}) {{"), "}"
    element = slot = "{name}[{at}]"
    exprel = """\
#ifndef SYMDEMOG_EXPREL
#define SYMDEMOG_EXPREL
static double exprel(double x, int order)
{
    double series = 0, term = 1, parts = expm1(x)/x;
    for (int k = 0; k < 25; term *= x/++k) series += term/(order + k + 1);
    for (int k = 1; k <= order; k++) parts = (exp(x) - k*parts)/x;
    return fabs(x) < 2 ? series : parts;
}
#endif"""

    def function(self, frame: Frame, body: list[str]) -> list[str]:
        kinds = {x: f"int {x}" for x in frame.wholes}
        for name, shape in frame.vectors.items():
            rest = "".join(f"[{x}]" for x in shape[1:])
            kinds[name] = f"double {name}[]{rest}" if rest else f"const double *{name}"
        arguments = [kinds.get(x, f"double {x}") for x in frame.arguments]
        start = [*(f"double {x} = NAN;" for x in frame.variables), *frame.limits]
        for name, count in frame.arrays.items():
            start += [
                f"double *{name} = (double *) calloc({count} > 0 ? {count} : 1, sizeof(double));"
            ]
        if frame.arrays:
            start += [f"if (!({' && '.join(frame.arrays)})) abort();"]
        finish, values = (
            [f"free({x});" for x in frame.arrays],
            [f"{frame.holds} ? {x} : NAN" for x in frame.results],
        )
        if is_table := len(values) > 1:
            arguments.append(f"double {frame.spare[0]}[{len(values)}]")
            for k, (x, label) in enumerate(zip(values, frame.results.values())):
                finish.append(f"{frame.spare[0]}[{k}] = {x};  // {json.dumps(label)}")
        first = (
            f"{'void' if is_table else 'double'} {frame.title}({', '.join(arguments) or 'void'})"
        )
        lines = [*start, *body, *finish, *[f"return {values[0]};"] * (not is_table)]
        return [first, "{", *(self.indent + x for x in lines), "}"]


LANGUAGES: dict[str, Dialect] = {"python": Python(), "r": R(), "matlab": Matlab(), "c": C()}
