"""What a user's functions get for a design, where that is not a vector of floats."""

import dataclasses
import itertools
import math
import operator
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jmmo.problems.outputs import OutputError


@dataclasses.dataclass(frozen=True)
class Layout:
    """Converts designs, `(..., n_var)`, to that form and back. NumPy and JAX arrays stay such.

    Attributes:
        whole: Whether the entries are integers.
        tree: The structure of a pytree whose leaves lie end to end; None for a vector.
        shapes: Those of its leaves.
    """

    whole: bool = False
    tree: Any = None
    shapes: tuple[tuple[int, ...], ...] = ()

    @classmethod
    def of_bounds(cls, lower: Any, upper: Any) -> "Layout":
        """That of two pytrees of one structure, whose leaves broadcast against each other."""
        (low, tree), (high, other) = jax.tree.flatten(lower), jax.tree.flatten(upper)
        if not operator.eq(tree, other):
            raise ValueError(f"lower and upper must have one structure, got {tree} and {other}")
        if not low:
            raise ValueError("lower and upper have no leaves: a problem needs a variable")
        shapes = []
        for name, a, b in zip(_paths(tree), low, high, strict=True):
            try:
                shapes.append(np.broadcast_shapes(np.shape(a), np.shape(b)))
            except ValueError:
                raise ValueError(
                    f"lower and upper have the shapes {np.shape(a)} and {np.shape(b)} for {name}"
                ) from None
        return cls(tree=tree, shapes=tuple(shapes))

    def names(self) -> list[str]:
        """A label for each variable of a pytree, such as `layer.w[0,1]`."""
        return [
            path + (f"[{','.join(map(str, index))}]" if index else "")
            for path, shape in zip(_paths(self.tree), self.shapes, strict=True)
            for index in np.ndindex(shape)
        ]

    def each(self, label: str, given: Any) -> NDArray:
        """A value for each variable, from a pytree whose leaves may stand for whole branches."""
        try:
            like = jax.tree.unflatten(self.tree, [np.empty(shape) for shape in self.shapes])
            full = jax.tree.map(
                lambda value, branch: [
                    np.broadcast_to(value, a.shape).ravel() for a in jax.tree.leaves(branch)
                ],
                given,
                like,
            )
        except (TypeError, ValueError) as error:
            raise ValueError(f"{label} must fit the structure of the bounds: {error}") from None
        return np.concatenate(jax.tree.leaves(full))

    def unravel(self, x: Any) -> Any:
        """What the functions get."""
        if self.tree is None:
            return x.astype(int) if self.whole else x
        ends = itertools.accumulate(map(math.prod, self.shapes), initial=0)
        leaves = (
            x[..., start:end].reshape(x.shape[:-1] + shape)[()]
            for (start, end), shape in zip(itertools.pairwise(ends), self.shapes, strict=True)
        )
        return jax.tree.unflatten(self.tree, leaves)

    def repaired(self, returned: Any, x: Any) -> Any:
        """What `repair` returned for these designs, as an array like them."""
        xp, lead = x.__array_namespace__(), x.shape[:-1]
        wanted = [x.shape] if self.tree is None else [lead + shape for shape in self.shapes]
        try:
            leaves = [returned] if self.tree is None else self.tree.flatten_up_to(returned)
            if any(leaf is None for leaf in leaves):
                raise TypeError("it returned None")
            arrays = [xp.asarray(leaf, dtype=x.dtype) for leaf in leaves]
        except (TypeError, ValueError) as error:
            raise OutputError(f"repair must return a design like its argument: {error}") from None
        for array, shape in zip(arrays, wanted, strict=True):
            if array.shape != shape:
                raise OutputError(f"repair must return shape {shape}, got shape {array.shape}")
        return xp.concat([array.reshape(*lead, -1) for array in arrays], axis=-1)


def _paths(tree: Any) -> list[str]:
    leaves = jax.tree.leaves_with_path(jax.tree.unflatten(tree, range(tree.num_leaves)))
    return [jax.tree_util.keystr(path, simple=True, separator=".") or "x" for path, _ in leaves]
