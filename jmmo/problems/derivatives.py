"""The Jacobian of a problem's objectives and constraints, and what it costs."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import Partial

from jmmo.kernels.forms import each
from jmmo.kernels.space import Jacobian
from jmmo.problems import traces
from jmmo.problems.jax_function import JaxFunctions, full_precision

Parts = dict[str, Array]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Derivatives:
    """Gives the parts of designs, and the gradient of each of their columns.

    Attributes:
        fn: Of one design, before and after any repair.
        shape: What an algorithm is told.
        in_turn: Whether a CPU takes one design at a time, so that a skipped call is not made.
    """

    fn: Partial
    shape: Jacobian = dataclasses.field(metadata={"static": True})
    in_turn: bool = dataclasses.field(metadata={"static": True})

    def __call__(self, x: Array, repaired: Array) -> tuple[Parts, Parts]:
        return each(self.fn, x, repaired) if self.in_turn else jax.vmap(self.fn)(x, repaired)


def of(functions: JaxFunctions, n_var: int, name: str, *, users: bool) -> Derivatives:
    """By reverse or forward passes, whichever are fewer and JAX can make.

    A user's derivatives get a trace of their own, as that of the values shows no custom rule.
    """
    x = jax.ShapeDtypeStruct((n_var,), jnp.result_type(float))
    widths = {part: len(a) for part, a in jax.eval_shape(_parts, functions, x, x).items()}
    modes = [(sum(widths.values()), _reverse), (n_var, _forward)]
    errors = []
    for passes, jacobian in sorted(modes, key=lambda mode: mode[0]):
        fn = Partial(jacobian, functions)
        try:
            if users:
                with full_precision():
                    trace = traces.retraced(jacobian, functions, x, x)
                fn = Partial(trace, jax.tree.leaves(functions))
        except Exception as error:
            errors.append(error)
            continue
        shape = Jacobian(passes, widths.get("g", 0), widths.get("h", 0))
        return Derivatives(fn, shape, functions.constraints_first)
    cause = f"{type(errors[0]).__name__}: {str(errors[0]).partition(chr(10))[0]}"
    raise ValueError(
        f"JAX cannot differentiate {name} ({cause}). Give the part that fails a jax.custom_jvp, "
        "or leave out differentiable=True and search without gradients"
    ) from errors[0]


def _parts(functions: JaxFunctions, x: Array, repaired: Array) -> Parts:
    """The values are those of `repaired`, and the slopes go through the repair."""
    x = x[None]
    if functions.repair is not None:
        x = functions.repaired(x)
        x = repaired + (x - lax.stop_gradient(x))
    return {part: rows[0] for part, rows in functions.parts(x).items()}


def _with_values(jacobian: Any, functions: JaxFunctions, x: Array, repaired: Array) -> Any:
    twice = jacobian(lambda x: (_parts(functions, x, repaired),) * 2, has_aux=True)
    return twice(x)[::-1]


def _reverse(functions: JaxFunctions, x: Array, repaired: Array) -> tuple[Parts, Parts]:
    return _with_values(jax.jacrev, functions, x, repaired)


def _forward(functions: JaxFunctions, x: Array, repaired: Array) -> tuple[Parts, Parts]:
    return _with_values(jax.jacfwd, functions, x, repaired)
