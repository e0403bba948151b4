"""How points stand to each other, where each competes only within its own camp."""

import jax.numpy as jnp
from jax import Array

from jmmo.kernels.forms import accelerated, cpu_barrier, gpu_barrier
from jmmo.kernels.ordering import argmin, count, indices
from jmmo.kernels.pairwise import (
    columns_of,
    least,
    others,
    repeats,
    squared_distances,
    squared_shortfalls,
)
from jmmo.operators.population import Population


def standing(
    points: Population, f: Array, camp: Array, breadth: float = 0
) -> tuple[Population, Array, Array, Array]:
    """The points less their copies, and how each stands to those of its camp that violate no more.

    Its lead is the least by which any of them trails it; 0 if it is dominated. Then come how many
    dominate it, and its room: the least by which one with a greater lead trails it. Of two close
    points, only one thus lacks room. `breadth` adds so much of the plain distance to the room,
    which keeps the flat ends of a front populated.
    """
    v, rows = points.violation, indices(len(f))
    copy = repeats(jnp.column_stack([camp.astype(f.dtype), v, f.sum(axis=-1), f[:, 0]]), rows >= 0)
    short = cpu_barrier(_shortfalls(f, camp, v, copy))

    def anew(*after: Array) -> tuple[Array, Array]:
        """The objectives and their shortfalls, which an accelerator finds sooner than it stores."""
        if not accelerated():
            return f, short
        columns, rest, _ = gpu_barrier((columns_of(f), (camp, v, copy), after))
        return (same_f := jnp.stack(columns, axis=-1)), _shortfalls(same_f, *rest)

    lead = least(anew()[1])
    beaten = count(anew(lead)[1] == 0)
    ends = argmin(f.T, mask=(v == v.min()) & ~copy & (beaten == 0))
    rank = jnp.where((rows == ends[:, None]).any(axis=0), jnp.inf, lead)
    same_f, apart = anew(rank)
    apart += breadth**2 * squared_distances(same_f) if breadth else 0
    room = least(jnp.where((rank > rank[:, None]) | (v < v[:, None]), apart, jnp.inf))
    return points.keep(~copy), jnp.sqrt(lead), beaten, jnp.sqrt(room)


def _shortfalls(f: Array, camp: Array, violation: Array, copy: Array) -> Array:
    rivals = (camp == camp[:, None]) & (violation <= violation[:, None]) & others(len(f)) & ~copy
    return jnp.where(rivals, squared_shortfalls(f), jnp.inf)
