"""How far a sum of printed numbers may miss its target through rounding alone."""

from __future__ import annotations

import numpy as np

# Computed numbers miss by far less than this.
NEGLIGIBLE = 1e-9
# However many numbers there are, a gap of this size is taken for a mistake.
MOST_GAP = 0.025
_DECIMALS = range(8, 1, -1)


def beyond_rounding(terms: np.ndarray, target: float) -> bool:
    """Whether ``terms`` miss ``target`` by more than their last printed digit explains.

    Each term that is not zero may be off by half a unit in the last decimal that any of
    them shows. At least two decimals are assumed, so that 0.5 + 0.4 is a mistake.

    >>> [beyond_rounding(np.array(q), 1) for q in ([0.33, 0.33, 0.33], [0.333, 0.333, 0.33])]
    [False, True]
    """
    unit = 0.0
    for decimals in _DECIMALS:
        if np.allclose(terms, terms.round(decimals), rtol=0, atol=1e-14):
            unit = 10.0**-decimals
    allowed = min(np.count_nonzero(terms) * unit / 2, MOST_GAP)
    return bool(abs(terms.sum() - target) > allowed + NEGLIGIBLE)
