"""What evaluating a point is expected to gain, as a logarithm, given the models' predictions.

A point that dominates a *corner* of the region beyond the front adds the box between them to the
hypervolume. With independent models the expected box is a product of expected improvements, and
the greatest over the corners is a lower bound of the expected gain that any number of objectives
can afford. The normal distribution is taken as a logistic one, whose tails never vanish.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmmo.algorithms.surrogate.data import Standing
from jmmo.algorithms.surrogate.model import Warp
from jmmo.kernels import random
from jmmo.kernels.ordering import count, indices
from jmmo.kernels.sampling import permutation
from jmmo.operators.population import Population, evaluated

_CORNERS = 96
_LOGISTIC = 1.7  # normal deviations in a logistic one's scale, at which the two agree best
_TAIL = 12  # of those scales, beyond which the improvement is exponential or linear
# The reference point lies beyond the front by shares of its extent, and of the way to a poor value.
# The latter makes a front that is still short grow at its ends, and fades as the data gather on it.
_MARGIN, _WIDE_MARGIN, _QUANTILE = 0.1, 0.3, 0.85
_DOUBT = (
    2.0  # on the deviations in a search for other sets, as models are too sure far from the data
)
_SURE = 4.0  # the power of the chance of being feasible: a failed try gains nothing


class Target(NamedTuple):
    """What a point has to beat. The arrays have a row for each output, in its warped values."""

    corners: Array  # a column for each
    reach: Array  # at each corner, the front's extents in a unit of the warp's logarithm
    spread: Array  # such units in one warped value
    limits: Array  # of the outputs after the objectives; infinite for those without a model
    feasible: Array  # whether any point is

    @classmethod
    def of(cls, key: Array, points: Population, warps: Warp, active: Array) -> "Target":
        m, standing = points.f.shape[1], Standing.of(points)
        usual = jnp.nanquantile(
            jnp.where(evaluated(points)[:, None], points.f, jnp.nan), _QUANTILE, 0
        )
        margin = _MARGIN * standing.scale + _WIDE_MARGIN * jnp.nan_to_num(
            usual - standing.low
        ).clip(0)
        f = corners(key, points.f, standing.front, standing.low + standing.span + margin).T
        own = Warp(*(each[:m, None] for each in warps))
        limits = jnp.where(active, warps(jnp.zeros(())), jnp.inf)[m:]
        reach = own.reach(f) / standing.scale[:, None]
        return cls(own(f), reach, own.spread, limits, (points.violation == 0).any())

    def gain(self, moments: Array, worth: Array) -> Array:
        """Given each output's mean and deviation, and the point's worth if it only ties."""
        m = len(self.corners)
        mean, scale = moments[:, :1], moments[:, 1:] / _LOGISTIC
        modelled = self.limits < jnp.inf
        slack = (jnp.where(modelled, self.limits, 0) - mean[m:, 0]) / scale[m:, 0]
        allowed = jax.nn.log_sigmoid(slack).sum(where=modelled)

        z = (self.corners - mean[:m]) / scale[:m]
        inner = jnp.clip(z, -_TAIL, _TAIL)
        beyond = jnp.log1p(jnp.exp(inner)) + jnp.maximum(z - _TAIL, 0)
        unwarped = self.reach * _saturated(scale[:m] * self.spread * beyond)
        volume = (jnp.log(unwarped) + jnp.minimum(z + _TAIL, 0)).sum(axis=0).max()

        on_front = jax.nn.log_sigmoid(z.min(axis=0).max() / _DOUBT)
        novelty = on_front + jnp.log(worth + 1e-30)
        return _SURE * allowed + jnp.where(self.feasible, jnp.logaddexp(volume, novelty), 0)


def corners(key: Array, f: Array, front: Array, reference: Array) -> Array:
    """Local upper bounds: points that no row of the front dominates strictly, nor could be worse.

    Each starts at a row of the front, and rises in one objective after another as far as it can.
    Two objectives get all there are, up to 48 rows; more get a random choice.
    """
    key_rows, key_first, key_rest = random.split(key, 3)
    m, n, k = f.shape[1], jnp.maximum(count(front), 1), indices(_CORNERS)
    start = jnp.minimum(f[permutation(key_rows, len(f), front)[k % n]], reference)
    first = (k // n + random.integers(key_first, m, (len(f),))[k % n]) % m
    lots = jnp.where(indices(m) == first[:, None], 0, random.uniform(key_rest, (_CORNERS, m)))

    def rise(z: Array, axis: Array) -> tuple[Array, None]:
        own = indices(m) == axis[:, None]
        blocking = front & ((f < z[:, None]) | own[:, None]).all(axis=-1)
        least = jnp.where(blocking, f.T[axis], jnp.inf).min(axis=-1)
        return jnp.where(own, jnp.minimum(least[:, None], reference), z), None

    return lax.scan(rise, start, jnp.argsort(lots, axis=1).T)[0]


def _saturated(t: Array) -> Array:
    """About `1 - exp(-t)`, what a fall of t in the logarithm leaves, but still rising beyond."""
    return t / (1 + t / 2 * (1 + t / 3) / (1 + t / 6))
