"""The bounds of a problem, and the map between them and the space that an algorithm searches."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from jmmo.kernels.space import Space, inverse, of_places, on_circles

_ROUNDING = 1e-6  # of a bound, by which a design that was computed in float32 may be off
_LEAST_VALUES = 100  # that the working precision must have within the range of a real variable


def checked_bounds(lower: ArrayLike, upper: ArrayLike) -> tuple[NDArray, NDArray]:
    """Return both bounds as read-only float64 vectors. A scalar stands for every variable."""
    try:
        low, high = np.array(lower, dtype=float), np.array(upper, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"lower and upper must be lists of numbers: {error}") from None
    if low.ndim > 1 or high.ndim > 1 or (low.ndim == high.ndim == 1 and len(low) != len(high)):
        raise ValueError(
            f"lower and upper must be vectors of one length, got shapes {low.shape} and "
            f"{high.shape}"
            + "; for a pair of bounds for each variable, pass *zip(*pairs)"
            * (low.shape[1:] == (2,))
        )
    low, high = (np.array(bound, ndmin=1) for bound in np.broadcast_arrays(low, high))
    if low.size == 0:
        raise ValueError("lower and upper are empty: a problem needs at least one variable")
    for label, bound in (("lower", low), ("upper", high)):
        for i in np.flatnonzero(~np.isfinite(bound)):
            raise ValueError(f"{label}[{i}] is {bound[i]}: the bound at index {i} must be finite")
        bound.setflags(write=False)
    for i in np.flatnonzero(low > high):
        raise ValueError(f"lower[{i}] = {low[i]:g} is above upper[{i}] = {high[i]:g}")
    return low, high


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Box:
    """Maps points of the search space to designs. Holds NumPy or JAX arrays alike.

    With `free` set, algorithms search the unit cube of those variables, so units cannot matter and
    pinned variables never enter a distance. With `free=None` they search the bounds themselves.

    Attributes:
        lower: The designs' lower bounds.
        upper: Their upper bounds.
        integer: Which variables take whole numbers.
        free: The ordered variables that can move, each with a coordinate of its own.
        log: Which variables are spread evenly in the logarithm; None if none is.
        choices: Each unordered variable with its number of options.
        clips: Whether points beyond the bounds themselves are brought back. Those beyond the unit
            cube always are.
        periodic: The variables whose upper bound is their lower one.
        values: The ascending list of each variable that has one; None if none has.
        permutation: Whether a design is an order of the items 0, 1, ...
    """

    lower: Any
    upper: Any
    integer: Any
    free: tuple[int, ...] | None = dataclasses.field(metadata={"static": True})
    log: Any = None
    choices: tuple[tuple[int, int], ...] = dataclasses.field(default=(), metadata={"static": True})
    clips: bool = dataclasses.field(default=False, metadata={"static": True})
    periodic: tuple[int, ...] = dataclasses.field(default=(), metadata={"static": True})
    values: Any = None
    permutation: bool = dataclasses.field(default=False, metadata={"static": True})

    @classmethod
    def of(
        cls,
        lower: NDArray,
        upper: NDArray,
        integer: NDArray,
        log: NDArray,
        choices: Mapping[int, Sequence[str]],
        periodic: NDArray,
        values: Mapping[int, Sequence[float]],
        permutation: bool,
        *,
        scale: bool,
        dtype: DTypeLike,
    ) -> "Box":
        """Round the bounds inwards, to whole numbers where asked and then to `dtype`."""
        listed = np.isin(np.arange(len(lower)), list(values))
        integer = integer & ~listed
        lower = np.where(integer, np.ceil(lower), lower)
        upper = np.where(integer, np.floor(upper), upper)
        with np.errstate(over="ignore", invalid="ignore"):
            low, high = lower.astype(dtype), upper.astype(dtype)
            inner_low = np.where(low < lower, np.nextafter(low, np.inf), low)
            inner_high = np.where(high > upper, np.nextafter(high, -np.inf), high)
            grain = np.spacing(np.maximum(abs(low), abs(high)))
            coarse = np.where(integer, grain > 1, upper - lower < _LEAST_VALUES * grain)
            tables = {i: np.array(each, dtype) for i, each in values.items()}
            coarse[list(tables)] = [not np.diff(table).all() for table in tables.values()]
            lost = ~np.isfinite(high - low) | (log & (low < np.finfo(low.dtype).tiny))
            lost |= (lower < upper) & coarse
        for i in np.flatnonzero(lost):
            raise ValueError(
                f"{low.dtype} cannot resolve the range [{lower[i]}, {upper[i]}] at index {i}; "
                "shift or rescale that variable, or enable jax_enable_x64"
            )
        moving = lower < upper
        low, high = np.where(moving & ~listed, [inner_low, inner_high], [low, high])
        unordered = {i: len(names) for i, names in sorted(choices.items()) if len(names) > 2}
        free = tuple(i for i in np.flatnonzero(moving & ~periodic).tolist() if i not in unordered)
        return cls(
            low,
            high,
            integer,
            (free if moving.any() else (0,)) if scale else None,
            log if log.any() else None,
            tuple(unordered.items()),
            periodic=tuple(np.flatnonzero(moving & periodic).tolist()),
            values=tables or None,
            permutation=permutation,
        )

    @property
    def space(self) -> Space:
        """What an algorithm is told of its coordinates."""
        return Space(tuple(n for _, n in self.choices), len(self.periodic), self.permutation)

    @property
    def indexed(self) -> "Box":
        """With the index in its list for each listed value. It has the same search space."""
        lower, upper, integer = (np.array(a) for a in (self.lower, self.upper, self.integer))
        for i, table in (self.values or {}).items():
            lower[i], upper[i], integer[i] = 0, len(table) - 1, True
        return dataclasses.replace(self, lower=lower, upper=upper, integer=integer, values=None)

    @property
    def counts(self) -> NDArray:
        """How many values each variable has; 0 for a real one that can move."""
        box = self.indexed
        return np.where(box.integer, box._widths, box.lower == box.upper)

    @property
    def size(self) -> float:
        """How many different designs there are."""
        if self.permutation:
            return math.factorial(len(self.lower))
        return math.prod(map(int, self.counts)) or math.inf

    def levels(self) -> NDArray | None:
        """The number of equal cells of each coordinate of the search space, or 0; None if all 0."""
        even = self.indexed.integer & (True if self.log is None else ~self.log)
        counts = np.where(even, self.counts, 0)[list(self.free or ())]
        return np.pad(counts, (0, self.space.extra)) if counts.any() else None

    def faults(self, x: Any) -> Any:
        """Which entries keep their rows from being designs of this box."""
        xp = x.__array_namespace__()
        faults = ~((self.lower <= x) & (x <= self.upper)) | (self.integer & (x % 1 != 0))
        if self.permutation:
            faults |= xp.take_along_axis(x, inverse(x), -1) != self._variables
        return faults | (x != self._listed(x))

    def holds(self, x: Any) -> Any:
        """Which rows are designs of this box."""
        return ~self.faults(x).any(axis=-1)

    def tidied(self, x: Any) -> Any:
        """Designs with angles in their range, and with what only rounding kept out brought in."""
        xp = x.__array_namespace__()
        if self.periodic:
            wrapped = self.lower + (x - self.lower) % xp.where(self._wraps, self._widths, 1)
            x = xp.where(self._wraps & ((x < self.lower) | (x >= self.upper)), wrapped, x)
        nearest = self._listed(xp.clip(x, self.lower, self.upper))
        slack = _ROUNDING * (abs(self.lower) + abs(self.upper))
        return xp.where(abs(nearest - x) <= slack, nearest, x)

    def check(self, what: str, x: NDArray) -> None:
        """Refuse rows that are no designs. `what` names one, with `{row}` for its number."""
        for row, i in np.argwhere(self.faults(x)):
            label, value, low, high = what.format(row=row), x[row, i], self.lower[i], self.upper[i]
            if self.permutation:
                raise ValueError(f"{label} is no order of 0 to {high:g}: {x[row]}")
            if i in (self.values or {}):
                raise ValueError(
                    f"{label} has {value:g} for variable {i}, not one of its values "
                    f"{self.values[i]}"
                )
            if self.integer[i] and value % 1 > 0:
                raise ValueError(f"{label} has {value:g} for the integer variable {i}")
            raise ValueError(
                f"{label} is outside the bounds: variable {i} is {value:g}, not in "
                f"[{low:g}, {high:g}]"
            )

    def search_bounds(self) -> tuple[Any, Any]:
        """The box that the algorithm sees."""
        if self.free is None:
            return self.lower, self.upper
        zeros = np.zeros(len(self.free) + self.space.extra, self.lower.dtype)
        return zeros, zeros + 1

    def decode(self, points: Any) -> Any:
        """Designs for points of the search space. Every whole number gets an equal share."""
        if self.free is None:
            return points.clip(self.lower, self.upper) if self.clips else points
        if self.permutation:
            return inverse(points).astype(points.dtype)
        xp, variables, u = points.__array_namespace__(), self._variables, points
        if len(self.free) < len(variables):  # a pinned variable has no width: any column will do
            u = points[..., np.searchsorted(self.free[:-1], variables)]
        if self.periodic:
            turns = self.space.turns(points)[..., np.searchsorted(self.periodic[:-1], variables)]
            u = xp.where(self._wraps, turns, u)
        x = self.lower + u * self._widths
        if self.log is not None:
            start, length = self._logarithms(xp)
            x = xp.where(self.log, xp.exp(start + u * length), x)
        for (variable, _), taken in zip(self.choices, self.space.taken(points), strict=True):
            x = xp.where(variables == variable, taken.astype(x.dtype), x)
        if not isinstance(self.integer, np.ndarray) or self.integer.any():
            x = xp.where(self.integer, xp.floor(x), x)
        for variable, table in (self.values or {}).items():
            cell = xp.clip(u[..., variable, None] * len(table), 0, len(table) - 1).astype(np.int32)
            x = xp.where(variables == variable, xp.asarray(table)[cell], x)
        if self.periodic:
            x = xp.where(self._wraps & (x >= self.upper), self.lower, x)
        return xp.minimum(xp.maximum(x, self.lower), self.upper)

    def chained(self, x: Any, gradients: Any) -> Any:
        """Gradients at designs, by the unit cube's ordered variables and then by turns."""
        xp = x.__array_namespace__()
        rates = self.upper - self.lower
        if self.log is not None:
            rates = xp.where(self.log, x * self._logarithms(xp)[1], rates)
        real = ~xp.asarray(self.integer) & ~np.isin(self._variables, list(self.values or ()))
        gradients = xp.where(real, gradients * rates, 0)
        if self.free is None or len(self.free) == len(self.lower):
            return gradients
        return gradients[..., np.array(self.free + self.periodic, int)]

    def encode(self, x: Any) -> Any:
        """Points of the search space for designs."""
        xp = x.__array_namespace__()
        if self.free is None:
            return xp.clip(x, self.lower, self.upper)
        if self.permutation:
            return of_places(inverse(x), x.dtype)
        middle, width = x + 0.5 * self.integer, self._widths
        u = (x - self.lower + 0.5 * self.integer) / xp.where(width > 0, width, 1)
        if self.log is not None:
            start, length = self._logarithms(xp)
            logarithms = xp.log(xp.where(self.log, middle, 1))
            u = xp.where(self.log, (logarithms - start) / xp.where(length > 0, length, 1), u)
        for variable, table in (self.values or {}).items():
            cell = abs(x[..., variable, None] - table).argmin(axis=-1, keepdims=True)
            u = xp.where(self._variables == variable, (cell + 0.5) / len(table), u)
        options = [xp.where(x[..., [i]] == np.arange(n), 0.5, 0.35) for i, n in self.choices]
        ordered, turns = (u[..., np.array(each, int)] for each in (self.free, self.periodic))
        return xp.concat([xp.clip(ordered, 0, 1), *options, on_circles(turns)], axis=-1)

    @property
    def _variables(self) -> NDArray:
        return np.arange(len(self.lower))

    @property
    def _wraps(self) -> NDArray:
        return np.isin(self._variables, self.periodic)

    @property
    def _widths(self) -> Any:
        """An integer has a cell for its upper bound too, unless that is its lower one."""
        return (
            self.upper
            - self.lower
            + (self.integer & ~self._wraps if self.periodic else self.integer)
        )

    def _listed(self, x: Any) -> Any:
        """With the nearest of its values for each variable that has a list."""
        xp = x.__array_namespace__()
        for variable, table in (self.values or {}).items():
            cell = abs(x[..., variable, None] - table).argmin(axis=-1, keepdims=True)
            x = xp.where(self._variables == variable, xp.asarray(table)[cell], x)
        return x

    def _logarithms(self, xp: Any) -> tuple[Any, Any]:
        """Where each variable's logarithm starts, and its range; zeros for the others."""
        ends = self.lower, self.upper + self.integer
        low, high = (xp.log(xp.where(self.log, end, 1)) for end in ends)
        return low, high - low
