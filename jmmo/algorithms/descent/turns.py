"""Sharing the budget between the searches and the fallback, which needs no gradients.

The searches go first. Gradients are doubted once the fallback improves on points at which searches
had ended, and trusted again when the searches gain more than it does, or when it has stalled while
restarts keep finding the same optima.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jmmo.algorithms.base import Context

_TURNS = 60  # in a run
_OPENING = 0.03, 0.25  # of the budget that the searches have first: if some have ended, and if not
_TRIAL = 0.04  # that the fallback then has in any case
_SHARES = 0.04, 0.9, 0.98  # the fallback's: if gradients are trusted, if it has stalled, and else
_STALLED = 5  # turns in a row without a gain
_LEAD = 50  # times its gain that the searches need with one objective, where polishing is easy
_HITS = 2  # restarts that must end at a known optimum, beyond any that miss the front
_FADING = 0.7  # of the fallback's gain with each turn, as it comes in bursts


class Turns(NamedTuple):
    falling_back: Array  # whose turn it is
    began: Array  # at so many evaluations
    fallback_evals: Array
    owed: Array  # to the fallback, by the shares so far
    rate: Array  # the searches' gain for each evaluation, in their last turn
    fallback_rate: Array  # 0 if it has never gained
    fruitless: Array  # its turns since it last did
    hits: Array  # of restarts, since then

    @classmethod
    def first(cls, context: Context) -> "Turns":
        none, zero = jnp.int32(0), jnp.zeros((), context.lower.dtype)
        return cls(jnp.array(False), context.n_evals, none, zero, zero, zero, none, none)

    @property
    def trusted(self) -> Array:
        """Whether the gradients are of use, as far as is known."""
        confirmed = (self.fruitless >= _STALLED) & (self.hits >= _HITS)
        return (self.fallback_rate == 0) | (self.rate > self.fallback_rate) | confirmed

    def with_hits(self, hits: Array) -> "Turns":
        return self._replace(hits=jnp.maximum(self.hits + hits, 0))

    def is_over(self, context: Context) -> Array:
        return context.n_evals - self.began > context.max_evals // _TURNS

    def after(
        self, gain: Array, ended: Array, limits: tuple[float, float], context: Context
    ) -> "Turns":
        """The next turn, given the last one's gain, and `limits` to the fallback's share."""
        spent, theirs = context.n_evals - self.began, self.falling_back
        rate, overtaken = gain / spent, theirs & (gain > 0)
        faded = jnp.maximum(_FADING * self.fallback_rate, rate)
        turns = self._replace(
            rate=jnp.where(
                theirs,
                self.rate,
                rate * (self.fallback_evals > 0) / (_LEAD if context.n_obj == 1 else 1),
            ),
            fallback_rate=jnp.where(theirs, faded, self.fallback_rate),
            fruitless=(self.fruitless + theirs) * ~overtaken,
            hits=self.hits * ~overtaken,
        )
        share = jnp.select([turns.trusted, turns.fruitless >= _STALLED, True], _SHARES)
        owed = self.owed + (jnp.clip(share, *limits) - theirs) * spent
        on_trial = self.fallback_evals < _TRIAL * context.max_evals
        owed = jnp.where(on_trial, 0, jnp.clip(owed, -spent, spent))
        opening = (context.progress < jnp.where(ended, *_OPENING)) & (self.fallback_evals == 0)
        due = ~opening & (on_trial | (owed > (0.5 - share) * spent))
        return turns._replace(falling_back=due, began=context.n_evals, owed=owed)
