"""Elementary functions in forms that XLA vectorises on a CPU."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jmmo.kernels.forms import cpu_barrier

# sin(2πt)/t as a Taylor series in t². On |t| <= 1/4 the first omitted term is below 1e-9.
_SINE = [(-1) ** k * (2 * math.pi) ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(7)]
_LOG2 = [2 / math.log(2) / (2 * k + 1) for k in range(4)]  # log2((1 + s)/(1 - s))/s in s²
_EXP2 = [math.log(2) ** k / math.factorial(k) for k in range(7)]
_ROOT_HALF = 0x3F3504F3  # the bits of 1/√2


def _polynomial(x: jax.Array, coefficients: list[float]) -> jax.Array:
    total = jnp.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def clip(x: jax.Array, lower: jax.Array | float, upper: jax.Array | float) -> jax.Array:
    """`jnp.clip` for bounds that are not NaN, in two instructions where that takes ten."""
    x = jnp.where(lower > x, lower, x)
    return jnp.where(upper < x, upper, x)


def cos_turns(t: jax.Array) -> jax.Array:
    """cos(2πt). In float32 a polynomial, as `jnp.cos` can be a library call per element."""
    if t.dtype != jnp.float32:
        return jnp.cos(2 * jnp.pi * t)
    t = 0.25 - jnp.abs(t - jnp.round(t))
    return t * _polynomial(t * t, _SINE)


def sin_turns(t: jax.Array) -> jax.Array:
    """sin(2πt), like `cos_turns`."""
    if t.dtype != jnp.float32:
        return jnp.sin(2 * jnp.pi * t)
    halves = jnp.round(2 * t)
    t = t - halves / 2
    return jnp.where(halves / 2 == jnp.floor(halves / 2), t, -t) * _polynomial(t * t, _SINE)


@jax.custom_jvp
def power(base: jax.Array, exponent: jax.Array | float) -> jax.Array:
    """`base ** exponent` for finite `base >= 0` and a finite result.

    In float32 it is two short series around the floats' own exponents, good to about six digits.
    """
    if base.dtype != jnp.float32:
        return jnp.exp(exponent * jnp.log(base))
    word = lax.bitcast_convert_type(base, jnp.int32)
    octave = (word - _ROOT_HALF) >> 23
    mantissa = lax.bitcast_convert_type(word - (octave << 23), jnp.float32)  # from 1/√2 to √2
    s = (mantissa - 1) / (mantissa + 1)
    y = exponent * (octave + s * _polynomial(s * s, _LOG2))
    y = cpu_barrier(
        jnp.where(y < -126, -126, y)
    )  # two short loops keep a CPU busier than one long one
    whole = jnp.floor(y + 0.5)
    biased = lax.bitcast_convert_type(whole + (2.0**23 + 127), jnp.int32)  # a cast would be scalar
    scale = lax.bitcast_convert_type(biased << 23, jnp.float32)
    return jnp.where(base > 0, scale * _polynomial(y - whole, _EXP2), 0)


@power.defjvp
def _power_slope(primals: tuple[Any, Any], tangents: tuple[Any, Any]) -> tuple[Any, Any]:
    (base, exponent), (d_base, d_exponent) = primals, tangents
    value, safe = power(base, exponent), jnp.where(base > 0, base, 1)
    return value, value * (exponent / safe * d_base + jnp.log(safe) * d_exponent)
