"""What an algorithm is, and what it may see."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jmmo._names import unknown
from jmmo._numbers import is_whole
from jmmo.kernels.sampling import uniform_points
from jmmo.kernels.space import Jacobian, Space
from jmmo.operators.population import Population

_Class = TypeVar("_Class", bound=type)

Parents = tuple[Array, ...]  # of `vary`: each has a row for each child

MARGINS = 12  # constraints that are told apart; further ones share those columns
MOST_OUT = 64  # designs that an algorithm is told of while they await their values


def number(default: float | None, low: float = 0.0, high: float = math.inf) -> Any:
    """A real parameter within `[low, high]`. It is traced: a new value compiles nothing."""
    return dataclasses.field(default=default, metadata={"range": (low, high)})


def size(default: Any, low: int = 1) -> Any:
    """A whole number, or a tuple of them, of at least `low`. It fixes shapes, so it is static."""
    return dataclasses.field(default=default, metadata={"static": True, "least": low})


def switch(default: Any, *others: Any) -> Any:
    """A static choice among the given values, the first being the default."""
    options = (default, *others)
    return dataclasses.field(default=default, metadata={"static": True, "options": options})


def static(default: Any) -> Any:
    """Any other hashable setting, such as a function. Each value has a program of its own."""
    return dataclasses.field(default=default, metadata={"static": True})


@dataclass_transform(kw_only_default=True, frozen_default=True)
def recipe(cls: _Class) -> _Class:
    """Make an `Algorithm` subclass a frozen, keyword-only dataclass and a pytree."""
    made: Any = dataclasses.dataclass(frozen=True, kw_only=True)(cls)
    fields = [field for field in dataclasses.fields(made) if field.init]
    fixed = [field.name for field in fields if field.metadata.get("static")]
    traced = [field.name for field in fields if field.name not in fixed]

    # Not `register_dataclass`: JAX 0.10 takes two classes with the same fields for one structure,
    # and its caches then serve one's program to the other.
    def flatten(algorithm: Any) -> tuple[list[Any], tuple[Any, ...]]:
        leaves = [(jax.tree_util.GetAttrKey(name), getattr(algorithm, name)) for name in traced]
        return leaves, (made, *(getattr(algorithm, name) for name in fixed))

    def unflatten(values: tuple[Any, ...], leaves: Any) -> Any:
        return made(**dict(zip([*fixed, *traced], [*values[1:], *leaves], strict=True)))

    jax.tree_util.register_pytree_with_keys(made, flatten, unflatten)
    return made


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Context:
    """All that an algorithm is told, besides the points that it had evaluated.

    Attributes:
        lower: Lower bounds of the search space.
        upper: Upper bounds.
        max_evals: The budget.
        n_evals: Evaluations spent, of gradients too; in `init` and `tell` with the batch at hand.
        generation: 0 in `sample` and `init`, then 1, 2, ... for each `ask` and its `tell`.
        n_obj: The number of objectives, all minimised.
        levels: For each variable, the number of equal cells whose points all give one design, or 0
            if it is real. None if all are.
        space: Which coordinates stand for options or angles, or for the places in a permutation.
        noisy: Whether a point's values vary. `max_evals` then leaves out the evaluations with
            which the engine measures the answer.
        jacobian: The outline of the derivatives, for jmmo's own solver that asks for them.
        out: Where generations overlap, the latest points that await their values. Else None.
    """

    lower: Array
    upper: Array
    max_evals: Array
    n_evals: Array
    generation: Array
    n_obj: int = dataclasses.field(metadata={"static": True})
    levels: Array | None = None
    space: Space = dataclasses.field(default=Space(), metadata={"static": True})
    noisy: bool = dataclasses.field(default=False, metadata={"static": True})
    jacobian: Jacobian | None = dataclasses.field(default=None, metadata={"static": True})
    out: Population | None = None

    @property
    def n_var(self) -> int:
        """The number of variables."""
        return self.lower.shape[-1]

    @property
    def progress(self) -> Array:
        """The share of the budget that is spent."""
        return self.n_evals.astype(self.lower.dtype) / self.max_evals


class Batch(NamedTuple):
    """Points to evaluate, all inside the box, and a mask of the rows that count."""

    x: Array
    counts: Array

    @classmethod
    def of(cls, x: Array) -> "Batch":
        """A batch whose rows all count."""
        return cls(x, jnp.ones(len(x), bool))


class Phase(NamedTuple):
    """An `ask` with its `tell`. Each phase of an algorithm has a batch shape of its own."""

    ask: Callable[[Array, Any, Context], tuple[Batch, Any]]
    tell: Callable[[Array, Any, Population, Context], Any]


class GradientPhase(Phase):
    """A phase whose points come back unmoved, with a `Linearised` as their `aux`."""

    __slots__ = ()


class Linearised(NamedTuple):
    """The minimised objectives, constraints and equalities, and their `Jacobian`."""

    values: Array
    gradients: Array


class Margins(NamedTuple):
    """The `aux` of a batch, for an algorithm that models the constraints."""

    values: Array  # MARGINS for each point: at most 0 where met, and NaN where unknown or unused
    counts: Array  # which tells a failed evaluation from an empty row


@recipe
class Algorithm:
    """Settings, and pure steps over a separate state: any pytree of fixed-shape arrays.

    The engine evaluates `sample` and hands it to `init`. It then alternates `ask` and `tell` until
    the next batch would overrun the budget, and calls `select`. Each call gets a fresh key.

    Attributes:
        pop_size: The population size. Left out, it follows the problem's protocol.
    """

    name: ClassVar[str] = ""
    keeps_local_sets: ClassVar[bool] = True  # whether its answer holds dominated points on purpose
    scored_whole: ClassVar[bool] = False  # whether its paper scores dominated members too
    searches_orders: ClassVar[bool] = False  # whether its moves suit permutations

    # What jmmo's own solvers may ask of the engine.
    _overlaps: ClassVar[bool] = False  # generations; see `engine/run/stream.py`
    _reads_margins: ClassVar[bool] = False  # so its batches come with `Margins`
    _spends_all: ClassVar[bool] = False  # so its last batch is cut to the budget, not dropped
    _most_initial: ClassVar[int] = 0  # designs that `init` gets, if more than its sample has

    pop_size: int = size(None)

    def __init_subclass__(cls) -> None:
        cls.name = cls.__dict__.get("name", cls.__name__)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):  # static values must be hashable
            if field.metadata.get("static") and isinstance(getattr(self, field.name), list):
                object.__setattr__(self, field.name, tuple(getattr(self, field.name)))

    @property
    def accepts_other_points(self) -> bool:
        """Whether `tell` may get a new point in place of one that was evaluated before.

        If not, it gets the earlier values. This is the default only with several phases, which
        often compare the very points that they asked for.
        """
        return len(self.phases()) == 1

    def min_pop_size(self, n_obj: int) -> int:
        """The least `pop_size` that works."""
        return 2

    def population_size(self, n_obj: int) -> int:
        """The size in force, which weight vectors may make differ from `pop_size`."""
        return self.pop_size

    def min_evals(self, n_var: int, n_obj: int) -> int:
        """The least budget that works."""
        return self.population_size(n_obj)

    def memory(self, n_var: int, n_obj: int) -> int:
        """An upper estimate of how many numbers a run holds at once."""
        return 20 * self.pop_size**2 + 32 * self.pop_size * (n_var + n_obj)

    def check(self, n_var: int, n_obj: int) -> None:
        """Raise a ValueError if the settings do not fit each other or the problem."""
        self._check_fields()
        _check_replacements(type(self))
        if self.pop_size < (least := self.min_pop_size(n_obj)):
            raise ValueError(
                f"pop_size={self.pop_size} is too small: {self.name} needs a population of at "
                f"least {least} here"
            )

    def _check_fields(self) -> None:
        for field in dataclasses.fields(self):
            _check_field(self.name, field, getattr(self, field.name))

    def _check_orders(self) -> None:
        if not self.searches_orders:
            raise ValueError(
                f"{self.name} has no moves for permutations; use the default solver, or a genetic "
                "algorithm such as NSGA-II. An algorithm of your own can set searches_orders = True"
            )

    def sample(self, key: Array, context: Context) -> Array:
        """The first points to evaluate. The first rows must not depend on `context.n_obj`."""
        n = self.population_size(context.n_obj)
        return uniform_points(key, n, context.lower, context.upper)

    def init(self, key: Array, population: Population, context: Context) -> Any:
        """The state, given the evaluated sample."""
        return population

    def ask(self, key: Array, state: Any, context: Context) -> tuple[Batch, Any]:
        """The next points to evaluate, and the state for `tell`."""
        raise NotImplementedError(f"{self.name} defines no ask")

    def tell(self, key: Array, state: Any, children: Population, context: Context) -> Any:
        """The next state, given the evaluated batch. Rows that did not count are invalid.

        Read the points from `children`. They may have been moved to meet the problem's equalities,
        repaired, or replaced as `accepts_other_points` allows.
        """
        raise NotImplementedError(f"{self.name} defines no tell")

    def select(self, key: Array, state: Any, context: Context) -> Population:
        """The answer, at any moment of a run: by default, the state or its `population`."""
        if isinstance(state, Population):
            return state
        if not hasattr(state, "population"):
            raise NotImplementedError(
                f"{self.name} needs a select method that returns its answer as a Population, as "
                f"its state, a {type(state).__name__}, has no attribute `population`"
            )
        return state.population

    def metrics(self, state: Any, context: Context) -> Mapping[str, ArrayLike]:
        """Numbers to record with each snapshot of `history`, by name. See `Result.metrics`."""
        return {}

    def resuming(self, arrays: Mapping[str, Any]) -> "Algorithm":
        """The algorithm that goes on from a stored state, given its arrays by their paths."""
        return self

    def phases(self) -> tuple[Phase, ...]:
        """The kinds of step. Override this and `phase` if they need different batch shapes."""
        return (Phase(self.ask, self.tell),)

    def phase(self, state: Any, context: Context) -> Array:
        """Which of `phases` comes next. Any larger index ends the run."""
        return jnp.int32(0)


def settings(algorithm: Algorithm) -> dict[str, Any]:
    """An algorithm's parameters as JSON values."""
    fields = dataclasses.fields(algorithm)
    return {field.name: _plain(getattr(algorithm, field.name)) for field in fields}


