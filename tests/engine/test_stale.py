"""`result.f` is what the function gives now, or the user is told."""

import argparse
import dataclasses
import errno
import functools
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental.ode import odeint
from jax.tree_util import Partial

import jmmo
from jmmo.engine import verification
from tests.engine import toy

pytestmark = pytest.mark.xdist_group("stale")


@pytest.fixture(autouse=True)
def no_other_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        warnings.filterwarnings("ignore", "the run ended before it measured")
        yield


LOAD = 1.0


def loaded(x, *_):
    return LOAD * x


def by_callback(x):
    load = LOAD
    return jax.pure_callback(lambda x: load * np.asarray(x), x, x, vmap_method="sequential")


def steady(y, t, x):
    return LOAD * x


FROZEN = {
    "jit": jax.jit(loaded),
    "odeint": lambda x: odeint(steady, 0 * x, jnp.array([0.0, 1.0]), x)[-1],
    "piecewise": lambda x: jnp.piecewise(x, [x > -9], [loaded, 0.0]),
    "cond": lambda x: jax.lax.cond(x[0] > -9, loaded, jnp.sin, x),
}


def solve(fn, **options):
    problem = jmmo.Problem(fn, [1, 1], [2, 2], batched=options.pop("batched", False))
    return toy.solve(problem, max_evals=80, **options)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"batched": True}, {"runs": 16}])
@pytest.mark.parametrize("fn", [loaded, by_callback])
def test_a_global_that_changed_is_read_again(fn, options, monkeypatch):
    for load in (1.0, 3.0):
        monkeypatch.setitem(globals(), "LOAD", load)
        result = solve(fn, **options)
        result = result[0] if "runs" in options else result
        np.testing.assert_allclose(result.f, load * result.x, rtol=1e-6)


@pytest.mark.quick
@pytest.mark.parametrize("name", FROZEN)
def test_so_is_one_that_jax_froze_and_the_user_hears_that_their_calls_are_behind(name, monkeypatch):
    solve(FROZEN[name])
    monkeypatch.setitem(globals(), "LOAD", 3.0)
    with pytest.warns(UserWarning, match="not what fn gives now.*JAX keeps the globals"):
        result = solve(FROZEN[name])
    np.testing.assert_allclose(result.f, 3 * result.x, rtol=1e-4)


def on_a_class(data):
    site = type("Site", (), {"cost": data})
    return lambda x: x + (x[0] * site.cost).mean()


def bound(data):
    return Partial(lambda data, x: x + (x[0] * data).mean(), data)


def within_a_jit(data):
    return jax.jit(on_a_class(data))


def beside_a_jit(data):
    (theirs := within_a_jit(data))(np.ones(2, np.float32))
    return functools.partial(lambda kept, fn, x: fn(x), theirs, on_a_class(data))


@pytest.mark.quick
@pytest.mark.parametrize(("shape", "dtype"), [((), float), (300, float), (300, np.float32)])
@pytest.mark.parametrize("reading", [on_a_class, bound, within_a_jit, beside_a_jit])
def test_an_array_that_was_changed_in_place_is_read_again(reading, shape, dtype):
    if reading is within_a_jit:  # of which the user's own calls keep the first array
        warnings.filterwarnings("ignore", "result.f is not what fn gives now")
    first = 0 if shape else 1 + len(reading.__name__)
    fn = reading(data := np.zeros(shape, dtype))
    for value in (first, 5, first):
        data[...] = value
        result = solve(fn)
        np.testing.assert_allclose(result.f, result.x + value * result.x[:, :1], rtol=1e-5)


@pytest.mark.quick
@pytest.mark.parametrize("reading", [on_a_class, within_a_jit])
def test_a_program_is_not_reused_once_the_array_that_it_holds_has_changed(reading):
    solve(reading(data := np.full(300, 2, np.float32)))
    equal = data.copy()
    data += 5
    result = solve(reading(equal))
    np.testing.assert_allclose(result.f, result.x + 2 * result.x[:, :1], rtol=1e-5)


