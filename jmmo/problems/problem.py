"""A function to optimise, with its bounds."""

import contextlib
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike, NDArray

from jmmo import _labels
from jmmo._numbers import whole
from jmmo.problems import from_pymoo, outputs, variables
from jmmo.problems.box import checked_bounds
from jmmo.problems.layout import Layout
from jmmo.problems.spec import Spec, checked_flags, checked_labels, checked_sample

# The attributes that a `Spec` has under the same names.
_PUBLIC = ["name", "lower", "upper", "integer", "log_scale", "choices", "var_names"]
_PUBLIC += ["equality_tol", "noisy", "traceable", "batched", "executor"]
_PUBLIC += ["periodic", "values", "permutation", "repair", "constraints_first", "differentiable"]
_KINDS = ("integer", "log_scale", "periodic")  # the arguments with a flag for each variable
_HV_MARGIN = 0.1  # of the front's range, as is usual in the literature
_ROUNDING = 1e-6  # of a bound, by which a set that was computed in float32 may pass it


@jax.tree_util.register_static
class Problem:
    """A box-bounded problem with one or more objectives.

    A run reads the problem once, when it is called.

    Args:
        fn: Maps one design, shape `(n_var,)`, to its objectives, shape `(n_obj,)`; a scalar is a
            single objective. It may instead return a dict of objectives "f", constraints "g",
            equalities "h" and further outputs "info", by name. NaN or infinity marks a failed
            evaluation.
        lower: Lower bounds, all finite. A scalar stands for every variable.
        upper: Upper bounds. Equal bounds pin a variable.
        maximize: One flag, or one per objective. Results keep the signs that `fn` gives.
        constraints: Maps a design to `(n_con,)` values; it is feasible where all are <= 0.
        constraints_first: Whether `fn` is spared the designs that break `constraints`. They still
            count against the budget.
        equalities: Like `constraints`, for values that must all lie within `equality_tol` of 0.
        equality_tol: How far from 0 an equality may be.
        integer: One flag, or one per variable, for those that take whole numbers only.
        log_scale: Likewise, for positive variables that are searched evenly in the logarithm.
        choices: The names of the options of each unordered variable, by its number or name. The
            functions get an option's index, so its bounds are 0 and the last index.
        periodic: One flag, or one per variable, for those whose upper bound is the lower one, as
            for an angle.
        values: The numbers that a variable may take, by its number or name, such as stock sizes.
            The functions get the value, so its bounds are the least and the greatest.
        repair: Maps a design to the one that is evaluated, and returned, in its place.
        noisy: True if the values of a design vary. A traceable `fn` is then called as
            `fn(x, key)`, with a fresh JAX key for each call. A fifth of the budget measures the
            answer afresh.
        differentiable: True lets the default solver use the functions' derivatives. Each pass
            through a design then counts against the budget as a gradient evaluation.
        traceable: False if the functions are not written with `jax.numpy`. They then get float64
            NumPy arrays, and no design twice unless `noisy`.
        batched: True if the functions map `(n, n_var)` to `(n, n_obj)`, and so on.
        executor: With `traceable=False`, a `concurrent.futures` executor for the calls.
        n_obj: The number of objectives; found out from `fn` when left out.
        name: Shown in tables and plots.
        var_names: Labels of the variables.
        obj_names: Labels of the objectives.
        pareto_set: A sample of the true Pareto set, `(n, n_var)`, in the units that `fn` gets.
            Indicators and plots use it; no algorithm sees it.
        pareto_front: Likewise of the true front, `(n, n_obj)`, with the signs that `fn` gives.

    Attributes:
        permutation: Whether its designs are orders, as `of_permutations` makes them.
        has_pareto_set: Whether there is a reference set in decision space.
        has_pareto_front: Whether there is one in objective space.

    Example:
        >>> import jax.numpy as jnp
        >>> problem = Problem(lambda x: jnp.array([x[0], 1 - x[0] + x[1] ** 2]), [0, -1], [1, 1])
        >>> problem.n_var, problem.n_obj
        (2, 2)
    """

    _protocol: tuple[int, int] | None = None  # a benchmark's population size and budget
    _built_in = False  # whether it came from `jmmo.problems.get`
    _set: NDArray | None = None
    _front: NDArray | None = None
    _layout = Layout()
    has_pareto_set = has_pareto_front = permutation = differentiable = False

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
        constraints_first: bool = False,
        equalities: Callable[..., Any] | None = None,
        equality_tol: float = 1e-4,
        integer: bool | Sequence[bool] = False,
        log_scale: bool | Sequence[bool] = False,
        choices: Mapping[Any, Sequence[Any]] | None = None,
        periodic: bool | Sequence[bool] = False,
        values: Mapping[Any, Sequence[float]] | None = None,
        repair: Callable[..., Any] | None = None,
        noisy: bool = False,
        differentiable: bool = False,
        traceable: bool = True,
        batched: bool = False,
        executor: Executor | None = None,
        n_obj: int | None = None,
        name: str | None = None,
        var_names: Sequence[str] | None = None,
        obj_names: Sequence[str] | None = None,
        pareto_set: ArrayLike | None = None,
        pareto_front: ArrayLike | None = None,
    ) -> None:
        if not callable(fn):
            raise TypeError(f"fn must be a function, got {fn!r}")
        others = {"constraints": constraints, "equalities": equalities, "repair": repair}
        for label, other in others.items():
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
        for label, flag in (("noisy", noisy), ("constraints_first", constraints_first)):
            if not isinstance(flag, bool | np.bool_):
                raise ValueError(f"{label} must be True or False, got {flag!r}")
        if constraints_first and constraints is None:
            raise ValueError("constraints_first needs a separate function, as constraints=")
        if repair is not None and outputs.wants_key(repair):
            raise TypeError("repair must be a function of the design alone")
        self.repair, self.constraints_first = repair, bool(constraints_first)
        self.fn, self.constraints, self.equalities = fn, constraints, equalities
        self.equality_tol, self.noisy = float(equality_tol), bool(noisy)
        self.traceable, self.batched, self.executor = traceable, batched, executor
        self.name = name or getattr(fn, "__name__", "problem").replace("<lambda>", "problem")
        self._named = bool(name)

        order = _labels.of(lower) if var_names is None else var_names
        given = {"lower": lower, "upper": upper}
        bounds = checked_bounds(*(_labels.in_order(*each, order) for each in given.items()))
        maximize, n_var = _labels.in_order("maximize", maximize, obj_names), len(bounds[0])
        self.var_names = checked_labels("var_names", var_names, n_var, "x", "variable")
        self.choices = variables.choices(choices, self.var_names)
        self.values = variables.values(values, self.var_names)
        self.lower, self.upper = variables.bounds_with(self.choices, self.values, *bounds)
        self.integer, self.log_scale, self.periodic = (
            checked_flags(label, _labels.in_order(label, flags, order), n_var, "variable")
            for label, flags in zip(_KINDS, (integer, log_scale, periodic), strict=True)
        )
        self.integer = self.integer | np.isin(np.arange(n_var), list(self.choices))
        variables.check_kinds(self)

        self._maximize, self._obj_names = maximize, obj_names
        self._declared = None if n_obj is None else whole("n_obj", n_obj, 1, floats=False)
        if n_obj is None and not traceable:
            told = [len(v) for v in (maximize, obj_names) if np.ndim(v)]  # type: ignore[arg-type]
            self._declared = told[0] if told else None
        self._seen: dict[str, int] = {}  # the number of objectives that `fn` last gave
        self._allow_derivatives(differentiable)
        if self._declared:
            spec_of(self).objectives(self._declared)
        if pareto_set is not None:
            pareto_set = _labels.designs("pareto_set", pareto_set, self.var_names, self.choices)
            self._take_set(checked_sample("pareto_set", pareto_set, "variable"))
        if pareto_front is not None:
            pareto_front = outputs.in_order("pareto_front", "f", pareto_front, obj_names)
            self._take_front(checked_sample("pareto_front", pareto_front, "objective"))

    @classmethod
    def from_pymoo(
        cls, problem: Any, *, permutation: bool | None = None, **options: Any
    ) -> "Problem":
        """Take over a pymoo problem: its variables of any type, objectives and constraints.

        Args:
            problem: An instance of `pymoo.core.problem.Problem`, or of a subclass.
            permutation: Whether its designs are orders, which pymoo leaves to the operators. Its
                own travelling salesman and flow shop are recognised.
            **options: Further arguments of `Problem`, such as `name` or `executor`.
        """
        single: dict[str, Any] = {"batched": False} if options.get("executor") else {}
        ordered = from_pymoo.has_orders(problem, permutation)
        arguments = from_pymoo.arguments(problem, ordered) | single | options
        return (Problem.of_permutations if ordered else Problem)(**arguments)

    @classmethod
    def of_permutations(cls, fn: Callable[..., Any], n: int, **options: Any) -> "Problem":
        """A problem whose designs are the integers 0 to n - 1 in some order, such as a tour.

        Args:
            fn: As for `Problem`.
            n: The number of items.
            **options: Further arguments of `Problem`, but none that describes a variable.
        """
        n = whole("n", n, 2, floats=False)
        for label in options.keys() & {"lower", "upper", "choices", "values", *_KINDS}:
            raise TypeError(f"a problem of permutations takes no {label}")
        problem = Problem.__new__(Problem)
        problem._layout, problem.permutation = Layout(whole=True), True
        Problem.__init__(problem, fn, np.zeros(n), n - 1, integer=True, **options)
        return problem

    @classmethod
    def from_pytree(
        cls, fn: Callable[..., Any], lower: Any, upper: Any, **options: Any
    ) -> "Problem":
        """A problem whose functions get a pytree, such as a dict of arrays.

        Results hold vectors, which `unravel` turns back. Variables are named by their paths.

        Args:
            fn: As for `Problem`.
            lower: The lower bounds, as such a pytree.
            upper: The upper ones, of the same structure. A scalar stands for a whole array.
            **options: Further arguments of `Problem`. `integer`, `log_scale` and `periodic` are
                one flag, or a pytree of flags.

        Example:
            >>> lower, upper = {"w": np.zeros(2), "b": -1.0}, {"w": 1.0, "b": 1.0}
            >>> Problem.from_pytree(lambda p: p["w"] + p["b"], lower, upper).var_names
            ('b', 'w[0]', 'w[1]')
        """
        problem = Problem.__new__(Problem)
        problem._layout = layout = Layout.of_bounds(lower, upper)
        options |= {label: layout.each(label, options[label]) for label in options.keys() & _KINDS}
        bounds = layout.each("lower", lower), layout.each("upper", upper)
        options.setdefault("var_names", layout.names())
        Problem.__init__(problem, fn, *bounds, **options)
        return problem

    def unravel(self, x: ArrayLike) -> Any:
        """Designs, `(..., n_var)`, as the functions get them: a pytree, if made `from_pytree`."""
        x = _labels.designs("x", x, self.var_names, self.choices)
        designs = x if isinstance(x, jax.Array) else np.asarray(x)
        if designs.shape[-1:] != (self.n_var,):
            raise ValueError(f"x needs shape (..., {self.n_var}), got {designs.shape}")
        return self._layout.unravel(designs)

    @property
    def n_var(self) -> int:
        """The number of variables."""
        return len(self.lower)

    @property
    def n_obj(self) -> int:
        """The number of objectives."""
        n_obj = self._declared or self._seen.get("n_obj") or spec_of(self).n_obj
        if not (n_obj := n_obj or (None if self._front is None else self._front.shape[1])):
            raise ValueError(
                "the number of objectives is unknown until fn is first called; pass n_obj"
            )
        return n_obj

    @property
    def maximize(self) -> NDArray:
        """For each objective, whether larger is better."""
        return spec_of(self).objectives(self.n_obj)[0]

    @property
    def obj_names(self) -> tuple[str, ...]:
        """The labels of the objectives."""
        return spec_of(self).objectives(self.n_obj)[1]

    def evaluate(self, x: ArrayLike, key: Any = None) -> Any:
        """Return the objectives of designs: `(..., n_var)` to `(..., n_obj)`.

        A noisy traceable problem draws from the JAX `key`, or from a fixed one without.
        """
        return spec_of(self).evaluate(x, key, constraints=False)[0]

    def violation(self, x: ArrayLike, key: Any = None) -> Any:
        """Return the summed violation of designs, 0 where feasible: `(..., n_var)` to `(...)`.

        As `fn` may give constraints too, it is called as well. `key` is as for `evaluate`.
        """
        return spec_of(self).evaluate(x, key)[1]

    def pareto_set(self, *, local: bool = True) -> NDArray:
        """The float64 sample of the Pareto set, `(n, n_var)`. Only a benchmark has `local` sets."""
        if self._set is None:
            raise ValueError(f"{self.name} has no reference set; give the Problem a pareto_set")
        return self._set.copy()

    def pareto_front(self, *, local: bool = True) -> NDArray:
        """The float64 sample of the front, `(n, n_obj)`. Only a benchmark has `local` fronts."""
        if self._front is None:
            raise ValueError(f"{self.name} has no reference front; give the Problem a pareto_front")
        return self._front.copy()

    def pareto_set_is_local(self) -> NDArray:
        """For each row of `pareto_set()`, whether it belongs to a local set."""
        return np.zeros(len(self.pareto_set()), bool)

    def pareto_front_is_local(self) -> NDArray:
        """For each row of `pareto_front()`, whether it belongs to a local set."""
        return np.zeros(len(self.pareto_front()), bool)

    @property
    def hv_ref(self) -> NDArray:
        """The hypervolume point: 10% of the front's range beyond its worst values."""
        return beyond_worst(self.pareto_front(), self.maximize)

    def __repr__(self) -> str:
        n_obj = self._declared or self._seen.get("n_obj")
        return f"Problem({self.name!r}, n_var={self.n_var}, n_obj={n_obj})"

    def _allow_derivatives(self, flag: bool) -> None:
        if not isinstance(flag, bool | np.bool_):
            raise ValueError(f"differentiable must be True or False, got {flag!r}")
        self.differentiable = bool(flag)
        if flag:
            spec_of(self).check_derivatives("differentiable=True")

    def _note_n_obj(self, n_obj: int) -> None:
        """Remember how many objectives `fn` gave, which must agree with all that was declared."""
        spec_of(self).objectives(n_obj)
        self._check_front(n_obj)
        self._seen["n_obj"] = n_obj

    def _take_set(self, sample: NDArray) -> None:
        if sample.shape[1] != self.n_var:
            raise ValueError(
                f"pareto_set must have shape (n, {self.n_var}), a column for each variable; got "
                f"{sample.shape}"
            )
        slack = _ROUNDING * (abs(self.lower) + abs(self.upper))
        outside = (sample < self.lower - slack) | (sample > self.upper + slack)
        for row, i in np.argwhere(outside | (self.integer & (sample % 1 != 0)))[:1]:
            why = "outside its bounds" if outside[row, i] else "not a whole number"
            warnings.warn(
                f"row {row} of pareto_set is no design: {self.var_names[i]} is "
                f"{sample[row, i]:g}, which is {why}",
                stacklevel=3,
            )
        self._set, self.has_pareto_set = sample, True

    def _take_front(self, sample: NDArray) -> None:
        n_obj = None
        with contextlib.suppress(ValueError):  # what keeps `fn` from being traced is a run's to say
            n_obj = spec_of(self).n_obj
        self._front, self.has_pareto_front = sample, True
        if n_obj:
            self._check_front(n_obj)

    def _check_front(self, n_obj: int) -> None:
        if self._front is not None and self._front.shape[1] != n_obj:
            raise ValueError(
                f"pareto_front must have shape (n, {n_obj}), a column for each objective; got "
                f"{self._front.shape}"
            )


