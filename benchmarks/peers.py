"""λ and all its sensitivities for a batch of draws, by other means than symdemog's.

Each peer takes a model and returns a function from draws (a mapping of names to arrays) to λ and
to the sensitivities, which have one row for each parameter.
"""

import numpy as np
import sympy

import symdemog as sd


def entries(model: sd.Model) -> tuple[list[sympy.Symbol], dict[tuple[int, int], sympy.Expr]]:
    """The parameters, and the entries that are not zero."""
    matrix = sd.derive(lambda m: m.projection, model).expr
    symbols = {symbol.name: symbol for symbol in matrix.free_symbols}
    return [symbols[name] for name in model.parameters], matrix.todok()


def stacked_eig(model: sd.Model):
    """One call of ``eig``, one of ``solve``, and the chain rule over the non-zero entries."""
    symbols, formulas = entries(model)
    size, row = len(model.stages), {symbol: k for k, symbol in enumerate(symbols)}
    terms = [(row[s], cell, f.diff(s)) for cell, f in formulas.items() for s in f.free_symbols]
    rates = sympy.lambdify(symbols, list(formulas.values()), cse=True)
    slopes = sympy.lambdify(symbols, [slope for _, _, slope in terms], cse=True)

    def run(draws):
        columns = [draws[name] for name in model.parameters]
        each = np.arange(len(columns[0]))
        stack = np.zeros((len(each), size, size))
        for (i, j), rate in zip(formulas, rates(*columns)):
            stack[:, i, j] = rate
        values, vectors = np.linalg.eig(stack)
        top = values.real.argmax(axis=1)
        unit = np.eye(size)[top][..., None]
        v = np.linalg.solve(vectors.transpose(0, 2, 1), unit)[..., 0]
        w = vectors[each, :, top]
        v, w = np.ascontiguousarray(v.real.T), np.ascontiguousarray(w.real.T)
        result = np.zeros((len(symbols), len(each)))
        for (k, (i, j), _), slope in zip(terms, slopes(*columns)):
            result[k] += v[i] * w[j] * slope
        return values[each, top].real, result

    return run
