"""Who dominates whom."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jmmo.kernels import dominance, ranking
from jmmo.ops._calls import Arguments, run


def dominates(
    f: ArrayLike,
    rival_f: ArrayLike,
    violation: ArrayLike | None = None,
    rival_violation: ArrayLike | None = None,
) -> Array:
    """Whether points dominate their rivals. Objectives lie on the last axis; the rest broadcast.

    Less violation always wins. At equal violation, a point must be no worse in any objective and
    better in one. Here and in the next three functions, NaN marks a row as failed.
    """
    given = Arguments("dominates")
    if (violation is None) != (rival_violation is None):
        raise given.error("violation", "and rival_violation must be given together")
    f, rival_f = given.reals("f", f, "..., n_obj"), given.reals("rival_f", rival_f, "..., n_obj")
    given.broadcast(f=f.shape[:-1], rival_f=rival_f.shape[:-1])
    ours = _violation(given, "violation", violation, f)
    theirs = _violation(given, "rival_violation", rival_violation, rival_f)
    ours, theirs = dominance.marked(f, ours), dominance.marked(rival_f, theirs)
    return dominance.dominates(f, ours, rival_f, theirs)


def dominated_by(f: ArrayLike, violation: ArrayLike | None = None) -> Array:
    """The `(n, n)` matrix whose entry `[i, j]` says that row i is dominated by row j."""
    return run(dominance.dominated_by, *_points(Arguments("dominated_by"), f, violation))


def nondominated(f: ArrayLike, violation: ArrayLike | None = None) -> Array:
    """The mask of the rows that no other dominates. It holds no failed or empty row."""
    return run(ranking.nondominated, *_points(Arguments("nondominated"), f, violation))


def rank(
    f: ArrayLike,
    violation: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    *,
    enough: ArrayLike | None = None,
) -> Array:
    """Non-dominated sorting: the front of each row, from 0 for the best.

    Args:
        f: Shape `(n, n_obj)`.
        violation: Shape `(n,)`. Failed and empty rows get the rank n.
        mask: The rows that take part. The others get n.
        enough: Stop at the front that brings the ranked rows to this number. The rest get n.

    Example:
        >>> jmmo.ops.rank([[1, 2], [2, 1], [2, 2], [3, 3]]).tolist()
        [0, 0, 1, 2]
    """
    given = Arguments("rank")
    f, violation = _points(given, f, violation)
    mask = None if mask is None else given.mask(mask)
    enough = None if enough is None else given.number("enough", enough)
    return run(ranking.rank, f, violation, enough, mask)


def _points(given: Arguments, f: ArrayLike, violation: ArrayLike | None) -> tuple[Array, Array]:
    f = given.reals("f", f, "n, n_obj")
    return f, _violation(given, "violation", violation, f)


def _violation(given: Arguments, name: str, value: ArrayLike | None, f: Array) -> Array:
    violation = (
        jnp.zeros(f.shape[:-1], f.dtype) if value is None else given.reals(name, value, "...")
    )
    if violation.shape != f.shape[:-1]:
        raise given.error(name, f"must have shape {f.shape[:-1]}, got shape {violation.shape}")
    return violation
