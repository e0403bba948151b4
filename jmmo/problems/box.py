"""The bounds of a problem, and the map between them and the space that an algorithm searches."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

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
        choices: Each unordered variable with its number of options. An option has a coordinate of
            its own, after those of `free`, and the one nearest the middle of the cube is taken. No
            option then lies between two others, and none is favoured by clipping.
        clips: Whether points beyond the bounds themselves are brought back. Those beyond the unit
            cube always are.
    """

    lower: Any
    upper: Any
    integer: Any
    free: tuple[int, ...] | None = dataclasses.field(metadata={"static": True})
    log: Any = None
    choices: tuple[tuple[int, int], ...] = dataclasses.field(default=(), metadata={"static": True})
    clips: bool = dataclasses.field(default=False, metadata={"static": True})

    @classmethod
    def of(
        cls,
        lower: NDArray,
        upper: NDArray,
        integer: NDArray,
        log: NDArray,
        choices: Mapping[int, Sequence[str]],
        *,
        scale: bool,
        dtype: DTypeLike,
    ) -> "Box":
        """Round the bounds inwards, to whole numbers where asked and then to `dtype`."""
        lower = np.where(integer, np.ceil(lower), lower)
        upper = np.where(integer, np.floor(upper), upper)
        with np.errstate(over="ignore", invalid="ignore"):
            low, high = lower.astype(dtype), upper.astype(dtype)
            inner_low = np.where(low < lower, np.nextafter(low, np.inf), low)
            inner_high = np.where(high > upper, np.nextafter(high, -np.inf), high)
            grain = np.spacing(np.maximum(abs(low), abs(high)))
            coarse = np.where(integer, grain > 1, upper - lower < _LEAST_VALUES * grain)
            lost = ~np.isfinite(high - low) | (log & (low < np.finfo(low.dtype).tiny))
            lost |= (lower < upper) & coarse
        for i in np.flatnonzero(lost):
            raise ValueError(
                f"{low.dtype} cannot resolve the range [{lower[i]}, {upper[i]}] at index {i}; "
                "shift or rescale that variable, or enable jax_enable_x64"
            )
        moving = lower < upper
        low, high = np.where(moving, inner_low, low), np.where(moving, inner_high, high)
        unordered = {i: len(names) for i, names in sorted(choices.items()) if len(names) > 2}
        free = tuple(i for i in np.flatnonzero(moving).tolist() if i not in unordered)
        free = free if free or unordered else (0,)
        logs = log if log.any() else None
        return cls(low, high, integer, free if scale else None, logs, tuple(unordered.items()))

    @property
    def size(self) -> float:
        """How many different designs there are."""
        if (~self.integer & (self.lower < self.upper)).any():
            return math.inf
        return math.prod(int(width) + 1 for width in self.upper - self.lower)

    def levels(self) -> NDArray | None:
        """The number of equal cells of each coordinate of the search space, or 0; None if all 0."""
        even = self.integer if self.log is None else self.integer & ~self.log
        counts = np.where(even, self.upper - self.lower + 1, 0)[list(self.free or ())]
        return np.pad(counts, (0, sum(n for _, n in self.choices))) if counts.any() else None

    def holds(self, x: NDArray) -> NDArray:
        """Which rows are designs of this box."""
        fits = (self.lower <= x) & (x <= self.upper) & ~(self.integer & (x % 1 != 0))
        return fits.all(axis=-1)

    def search_bounds(self) -> tuple[Any, Any]:
        """The box that the algorithm sees."""
        if self.free is None:
            return self.lower, self.upper
        zeros = np.zeros(len(self.free) + sum(n for _, n in self.choices), self.lower.dtype)
        return zeros, zeros + 1

    def decode(self, points: Any) -> Any:
        """Designs for points of the search space. Every whole number gets an equal share."""
        if self.free is None:
            return points.clip(self.lower, self.upper) if self.clips else points
        xp, variables, u = points.__array_namespace__(), np.arange(len(self.lower)), points
        if len(self.free) < len(variables):  # a pinned variable has no width: any column will do
            u = points[..., np.searchsorted(self.free[:-1], variables)]
        x = self.lower + u * (self.upper - self.lower + self.integer)
        if self.log is not None:
            start, length = self._logarithms(xp)
            x = xp.where(self.log, xp.exp(start + u * length), x)
        at = len(self.free)
        for variable, n in self.choices:
            taken = xp.argmin(abs(points[..., at : at + n] - 0.5), axis=-1, keepdims=True)
            x, at = xp.where(variables == variable, taken.astype(x.dtype), x), at + n
        if not isinstance(self.integer, np.ndarray) or self.integer.any():
            x = xp.where(self.integer, xp.floor(x), x)
        return xp.minimum(xp.maximum(x, self.lower), self.upper)

    def encode(self, x: NDArray) -> NDArray:
        """Points of the search space for designs."""
        if self.free is None:
            return np.clip(x, self.lower, self.upper)
        middle, width = x + 0.5 * self.integer, self.upper - self.lower + self.integer
        u = (x - self.lower + 0.5 * self.integer) / np.where(width > 0, width, 1)
        if self.log is not None:
            start, length = self._logarithms(np)
            share = (np.log(np.where(self.log, middle, 1)) - start) / np.where(
                length > 0, length, 1
            )
            u = np.where(self.log, share, u)
        options = [np.where(x[..., [i]] == np.arange(n), 0.5, 0.35) for i, n in self.choices]
        return np.concatenate([np.clip(u[..., list(self.free)], 0, 1), *options], axis=-1)

    def _logarithms(self, xp: Any) -> tuple[Any, Any]:
        """Where each variable's logarithm starts, and its range; zeros for the others."""
        ends = self.lower, self.upper + self.integer
        low, high = (xp.log(xp.where(self.log, end, 1)) for end in ends)
        return low, high - low
