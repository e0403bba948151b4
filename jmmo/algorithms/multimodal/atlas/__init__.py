"""Atlas: jmmo's own solver. `docs/atlas.md` has the design and an ablation of each mechanism."""

from collections.abc import Mapping
from typing import Any, ClassVar

from jax import Array

from jmmo.algorithms.base import Algorithm, Batch, Context, number, recipe
from jmmo.algorithms.multimodal.atlas import archive_mode, local_search, niching_mode
from jmmo.algorithms.multimodal.atlas.archive_mode import ArchiveMode
from jmmo.algorithms.multimodal.atlas.niching_mode import NichingMode
from jmmo.algorithms.multimodal.atlas.resampling import Resampling
from jmmo.algorithms.scaling import dimension
from jmmo.operators.population import Population

# The members with which an archive is dense enough to cover the whole box:
_DENSE = 100  # for each variable, as in the CEC protocol
_FEW_VARIABLES, _DENSE_IN_FEW = 3, 48  # in all, up to so many variables

# The fields that checkpoints know by another name.
STORED_NAMES: dict[type, dict[str, str]] = {
    archive_mode.State: {"archive": "chart"},
    archive_mode.Archive: {"optimal": "settled", "isolation": "room", "outranked": "outclassed"},
    niching_mode.State: {"gaps": "behind", "searches": "climbers", "pending": "brood"},
    niching_mode.Archive: {"niche": "camp", "nondominated": "leads"},
    local_search.Searches: {"step_size": "stride", "nearest": "known"},
}


@recipe
class Atlas(Algorithm):
    """Looks for global and good local Pareto sets, whatever the units of variables and objectives.

    Where the population is large beside the number of variables, a dense archive covers the whole
    box. Elsewhere it keeps a niche for each set, with moves that adapt to the problem, and local
    searches look for further sets. It returns at most `pop_size` points.

    Attributes:
        tolerance: How far behind the best front a local set may lie, as a share of that front's
            extent in every objective. 0 gives global sets only.
        radius: How far a local set must be from anything that dominates it, with the box scaled to
            the unit cube. With a dense archive the default is 0.2, or beyond three variables
            0.2 (n_var / 3)^1.5. With niches it is half the span of the first set, and at most 0.2.
    """

    searches_orders = True
    _overlaps = True

    tolerance: float = number(0.6)
    radius: float | None = number(None)

    # What a checkpoint of an earlier release may decide otherwise.
    _always_dense: ClassVar[bool] = False
    _stored_batch: ClassVar[int | None] = None

    def min_pop_size(self, n_obj: int) -> int:
        return 4

    def memory(self, n_var: int, n_obj: int) -> int:
        return 96 * self.pop_size**2 + 48 * self.pop_size * (n_var + n_obj)

    def init(self, key: Array, population: Population, context: Context) -> Any:
        dense = self._is_dense(dimension(context)) and not context.space.orders
        return self._mode(dense, context).init(key, population, context)

    def ask(self, key: Array, state: Any, context: Context) -> tuple[Batch, Any]:
        return self._mode_of(state, context).ask(key, state, context)

    def tell(self, key: Array, state: Any, children: Population, context: Context) -> Any:
        return self._mode_of(state, context).tell(key, state, children, context)

    def select(self, key: Array, state: Any, context: Context) -> Population:
        return self._mode_of(state, context).select(key, state, context)

    def resuming(self, arrays: Mapping[str, Any]) -> Algorithm:
        """A stored run keeps its mode and the size of its batch."""
        moves, dense = arrays.get(".brood.move"), arrays.get(".chart.points.x")
        if moves is not None and len(moves) != self._niching_mode().batch:
            return self._with(_stored_batch=len(moves))
        if dense is not None and not self._is_dense(dense.shape[1]):
            return self._with(_always_dense=True)
        return self

    def _continuing(
        self, key: Array, sample: Population, best: Population, context: Context
    ) -> Any:
        """The state after another solver's run, given its random points, and all in their order."""
        state = self.init(key, best.resize(archive_mode.POPULATIONS * self.pop_size), context)
        return state._replace(sample=sample) if isinstance(state, archive_mode.State) else state

    def _with(self, **constants: Any) -> Algorithm:
        variant = recipe(type(self.name, (type(self),), constants))
        return variant(**vars(self))

    def _is_dense(self, n_var: int) -> bool:
        needed = _DENSE_IN_FEW if n_var <= _FEW_VARIABLES else _DENSE * n_var
        return self._always_dense or self.pop_size >= needed

    def _mode_of(self, state: Any, context: Context) -> Any:
        return self._mode(isinstance(state, archive_mode.State), context)

    def _mode(self, dense: bool, context: Context) -> Any:
        mode = self._archive_mode() if dense else self._niching_mode()
        return Resampling(mode) if context.noisy else mode

    def _archive_mode(self) -> ArchiveMode:
        return ArchiveMode(self.pop_size, self.tolerance, self.radius)

    def _niching_mode(self) -> NichingMode:
        batch = self._stored_batch or niching_mode.batch_size(self.pop_size)
        return NichingMode(self.pop_size, batch, self.tolerance, self.radius)
