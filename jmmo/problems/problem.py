"""A function to optimise, with its bounds."""

import dataclasses
import functools
import numbers
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Executor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from numpy.typing import ArrayLike, DTypeLike, NDArray

from jmmo.problems.box import Box, checked_bounds


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class TracedFunction:
    """A user's JAX function as a pytree from `(n, n_var)` to `(n, k)`.

    The arguments bound in a `jax.tree_util.Partial` are traced, so changing them compiles nothing.
    """

    fn: Partial
    batched: bool = dataclasses.field(metadata={"static": True})

    @classmethod
    def of(cls, fn: Callable[..., Any], batched: bool) -> "TracedFunction":
        if not isinstance(fn, Partial):
            fn = Partial(fn if isinstance(fn, Hashable) else fn.__call__)
        return cls(fn, batched)

    def raw(self, x: jax.Array) -> jax.Array:
        """What the function returns, with a tuple of objectives stacked into columns."""
        values = self.fn(x)
        if self.batched and isinstance(values, tuple | list):
            return jnp.stack(values, axis=-1)
        return jnp.asarray(values)

    def __call__(self, x: jax.Array) -> jax.Array:
        values = self.raw(x) if self.batched else jax.vmap(self.raw)(x)
        return (values[:, None] if values.ndim == 1 else values).astype(x.dtype)


