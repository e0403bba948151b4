"""Atlas: jmmo's own solver. `docs/atlas.md` has the design and an ablation of each mechanism."""

from collections.abc import Collection
from typing import Any

from jax import Array

from jmmo.algorithms.base import Algorithm, Batch, Context, recipe
from jmmo.algorithms.multimodal.atlas import charting
from jmmo.algorithms.multimodal.atlas.charting import Charting
from jmmo.algorithms.multimodal.atlas.expedition import Expedition
from jmmo.operators.population import Population

_DENSE = 100  # members for each variable, with which a chart resolves the box
_DENSE_IN_FEW = 48  # members that do so for up to three variables


@recipe
class Atlas(Charting):
    """Maps all global and good local Pareto sets, whatever the units of variables and objectives.

    Where the population is large beside the number of variables, it charts the whole box. Elsewhere
    it drives one front with moves that adapt to the problem, and sends climbers to find other sets.
    It returns at most `pop_size` points.

    Attributes:
        tolerance: How far behind the best front a local set may lie, as a share of that front's
            extent in every objective. 0 gives global sets only.
        radius: How far a local set must be from anything that dominates it, with the box scaled to
            the unit cube. A chart's default is 0.2, or beyond three variables 0.2 (n_var / 3)^1.5.
            Elsewhere it is half the span of the first set that is found, and at most 0.2.
    """

    def init(self, key: Array, population: Population, context: Context) -> Any:
        n = context.n_var
        charts = self.pop_size >= (_DENSE_IN_FEW if n <= 3 else _DENSE * n)
        return self._way(charts).init(key, population, context)

    def ask(self, key: Array, state: Any, context: Context) -> tuple[Batch, Any]:
        return self._way(isinstance(state, charting.State)).ask(key, state, context)

    def tell(self, key: Array, state: Any, children: Population, context: Context) -> Any:
        return self._way(isinstance(state, charting.State)).tell(key, state, children, context)

    def select(self, key: Array, state: Any, context: Context) -> Population:
        return self._way(isinstance(state, charting.State)).select(key, state, context)

    def resuming(self, arrays: Collection[str]) -> Algorithm:
        """A run that began with a chart goes on with it, whatever its size."""
        if ".chart.gap" in arrays and type(self) is Atlas:
            return Charting(pop_size=self.pop_size, tolerance=self.tolerance, radius=self.radius)
        return self

    def _way(self, charts: bool) -> Any:
        return super() if charts else self._expedition()

    def _expedition(self) -> Expedition:
        return Expedition(self.pop_size, self.tolerance, self.radius)


STORED_NAMES: dict = {}
