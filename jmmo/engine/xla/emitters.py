"""Which loops a CPU compiles with XLA's older emitters, in half the time. JAX 0.11 has none.

Their code is as fast for our small kernels. But they have no scatter, run a heavy function up to
twice as slowly, and can take minutes over sums of a few hundred variables.
"""

from typing import Any

import jax

from jmmo.engine.core import steps
from jmmo.problems import jaxprs
from jmmo.problems.box import Box

_FEW = 32  # variables, and numbers for each design in any array of the problem's functions
_MANY_UPDATES = 10_000  # of a scatter, which they make one at a time, in a microsecond each
_LOOPS = ("scan", "while")


def older_suffice(program: Any, args: Any) -> bool:
    """Whether a traced program, with the box among these arguments, has none of those."""
    boxes = (a for a in jax.tree.leaves(args, lambda a: isinstance(a, Box)) if isinstance(a, Box))
    n_var = max((jax.tree.leaves(box.lower)[0].shape[-1] for box in boxes), default=0)
    equations = jaxprs.equations(program)
    if n_var > _FEW or any(e.primitive.name.startswith("scatter") for e in equations):
        return False
    return all(_is_light(e) for e in equations if e.params.get("name") == steps.EVALUATION)


def scatters_much(program: Any) -> bool:
    """Whether even a step that runs once a run would be slow with them."""
    scatters = (e for e in jaxprs.equations(program) if e.primitive.name.startswith("scatter"))
    return any(e.invars[1].aval.size > _MANY_UPDATES for e in scatters)


def _is_light(evaluation: Any) -> bool:
    most = _FEW * evaluation.outvars[0].aval.shape[0]
    return all(
        e.primitive.name not in _LOOPS and all(var.aval.size <= most for var in e.outvars)
        for e in jaxprs.equations(evaluation.params["jaxpr"])
    )
