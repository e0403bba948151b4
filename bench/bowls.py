"""Problems with a known number of equivalent Pareto sets: parallel segments in rotated bowls."""

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

import jmmo

LENGTH, NEAR = 0.3, 0.1  # of a segment; and how near a design must be to have found it


def _values(centres: np.ndarray, axes: np.ndarray, x: jnp.ndarray) -> jnp.ndarray:
    y = (x - centres) @ axes
    steepness = 10 ** jnp.linspace(0, 1, len(x) - 1)
    along = jnp.clip(y[:, 0] / LENGTH + 0.5, 0, 1)
    off = (steepness * y[:, 1:] ** 2).sum(axis=-1) + (y[:, 0] - (along - 0.5) * LENGTH) ** 2
    t = along[off.argmin()]
    return jnp.stack([t, 1 - t]) + off.min()


def bowls(n_sets: int, n_var: int, seed: int = 0) -> jmmo.Problem:
    """In the unit cube, with the segments about 1 apart."""
    rng = np.random.default_rng([n_sets, n_var, seed])
    axes = np.linalg.qr(rng.normal(size=(n_var, n_var)))[0]
    centres = 0.5 + rng.choice([-0.7, 0.7], (n_sets, n_var)) / n_var**0.5
    while len(np.unique(centres, axis=0)) < n_sets:
        rng.permuted(centres, axis=0, out=centres)
    padded = np.resize(centres, (8, n_var))  # one shape, so one compilation
    return jmmo.Problem(Partial(_values, padded, axes), np.zeros(n_var), 1, name=f"bowls{n_sets}")


def found(problem: jmmo.Problem, x: np.ndarray) -> int:
    """How many of the sets have a design near them."""
    centres, axes = problem.fn.args
    y = (x[:, None] - np.unique(centres, axis=0)) @ axes
    y[..., 0] = np.maximum(abs(y[..., 0]) - LENGTH / 2, 0)
    return int((np.linalg.norm(y, axis=-1).min(axis=0) < NEAR).sum())


def segments(problem: jmmo.Problem) -> np.ndarray:
    """An even sample of the sets, one after the other."""
    centres, axes = problem.fn.args
    along = np.linspace(-LENGTH / 2, LENGTH / 2, 200)[:, None] * axes[:, 0]
    return np.vstack([centre + along for centre in np.unique(centres, axis=0)])
