"""How often the host would wait for an accelerator in a program, counted while a CPU runs it."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend import core

from jmmo.engine.xla import devices

Counted = tuple[list[Any], Array]

_DECISION, _ENDING = np.eye(2, dtype=np.int32)


def counting(fn: Callable[..., Array], *args: Any) -> tuple[Array, int, int]:
    """`fn(*args)`, its conditionals and trips of loops of unknown length, and those loops' ends."""
    program, zeros = jax.make_jaxpr(fn)(*args), jnp.zeros(2, jnp.int32)
    run = devices.compiled(lambda flat: _run(program, flat, zeros), hot=True)
    (value,), tallies = run(jax.tree.leaves(args))
    return value, *tallies.tolist()


def _run(program: core.ClosedJaxpr, args: Any, total: Array) -> Counted:
    jaxpr = program.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*program.consts, *args], strict=True))

    def read(atoms: Any) -> list[Any]:
        return [a.val if isinstance(a, core.Literal) else values[a] for a in atoms]

    for equation in jaxpr.eqns:
        name, params, inputs = equation.primitive.name, equation.params, read(equation.invars)
        inner = params.get("jaxpr") or params.get("call_jaxpr") or params.get("call")
        if name in _RULES:
            outputs, total = _RULES[name](inputs, total, **params)
        elif isinstance(inner, core.ClosedJaxpr) and name != "reduce":
            outputs, total = _run(inner, inputs, total)
        else:
            outputs = equation.primitive.bind(*inputs, **params)
            outputs = outputs if equation.primitive.multiple_results else [outputs]
        values.update(zip(equation.outvars, outputs, strict=True))
    return read(jaxpr.outvars), total


def _cond(inputs: list[Any], total: Array, *, branches: Any, **_: Any) -> Counted:
    moves = [
        lambda *args, branch=branch: _run(branch, args, total + _DECISION) for branch in branches
    ]
    return lax.switch(inputs[0], moves, *inputs[1:])


def _scan(inputs: list[Any], total: Array, **params: Any) -> Counted:
    fixed, carried = params["num_consts"], params["num_carry"]

    def step(carry: Counted, slices: list[Any]) -> tuple[Counted, list[Any]]:
        outputs, total = _run(params["jaxpr"], [*inputs[:fixed], *carry[0], *slices], carry[1])
        return (outputs[:carried], total), outputs[carried:]

    start, stacks = (inputs[fixed : fixed + carried], total), inputs[fixed + carried :]
    (last, total), stacked = lax.scan(step, start, stacks, params["length"], params["reverse"])
    return [*last, *stacked], total


def _while(inputs: list[Any], total: Array, **params: Any) -> Counted:
    i, j = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]

    def going(carry: Counted) -> Array:  # one flag, or under `vmap` one for each run
        return _run(params["cond_jaxpr"], [*inputs[:i], *carry[0]], carry[1])[0][0]

    def trip(carry: Counted) -> Counted:
        outputs, total = _run(params["body_jaxpr"], [*inputs[i:j], *carry[0]], carry[1] + _DECISION)
        flags = going(carry)
        return [
            jnp.where(jnp.expand_dims(flags, range(flags.ndim, jnp.ndim(new))), new, old)
            for new, old in zip(outputs, carry[0], strict=True)
        ], total

    return lax.while_loop(lambda carry: going(carry).any(), trip, (inputs[j:], total + _ENDING))


_RULES = {"cond": _cond, "scan": _scan, "while": _while}
