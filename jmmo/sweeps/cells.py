"""A cell: all runs of one algorithm on one problem. How it is identified and scored."""

import dataclasses
import functools
import hashlib
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal
from numpy.typing import NDArray

from jmmo._version import __version__
from jmmo.algorithms import Algorithm
from jmmo.algorithms.base import settings
from jmmo.analysis import indicators
from jmmo.engine import prepare
from jmmo.engine.core.task import Task
from jmmo.engine.run.job import Job
from jmmo.problems import Benchmark, Problem, jaxprs, outputs, traces
from jmmo.problems.problem import own_sets, spec_of
from jmmo.results.result import Result, Snapshot
from jmmo.sweeps import objects
from jmmo.sweeps.objects import PlainObject
from jmmo.sweeps.sources import Source

USUAL_INDICATORS = ("igdx", "igd", "psp", "hv")
KEEP_DESIGNS = ("all", "final", "none")  # from the most to the fewest
_USUAL_TOLERANCE = 1e-4  # of equalities
Scores = dict[str, NDArray]
Origin = Source | PlainObject | None  # of a problem; None if it is built in, or a traceable object


class Scoring(NamedTuple):
    """What solutions are measured against.

    Attributes:
        local: Whether local sets count.
        ref: The hypervolume's point, if it is not the problem's own.
        sets: A hash of the reference sets, if they are a user's.
    """

    local: bool = True
    ref: tuple[float, ...] | None = None
    sets: str | None = None

    @classmethod
    def checked(cls, problem: Problem, local: Any, ref: Any) -> "Scoring":
        """The scoring that a user asked for. `local` is False only where that changes anything."""
        if not isinstance(local, bool):
            raise ValueError(f"local must be true or false, got {local!r}")
        if ref is not None:
            if np.ndim(ref) != 1 or np.asarray(ref).dtype.kind not in "iuf":
                raise ValueError(f"ref must list a number for each objective, got {ref!r:.80}")
            if not problem.traceable and (spec := spec_of(problem)).n_obj is None:
                spec.note_n_obj(len(ref))
            indicators.applicable(problem, ref=ref)
        local = local or not (problem.has_pareto_front and problem.pareto_front_is_local().any())
        sums = {name: jaxprs.checksum(array) for name, array in own_sets(problem).items()}
        point = None if ref is None else tuple(map(float, ref))
        return cls(local, point, digest(sums) if sums else None)

    @property
    def key(self) -> str:
        """Ends the name of indicators in a store, which starts with that of their solutions."""
        return digest(self if self.sets else [self.local, self.ref])[:8]

    def possible(self, problem: Problem) -> list[str]:
        """The indicators that apply to `problem` and need no asking for."""
        return indicators.applicable(problem, ref=self.ref)

    def of(self, problem: Problem, runs: Sequence[Result], names: Sequence[str]) -> Scores:
        """`n_evals` and each indicator by run; and as `curve.<name>`, by run and snapshot."""
        if not problem.traceable:  # it may not have been called in this process
            spec_of(problem).note_n_obj(runs[0].f.shape[1])
        scores = self.columns(problem, runs, [run.feasible for run in runs], names)
        if any(passes := [run.n_gradient_evals for run in runs]):
            scores["n_gradient_evals"] = np.array(passes)
        if runs[0].history:
            snapshots = [snapshot for run in runs for snapshot in run.history]
            masks = [np.full(len(snapshot.x), snapshot.feasible) for snapshot in snapshots]
            curves = self.columns(problem, snapshots, masks, names)
            scores |= {f"curve.{name}": c.reshape(len(runs), -1) for name, c in curves.items()}
        return scores

    def columns(
        self,
        problem: Problem,
        answers: Sequence[Result | Snapshot],
        masks: Iterable[NDArray],
        names: Sequence[str],
    ) -> Scores:
        """Each indicator of the rows in the masks. It is NaN if it needs designs that are gone."""
        ref = self.ref if any(name.endswith("hv") for name in names) else None
        worst = {name: 0 if indicators.LARGER_IS_BETTER[name] else math.inf for name in names}

        def row(answer: Result | Snapshot, ok: NDArray) -> dict[str, float]:
            if not (names and ok.any()):
                return worst
            x = answer.x[ok] if answer.x.shape[1] else None
            return indicators.score(problem, x, answer.f[ok], names, local=self.local, ref=ref)

        rows = [row(answer, ok) for answer, ok in zip(answers, masks, strict=True)]
        columns = {name: np.array([row[name] for row in rows], float) for name in names}
        return {"n_evals": np.array([answer.n_evals for answer in answers]), **columns}


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Cell:
    """One entry of a study's tables. Cells that differ only in labels or scoring share a `key`."""

    problem_label: str
    algorithm_label: str
    problem: Problem
    algorithm: Algorithm
    max_evals: int
    runs: int
    seed: int
    history: int
    scoring: Scoring
    indicators: tuple[str, ...]
    keep_designs: str = "all"
    problem_source: Origin = None
    algorithm_source: Source | None = None

    def __str__(self) -> str:
        return f"{self.algorithm_label} on {self.problem_label}"

    @property
    def populations(self) -> int:
        """How many a run's result holds in memory."""
        return 1 + self.history * (self.keep_designs == "all")

    @property
    def known_by_trace(self) -> bool:
        """Whether its algorithm is a user's, and has no file."""
        return self.algorithm_source is None and objects.is_users(self.algorithm)

    @functools.cached_property
    def task(self) -> Task:
        """The engine's view of the cell. Asking for it checks the settings."""
        if self.known_by_trace:
            objects.learn_n_obj(self.problem)
        return prepare.task(self.problem, self.algorithm, self.max_evals)

    @functools.cached_property
    def job(self) -> Job:
        """That task on this machine's devices, whose backend this starts."""
        make = functools.partial(
            prepare.job, self.problem, self.algorithm, self.max_evals, self.seed
        )
        if self.known_by_trace:
            return objects.current(make, self.identity["algorithm"]["source"])
        return make()

    @functools.cached_property
    def identity(self) -> dict[str, Any]:
        """All that decides the solutions."""
        task = self.task  # first, as it renews JAX's copies of arrays that were changed in place
        origin, parameters = _origin(self.algorithm_source), settings(task.algorithm)
        if self.known_by_trace:
            origin, parameters = objects.traced(task), objects.without_addresses(parameters)
        return (
            {
                "problem": describe(self.problem, self.problem_source),
                "algorithm": {"name": self.algorithm.name, **origin},
                "settings": parameters,
                "max_evals": self.max_evals,
                "runs": self.runs,
                "seed": self.seed,
                "history": self.history,
                "precision": task.signs.dtype.name,
                "jmmo": __version__,
            }
            | ({"measured_afresh": True} if task.noisy else {})
            | self._dropping()
        )

    def _dropping(self) -> dict[str, Any]:
        """Which designs are kept, and against what the others are measured, if at all."""
        if self.keep_designs == "all":
            return {}
        measured = None
        if set(self.indicators) & set(indicators.OF_DESIGNS):
            own = self.scoring.sets and jaxprs.checksum(self.problem.pareto_set())
            measured = digest([indicators.OF_DESIGNS, self.scoring.local, own])
        return {"designs": {"kept": self.keep_designs, "measured": measured}}

    @functools.cached_property
    def key(self) -> str:
        """Names the solutions in a store."""
        return digest(self.identity)

    def score(self, runs: Sequence[Result], names: Sequence[str]) -> Scores:
        """These indicators of its runs."""
        return self.scoring.of(self.problem, runs, names)


