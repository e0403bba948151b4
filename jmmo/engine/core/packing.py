"""Packing a state's small arrays end to end, for an accelerator's conditional.

XLA copies each array that a conditional passes on, and each copy is a kernel. Packed, they are few.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

_T = TypeVar("_T")
_SMALL = 2**13  # elements


def packers(like: _T) -> tuple[Callable[[_T], Any], Callable[[Any], _T]]:
    """Functions that pack trees of these shapes, and unpack them."""
    leaves, tree = jax.tree.flatten(like)
    kinds: dict[Any, list[int]] = {}
    for i, leaf in enumerate(leaves):
        whole = leaf.dtype in (bool, np.int32)
        kinds.setdefault(
            i if leaf.size > _SMALL else "whole" if whole else leaf.dtype.name, []
        ).append(i)
    groups = list(kinds.values())

    def pack(state: _T) -> Any:
        parts = jax.tree.leaves(state)
        return [
            jnp.concatenate([parts[i].ravel() for i in group]) if group[1:] else parts[group[0]]
            for group in groups
        ]

    def unpack(packed: Any) -> _T:
        parts = {}
        for group, block in zip(groups, packed, strict=True):
            ends = np.cumsum([leaves[i].size for i in group])
            for i, end in zip(group, ends, strict=True):
                part = block[end - leaves[i].size : end] if group[1:] else block
                parts[i] = part.reshape(leaves[i].shape).astype(leaves[i].dtype)
        return jax.tree.unflatten(tree, [parts[i] for i in range(len(leaves))])

    return pack, unpack
