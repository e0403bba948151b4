"""The two forms of a program: one tuned for a CPU, and one for runs side by side on an accelerator.

A kernel asks `accelerated()` while it is traced. The engine sets the form, and JAX keeps the traces
of the two apart.
"""

import functools
import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmmo._names import unknown

FORMS = ("cpu", "accelerator")

_LONG_ROW = 32  # elements: a warp

_T = TypeVar("_T")
_current: Any = jax.make_user_context(None)


def forced() -> str | None:
    """The form that the environment variable `JMMO_FORM` asks for, if any."""
    form = os.environ.get("JMMO_FORM", "").strip().lower()
    if form and form not in FORMS:
        raise ValueError(unknown("JMMO_FORM", form, FORMS))
    return form or None


def using(form: str) -> AbstractContextManager[Any]:
    """Trace in this form, on this thread."""
    return _current(form)


def current() -> str | None:
    """The form that is being traced, or None outside the engine."""
    return _current.value


def accelerated() -> bool:
    """Whether the accelerator's form is being traced."""
    return (current() or forced()) == "accelerator"


def in_any_form(fn: Callable[..., _T], *args: Any, form: str | None) -> _T:
    """`fn(*args)` in a form. Without one both are traced, and the compiler takes its device's."""
    if form is None:
        cpu, accelerator = (functools.partial(in_any_form, fn, form=form) for form in FORMS)
        return lax.platform_dependent(*args, cpu=cpu, default=accelerator)
    with using(form):
        return fn(*args)


def cpu_barrier(values: _T) -> _T:
    """`values`, which a CPU computes once rather than within each loop that reads them.

    An accelerator's compiler weighs that for itself, and a barrier would cost it a kernel.
    """
    return values if accelerated() else lax.optimization_barrier(values)


def per_row(values: _T, width: int) -> _T:
    """`cpu_barrier` for what serves whole rows, which on any device pays if they are long."""
    return lax.optimization_barrier(values) if width >= _LONG_ROW else cpu_barrier(values)


def flat(values: Array) -> Array:
    """`values` end to end on a CPU, which then vectorises at any width, and else as they are."""
    return values if accelerated() else values.ravel()


def each(fn: Callable[..., _T], *stacks: Any) -> _T:
    """`vmap(fn)(*stacks)`; on a CPU in turn, so that each loop within stops when it is done."""
    return jax.vmap(fn)(*stacks) if accelerated() else lax.map(lambda rows: fn(*rows), stacks)


def either(flag: Array, first: Callable[[], _T], second: Callable[[], _T]) -> _T:
    """`lax.cond`. An accelerator computes both sides, which beats a wait if they are small."""
    if accelerated():
        return jax.tree.map(lambda a, b: jnp.where(flag, a, b), first(), second())
    return lax.cond(flag, first, second)


def skip_unless(due: Array, step: Callable[..., _T], value: _T, *args: Any) -> _T:
    """`step(value, *args)`, which is harmless when it is not due. Only a CPU then skips it."""
    if accelerated():
        return step(value, *args)
    return lax.cond(due, lambda: step(value, *args), lambda: value)


def castable(values: Array) -> bool:
    """Whether a kernel may read the bits of these floats. A TPU has no 64-bit words to read."""
    return values.dtype.itemsize <= 4 or not accelerated()


def shared_while(
    unsettled: Callable[[_T], Array], step: Callable[[_T], _T], start: _T, steps_a_trip: int = 1
) -> _T:
    """A `while_loop` whose `step` is harmless once it is done, so that no run need be masked.

    An accelerator takes several steps for each time that the host waits to test them.
    """
    if not accelerated():
        return lax.while_loop(unsettled, step, start)

    def trip(carry: _T) -> _T:
        return lax.fori_loop(0, steps_a_trip, lambda _, carry: step(carry), carry, unroll=True)

    return lax.while_loop(lambda carry: across_runs(unsettled(carry)), trip, start)


@jax.custom_batching.custom_vmap
def across_runs(value: Array) -> Array:
    """`value`; under `vmap`, its maximum over all runs, which is then one value for them all.

    A loop or a branch that each run decides for itself is computed for all, and every array that
    it carries or closes over is copied and masked for each. On a shared decision it is not.
    """
    return value


@across_runs.def_vmap
def _across_runs_batched(size: int, batched: list[bool], value: Array) -> tuple[Array, bool]:
    return across_runs(value.max(axis=0) if batched[0] else value), False