def digest(value: Any) -> str:
    """A short name for JSON values."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def _origin(source: Origin) -> dict[str, str]:
    return {"object": source.attribute, "source": source.digest} if source else {}


def describe(problem: Problem, source: Origin) -> dict[str, Any]:
    """A problem's part of an identity."""
    if isinstance(problem, Benchmark):
        return {"name": problem.name, "suite": problem.suite, **_origin(source)}
    facts = space_facts(problem)
    if problem.traceable:  # its trace also shows data that the code reads from elsewhere
        facts[4:4] = [_trace(problem, fn) for fn in spec_of(problem).code]
    definition = digest(facts)
    return {"name": problem.name, "definition": definition, **_origin(source)}


def space_facts(problem: Problem) -> list[Any]:
    """All of a user's problem but its functions, as JSON values."""
    facts: list[Any] = [problem.lower, problem.upper, problem.integer, spec_of(problem).maximize]
    extras = problem.log_scale.any(), problem.choices, problem.equalities, problem.noisy
    if any(extras) or problem.equality_tol != _USUAL_TOLERANCE:
        kinds = problem.log_scale.tolist(), problem.choices, bool(problem.equalities)
        facts.append(json.dumps([*kinds, problem.equality_tol, problem.noisy]))
    later = problem.periodic.any(), problem.values, problem.permutation, problem.constraints_first
    if any(later) or problem.repair is not None:
        facts.append(
            json.dumps([problem.periodic.tolist(), *later[1:], problem.repair is not None])
        )
    return [np.asarray(fact).tolist() for fact in facts]


def _trace(problem: Problem, fn: Any) -> str:
    """A hash of a function's trace. Stored studies have it in their keys, so it must not change."""
    shape = (1, problem.n_var) if problem.batched else (problem.n_var,)
    probe = jax.ShapeDtypeStruct(shape, jnp.result_type(float))
    keyed = problem.noisy and outputs.wants_key(fn)
    given = spec_of(problem).layout.unravel
    with traces.new_scope():
        jit = jax.jit(lambda x: fn(given(x), jax.random.key(0)) if keyed else fn(given(x)))
        traced = jit.trace(probe)
    sha = hashlib.sha256(traced.lower(lowering_platforms=("cpu",)).as_text().encode())
    for value in _constants(traced.jaxpr):  # which newer versions of JAX leave out of the text
        is_key = jnp.issubdtype(getattr(value, "dtype", float), jax.dtypes.prng_key)
        sha.update(np.asarray(jax.random.key_data(value) if is_key else value).tobytes())
    return sha.hexdigest()


def _constants(jaxpr: Any) -> Iterator[Any]:
    """The values that a jaxpr, or any within it, closes over."""
    yield from getattr(jaxpr, "consts", ())
    for equation in jaxpr.eqns:
        yield from (atom.val for atom in equation.invars if isinstance(atom, Literal))
        for value in equation.params.values():
            for inner in value if isinstance(value, tuple) else [value]:
                yield from _constants(inner) if hasattr(inner, "eqns") else ()
