"""The elementary functions."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

FUNCTIONS = ("exp", "log", "sqrt", "logistic", "logit")


def _log(x: Any) -> float:
    return math.log(x) if float(x) > 0 else math.nan


REAL_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": math.exp,
    "log": _log,
    "sqrt": lambda x: math.sqrt(x) if x >= 0 else math.nan,
    "logistic": lambda x: 1 / (1 + math.exp(-x)) if x > 0 else math.exp(x) / (1 + math.exp(x)),
    "logit": lambda x: _log(x / (1 - x)),
}
