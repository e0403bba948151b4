"""A problem as one call reads it. The rest of jmmo sees this, and never a `Problem`'s insides."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from numpy.typing import ArrayLike, DTypeLike, NDArray

from jmmo import _labels, _originals
from jmmo.problems import derivatives, outputs
from jmmo.problems.box import Box
from jmmo.problems.jax_function import JaxFunction, JaxFunctions, alone
from jmmo.problems.layout import Layout
from jmmo.problems.python_function import PythonFunctions, is_bare_failure
from jmmo.problems.validation import validated, with_python

# Where the user names none: for each free variable, and at least. They are the CEC protocol's.
_EVALS_A_VARIABLE, _LEAST_EVALS, _MEMBERS_A_VARIABLE = 5000, 10_000, 100
_MOST_MEMBERS = 300  # as a generation's time grows with their square
_GENERATIONS, _LEAST_MEMBERS = 25, 24  # a small budget gets a population that lasts so long


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Spec:
    """The attributes of a `Problem` at one moment. Those that are not listed are as it has them.

    Attributes:
        functions: "fn", and any "constraints" and "equalities".
        named: Whether the user gave the name.
        layout: The form in which the functions take a design.
        maximize: As it was given, like the next.
        obj_names: None, or a label for each objective.
        declared_n_obj: The number of objectives that the arguments state or imply.
        seen_n_obj: The number that `fn` last gave.
        note_n_obj: Tells the problem how many it has given now.
        protocol: A benchmark's population size and budget; None for a user's problem.
    """

    functions: Mapping[str, Callable[..., Any]]
    name: str
    named: bool
    lower: NDArray
    upper: NDArray
    integer: NDArray
    log_scale: NDArray
    choices: Mapping[int, tuple[str, ...]]
    periodic: NDArray
    values: Mapping[int, tuple[float, ...]]
    permutation: bool
    layout: Layout
    repair: Callable[..., Any] | None
    constraints_first: bool
    var_names: tuple[str, ...]
    maximize: Any
    obj_names: Any
    equality_tol: float
    noisy: bool
    differentiable: bool
    traceable: bool
    batched: bool
    executor: Any
    declared_n_obj: int | None
    seen_n_obj: int | None
    note_n_obj: Callable[[int], None]
    protocol: tuple[int, int] | None

    @property
    def n_var(self) -> int:
        return len(self.lower)

    @property
    def is_benchmark(self) -> bool:
        return self.protocol is not None

    @property
    def code(self) -> list[Callable[..., Any]]:
        """All the user's functions."""
        return [fn for fn in (*self.functions.values(), self.repair) if fn is not None]

    @property
    def discrete(self) -> NDArray:
        """Which variables have separate values."""
        return self.integer | np.isin(np.arange(self.n_var), list(self.values))

    @property
    def n_obj(self) -> int | None:
        """None while a plain function has yet to tell."""
        if self.traceable and self.declared_n_obj is None:
            return self._validated[1]
        return self.declared_n_obj or self.seen_n_obj

    def objectives(self, n_obj: int) -> tuple[NDArray, tuple[str, ...]]:
        """Which of so many objectives are maximised, and their labels."""
        if self.declared_n_obj not in (None, n_obj):
            raise ValueError(
                f"fn returns {n_obj} objectives, but {self.declared_n_obj} were expected"
            )
        return (
            checked_flags("maximize", self.maximize, n_obj, "objective"),
            checked_labels("obj_names", self.obj_names, n_obj, "f", "objective"),
        )

    def in_order(self, what: str, part: str, values: Any) -> Any:
        """The values of a part, read by their labels if they are objectives."""
        return outputs.in_order(what, part, values, self.obj_names)

    def defaults(self, max_evals: int | None) -> tuple[int, int]:
        """The population size and the budget, where the user names neither or only the latter."""
        if self.protocol:
            return self.protocol[0], max_evals or self.protocol[1]
        n_free = max(1, int(np.sum(self.lower < self.upper)))
        max_evals = max_evals or max(_LEAST_EVALS, _EVALS_A_VARIABLE * n_free)
        lasting = max(max_evals // _GENERATIONS, _LEAST_MEMBERS)
        size = min(_MEMBERS_A_VARIABLE * n_free, _MOST_MEMBERS, lasting)
        return size - size % 4, max_evals

    def box(self, dtype: DTypeLike) -> Box:
        """Algorithms see a user's problem in the unit cube, and a benchmark as its papers do."""
        kinds = (
            self.integer,
            self.log_scale,
            self.choices,
            self.periodic,
            self.values,
            self.permutation,
        )
        return Box.of(self.lower, self.upper, *kinds, scale=not self.is_benchmark, dtype=dtype)

    @property
    def python_functions(self) -> PythonFunctions:
        options = self.batched, self.executor, self.equality_tol, self.noisy, self.obj_names
        return PythonFunctions(
            self.functions, *options, self.layout, self.repair, self.constraints_first
        )

    def untraced(self, label: str) -> JaxFunction:
        """One of the traceable functions, as Python has it."""
        fn: Any = self.repair if label == "repair" else self.functions[label]
        keyed = self.noisy and (label == "fn" or outputs.wants_key(fn))
        return JaxFunction.of(fn, label, self.batched, keyed, self.layout)

    def jax_functions(self, *, whole_family: bool = True) -> JaxFunctions:
        """The traceable functions. A benchmark's program may serve its `whole_family`."""
        fn: Any = self.functions["fn"]
        plain = self.is_benchmark and len(self.functions) == 1 and isinstance(fn, Partial)
        if not (plain and _originals.name_of(jax.tree.structure(fn))):
            return self._validated[0]
        fn = fn if whole_family else alone(fn)
        formula = JaxFunction.of(fn, "fn", True, self.noisy, self.layout)
        return JaxFunctions({"fn": formula}, None)

    def check_derivatives(self, what: str) -> None:
        """Refuse a kind of problem that has no gradients to follow."""
        reasons = {
            "has traceable=False; write it with jax.numpy": not self.traceable,
            "is noisy, and a line search compares values exactly": self.noisy,
            "is one of permutations": self.permutation,
        }
        for reason in (reason for reason, holds in reasons.items() if holds):
            raise ValueError(f"{what} needs gradients from JAX, but {self.name} {reason}")

    def with_derivatives(self, functions: JaxFunctions) -> JaxFunctions:
        """What `jax_functions` gave, with its Jacobian."""
        source, users = functions, bool(functions.traces)
        if users:
            labels = [*self.functions, *["repair"] * (self.repair is not None)]
            fresh = {label: with_python(self.untraced(label), self.n_var) for label in labels}
            repair = fresh.pop("repair", None)
            source = dataclasses.replace(functions, by_label=fresh, repair=repair)
        found = derivatives.of(source, self.n_var, self.name, users=users)
        return dataclasses.replace(functions, derivatives=found)

    @functools.cached_property
    def _validated(self) -> tuple[JaxFunctions, int]:
        """A user's functions, traced once for all that reads this, and the number of objectives."""
        found = {label: validated(self.untraced(label), self.n_var) for label in self.functions}
        self.note_n_obj(n_obj := found["fn"][1]["f"])
        functions = {label: function for label, (function, _) in found.items()}
        tolerance = np.asarray(self.equality_tol, jnp.result_type(float))
        repair = None if self.repair is None else validated(self.untraced("repair"), self.n_var)[0]
        return JaxFunctions(functions, tolerance, repair, self.constraints_first), n_obj

    def evaluate(
        self, x: ArrayLike, key: Any = None, *, constraints: bool = True
    ) -> tuple[Any, Any]:
        """The objectives and the summed violation of designs, `(..., n_var)`."""
        x = _labels.designs("x", x, self.var_names, self.choices)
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
            f, violation = self.jax_functions()(rows, words)
        else:
            called = self.python_functions
            called = called if constraints or self.constraints_first else called.only("fn")
            f, violation = called.evaluate(rows, self.n_obj)
            if not all(map(is_bare_failure, f)):
                self.note_n_obj(f.shape[1])
        return f.reshape(*lead, f.shape[-1]), violation.reshape(lead)


def checked_flags(label: str, value: Any, size: int, each: str) -> NDArray:
    """An argument that is one flag, or one for `each` of so many things."""
    flags = np.asarray(value)
    if flags.dtype != bool or flags.shape not in ((), (size,)):
        raise ValueError(
            f"{label} must be True, False or {size} such flags, one per {each}; got {value!r:.80}"
        )
    return np.broadcast_to(flags, (size,))


def checked_sample(label: str, given: Any, each: str) -> NDArray:
    """A float64 copy of an argument that has a row for each point and a column for `each`."""
    try:
        sample = np.array(given)
    except ValueError:  # rows of different lengths
        sample = np.array(None)
    if sample.dtype.kind not in "iuf":
        raise ValueError(f"{label} must be a matrix of real numbers, got {given!r:.80}")
    if sample.ndim != 2 or not sample.size:
        raise ValueError(
            f"{label} must have a row for each point and a column for each {each}; got shape "
            f"{sample.shape}"
        )
    for row, column in np.argwhere(~np.isfinite(sample)):
        raise ValueError(f"{label} must be finite, but row {row} has {sample[row, column]}")
    return sample.astype(float)


def checked_labels(
    label: str, names: Sequence[str] | None, size: int, stem: str, each: str
) -> tuple[str, ...]:
    """An argument that names `each` of so many things; by default by the stem and a number."""
    if names is None:
        return tuple(f"{stem}{i + 1}" for i in range(size))
    if isinstance(names, str) or len(names) != size or len(set(names)) != size:
        raise ValueError(f"{label} must be {size} different names, one per {each}; got {names!r}")
    return tuple(map(str, names))
