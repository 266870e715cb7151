"""A function in base R, for vectors of draws."""

from __future__ import annotations

from symdemog._forms.export.expressions import BREAK, listed
from symdemog._forms.export.function import Function

_HELPERS = {
    "as_draws": """\
# The arguments of a call, as vectors of one length. Names must match in full: R's own matching
# would take a parameter s for a missing s_0. A list or a data frame stands for its elements.
as_draws <- function(call, caller, arguments, parameters = arguments) {
  call[[1]] <- list
  given <- eval(call, caller)
  if (length(given) && is.list(given[[1]])) given <- c(given[-1], given[[1]])
  keys <- if (is.null(names(given))) character(length(given)) else names(given)
  at <- match(parameters, keys)
  at[is.na(at)] <- match(arguments, keys)[is.na(at)]
  unnamed <- which(keys == "")
  if (length(unnamed) > sum(is.na(at))) stop("Too many arguments have no name.", call. = FALSE)
  at[is.na(at)] <- unnamed[seq_len(sum(is.na(at)))]
  given <- given[at]
  lacking <- !vapply(given, is.numeric, NA) & !vapply(given, is.logical, NA)
  if (any(lacking)) stop("Give numbers for ", toString(parameters[lacking]), ".", call. = FALSE)
  n <- unique(lengths(given)[lengths(given) != 1])
  if (length(n) > 1) stop("The draws differ in length: ", toString(n), ".", call. = FALSE)
  structure(lapply(lapply(given, as.double), rep_len, c(n, 1)[1]), names = arguments)
}""",
    "as_result": """\
# A row for each draw, which is NaN where the form does not hold. A single draw has no row.
as_result <- function(entries, draws, holds = TRUE, labels = list()) {
  n <- c(lengths(draws), 1)[[1]]
  x <- matrix(unlist(lapply(entries, rep_len, n)), n, length(entries))
  x[!rep_len(holds %in% TRUE, n), ] <- NaN
  if (!length(labels)) return(c(x))
  x <- array(x, c(n, rev(lengths(labels))), c(list(NULL), rev(labels)))
  x <- aperm(x, c(1, length(labels):1 + 1))
  if (n != 1) x else if (length(labels) == 1) x[1, ] else array(x, lengths(labels), labels)
}""",
    "are_rates": """\
# Whether no entry is negative, missing or huge. The matrix is a list, with NULL for 0.
are_rates <- function(a) {
  fine <- TRUE
  for (x in a[lengths(a) > 0]) fine <- fine & x > -1e-12 & x < 1e150
  fine & !is.na(fine)
}""",
    "is_above": """\
# Whether z is above the largest eigenvalue: just then all pivots of zI - A are positive.
is_above <- function(z, a) {
  above <- TRUE
  for (k in nrow(a):1) {
    pivot <- if (is.null(a[[k, k]])) z else z - a[[k, k]]
    above <- above & pivot > 0
    rest <- seq_len(k - 1)
    columns <- rest[lengths(a[k, rest]) > 0]
    for (i in rest[lengths(a[rest, k]) > 0]) {
      share <- a[[i, k]]/pivot
      for (j in columns) {
        a[[i, j]] <- if (is.null(a[[i, j]])) share*a[[k, j]] else a[[i, j]] + share*a[[k, j]]
      }
    }
  }
  above & !is.na(above)
}""",
    "largest_eigenvalue": """\
# By bisection, for all draws at once: first its power of 2, and then its 52 binary digits.
largest_eigenvalue <- function(a) {
  z <- 2^-512
  for (times in 2^2^(9:0)) z <- z*times^!is_above(z*times, a)
  step <- z
  for (k in 1:52) {
    step <- step/2
    z <- z + step*!is_above(z + step, a)
  }
  ifelse(are_rates(a), z*(z > 2^-512), NaN)
}""",
    "weighted": """\
# The product, in which 0 times the logarithm of 0 is 0.
weighted <- function(weight, x) replace(weight*x, weight %in% 0, 0)""",
}


class R(Function):
    language, statement, indent, helpers = "r", "{} <- {}", "  ", _HELPERS

    def write_matrix(self, name: str, rows: list[dict[int, str]]) -> None:
        self.assign(name, f"matrix(list(), {len(rows)}, {len(rows)})")
        for i, row in enumerate(rows, 1):
            for j, text in row.items():
                self.assign(f"{name}[[{i}, {j + 1}]]", text)

    def _strings(self, texts: list[str]) -> str:
        return f"c({listed(map(self.quoted, texts))})" if texts else "character()"

    def source(self) -> str:
        draws, jit = self.fresh("draws"), self.fresh("jit")
        holds = self.write_steps()
        options = [draws, holds] if holds else [draws]
        if self.labels:
            options.append(f"labels = {BREAK}list({listed(map(self._strings, self.labels))})")
        self.lines += [f"{self.helper('as_result')}(list(", *self.entry_lines(",", "")]
        self.lines += self.broken(f"), {listed(options)})")
        names = [[*self.arguments]]
        names += [given] if (given := [*self.arguments.values()]) != names[0] else []
        reading = listed(["sys.call()", "parent.frame()", *map(self._strings, names)])
        # An argument, or this function itself, may have the name of one of R's.
        run, quote = ("base::" * (x in {*names[0], self.title}) + x for x in ("eval", "quote"))
        body = [
            "# R would take far longer to compile this than to run it.",
            f"{jit} <- compiler::enableJIT(0)",
            f"on.exit(compiler::enableJIT({jit}))",
            *self.broken(f"{draws} <- {self.helper('as_draws')}({reading})"),
            f"{run}({quote}({{",
            *self.indented(self.lines),
            f"}}), {draws})",
        ]
        first = f"{self.title} <- function({listed([*self.arguments, '...'])}) {{"
        main = [*self.header(), *self.broken(first), *self.indented(body), "}"]
        return "\n\n".join(["\n".join(main), *self.helper_sources()])
