"""A problem whose answer is known."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jax.tree_util import Partial
from numpy.typing import ArrayLike, NDArray

from jmmo.problems.problem import Problem


class Reference(NamedTuple):
    """Samples of a Pareto set and front.

    `local` flags the rows of local sets. Where there are any, the rows of `ps` and `pf` pair up.
    """

    ps: NDArray | None
    pf: NDArray
    local: NDArray | bool = False


@functools.cache
def official(suite: str) -> dict[str, NDArray]:
    """The reference sets that come with jmmo as their authors' numbers."""
    with np.load(Path(__file__).with_name("data") / f"{suite}.npz") as arrays:
        return {name: np.ascontiguousarray(array) for name, array in arrays.items()}


class Benchmark(Problem):
    """A test problem with its reference sets. Get one from `jmmo.problems.get`.

    Attributes:
        name: The full name, sizes included. `get(name, suite=suite)` gives this problem again.
        suite: The suite that its reference sets belong to.
        n_sets: How many separate Pareto sets are to be found, or None if that is not defined.
        cover_ignore: The variables, counted from 0, that the CEC cover rate skips.
    """

    has_pareto_front = True

    def __init__(
        self,
        fn: Partial,
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        n_obj: int,
        name: str,
        suite: str,
        reference: Callable[[], Reference],
        protocol: tuple[int, int],
        has_pareto_set: bool = True,
        n_sets: int | None = None,
        hv_ref: tuple[float, ...] | None = None,
        cover_ignore: tuple[int, ...] = (),
        noisy: bool = False,
    ) -> None:
        super().__init__(fn, lower, upper, batched=True, n_obj=n_obj, name=name, noisy=noisy)
        self.suite, self.has_pareto_set = suite, has_pareto_set
        self.n_sets, self.cover_ignore = n_sets, cover_ignore
        self._generate, self._protocol, self._hv_ref = reference, protocol, hv_ref

    def pareto_set(self, *, local: bool = True) -> NDArray:
        """A float64 sample of the Pareto set, `(n, n_var)`; `local=False` drops the local sets."""
        if not self.has_pareto_set or self._reference.ps is None:
            raise ValueError(
                f"{self.name} has no reference set in decision space; use pareto_front() and "
                "indicators of the objectives, such as igd"
            )
        return self._rows(self._reference.ps, local)

    def pareto_front(self, *, local: bool = True) -> NDArray:
        """A float64 sample of the front, `(n, n_obj)`; `local=False` drops the local fronts."""
        return self._rows(self._reference.pf, local)

    def pareto_set_is_local(self) -> NDArray:
        """For each row of `pareto_set()`, whether it belongs to a local set."""
        return np.full(len(self.pareto_set()), self._reference.local)

    def pareto_front_is_local(self) -> NDArray:
        """For each row of `pareto_front()`, whether it belongs to a local set."""
        return np.full(len(self._reference.pf), self._reference.local)

    @property
    def hv_ref(self) -> NDArray:
        """The hypervolume point: the official one, else the front's worst plus 10% of its range."""
        return super().hv_ref if self._hv_ref is None else np.array(self._hv_ref, dtype=float)

    def __repr__(self) -> str:
        sizes = f"n_var={self.n_var}, n_obj={self.n_obj}"
        return f"Benchmark({self.name!r}, suite={self.suite!r}, {sizes})"

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_reference"}

    @functools.cached_property
    def _reference(self) -> Reference:
        return self._generate()

    def _rows(self, sample: NDArray, local: bool) -> NDArray:
        is_local = np.asarray(self._reference.local)
        return sample.copy() if local or not is_local.any() else sample[~is_local]
