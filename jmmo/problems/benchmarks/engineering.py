"""RE and CRE, the real-world problems of Tanabe and Ishibuchi (2020), as corrected in May 2021."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpy.typing import ArrayLike

from jmmo.problems.benchmarks import engineering_models as models
from jmmo.problems.benchmarks.benchmark import Benchmark, Reference, official

_PROTOCOL = 100, 10_000


class _Model(NamedTuple):
    name: str
    constrained: str | None  # its name in CRE
    values: Callable[..., models.Values]
    lower: tuple[float, ...]
    upper: tuple[float, ...]


# fmt: off
_MODELS = (
    _Model("RE21", None, models.four_bar_truss, (1, 2**0.5, 2**0.5, 1), (3, 3, 3, 3)),
    _Model("RE22", None, models.concrete_beam, (0.2, 0, 0), (15, 20, 40)),
    _Model("RE23", None, models.pressure_vessel, (1, 1, 10, 10), (100, 100, 200, 240)),
    _Model("RE24", None, models.hatch_cover, (0.5, 0.5), (4, 50)),
    _Model("RE25", None, models.coil_spring, (1, 0.6, 0.09), (70, 3, 0.5)),
    _Model("RE31", "CRE21", models.two_bar_truss, (1e-5, 1e-5, 1), (100, 100, 3)),
    _Model("RE32", "CRE22", models.welded_beam, (0.125, 0.1, 0.1, 0.125), (5, 10, 10, 5)),
    _Model("RE33", "CRE23", models.disc_brake, (55, 75, 1000, 11), (80, 110, 3000, 20)),
    _Model("RE34", None, models.crashworthiness, (1, 1, 1, 1, 1), (3, 3, 3, 3, 3)),
    _Model("RE35", "CRE24", models.speed_reducer,
           (2.6, 0.7, 17, 7.3, 7.3, 2.9, 5), (3.6, 0.8, 28, 8.3, 8.3, 3.9, 5.5)),
    _Model("RE36", "CRE25", models.gear_train, (12, 12, 12, 12), (60, 60, 60, 60)),
    _Model("RE37", None, models.rocket_injector, (0, 0, 0, 0), (1, 1, 1, 1)),
    _Model("RE41", "CRE31", models.side_impact,
           (0.5, 0.45, 0.5, 0.5, 0.875, 0.4, 0.4), (1.5, 1.35, 1.5, 1.5, 2.625, 1.2, 1.2)),
    _Model("RE42", "CRE32", models.ship,
           (150, 20, 13, 10, 14, 0.63), (274.32, 32.31, 25, 11.71, 18, 0.75)),
    _Model("RE61", "CRE51", models.water_resources, (0.01, 0.01, 0.01), (0.45, 0.1, 0.1)),
    _Model("RE91", None, models.car_cab,
           (0.5, 0.45, 0.5, 0.5, 0.875, 0.4, 0.4), (1.5, 1.35, 1.5, 1.5, 2.625, 1.2, 1.2)),
)
# fmt: on


@dataclasses.dataclass(frozen=True)
class _Formula:
    """A model with its constraints as such, or with their violation as one more objective."""

    values: Callable[..., models.Values]
    constrained: bool

    def __call__(self, x: Array, key: Array | None = None) -> Any:
        if self.values is models.car_cab:
            shape = len(x), 4
            noise = (
                jnp.zeros(shape, x.dtype) if key is None else jax.random.normal(key, shape, x.dtype)
            )
            f, g = self.values(x, noise)
        else:
            f, g = self.values(x)
        if self.constrained:
            return {"f": jnp.stack(f, axis=-1), "g": jnp.stack(g, axis=-1)}
        violation = [sum(jnp.maximum(each, 0) for each in g)] if g else []
        return jnp.stack([*f, *violation], axis=-1)


class _Noisy(Benchmark):
    """A benchmark whose runs are noisy, and whose `evaluate` is so only if it gets a key."""

    def evaluate(self, x: ArrayLike, key: Any = None) -> Any:
        calm = _build(_MODELS[-1], False, noisy=False)
        return calm.evaluate(x) if key is None else super().evaluate(x, key)


def _reference(name: str) -> Reference:
    return Reference(None, official("engineering")[f"{name}.pf"])


def _build(model: _Model, constrained: bool, noisy: bool = False) -> Benchmark:
    name = model.constrained if constrained and model.constrained else model.name
    ends = official("engineering").get(f"{name}.ends")
    return (_Noisy if noisy else Benchmark)(
        Partial(_Formula(model.values, constrained)),
        model.lower,
        model.upper,
        n_obj=int(name[-2]),
        name=name,
        suite="cre" if constrained else "re",
        reference=partial(_reference, name),
        protocol=_PROTOCOL,
        has_pareto_set=False,
        hv_ref=None if ends is None else tuple(ends[0] + 1.1 * np.ptp(ends, axis=0)),
        noisy=noisy,
    )


def _builder(model: _Model, constrained: bool) -> Callable[[], Benchmark]:
    return lambda: _build(model, constrained, noisy=model.values is models.car_cab)


SUITES = {
    "re": {model.name: _builder(model, False) for model in _MODELS},
    "cre": {model.constrained: _builder(model, True) for model in _MODELS if model.constrained},
}
