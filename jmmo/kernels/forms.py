"""The two forms of a program: one tuned for a CPU, and one for runs side by side on an accelerator.

A kernel asks `accelerated()` while it is traced. The engine sets the form, and JAX keeps the traces
of the two apart.
"""

import os
from contextlib import AbstractContextManager
from typing import Any

import jax
from jax import Array

from jmmo._names import unknown

FORMS = ("cpu", "accelerator")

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


def accelerated() -> bool:
    """Whether the accelerator's form is being traced."""
    return (_current.value or forced()) == "accelerator"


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
