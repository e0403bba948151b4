"""Reading a function's trace for what JAX would accept without a word."""

import functools
import hashlib
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Literal, jaxpr_as_fun
from numpy.typing import NDArray

_LIBRARIES = (str(Path(jax.__file__).parent), str(Path(__file__).parents[1]))
_ADDRESS = re.compile(r"0x[0-9a-f]+")

_Known = Callable[[], Any] | None  # computes a value that does not depend on the design


def _inner(value: Any) -> Iterator[Any]:
    """The jaxprs in an equation's parameter."""
    if hasattr(value, "eqns"):
        yield value
    elif isinstance(value, tuple | list):
        for item in value:
            yield from _inner(item)


def _nested(jaxpr: Any) -> Iterator[Any]:
    yield jaxpr
    for equation in jaxpr.eqns:
        for inner in _inner(tuple(equation.params.values())):
            yield from _nested(inner)


def equations(jaxpr: Any) -> list[Any]:
    """All of a trace's, those within its calls, branches and loops too."""
    bare = {id(b): b for b in (getattr(each, "jaxpr", each) for each in _nested(jaxpr))}
    return [equation for each in bare.values() for equation in each.eqns]


def constants(jaxpr: Any) -> Iterator[Any]:
    """The values that a trace, or any within it, closes over."""
    for each in _nested(jaxpr):
        bare = getattr(each, "jaxpr", each)
        atoms = [*(atom for equation in bare.eqns for atom in equation.invars), *bare.outvars]
        yield from getattr(each, "consts", ())
        yield from (atom.val for atom in atoms if isinstance(atom, Literal))


def callbacks(jaxpr: Any) -> list[Any]:
    """The Python functions that a trace calls as it runs."""
    return [e.params["callback"] for e in equations(jaxpr) if "callback" in e.params]


def has_control_flow(jaxpr: Any) -> bool:
    """Whether a trace has a loop or a branch."""
    return any(e.primitive.name in ("scan", "while", "cond") for e in equations(jaxpr))


def checksum(value: Any) -> str:
    """Tells arrays apart. One that is itself being traced has only a shape."""
    if isinstance(value, jax.core.Tracer):
        return str(value.aval)
    if jnp.issubdtype(getattr(value, "dtype", float), jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    array = np.asarray(value)
    return f"{array.dtype}{array.shape}{hashlib.sha256(array.tobytes()).hexdigest()[:32]}"


def digest(closed: Any) -> str:
    """Changes with the operations of a trace, and with every value that they close over."""
    words: list[Any] = []
    for jaxpr in _nested(closed):
        bare = getattr(jaxpr, "jaxpr", jaxpr)
        made = (var for equation in bare.eqns for var in equation.outvars)
        numbers = {var: i for i, var in enumerate([*bare.constvars, *bare.invars, *made])}
        words += map(checksum, getattr(jaxpr, "consts", ()))
        for equation in bare.eqns:
            settings = (v for v in equation.params.values() if not any(_inner(v)))
            words += [equation.primitive.name, *(v for v in settings if not callable(v))]
            words += _named(equation.invars, numbers)
        words += _named(bare.outvars, numbers)
    return hashlib.sha256(_ADDRESS.sub("", repr(words)).encode()).hexdigest()[:16]


def _named(atoms: Iterable[Any], numbers: dict[Any, int]) -> list[Any]:
    return [checksum(a.val) if isinstance(a, Literal) else numbers[a] for a in atoms]


def holds_cached_code(closed: Any) -> bool:
    """Whether a user's code may be within a `jit`, loop or branch, whose first trace JAX keeps."""
    _, *inner = _nested(closed)
    files = (getattr(jaxpr, "jaxpr", jaxpr).debug_info.func_filename for jaxpr in inner)
    theirs = any(not (file or "").startswith(_LIBRARIES) for file in files)
    pieces = any(e.params.get("name") == "_piecewise" for e in equations(closed))  # JAX's own jit
    return theirs or pieces or has_control_flow(closed)


def stray_indices(jaxpr: Any, given: Sequence[_Known] | None = None) -> Iterator[tuple[int, int]]:
    """Each fixed index that lies beyond its axis, where JAX would clamp it, and the axis's size."""
    bare = getattr(jaxpr, "jaxpr", jaxpr)
    known: dict[Any, _Known] = dict(zip(bare.invars, given or (), strict=False))
    known |= zip(bare.constvars, map(_fixed, getattr(jaxpr, "consts", ())), strict=False)
    for equation in bare.eqns:
        inputs = [
            _fixed(a.val) if isinstance(a, Literal) else known.get(a) for a in equation.invars
        ]
        for indices, size in _fixed_lookups(equation, inputs):
            for index in indices[(indices < 0) | (indices >= size)].tolist():
                yield index if index >= 0 else index - size, size
        for inner in _inner(tuple(equation.params.values())):
            yield from stray_indices(inner, inputs if equation.primitive.name == "jit" else None)
        if all(inputs) and not equation.effects:
            results = functools.cache(functools.partial(_results, equation, inputs))
            for i, var in enumerate(equation.outvars):
                known[var] = functools.partial(lambda results, i: results()[i], results, i)


def _fixed(value: Any) -> _Known:
    return None if isinstance(value, jax.core.Tracer) else lambda: value


def _results(equation: Any, inputs: Sequence[Any]) -> Sequence[Any]:
    values = [known() for known in inputs]
    if "call_jaxpr" in equation.params:  # a function with a derivative of its own
        return jaxpr_as_fun(equation.params["call_jaxpr"])(*values)
    out = equation.primitive.bind(*values, **equation.params)
    return out if equation.primitive.multiple_results else [out]


def _fixed_lookups(equation: Any, inputs: Sequence[Any]) -> Iterator[tuple[NDArray, int]]:
    """The fixed indices at which an equation reads single elements, with their axis's size."""
    name, params = equation.primitive.name, equation.params
    if name == "dynamic_slice":
        lookups = list(enumerate(inputs[1:]))
    elif name == "gather" and params["mode"] == lax.GatherScatterMode.PROMISE_IN_BOUNDS:
        axes = params["dimension_numbers"].start_index_map if inputs[1] else ()
        lookups = [
            (axis, lambda i=i: np.asarray(inputs[1]())[..., i]) for i, axis in enumerate(axes)
        ]
    else:
        return
    for axis, known in lookups:
        if known and params["slice_sizes"][axis] == 1:
            with jax.core.eval_context():
                indices = np.ravel(known())
            yield indices, equation.invars[0].aval.shape[axis]
