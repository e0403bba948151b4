"""What the families' formulas share.

A formula takes its array functions from its argument where it can, so that the same lines serve
JAX in a run and NumPy, in float64 and with nothing to compile, for the reference sets.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jmmo.kernels.elementary import power, sin_turns
from jmmo.kernels.forms import accelerated

Array = Any  # of JAX or of NumPy
Formula = Callable[[Array], Array]


def switch(index: Array, branches: Sequence[Callable[..., Array]], *operands: Array) -> Array:
    """`branches[index](*operands)`. A traced index compiles each distinct branch once.

    An accelerator computes them all, which costs less than asking the host, and lets each run of a
    batch have an index of its own.
    """
    if not isinstance(index, jax.core.Tracer):
        return branches[int(index)](*operands)
    distinct = list(dict.fromkeys(branches))
    if len(distinct) < len(branches):
        index = jnp.array([distinct.index(branch) for branch in branches])[index]
    if accelerated():
        return jax.lax.select_n(index, *(branch(*operands) for branch in distinct))
    return jax.lax.switch(index, distinct, *operands)


@dataclasses.dataclass(frozen=True)
class Family:
    """Formulas of one shape as one function of `(index, x)`, so that they share a compiled run.

    Members that are named tuples of one class differ only in their numbers, and compile as one.
    """

    members: tuple[Formula, ...]

    def __call__(self, index: Array, x: Array) -> Array:
        kind, *others = {type(member) for member in self.members}
        if others or not issubclass(kind, tuple) or not isinstance(index, jax.core.Tracer):
            return switch(index, self.members, x)
        formula: Any = kind
        return formula(*jnp.asarray(self.members, x.dtype)[index])(x)

    def bind(self, member: Formula) -> jax.tree_util.Partial:
        """The function of `x` alone, as a pytree whose only leaf is the member's index."""
        return jax.tree_util.Partial(self, np.int32(self.members.index(member)))


def namespace(x: Array) -> Any:
    """`numpy` or `jax.numpy`, whichever `x` belongs to."""
    return x.__array_namespace__()


def columns(*values: Array) -> Array:
    """Vectors side by side."""
    return namespace(values[-1]).stack(values, axis=-1)


def root(value: Array, degree: int = 2) -> Array:
    """The root of `value >= 0`, whose gradient at 0 is 0 instead of NaN."""
    xp, zero = namespace(value), value == 0
    safe = xp.where(zero, 1, value)
    return xp.where(zero, 0, xp.sqrt(safe) if degree == 2 else power(safe, 1 / degree))


def raised(base: Array, exponent: Array) -> Array:
    """`base ** exponent` for `base >= 0`, whose gradient at 0 is 0."""
    return base**exponent if namespace(base) is np else power(base, exponent)


def sine(turns: Array) -> Array:
    """sin(2π `turns`)."""
    return np.sin(2 * np.pi * turns) if namespace(turns) is np else sin_turns(turns)


def grid(*axes: NDArray) -> NDArray:
    """Every combination of the axes' values as a row, the last axis varying fastest."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def lowest_so_far(values: NDArray) -> NDArray:
    """Which values are below all before them: the non-dominated rows, given a rising f1."""
    return values < np.minimum.accumulate(np.append(np.inf, values[:-1]))
