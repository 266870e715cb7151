"""Matrix population models with exact sensitivities.

Write a life cycle once, with names for its rates. Every quantity then comes as a number, as a
closed form and as a fast function, together with its exact derivatives.

>>> model = sd.example("recruitment")
>>> round(sd.sensitivity(sd.growth_rate, model, "a_2"), 6)
0.041603

The public names are listed in ``__init__.pyi``. They are imported on first use.
"""

from pathlib import Path as _Path

import lazy_loader

__version__ = "0.1.0"

_lists = [
    lazy_loader.attach_stub(__name__, str(path))
    for path in sorted(_Path(__file__).parent.glob("*.pyi"))
]
__all__ = sorted(name for _, _, names in _lists for name in names)


def __getattr__(name: str) -> object:
    return next((get for get, _, names in _lists if name in names), _lists[0][0])(name)


def __dir__() -> list[str]:
    return __all__
