"""The settings that all algorithms with SBX and polynomial mutation share."""

from jax import Array

from jmmo.algorithms.base import Algorithm, Context, number, recipe
from jmmo.kernels.forms import per_row
from jmmo.operators.variation import genetic


@recipe
class Genetic(Algorithm):
    """An algorithm that breeds by simulated binary crossover and polynomial mutation.

    Attributes:
        crossover_rate: The chance that a pair crosses.
        crossover_eta: The distribution index of the crossover.
        mutation_rate: The chance that a variable mutates; 1/n_var when left out.
        mutation_eta: The distribution index of the mutation.
    """

    crossover_rate: float = number(1.0, 0, 1)
    crossover_eta: float = number(20.0)
    mutation_rate: float | None = number(None, 0, 1)
    mutation_eta: float = number(20.0)

    def _breed(self, key: Array, p: Array, q: Array, context: Context) -> Array:
        """A child of each pair of rows."""
        return genetic(
            key,
            p,
            q,
            context.lower,
            context.upper,
            crossover_rate=self.crossover_rate,
            crossover_eta=self.crossover_eta,
            mutation_rate=self.mutation_rate,
            mutation_eta=self.mutation_eta,
        )

    def _breed_pool(self, key: Array, x: Array, pool: Array, context: Context) -> Array:
        """Pair the first half of the rows in `pool` with the second, for two children each."""
        pairs = per_row(pool[: len(pool) // 2 * 2].reshape(2, -1), x.shape[1])
        return self._breed(key, x[pairs], x[pairs[::-1]], context)
