"""The inverse of a covariance matrix's Cholesky factor.

A CPU does without LAPACK, whose threads spin while they wait for each other. On cores that are busy
with a user's simulators, that makes a small factorisation eight times slower.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmmo.kernels.forms import accelerated
from jmmo.kernels.ordering import indices

_PANEL = 16  # rows that are eliminated one by one, before a matrix product updates the rest


def whitening(covariance: Array) -> Array:
    """The lower triangular W with `W @ covariance @ W.T` the identity; NaN if there is none."""
    n = len(covariance)
    if accelerated():
        identity = jnp.eye(n, dtype=covariance.dtype)
        return jax.scipy.linalg.solve_triangular(
            jnp.linalg.cholesky(covariance), identity, lower=True
        )
    size = -(-n // _PANEL) * _PANEL
    identity = jnp.eye(size, dtype=covariance.dtype)
    padded = lax.dynamic_update_slice(identity, covariance, (0, 0))

    def by_panel(both: Array, start: Array) -> tuple[Array, Array]:
        """Gauss's elimination takes [covariance, identity] to [the factor's transpose, W]."""

        def by_row(panel: Array, i: Array) -> tuple[Array, Array]:
            row = panel[i] / jnp.sqrt(panel[i, start + i])
            return panel - lax.dynamic_slice_in_dim(row, start, _PANEL)[:, None] * row, row

        rows = lax.scan(by_row, lax.dynamic_slice_in_dim(both, start, _PANEL), indices(_PANEL))[1]
        update = jnp.matmul(rows[:, :size].T, rows, precision=lax.Precision.HIGHEST)
        return both - update, rows[:, size:]

    panels = lax.scan(by_panel, jnp.hstack([padded, identity]), indices(size // _PANEL) * _PANEL)[1]
    return panels.reshape(size, size)[:n, :n]