def test_a_run_leaves_the_users_own_calls_up_to_date():
    solve(fn := on_a_class(data := np.zeros(300)))
    data += 5
    assert jax.jit(fn)(np.ones(2, np.float32)).tolist() == [6, 6]


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_a_function_that_acts_otherwise_when_it_is_called_is_reported(scale):
    def two_faced(x):
        return scale * x * (1.01 if isinstance(x, jax.core.Tracer) else 1)

    with pytest.warns(UserWarning, match="result.f is not what fn gives now: for row"):
        assert len(solve(two_faced).x)
    solve(two_faced, verify=False)


def test_a_change_during_the_run_is_reported(monkeypatch):
    with pytest.warns(UserWarning, match="changed during the run"):
        solve(loaded, callback=lambda _: monkeypatch.setitem(globals(), "LOAD", 2.0))


@pytest.mark.parametrize(
    "fn",
    [
        lambda x: x[0] * x[0] - 2.6 * x[0] + 1.69,  # only rounding is left at its optimum
        lambda x: jnp.sin(3e5 * x * x + x),
        lambda x: jnp.floor(7 * x[0] + 0.1) - x[0],
        lambda x: x.at[0].add(1e6) - 1e6,
    ],
)
def test_rounding_is_not_reported(fn):
    assert len(toy.solve(jmmo.Problem(fn, [1, 1], [2, 2])).x)


def test_the_tolerance_follows_each_objectives_own_scale():
    f = np.array([[1e-7, 2.4e9, 1], [2e-7, 2.4e9 + 50, 2]])
    allowed = verification.tolerance(f, spread=(1e-7, 20, 1e30))  # the last has a penalty
    np.testing.assert_allclose(allowed[0], [1e-11, 2e-3, 2e-4], rtol=0.05)


@dataclasses.dataclass
class Rig:
    load: float = 1.0

    def helper(self, x):
        return x

    def __call__(self, x):
        return self.load * self.helper(toy.objectives(x))


def attribute():
    args = argparse.Namespace(load=1.0)
    return lambda x: args.load * toy.objectives(x), lambda: setattr(args, "load", 5.0)


def field():
    return (rig := Rig()), lambda: setattr(rig, "load", 5.0)


def helper():
    return (rig := Rig()), lambda: setattr(rig, "helper", np.exp)


def array():
    loads = np.ones(2)

    def fn(x):
        f = toy.objectives(x)
        f[0] = loads[0] * f[0]
        return f

    return fn, lambda: loads.fill(5)


def keyword():
    def fn(x, *, load=1.0):
        return load * toy.objectives(x)

    return fn, lambda: fn.__kwdefaults__.update(load=5.0)


def tiny():
    rig = Rig(1e-7)
    return rig, lambda: setattr(rig, "load", 1.1e-7)


edits = pytest.mark.parametrize("make", [attribute, field, helper, array, keyword, tiny])


def halfway(result):
    return result.n_evals >= 80


@edits
def test_a_checkpoint_is_refused_after_any_change_to_a_plain_function(make, tmp_path):
    (fn, edit), options = make(), {"max_evals": 160, "checkpoint": tmp_path / "c.npz"}
    toy.solve(toy.plain(fn), callback=halfway, **options)
    edit()
    with pytest.raises(ValueError, match=r"gives other values \(verify=False"):
        toy.solve(toy.plain(fn), **options)
    assert toy.solve(toy.plain(fn), verify=False, **options).n_evals == 160


@edits
def test_and_a_result_is_evaluated_anew(make):
    fn, edit = make()
    first = toy.solve(toy.plain(fn), max_evals=80)
    edit()
    with pytest.warns(UserWarning, match="its objectives differ"):
        result = toy.solve(toy.plain(fn), max_evals=80, initial=first)
    np.testing.assert_array_equal(result.f, [fn(x) for x in result.x])


