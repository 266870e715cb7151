"""Matrix population models with exact sensitivities.

Write a life cycle once, with names for its rates. Every quantity then comes as a number, as a
closed form and as a fast function, together with its exact derivatives.

>>> model = sd.example("recruitment")
>>> round(sd.sensitivity(sd.growth_rate, model, "a_2"), 6)
0.041603

The public names are listed in ``__init__.pyi``. They are imported on first use.
"""

import lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
