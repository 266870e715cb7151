"""A formula of the parameters x and y, with its slopes in them, by each route."""

from unittest import mock

import numpy as np

import symdemog as sd
from symdemog._backends.compiled import batch
from symdemog._model.quantity import quantity


def _numbers(result):
    return np.asarray(result).astype(float).ravel()


def _floats(function, model):
    return function(model), sd.sensitivity(function, model)


def _digits(function, model):
    slopes = sd.evaluate(lambda m: sd.sensitivity(function, m), model, digits=30)
    return sd.evaluate(function, model, digits=30), slopes


def _closed(function, model):
    return sd.derive(function, model).evaluate(), sd.derive(function, model, ["x", "y"]).evaluate()


def _compiled(backend, longest=batch._LONG):
    def route(function, model):
        with mock.patch.object(batch, "_LONG", longest):
            result = sd.compile(function, model, backend=backend)({"x": [model.parameters["x"]]})
        return result.value, np.stack([result.sensitivity[name] for name in "xy"], axis=-1)

    return route


def _single(function, model):
    result = sd.compile(function, model)(x=model.parameters["x"])
    return result.value, np.stack([result.sensitivity[name] for name in "xy"], axis=-1)


ROUTES = {
    "floats": _floats,
    "digits": _digits,
    "closed": _closed,
    "numpy": _compiled("numpy"),
    "numba": _compiled("numba"),
    "single": _single,
    "arrays": _compiled("numpy", longest=-1),
}


def posed(formula, x, y):
    """The quantity and the model."""
    model = sd.Model([["x^2 + y^2"]], parameters={"x": x, "y": y})
    return quantity(lambda view: formula(view.named("x"), view.named("y"))), model


def by(route, formula, x, y=1):
    """The values, followed by the slopes of each."""
    return np.concatenate([*map(_numbers, ROUTES[route](*posed(formula, x, y)))]).tolist()
