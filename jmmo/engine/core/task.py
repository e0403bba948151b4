"""The pytrees of a run: what is fixed, what changes with each generation, and the answer."""

import dataclasses
from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
from jax import Array

from jmmo.algorithms import Algorithm, Batch, Population
from jmmo.algorithms.base import MARGINS, GradientPhase
from jmmo.engine.core.equality_repair import Surrogate
from jmmo.engine.core.failures import Ordinary
from jmmo.engine.core.measuring import SHARE, Measured
from jmmo.kernels.space import Jacobian, Space
from jmmo.problems.box import Box
from jmmo.problems.jax_function import JaxFunctions

FINISHED = -1  # the phase of a run that is over


@dataclasses.dataclass(eq=False)
class Untraced:
    """Stands for the trace of an algorithm that has none, and equals no other.

    Attributes:
        batch_sizes: Kept, or without `jit` a debugger would stop in `ask` twice a generation.
    """

    batch_sizes: list[int] | None = None


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Task:
    """What all runs of one algorithm on one problem share. Its leaves are traced.

    Attributes:
        algorithm: The algorithm, with its real parameters as leaves.
        box: The map from the points that it searches to designs.
        signs: -1 for each maximised objective, and else 1.
        max_evals: The budget.
        initial: The user's designs, as points.
        known: The objectives and then the violation of those that need no evaluation.
        functions: The problem's, or None if it is evaluated outside JAX.
        levels: As in `Context`, like the next two.
        space: The kinds of its coordinates.
        noisy: Whether the run ends by measuring its answer, in a phase after the algorithm's own.
        jacobian: The outline of the derivatives, if the algorithm asks for any.
        screened: Whether penalties count as failures, and failures keep their constraints. A
            benchmark's values are taken as its papers take them.
        constraints_first: Whether a design that breaks a constraint is meant to lack objectives.
        front_only: Whether dominated rows are left out of the answer.
        logged: Whether every evaluation is kept.
        trace: That of an algorithm that is a user's or patched, by which its programs are known.
        out: As in `Context`.
    """

    algorithm: Algorithm
    box: Box
    signs: Any
    max_evals: Any
    initial: Any
    known: Any
    functions: JaxFunctions | None
    levels: Any = None
    space: Space = dataclasses.field(default=Space(), metadata={"static": True})
    noisy: bool = dataclasses.field(default=False, metadata={"static": True})
    jacobian: Jacobian | None = dataclasses.field(default=None, metadata={"static": True})
    screened: bool = dataclasses.field(default=False, metadata={"static": True})
    constraints_first: bool = dataclasses.field(default=False, metadata={"static": True})
    front_only: bool = dataclasses.field(default=False, metadata={"static": True})
    logged: bool = dataclasses.field(default=False, metadata={"static": True})
    trace: Hashable = dataclasses.field(default=None, metadata={"static": True})
    out: Population | None = None

    @property
    def n_var(self) -> int:
        """The number of variables that the algorithm sees."""
        return self.initial.shape[1]

    @property
    def n_obj(self) -> int:
        return len(self.signs)

    @property
    def n_phases(self) -> int:
        return len(self.algorithm.phases()) + self.noisy

    @property
    def search_evals(self) -> Any:
        """The algorithm's share of the budget."""
        return self.max_evals - self.max_evals // SHARE if self.noisy else self.max_evals

    @property
    def n_margins(self) -> int:
        """How many columns of constraints the algorithm gets, besides their summed violation."""
        return MARGINS * self.algorithm._reads_margins

    @property
    def spends_all(self) -> bool:
        """Whether a batch that would overrun the budget is cut, and does not end the run."""
        return self.algorithm._spends_all or self.out is not None

    def measures(self, phase: int) -> bool:
        """Whether this is the phase that measures the answer."""
        return phase == len(self.algorithm.phases())

    def passes(self, phase: int) -> int:
        """The gradient evaluations that each point of this phase costs, besides its value."""
        if self.jacobian is None or not isinstance(self.algorithm.phases()[phase], GradientPhase):
            return 0
        return self.jacobian.passes

    def moves_points(self, phase: int) -> bool:
        """Whether a point of this phase may give way to another of the same design."""
        return self.algorithm.accepts_other_points and not (
            self.measures(phase) or self.passes(phase)
        )

    # A step that is given less of the task has a program that more tasks share.

    @property
    def without_initial(self) -> "Task":
        return dataclasses.replace(self, initial=self.initial[:0], known=self.known[:0])

    @property
    def without_functions(self) -> "Task":
        """It keeps their repair, and the tolerance of their equalities."""
        return dataclasses.replace(self, functions=self.functions and self.functions.only())


class LoopState(NamedTuple):
    """A run between two generations. All its random numbers follow from `key` and `generation`."""

    key: Array
    state: Any  # the algorithm's
    generation: Array
    n_evals: Array
    n_failed: Array
    phase: Array  # the algorithm's next, or FINISHED
    f_scale: Array
    log: Array | None = None  # a ring of the latest evaluations: design, objectives, violation
    surrogate: Surrogate | None = None  # of the equalities, if there are any
    ordinary: Ordinary | None = None  # if the task is `screened`
    measured: Measured | None = None  # if it is `noisy`
    n_gradient_evals: Array | None = None  # if it has a `jacobian`

    @property
    def spent(self) -> Array:
        """Of the budget."""
        passes = self.n_gradient_evals
        return self.n_evals if passes is None else self.n_evals + passes


class Proposal(NamedTuple):
    """A batch that awaits its values."""

    batch: Batch
    state: Any  # the algorithm's meanwhile, or what is being measured
    key: Array | None = None  # for a noisy evaluation


class Values(NamedTuple):
    """What the problem gave for a batch, with a row for each point."""

    f: Array
    violation: Array
    equalities: Array | None = None
    aux: Any = None  # further outputs, which the algorithm gets as `Population.aux`


class Final(NamedTuple):
    """The answer of a run, as fixed-shape arrays.

    Attributes:
        x: Designs, shape `(n, n_var)`.
        f: Their objectives, shape `(n, n_obj)`, with the signs that the problem gives them.
        valid: Which rows belong to the answer: each design once, no failed evaluation, only
            feasible ones or else the least violating, and no dominated ones unless the algorithm
            keeps local sets.
        violation: The summed constraint violation of each row.
        n_evals: Evaluations spent.
        n_failed: How many of them gave NaN or infinity.
        f_scale: The mean deviation of each objective over the first points.
    """

    x: Array
    f: Array
    valid: Array
    violation: Array
    n_evals: Array
    n_failed: Array
    f_scale: Array


class NoisyFinal(NamedTuple):
    """`Final` for a noisy problem, with the standard errors of `f`; NaN until it is measured."""

    x: Array
    f: Array
    valid: Array
    violation: Array
    n_evals: Array
    n_failed: Array
    f_scale: Array
    f_error: Array


class GradientFinal(NamedTuple):
    """`Final` for a solver that used derivatives, with the passes that it spent on them."""

    x: Array
    f: Array
    valid: Array
    violation: Array
    n_evals: Array
    n_failed: Array
    f_scale: Array
    n_gradient_evals: Array