def _plain(value: Any) -> Any:
    if hasattr(value, "__qualname__"):  # a function or a class, whose repr holds its address
        return f"{value.__module__}.{value.__qualname__}"
    array = np.asarray(value)
    if array.dtype.kind == "f" and array.ndim == 0:
        return float(str(array))  # 0.1 in float32 reads 0.1
    return repr(value) if array.dtype == object and value is not None else array.tolist()


def _check_field(owner: str, field: dataclasses.Field, value: Any) -> None:
    rules, label = field.metadata, f"{owner}'s {field.name}"
    if isinstance(value, jax.core.Tracer) or (value is None and field.default is None):
        return
    if not rules and not all(map(_is_numeric, jax.tree.leaves(value))):
        raise ValueError(
            f"{label} is {value!r}, but only numbers can be traced; write its default within "
            "static(), or within switch() for a choice among a few values"
        )
    if "options" in rules and value not in rules["options"]:
        raise ValueError(unknown(field.name, str(value), map(str, rules["options"])))
    if "least" in rules:
        many = isinstance(field.default, tuple)
        parts = value if many and isinstance(value, tuple) else (value,)
        length = len(field.default) if isinstance(field.default, tuple) else 1
        if len(parts) != length or not all(is_whole(part, rules["least"]) for part in parts):
            what = f"{length} whole numbers" if many else "a whole number"
            raise ValueError(f"{label} must be {what} of at least {rules['least']}, got {value!r}")
    if "range" in rules:
        low, high = rules["range"]
        real = np.ndim(value) == 0 and np.asarray(value).dtype.kind in "iuf"
        if not (real and low <= float(value) <= high):
            raise ValueError(f"{label} must be a number from {low:g} to {high:g}, got {value!r}")


def _is_numeric(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array) or np.asarray(leaf).dtype.kind in "biuf"


def _check_replacements(cls: type[Algorithm]) -> None:
    """Refuse a `vary` or `survive` that nothing would call."""
    ours: Any = next(base for base in cls.__mro__ if base.__module__.startswith("jmmo.algorithms."))
    if any(getattr(cls, step) is not getattr(ours, step) for step in ("ask", "tell", "phases")):
        return
    for part, step in (("vary", "ask"), ("survive", "tell")):
        if hasattr(cls, part) and not hasattr(ours, part):
            raise ValueError(
                f"{cls.name} defines {part}, but {ours.name} has no such step and would never "
                f"call it; override {step} instead"
            )
