"""Whether the columns of a life table agree, within the rounding with which they were printed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

# A number with the digits that were printed; a formula; or None for a blank.
Cell = Decimal | str | None


@dataclass(frozen=True)
class Bounds:
    """The least and the greatest value at each age, of something that is not negative."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def printed(cls, cells: Sequence[Cell]) -> Bounds:
        numbers = [x if isinstance(x, Decimal) else Decimal("NaN") for x in cells]
        values = np.array(numbers, float)
        places = np.array([x.as_tuple().exponent if x.is_finite() else 0 for x in numbers], float)
        # A spreadsheet writes 1.0 as 1, and 0.667 may have been cut short to 0.66.
        unit = 10 ** np.minimum(places, -1 if (places < 0).any() else 0) + 1e-12 * values
        return cls(np.maximum(values - unit / 2, 0), values + np.where(places < -1, unit, unit / 2))

    def __mul__(self, other: Bounds | float) -> Bounds:
        low, high = (other.low, other.high) if isinstance(other, Bounds) else (other, other)
        return Bounds(self.low * low, self.high * high)

    def __truediv__(self, other: Bounds) -> Bounds:
        return Bounds(self.low / other.high, self.high / other.low)

    def __sub__(self, other: Bounds) -> Bounds:
        return Bounds(np.maximum(self.low - other.high, 0), self.high - other.low)

    @property
    def rest(self) -> Bounds:
        """What a probability lacks of 1."""
        return Bounds(np.maximum(1 - self.high, 0), 1 - self.low)

    @property
    def later(self) -> Bounds:
        """The values at the next age, which after the last are unknown."""
        return Bounds(np.append(self.low[1:], np.nan), np.append(self.high[1:], np.nan))

    def misses(self, other: Bounds) -> np.ndarray:
        return (self.low > other.high * (1 + 1e-9)) | (other.low > self.high * (1 + 1e-9))


@dataclass(frozen=True)
class Cohort:
    """What one column says of survival. ``radix`` is the number born, if it gives one."""

    alive: Bounds
    survival: Bounds
    radix: float

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, meaning: str, cells: Sequence[Cell]) -> Cohort:
        column = Bounds.printed(cells)
        if meaning in ("survival", "mortality"):
            steps = column if meaning == "survival" else column.rest
            low, high = (np.cumprod([1, *x[:-1]]) for x in (steps.low, steps.high))
            return cls(Bounds(low, high), steps, 1)
        radix = float(cells[0]) if isinstance(cells[0], Decimal) and cells[0] else np.nan
        alive = column * (1 / radix)
        alive.low[0] = alive.high[0] = 1
        return cls(alive, alive.later / alive, radix)

    @np.errstate(all="ignore")
    def misfits(
        self, meaning: str, cells: Sequence[Cell], births: Sequence[Cell], step: float
    ) -> np.ndarray:
        """The ages at which a column cannot have that meaning."""
        pairs = self._pairs(meaning, cells, Bounds.printed(births), step)
        return min((np.flatnonzero(found.misses(due)) for found, due in pairs), key=len)

    def _pairs(
        self, meaning: str, cells: Sequence[Cell], births: Bounds, step: float
    ) -> Iterator[tuple[Bounds, Bounds]]:
        """What the column gives and what is due, for each scale on which it may be printed."""
        column, alive, lives = Bounds.printed(cells), self.alive, self.survival
        known = np.where(np.isnan(alive.later.low), np.nan, 1)
        if meaning in ("counts", "survivorship"):
            # With one row of survivors any column would fit, but for a radix below 1.
            is_radix = not isinstance(cells[0], Decimal) or cells[0] >= 1
            yield Cohort.of(meaning, cells).alive if is_radix else column * 0, alive
        elif meaning in ("width", "time lived"):
            yield column, Bounds(known * (meaning == "width"), known) * step
        elif meaning == "death rate":
            closed = np.append(np.ones(len(cells) - 1), np.nan)  # the last class may be open
            # Deaths over the time lived, which is between that of the survivors and that of all.
            high = np.where([isinstance(x, Decimal) and x == 0 for x in cells], 5e-4, column.high)
            yield (
                Bounds(column.low * closed, high * closed) * step,
                Bounds(lives.rest.low, (lives.rest / lives).high),
            )
        elif meaning == "expectancy":
            for unit in (step, 1):
                yield column - lives * column.later, Bounds(lives.low, known) * unit
        for scale in dict.fromkeys((1, self.radix, 100, 1000, 10_000, 100_000)):
            lived = Bounds(alive.later.low, alive.high * known) * scale
            if meaning in ("survival", "mortality"):
                yield column, (lives if meaning == "survival" else lives.rest) * scale
            elif meaning == "deaths":
                yield column, alive * lives.rest * scale
            elif meaning == "product":
                yield column, alive * births * scale
            elif meaning in ("person-years", "time to come"):
                for unit in (step, 1):
                    yield (
                        column if meaning == "person-years" else column - column.later,
                        lived * unit,
                    )
