"""The results that are NumPy arrays: grids of a sweep, maps of lifetimes, and captured values."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ._errors import refusal

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import DTypeLike, NDArray

# Each function imports NumPy itself, so that the program starts without it.

_SETTINGS = ("word_bits", "interleave", "scrub_hours")


@dataclass(frozen=True, eq=False)
class Grid:
    """One figure at every point of a sweep. `numpy.asarray(grid)` gives its values.

    Attributes:
        axes: The values along each axis, in the order of the array's axes. The first is `scheme`,
            or `name` for configurations. `word_bits`, `interleave` and `scrub_hours` follow if they
            vary. A `scrub_hours` of `None` is no scrubbing.
        values: The figures. Along an axis that has no effect on a scheme, such as scrubbing with no
            code, they are all the same. A design that misses a deadline has NaN.
    """

    axes: dict[str, list[Any]]
    values: NDArray[np.float64]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return self.values.astype(dtype or self.values.dtype, copy=bool(copy))


@dataclass(frozen=True, eq=False)
class LifetimeMap:
    """A mode's evenly spaced bytes over time, as the report draws them. No rate depends on it.

    The four shares have a row for each byte and a column for each step of time, and sum to 1.

    Attributes:
        address: The address of each byte.
        name: Its object, or else its memory.
        seconds: The start of each step, and then the end of the last.
        live: The share of the step in which an upset would be read.
        dead: The share in which it would be overwritten.
        open: The share of which the run does not show what comes next.
        unused: The share in which the byte is not in use.
    """

    address: NDArray[np.uint64]
    name: list[str]
    seconds: NDArray[np.float64]
    live: NDArray[np.float64]
    dead: NDArray[np.float64]
    open: NDArray[np.float64]
    unused: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Capture:
    """The values that an object has taken.

    Attributes:
        values: One row of bytes for each value. `values.view("<i2")` gives 16-bit samples.
        period_seconds: The time from one value to the next.
    """

    values: NDArray[np.uint8]
    period_seconds: float


def grid_of(rows: Sequence[Mapping[str, Any]], figure: str) -> Grid:
    """The column `figure` of a sweep's rows."""
    import numpy as np

    figures = {key: None for row in rows for key, it in row.items() if isinstance(it, int | float)}
    if figures.keys() - _SETTINGS - {"simulated_again"} and figure not in figures:
        raise refusal(f"the sweep has no figure `{figure}`", f"choose from {', '.join(figures)}")
    first = "scheme" if "scheme" in rows[0] else "name"
    groups: dict[str, list[Mapping[str, Any]]] = {}
    for row in rows:
        groups.setdefault(row[first], []).append(row)

    settings: dict[str, list[Any]] = {}
    varied: dict[str, list[str]] = {name: [] for name in groups}
    for key, (name, group) in itertools.product(_SETTINGS, groups.items()):
        steps = list(dict.fromkeys(row.get(key) for row in group))
        if len(steps) > 1:
            settings[key] = steps
            varied[name].append(key)

    values = np.full([len(groups), *map(len, settings.values())], np.nan)
    for place, (name, group) in enumerate(groups.items()):
        for row in group:
            cell = [
                steps.index(row[key]) if key in varied[name] else slice(None)
                for key, steps in settings.items()
            ]
            values[(place, *cell)] = row.get(figure, np.nan)
    return Grid({first: list(groups), **settings}, values)
