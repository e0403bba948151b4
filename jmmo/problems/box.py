"""The bounds of a problem, and the map between them and the space that an algorithm searches."""

import dataclasses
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
    """

    lower: Any
    upper: Any
    integer: Any
    free: tuple[int, ...] | None = dataclasses.field(metadata={"static": True})

    @classmethod
    def of(
        cls, lower: NDArray, upper: NDArray, integer: NDArray, *, scale: bool, dtype: DTypeLike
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
            lost = ~np.isfinite(high - low) | ((lower < upper) & coarse)
        for i in np.flatnonzero(lost):
            raise ValueError(
                f"{low.dtype} cannot resolve the range [{lower[i]}, {upper[i]}] at index {i}; "
                "shift or rescale that variable, or enable jax_enable_x64"
            )
        moving = lower < upper
        free = tuple(np.flatnonzero(moving).tolist()) or (0,)
        low, high = np.where(moving, inner_low, low), np.where(moving, inner_high, high)
        return cls(low, high, integer, free if scale else None)

    def search_bounds(self) -> tuple[Any, Any]:
        """The box that the algorithm sees."""
        if self.free is None:
            return self.lower, self.upper
        zeros = np.zeros(len(self.free), self.lower.dtype)
        return zeros, zeros + 1

    def decode(self, points: Any) -> Any:
        """Designs for points of the search space. Every whole number gets an equal share."""
        if self.free is None:
            return points
        xp = points.__array_namespace__()
        if len(self.free) < len(self.lower):  # a pinned variable has no width: any column will do
            points = points[..., np.searchsorted(self.free[:-1], np.arange(len(self.lower)))]
        x = self.lower + points * (self.upper - self.lower + self.integer)
        return xp.clip(xp.where(self.integer, xp.floor(x), x), self.lower, self.upper)

    def encode(self, x: NDArray) -> NDArray:
        """Points of the search space for designs."""
        if self.free is None:
            return np.clip(x, self.lower, self.upper)
        width = self.upper - self.lower + self.integer
        points = (x - self.lower + 0.5 * self.integer) / np.where(width > 0, width, 1)
        return np.clip(points[..., list(self.free)], 0, 1)