def test_a_traceable_function_of_tiny_values_too(tmp_path):
    def problem(scale):
        return jmmo.Problem(lambda x: scale * toy.objectives(x, jnp), toy.LOWER, toy.UPPER)

    first = toy.solve(problem(1e-7), max_evals=80, checkpoint=tmp_path / "c.npz")
    with pytest.raises(ValueError, match="gives other values"):
        toy.solve(problem(1.1e-7), max_evals=80, checkpoint=tmp_path / "c.npz")
    with pytest.raises(ValueError, match="does not give the objectives"):
        toy.solve(problem(1.1e-7), max_evals=80, initial=first)


def test_each_runs_file_is_checked(tmp_path):
    (fn, edit), options = field(), {"max_evals": 80, "checkpoint": tmp_path / "c.npz"}
    toy.solve(toy.plain(fn), runs=2, **options)
    edit()
    (tmp_path / "c.npz").unlink()
    toy.solve(toy.plain(fn), **options)
    with pytest.raises(ValueError, match=r"c\.run1\.npz .* gives other values"):
        toy.solve(toy.plain(fn), runs=2, **options)


@pytest.mark.parametrize(
    ("noisy", "verify", "extra"), [(False, True, 1), (False, False, 0), (True, True, 0)]
)
def test_the_check_is_one_call_outside_the_budget(noisy, verify, extra, tmp_path):
    (problem, calls), saving = toy.counted(noisy=noisy), {"checkpoint": tmp_path / "c.npz"}
    first = toy.solve(problem, max_evals=160, callback=halfway, verify=verify, **saving)
    assert toy.solve(problem, max_evals=160, verify=verify, **saving).n_evals == 160
    assert len(calls) == 160 + extra
    more = toy.solve(problem, max_evals=160, initial=first, verify=verify)
    assert len(calls) == 160 + more.n_evals + 2 * extra


def test_an_edit_that_no_call_checks_gets_a_warning():
    first = toy.solve(toy.plain(noisy=True), max_evals=40)
    assert first.witness == toy.solve(toy.plain(), max_evals=40).witness
    with pytest.warns(UserWarning, match="fn was edited.*not checked"):
        toy.solve(toy.plain(np.sin, noisy=True), max_evals=40, initial=first)


@pytest.mark.parametrize(
    "error",
    [ValueError("Out of memory in the mesher"), jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED")],
)
def test_a_simulators_own_lack_of_memory_is_its_own_error(error):
    def mesh(x):
        if len(calls) == 50:
            raise error
        return toy.objectives(x)

    def watch(_):
        raise error

    problem, calls = toy.counted(mesh)
    for problem, callback, spent in ((problem, None, 49), (toy.traced(), watch, 40)):  # noqa: B020
        with pytest.raises(type(error)) as caught:
            toy.solve(problem, callback=callback)
        assert (caught.value, caught.value.result.n_evals) == (error, spent)


@pytest.mark.parametrize("runs", [None, 16])
def test_a_checkpoint_that_cannot_be_written_is_named_and_the_result_kept(
    runs, tmp_path, monkeypatch
):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(np, "savez", full)
    with pytest.raises(OSError, match=r"No space.*c(\.run\d+)?\.npz") as caught:
        toy.solve(toy.traced(), checkpoint=tmp_path / "c.npz", runs=runs)
    assert len(caught.value.result) >= 8 if runs else caught.value.result.n_evals == 40


def test_and_it_does_not_hide_the_simulators_error(tmp_path, monkeypatch):
    def mesh(x):
        if len(calls) == 50:
            monkeypatch.setattr(np, "savez", lambda *_, **__: open(tmp_path).close())
            raise RuntimeError("mesh failed")
        return toy.objectives(x)

    problem, calls = toy.counted(mesh)
    with pytest.raises(
        RuntimeError, match=r"(?s)mesh failed.*could not be saved.*c\.npz"
    ) as caught:
        toy.solve(problem, checkpoint=tmp_path / "c.npz")
    assert caught.value.result.n_evals == 49
