"""A function to optimise, with its bounds."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from jmmo._numbers import is_whole, whole
from jmmo.problems import from_pymoo, outputs
from jmmo.problems.box import Box, checked_bounds
from jmmo.problems.jax_function import Model, TracedFunction
from jmmo.problems.python_function import Simulator, is_bare_failure
from jmmo.problems.validation import vetted


@jax.tree_util.register_static
class Problem:
    """A box-bounded problem with one or more objectives.

    A run reads the problem once, when it is called.

    Args:
        fn: Maps one design, shape `(n_var,)`, to its objectives, shape `(n_obj,)`; a scalar is a
            single objective. It may instead return a dict of objectives "f", constraints "g" and
            equalities "h". NaN or infinity marks a failed evaluation.
        lower: Lower bounds, all finite. A scalar stands for every variable.
        upper: Upper bounds. Equal bounds pin a variable.
        maximize: One flag, or one per objective. Results keep the signs that `fn` gives.
        constraints: Maps a design to `(n_con,)` values; it is feasible where all are <= 0.
        equalities: Likewise, for values that must all lie within `equality_tol` of 0.
        equality_tol: How far from 0 an equality may be.
        integer: One flag, or one per variable, for those that take whole numbers only.
        log_scale: Likewise, for positive variables that are searched evenly in the logarithm.
        choices: The names of the options of each unordered variable, by its number or name. The
            functions get an option's index, so its bounds are 0 and the last index.
        noisy: True if the values of a design vary. A traceable `fn` is then called as
            `fn(x, key)`, with a fresh JAX key for each call.
        traceable: False if the functions are not written with `jax.numpy`. They then get float64
            NumPy arrays, and no design twice unless `noisy`.
        batched: True if the functions map `(n, n_var)` to `(n, n_obj)`, and so on.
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
        equalities: Callable[..., Any] | None = None,
        equality_tol: float = 1e-4,
        integer: bool | Sequence[bool] = False,
        log_scale: bool | Sequence[bool] = False,
        choices: Mapping[Any, Sequence[Any]] | None = None,
        noisy: bool = False,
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
        for label, other in (("constraints", constraints), ("equalities", equalities)):
            if other is not None and not callable(other):
                raise TypeError(f"{label} must be one function of x, got {other!r}")
        if executor is not None and (traceable or batched):
            raise ValueError(
                "an executor calls fn one design at a time: it needs traceable=False and "
                "batched=False"
            )
        if np.asarray(equality_tol).dtype.kind not in "iuf" or not (
            np.ndim(equality_tol) == 0 and 0 <= equality_tol < math.inf
        ):
            raise ValueError(f"equality_tol must be a number of at least 0, got {equality_tol!r}")
        if not isinstance(noisy, bool | np.bool_):
            raise ValueError(f"noisy must be True or False, got {noisy!r}")
        self.fn, self.constraints, self.equalities = fn, constraints, equalities
        self.equality_tol, self.noisy = float(equality_tol), bool(noisy)
        self.traceable, self.batched, self.executor = traceable, batched, executor
        self.name = name or getattr(fn, "__name__", "problem").replace("<lambda>", "problem")
        self._named = bool(name)

        self.lower, self.upper = checked_bounds(lower, upper)
        self.var_names = _labels("var_names", var_names, self.n_var, "x", "variable")
        self.choices = _choices(choices, self.var_names)
        self.lower, self.upper = _bounds_with(self.choices, self.lower, self.upper)
        chosen = np.isin(np.arange(self.n_var), list(self.choices))
        self.integer = _flags("integer", integer, self.n_var, "variable") | chosen
        for i in np.flatnonzero(self.integer & (np.ceil(self.lower) > np.floor(self.upper))):
            raise ValueError(f"the bounds of integer variable {i} hold no whole number")
        self.log_scale = _flags("log_scale", log_scale, self.n_var, "variable")
        for i in np.flatnonzero(self.log_scale & (self.lower <= 0)):
            why = "is one of the choices" if chosen[i] else f"has the lower bound {self.lower[i]:g}"
            raise ValueError(f"log_scale needs positive variables, but variable {i} {why}")

        self._maximize, self._obj_names = maximize, obj_names
        self._declared = None if n_obj is None else whole("n_obj", n_obj, 1, floats=False)
        if n_obj is None and not traceable:
            told = [len(v) for v in (maximize, obj_names) if np.ndim(v)]  # type: ignore[arg-type]
            self._declared = told[0] if told else None
        if self._declared:
            self._objectives(self._declared)
        # What the functions were last seen to do. It only ever saves work.
        self._seen: dict[str, Any] = {}

    @classmethod
    def from_pymoo(cls, problem: Any, **options: Any) -> "Problem":
        """Take over a pymoo problem: its variables of any type, objectives and constraints.

        Args:
            problem: An instance of `pymoo.core.problem.Problem`, or of a subclass.
            **options: Further arguments of `Problem`, such as `name` or `executor`.
        """
        single: dict[str, Any] = {"batched": False} if options.get("executor") else {}
        return Problem(**from_pymoo.arguments(problem) | single | options)

    @property
    def n_var(self) -> int:
        """The number of variables."""
        return len(self.lower)

    @property
    def n_obj(self) -> int:
        """The number of objectives."""
        if self._n_obj is None and self.traceable:
            self._model()
        if self._n_obj is None:
            raise ValueError(
                "the number of objectives is unknown until fn is first called; pass n_obj"
            )
        return self._n_obj

    @property
    def maximize(self) -> NDArray:
        """For each objective, whether larger is better."""
        return self._objectives(self.n_obj)[0]

    @property
    def obj_names(self) -> tuple[str, ...]:
        """The labels of the objectives."""
        return self._objectives(self.n_obj)[1]

    def evaluate(self, x: ArrayLike, key: Any = None) -> Any:
        """Return the objectives of designs: `(..., n_var)` to `(..., n_obj)`.

        A noisy traceable problem draws from the JAX `key`, or from a fixed one without.
        """
        return self._values(x, key, "fn")[0]

    def violation(self, x: ArrayLike, key: Any = None) -> Any:
        """Return the summed violation of designs, 0 where feasible: `(..., n_var)` to `(...)`.

        As `fn` may give constraints too, it is called as well. `key` is as for `evaluate`.
        """
        return self._values(x, key, *outputs.PARTS)[1]

    def __repr__(self) -> str:
        return f"Problem({self.name!r}, n_var={self.n_var}, n_obj={self._n_obj})"

    @property
    def _n_obj(self) -> int | None:
        return self._declared or self._seen.get("n_obj")

    def _values(self, x: ArrayLike, key: Any, *labels: str) -> tuple[Any, Any]:
        designs: Any = jnp.asarray(x, dtype=float) if self.traceable else np.asarray(x, float)
        if designs.shape[-1:] != (self.n_var,):
            raise ValueError(
                f"{self.name} has {self.n_var} variables, so x needs shape (..., {self.n_var}), "
                f"got {designs.shape}"
            )
        if key is not None and not (self.noisy and self.traceable):
            raise ValueError(f"{self.name} takes no key: it needs noisy=True and traceable=True")
        rows, lead = designs.reshape(-1, self.n_var), designs.shape[:-1]
        f: Any
        violation: Any
        if self.traceable:
            words = None if key is None else jax.random.bits(key, (2,), jnp.uint32)
            f, violation = self._model()(rows, words)
        else:
            f, violation = self._simulator().only(*labels).evaluate(rows, self._n_obj)
            if not all(map(is_bare_failure, f)):
                self._note(f.shape[1])
        return f.reshape(*lead, f.shape[-1]), violation.reshape(lead)

    def _protocol(self, max_evals: int | None) -> tuple[int, int]:
        """Population size and budget where the user names none."""
        n_free = max(1, int(np.sum(self.lower < self.upper)))
        if max_evals is None:
            max_evals = max(10_000, 5000 * n_free)
        size = min(max(100, 100 * n_free), 300, max(max_evals // 25, 24))
        return size - size % 4, max_evals

    def _box(self, dtype: DTypeLike) -> Box:
        kinds = self.integer, self.log_scale, self.choices
        return Box.of(self.lower, self.upper, *kinds, scale=self._scaled, dtype=dtype)

    def _functions(self) -> dict[str, Callable[..., Any]]:
        return {label: fn for label in outputs.PARTS if (fn := getattr(self, label)) is not None}

    def _simulator(self) -> Simulator:
        options = self.batched, self.executor, self.equality_tol, self.noisy
        return Simulator(self._functions(), *options)

    def _traceables(self) -> dict[str, TracedFunction]:
        """The traceable functions, before any tracing."""
        return {
            label: TracedFunction.of(
                fn, label, self.batched, self.noisy and (label == "fn" or outputs.wants_key(fn))
            )
            for label, fn in self._functions().items()
        }

    def _model(self) -> Model:
        """The traceable functions, as they are now."""
        functions = {}
        for label, function in self._traceables().items():
            functions[label], widths = vetted(function, self.n_var)
            if label == "fn":
                self._note(widths["f"])
        return Model(functions, np.asarray(self.equality_tol, jnp.result_type(float)))

    def _note(self, n_obj: int) -> None:
        """Remember how many objectives `fn` gave, which must agree with all that was declared."""
        self._objectives(n_obj)
        self._seen["n_obj"] = n_obj

    def _objectives(self, n_obj: int) -> tuple[NDArray, tuple[str, ...]]:
        """The senses and the labels of so many objectives."""
        if self._declared not in (None, n_obj):
            raise ValueError(f"fn returns {n_obj} objectives, but {self._declared} were expected")
        return (
            _flags("maximize", self._maximize, n_obj, "objective"),
            _labels("obj_names", self._obj_names, n_obj, "f", "objective"),
        )


def check_problem(problem: Any) -> None:
    """Refuse what is not a problem."""
    if not isinstance(problem, Problem):
        raise TypeError(
            "problem must be a jmmo.Problem(fn, lower, upper), or come from jmmo.problems.get or "
            f"Problem.from_pymoo; got {problem!r}"
        )


def _choices(given: Any, var_names: tuple[str, ...]) -> dict[int, tuple[str, ...]]:
    if not isinstance(given, Mapping | None):
        raise TypeError(
            f'choices must be a dict such as {{0: ["steel", "wood"]}}, got {given!r:.80}'
        )
    found: dict[int, tuple[str, ...]] = {}
    for variable, options in (given or {}).items():
        i = var_names.index(variable) if variable in var_names else variable
        if not is_whole(i, 0, len(var_names) - 1) or i in found:
            raise ValueError(
                f"choices has the key {variable!r}; give each variable once, by its name or by a "
                f"number from 0 to {len(var_names) - 1}"
            )
        listed = isinstance(options, Sequence | np.ndarray) and not isinstance(options, str)
        names = tuple(map(str, options)) if listed else ()
        if not names or len(set(names)) < len(names):
            raise ValueError(
                f"choices[{variable!r}] must be a list of different names, got {options!r:.80}"
            )
        found[int(i)] = names
    return dict(sorted(found.items()))


def _bounds_with(
    choices: Mapping[int, Sequence[str]], lower: NDArray, upper: NDArray
) -> tuple[NDArray, NDArray]:
    """The bounds, with those of each unordered variable spanning its options."""
    lower, upper = lower.copy(), upper.copy()
    for i, names in choices.items():
        if (lower[i], upper[i]) != (0, last := len(names) - 1):
            warnings.warn(
                f"variable {i} has {len(names)} choices, so its bounds are 0 and {last}, not "
                f"{lower[i]:g} and {upper[i]:g}",
                stacklevel=3,
            )
        lower[i], upper[i] = 0, last
    return checked_bounds(lower, upper)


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
