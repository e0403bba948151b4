"""Elementary functions in forms that XLA vectorises on a CPU."""

import math

import jax
import jax.numpy as jnp

# sin(2πt)/t as a Taylor series in t². On |t| <= 1/4 the first omitted term is below 1e-9.
_SINE = [(-1) ** k * (2 * math.pi) ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(7)]


def cos_turns(t: jax.Array) -> jax.Array:
    """cos(2πt). In float32 a polynomial, as `jnp.cos` can be a library call per element."""
    if t.dtype != jnp.float32:
        return jnp.cos(2 * jnp.pi * t)
    t = 0.25 - jnp.abs(t - jnp.round(t))
    square, series = t * t, _SINE[-1]
    for coefficient in _SINE[-2::-1]:
        series = series * square + coefficient  # type: ignore[assignment]
    return t * series


def power(base: jax.Array, exponent: jax.Array | float) -> jax.Array:
    """`base ** exponent` for `base >= 0` and `exponent != 0`, several times faster."""
    return jnp.exp(exponent * jnp.log(base))
