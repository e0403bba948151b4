"""The sizing that algorithms with a place for each weight vector share."""

from jmmo.algorithms.base import Algorithm
from jmmo.operators.weights import weight_count


class Weighted(Algorithm):
    """An algorithm whose population is as large as the lattice of weights that fits `pop_size`."""

    def min_pop_size(self, n_obj: int) -> int:
        return max(2, n_obj)

    def population_size(self, n_obj: int) -> int:
        return weight_count(self.pop_size, n_obj)