@jax.tree_util.register_static
class Problem:
    """A box-bounded problem with one or more objectives.

    Args:
        fn: Maps one design, shape `(n_var,)`, to its objectives, shape `(n_obj,)`; a scalar is a
            single objective. NaN or infinity marks a failed evaluation.
        lower: Lower bounds, all finite. A scalar stands for every variable.
        upper: Upper bounds. Equal bounds pin a variable.
        maximize: One flag, or one per objective. Results keep the signs that `fn` gives.
        constraints: Maps a design to `(n_con,)` values; it is feasible where all are <= 0.
        integer: One flag, or one per variable, for those that take whole numbers only.
        traceable: False if `fn` and `constraints` are not written with `jax.numpy`. They then get
            float64 NumPy arrays, once per evaluation.
        batched: True if `fn` and `constraints` map `(n, n_var)` to `(n, n_obj)` and `(n, n_con)`.
        executor: With `traceable=False`, a `concurrent.futures` executor for the calls.
        n_obj: The number of objectives; found out from `fn` when left out.
        name: Shown in tables and plots.
        var_names: Labels of the variables.
        obj_names: Labels of the objectives.

    Example:
        >>> problem = Problem(lambda x: jnp.array([x[0], 1 - x[0] + x[1] ** 2]), [0, -1], [1, 1])
        >>> problem.n_var, problem.n_obj
        (2, 2)
    """

    # Algorithms see a user's problem in the unit box. Benchmarks keep the papers' raw distances.
    _scaled = True

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_static(cls)  # so that `evolve` can take it under `jit`

    def __init__(
        self,
        fn: Callable[..., Any],
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        maximize: bool | Sequence[bool] = False,
        constraints: Callable[..., Any] | None = None,
        integer: bool | Sequence[bool] = False,
        traceable: bool = True,
        batched: bool = False,
        executor: Executor | None = None,
        n_obj: int | None = None,
        name: str | None = None,
        var_names: Sequence[str] | None = None,
        obj_names: Sequence[str] | None = None,
    ) -> None:
        if not callable(fn):
            raise TypeError(f"fn must be a function, got {fn!r}")
        if constraints is not None and not callable(constraints):
            raise TypeError(f"constraints must be one function of x, got {constraints!r}")
        if executor is not None and (traceable or batched):
            raise ValueError(
                "an executor calls fn one design at a time: it needs traceable=False and "
                "batched=False"
            )
        if n_obj is not None and not (isinstance(n_obj, numbers.Integral) and n_obj >= 1):
            raise ValueError(f"n_obj must be a whole number of at least 1, got {n_obj!r}")
        self.fn, self.constraints, self.executor = fn, constraints, executor
        self.traceable, self.batched = traceable, batched
        self.name = name or getattr(fn, "__name__", "problem").replace("<lambda>", "problem")
        self.lower, self.upper = checked_bounds(lower, upper)
        self.integer = _flags("integer", integer, self.n_var, "variable")
        for i in np.flatnonzero(self.integer & (np.ceil(self.lower) > np.floor(self.upper))):
            raise ValueError(f"the bounds of integer variable {i} hold no whole number")
        self.var_names = _labels("var_names", var_names, self.n_var, "x", "variable")
        self._maximize, self._obj_names, self._n_obj = maximize, obj_names, n_obj
        if n_obj is None and not traceable:
            told = [len(v) for v in (maximize, obj_names) if np.ndim(v)]  # type: ignore[arg-type]
            self._n_obj = told[0] if told else None
        if self._n_obj is not None:
            self._adopt(int(self._n_obj))

    @property
    def n_var(self) -> int:
        """The number of variables."""
        return len(self.lower)

    @property
    def n_obj(self) -> int:
        """The number of objectives."""
        if self._n_obj is None:
            if not self.traceable:
                raise ValueError(
                    "the number of objectives is unknown until fn is first called; pass n_obj"
                )
            self._check()
        assert self._n_obj is not None
        return self._n_obj

    @property
    def maximize(self) -> NDArray:
        """For each objective, whether larger is better."""
        return _flags("maximize", self._maximize, self.n_obj, "objective")

    @property
    def obj_names(self) -> tuple[str, ...]:
        """The labels of the objectives."""
        return _labels("obj_names", self._obj_names, self.n_obj, "f", "objective")

    def evaluate(self, x: ArrayLike) -> Any:
        """Return the objectives of designs: `(..., n_var)` to `(..., n_obj)`."""
        designs: Any = jnp.asarray(x, dtype=float) if self.traceable else np.asarray(x, float)
        if designs.shape[-1:] != (self.n_var,):
            raise ValueError(
                f"{self.name} has {self.n_var} variables, so x needs shape (..., {self.n_var}), "
                f"got {designs.shape}"
            )
        rows = designs.reshape(-1, self.n_var)
        if self.traceable:
            self._check()
            f: Any = TracedFunction.of(self.fn, self.batched)(rows)
        else:
            f = self._call_fn(rows)
        return f.reshape(*designs.shape[:-1], f.shape[-1])

    def __repr__(self) -> str:
        return f"Problem({self.name!r}, n_var={self.n_var}, n_obj={self._n_obj})"

    def _protocol(self, max_evals: int | None) -> tuple[int, int]:
        """Population size and budget where the user names none."""
        n_free = max(1, int(np.sum(self.lower < self.upper)))
        if max_evals is None:
            max_evals = max(10_000, 5000 * n_free)
        size = min(max(100, 100 * n_free), 300, max(max_evals // 25, 24))
        return size - size % 4, max_evals

    def _box(self, dtype: DTypeLike) -> Box:
        return Box.of(self.lower, self.upper, self.integer, scale=self._scaled, dtype=dtype)

    def _adopt(self, n_obj: int) -> None:
        """Take note of the number of objectives, which must agree with all that was declared."""
        if self._n_obj not in (None, n_obj):
            raise ValueError(f"fn returns {n_obj} objectives, but {self._n_obj} were expected")
        _flags("maximize", self._maximize, n_obj, "objective")
        _labels("obj_names", self._obj_names, n_obj, "f", "objective")
        self._n_obj = n_obj

    def _check(self) -> None:
        """Trace the functions, without running or compiling them, to check their shapes."""
        self._adopt(self._widths[0])

    @functools.cached_property
    def _widths(self) -> list[int]:
        named = {"fn": self.fn, "constraints": self.constraints}
        return [self._traced_width(label, fn) for label, fn in named.items() if fn is not None]

    def _traced_width(self, label: str, fn: Callable[..., Any]) -> int:
        lead = (self.n_var + 101,) if self.batched else ()  # no axis has this length by chance
        probe = jax.ShapeDtypeStruct((*lead, self.n_var), jnp.result_type(float))
        try:
            out = jax.eval_shape(lambda x: TracedFunction.of(fn, self.batched).raw(x), probe)
        except Exception as error:
            cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
            raise ValueError(
                f"{label} failed when JAX traced it on x of shape {probe.shape} ({cause}). Write "
                "it with jax.numpy, or pass traceable=False for plain Python, NumPy or an outside "
                "program"
            ) from error
        if jnp.issubdtype(out.dtype, jnp.complexfloating):
            raise ValueError(f"{label} must return real numbers, got {out.dtype}")
        return _width(label, out.shape, lead)

    def _call_fn(self, x: NDArray) -> NDArray:
        f = self._call("fn", self.fn, x, self._n_obj)
        if self._n_obj is not None or not _all_bare_failures(f):
            self._adopt(f.shape[1])
        return f

    def _call(self, label: str, fn: Callable[..., Any], x: NDArray, width: int | None) -> NDArray:
        """Call a plain function on the rows of `x`. A bare NaN stands for a whole failed row."""
        if self.batched:
            out = fn(x.copy())
            values = _numbers(label, np.stack(out, axis=-1) if isinstance(out, tuple) else out)
            return values.reshape(len(x), _width(label, values.shape, (len(x),)))
        calls = (map if self.executor is None else self.executor.map)(fn, x.copy())
        rows = [_numbers(label, row) for row in calls]
        widths = {_width(label, row.shape, ()) for row in rows if not _all_bare_failures(row)}
        if len(widths) > 1:
            raise ValueError(f"{label} returns differing numbers of values: {sorted(widths)}")
        width = widths.pop() if widths else width or 1
        return np.array([np.broadcast_to(row, (width,)) for row in rows]).reshape(-1, width)


def _all_bare_failures(values: NDArray) -> bool:
    return values.shape[-1:] in ((), (1,)) and not np.isfinite(values).any()


def _numbers(label: str, values: Any) -> NDArray:
    if values is None:
        raise ValueError(f"{label} returned None; return NaN to mark a failed evaluation")
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{label} must return numbers, got {values!r:.80}") from error


def _width(label: str, shape: tuple[int, ...], lead: tuple[int, ...]) -> int:
    """The number of values per design, given the shape that a function returned."""
    rest = shape[len(lead) :]
    if shape[: len(lead)] != lead or len(rest) > 1 or 0 in rest:
        count = "n_obj" if label == "fn" else "n_con"
        wanted = f"({lead[0]}, {count}) for {lead[0]} designs" if lead else f"({count},)"
        raise ValueError(f"{label} must return shape {wanted}, got shape {shape}")
    return rest[0] if rest else 1


def _flags(label: str, value: Any, size: int, each: str) -> NDArray:
    flags = np.asarray(value)
    if flags.dtype != bool or flags.shape not in ((), (size,)):
        raise ValueError(
            f"{label} must be True, False or {size} such flags, one per {each}; got {value!r:.80}"
        )
    return np.broadcast_to(flags, (size,))


def _labels(
    label: str, names: Sequence[str] | None, size: int, stem: str, each: str
) -> tuple[str, ...]:
    if names is None:
        return tuple(f"{stem}{i + 1}" for i in range(size))
    if isinstance(names, str) or len(names) != size or len(set(names)) != size:
        raise ValueError(f"{label} must be {size} different names, one per {each}; got {names!r}")
    return tuple(map(str, names))
