"""A user's code as JAX traced it, which is all that a compiled program is ever known by.

Nothing is inferred from Python's side: the code is traced at every call. Two traces are one
`Trace` if they have the same operations and constants, and a program is reused only for its own.
"""

import collections
import contextlib
import functools
import gc
import weakref
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jmmo._jit import of_leaves
from jmmo._originals import Same
from jmmo.problems import jaxprs

# Within each new value of this, JAX traces a user's `jit`, `scan` or `cond` again.
_scope: Any = jax.make_user_context(None)

_known: "weakref.WeakValueDictionary[Hashable, Trace]" = weakref.WeakValueDictionary()
_recent: "collections.deque[Trace]" = collections.deque(maxlen=4)  # known even with no program


@jax.tree_util.register_static
class Trace:
    """The operations of a function, with copies of its constants. Calling it repeats them.

    Attributes:
        digest: A hash of both, which is the same in other processes.
        out_info: The shapes of what the function returns.
        calls_back: Whether it calls Python as it runs, which may then read anything.
        validated: Whether it has passed the checks of `validation`.
    """

    def __init__(self, closed: Any, out_info: Any, digest: str, scalars: list[NDArray]) -> None:
        self.digest, self.out_info, self.validated = digest, out_info, False
        self.calls_back = bool(jaxprs.callbacks(closed))
        copies = [_copied(constant) for constant in closed.consts]
        replay = functools.partial(jax.core.eval_jaxpr, closed.jaxpr, copies)
        self.jaxpr = jax.make_jaxpr(replay)(*closed.in_avals) if copies else closed
        # Arrays within a `jit` cannot be copied, nor can the 0-d `scalars` behind its literals.
        own = set(map(id, self.jaxpr.consts))
        shared = [a for a in jaxprs.constants(self.jaxpr) if _is_array(a) and id(a) not in own]
        self._watched = [(array, jaxprs.checksum(array)) for array in (*shared, *scalars)]

    def __call__(self, *args: Any) -> Any:
        outputs = jax.core.eval_jaxpr(self.jaxpr.jaxpr, self.jaxpr.consts, *jax.tree.leaves(args))
        return jax.tree.unflatten(jax.tree.structure(self.out_info), outputs)

    def __reduce__(self) -> NoReturn:
        raise TypeError("a trace has no meaning outside its process")

    @property
    def intact(self) -> bool:
        """Whether no array that it was made from has since been changed in place."""
        return all(jaxprs.checksum(array) == checksum for array, checksum in self._watched)


def of(fn: Callable[..., Any], *args: Any) -> Trace:
    """What a call of `fn` does now. By JAX's rule, a `jit` or loop within may be an old trace."""
    found = _known_trace(fn, args) or _new_trace(fn, args)
    if found not in _recent:
        _recent.append(found)
    return found


def retraced(fn: Callable[..., Any], *args: Any) -> Trace:
    """`of`, with all the code within traced again too."""
    if not jaxprs.holds_cached_code((usual := of(fn, *args)).jaxpr):
        return usual  # which is four times quicker, and adds nothing to JAX's caches

    def unseen(*args: Any) -> Any:
        with new_scope():
            return fn(*args)

    return of(unseen, *args)


@contextlib.contextmanager
def new_scope() -> Iterator[None]:
    """Within this, JAX reuses no earlier trace."""
    with _scope(object()):
        yield


def _known_trace(fn: Callable[..., Any], args: Any) -> Trace | None:
    closed, out_info = _make(fn, args)
    found = _known.get(_identity(closed, out_info))
    arrays = [weakref.ref(a) for a in jaxprs.constants(closed) if _is_array(a)]
    del closed  # so that an array lives on only if an earlier trace holds it, and it may be old
    shapes = {array.shape for ref in arrays if (array := ref()) is not None}
    if found is None or not found.intact or (shapes and _renew(_converted_arrays(shapes))):
        return None
    return found


def _new_trace(fn: Callable[..., Any], args: Any) -> Trace:
    closed, out_info = _make(fn, args)
    sources = _converted_arrays({np.shape(a) for a in jaxprs.constants(closed)})
    if _renew(sources):
        closed, out_info = _make(fn, args)
    key = _identity(closed, out_info)
    _known[key] = trace = Trace(closed, out_info, key[0], [a for a in sources if not a.ndim])
    return trace


def _make(fn: Callable[..., Any], args: Any) -> tuple[Any, Any]:
    leaves, nodes = jax.tree.flatten(args)
    return jax.make_jaxpr(of_leaves(fn, nodes), return_shape=True)(*leaves)


def _identity(closed: Any, out_info: Any) -> tuple[Any, ...]:
    """The digest, and what it cannot cover: callbacks, and values of an enclosing trace."""
    tracers = [Same(a) for a in jaxprs.constants(closed) if isinstance(a, jax.core.Tracer)]
    signature = tuple(closed.in_avals), jax.tree.structure(out_info)
    return jaxprs.digest(closed), signature, *jaxprs.callbacks(closed), *tracers


def _is_array(constant: Any) -> bool:
    return isinstance(constant, np.ndarray) and constant.ndim > 0


def _copied(constant: Any) -> Any:
    is_key = jnp.issubdtype(constant.dtype, jax.dtypes.prng_key)
    return constant if is_key or isinstance(constant, jax.core.Tracer) else np.array(constant)


def _converted_arrays(shapes: set[tuple[int, ...]]) -> list[NDArray]:
    """The 64-bit arrays of these shapes of which JAX may hold a 32-bit copy.

    It serves that copy for as long as any trace has it, whatever happens to the array. Only the
    weak reference in its table leads back from one to the other.
    """
    referents: Any = (thing() for thing in gc.get_objects() if type(thing) is weakref.ref)
    arrays = (a for a in referents if issubclass(type(a), np.ndarray) and a.shape in shapes)
    return [a for a in arrays if a.dtype in (np.float64, np.int64, np.uint64, np.complex128)]


def _renew(arrays: list[NDArray]) -> bool:
    """Bring JAX's copies of these arrays up to date, and say whether any was not."""
    renewed = False
    for array in arrays:
        closed = jax.make_jaxpr(functools.partial(jnp.asarray, array))()
        for copy in map(np.asarray, jaxprs.constants(closed)):
            if not np.array_equal(copy, array.astype(copy.dtype), equal_nan=True):
                copy[...], renewed = array, True
    return renewed