def own_sets(problem: Problem) -> dict[str, NDArray]:
    """The reference sets that a user made, and so may change. A built-in benchmark has none."""
    found = {}
    if problem.has_pareto_set and not problem._built_in:
        found["pareto_set"] = problem.pareto_set()
        found["pareto_set_is_local"] = problem.pareto_set_is_local()
    if problem.has_pareto_front and not problem._built_in:
        found["pareto_front"] = problem.pareto_front()
        found["pareto_front_is_local"] = problem.pareto_front_is_local()
        found["hv_ref"] = problem.hv_ref
    return found


def beyond_worst(f: NDArray, maximize: NDArray) -> NDArray:
    """A point for the hypervolume that every row dominates, even where they all have one value."""
    low, high = f.min(axis=0), f.max(axis=0)
    margin = _HV_MARGIN * np.where(high > low, high - low, np.abs(high) + 1)
    return np.where(maximize, low - margin, high + margin)


def spec_of(problem: Problem | Spec) -> Spec:
    """Read a problem as it is now, and refuse anything else."""
    if isinstance(problem, Spec):
        return problem
    if not isinstance(problem, Problem):
        raise TypeError(
            "problem must be a jmmo.Problem(fn, lower, upper), or come from jmmo.problems.get or "
            f"Problem.from_pymoo; got {problem!r}"
        )
    return Spec(
        functions={k: fn for k in outputs.PARTS if (fn := getattr(problem, k)) is not None},
        named=problem._named,
        layout=problem._layout,
        maximize=problem._maximize,
        obj_names=problem._obj_names,
        declared_n_obj=problem._declared,
        seen_n_obj=problem._seen.get("n_obj"),
        note_n_obj=problem._note_n_obj,
        protocol=problem._protocol,
        **{name: getattr(problem, name) for name in _PUBLIC},
    )
