"""The public operators, as a user calls them. The kernels behind them have their own tests."""

import ast
import inspect
from pathlib import Path

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

import jmmo
from jmmo import ops
from jmmo.algorithms import Population
from tests import twins

N, KEY = 12, jax.random.key(3)
X, Y = np.random.default_rng(0).random((2, N, 3))
F = np.random.default_rng(1).random((N, 2))
ZEROS, RANKS = np.zeros(N), twins.rank(F, np.zeros(N))
ANGLES = np.arccos(1 - cdist(X, Y, "cosine"))
SPACING = np.sort(np.arccos(1 - cdist(Y, Y, "cosine")))[:, 1]

# Of designs and objectives, with a call of each operator and what it must give.
PLAIN = {
    "dominates": (lambda x, f: ops.dominates(f, f[0]), (F[0] > F).all(axis=1)),
    "dominated_by": (lambda x, f: ops.dominated_by(f), (F[:, None] > F).all(axis=-1)),
    "nondominated": (lambda x, f: ops.nondominated(f), RANKS == 0),
    "rank": (lambda x, f: ops.rank(f), RANKS),
    "squared_distances": (lambda x, f: ops.squared_distances(x), cdist(X, X) ** 2),
    "nearest": (lambda x, f: ops.nearest(x, 2), X.argsort()[:, :2]),
    "normalise": (lambda x, f: ops.normalise(x), (X - X.min(0)) / np.ptp(X, axis=0)),
    "niche_radius": (
        lambda x, f: ops.niche_radius(x, factor=0.5),
        np.ptp(X, axis=0).prod() ** (1 / 3) / 2,
    ),
    "crowding_distance": (
        lambda x, f: ops.crowding_distance(f, group=RANKS),
        twins.by_group(twins.crowding_distance, RANKS, F),
    ),
    "special_crowding_distance": (
        lambda x, f: ops.special_crowding_distance(x, f),
        twins.special_crowding_distance(X, F),
    ),
    "truncate": (
        lambda x, f: ops.truncate(ops.squared_distances(x), N - 1),
        np.arange(N) != np.argmin((cdist(X, X) + 9 * np.eye(N)).min(axis=1)),
    ),
    "survive": (
        lambda x, f: ops.survive(Population(x, f, 0 * f[:, 0]), 5).population.x,
        X[np.lexsort((-twins.by_group(twins.crowding_distance, RANKS, F), RANKS))[:5]],
    ),
    "truncate_by_hypervolume": (
        lambda x, f: ops.truncate_by_hypervolume(f, 2, RANKS == 0, ref=2),
        twins.truncate_by_hypervolume(F, 2, RANKS == 0, 2),
    ),
    "best_rows": (lambda x, f: ops.best_rows(5, RANKS, x[:, 0]), np.lexsort((X[:, 0], RANKS))[:5]),
    "best_per_group": (
        lambda x, f: jnp.stack(ops.best_per_group(2 * RANKS - 2, 2, x[:, 0])),
        [[np.argmin(X[:, 0] + (RANKS != 1)), N - 1], [True, False]],
    ),
    "nearest_vector": (
        lambda x, f: jnp.stack(ops.nearest_vector(x, Y)),
        [ANGLES.argmin(axis=1), ANGLES.min(axis=1)],
    ),
    "angle_penalised_distance": (
        lambda x, f: ops.angle_penalised_distance(x, Y, 2)[1],
        (1 + 2 * ANGLES.min(axis=1) / SPACING[ANGLES.argmin(axis=1)]) * np.linalg.norm(X, axis=1),
    ),
    "reflect": (lambda x, f: ops.reflect(x, 0.5, 1), 0.5 + abs(X - 0.5)),
    "tchebycheff": (
        lambda x, f: ops.tchebycheff(f, [1, 2], [0, 0]),
        np.maximum(F[:, 0], 2 * F[:, 1]),
    ),
}
RANDOM = {
    "tournament": lambda key: ops.tournament(key, 50, RANKS, -F[:, 0]),
    "distinct": lambda key: ops.distinct(key, 9, (N, 3)),
    "sbx": lambda key: ops.sbx(key, X, Y)[1],
    "polynomial_mutation": lambda key: ops.polynomial_mutation(key, X, 0, [1, 1, 1], rate=0.5),
    "binomial_crossover": lambda key: ops.binomial_crossover(key, X, Y, rate=0.5),
}


def test_every_operator_is_tried():
    assert {*PLAIN, *RANDOM, "components", "weight_vectors"} == {*ops.__all__}
    assert len(ops.__all__) == 26


@pytest.mark.parametrize("name", PLAIN)
def test_it_gives_the_definition_on_its_own(name):
    call, expected = PLAIN[name]
    np.testing.assert_allclose(call(X, F), expected, rtol=1e-4, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["", "accelerator"])
def test_and_under_a_users_jit_and_vmap(form, monkeypatch):
    monkeypatch.setenv("JMMO_FORM", form)
    every = jax.jit(jax.vmap(lambda x, f: {name: PLAIN[name][0](x, f) for name in PLAIN}))
    for name, found in every(np.stack([Y, X]), np.stack([F[::-1], F])).items():
        np.testing.assert_allclose(found[1], PLAIN[name][1], rtol=1e-4, atol=1e-6, err_msg=name)


@pytest.mark.parametrize(("platform", "sorts"), [("cpu", False), ("cuda", True), ("tpu", True)])
def test_a_users_jit_gets_the_kernels_of_its_device(platform, sorts, monkeypatch):
    monkeypatch.delenv("JMMO_FORM", raising=False)
    traced = jax.jit(lambda f: ops.crowding_distance(f)).trace(np.zeros((100, 2)))
    assert ("stablehlo.sort" in traced.lower(lowering_platforms=(platform,)).as_text()) == sorts


@pytest.mark.parametrize("name", RANDOM)
def test_typed_and_raw_keys_draw_the_same_and_other_keys_do_not(name):
    draw = RANDOM[name]
    np.testing.assert_array_equal(draw(KEY), draw(jax.random.PRNGKey(3)))
    others = [jax.random.key(4), *(jax.random.key(seed, impl="rbg") for seed in (3, 4))]
    assert len({np.asarray(draw(key)).tobytes() for key in (KEY, *others)}) == 4
    np.testing.assert_array_equal(draw(jax.random.key_data(others[1])), draw(others[1]))


@pytest.mark.slow
def test_a_vmap_over_keys_draws_what_each_does_alone():
    keys = jax.random.split(KEY, 2)
    every = jax.jit(jax.vmap(lambda key: {name: draw(key) for name, draw in RANDOM.items()}))
    for name, found in every(keys).items():
        np.testing.assert_allclose(found[1], RANDOM[name](keys[1]), atol=1e-6, err_msg=name)


def test_the_variable_rate_is_the_share_that_crosses():
    p, q = np.random.default_rng(0).random((2, 50, 40), np.float32)
    assert (ops.sbx(KEY, p, q, variable_rate=0.9)[0] != p).mean() == pytest.approx(0.9, abs=0.02)


def test_a_link_counts_in_both_directions():
    linked = np.random.default_rng(0).random((30, 30)) < 0.03
    labels = connected_components(linked, directed=False)[1]
    np.testing.assert_array_equal(ops.components(linked), (labels == labels[:, None]).argmax(1))


def test_weight_vectors_sum_to_one():
    np.testing.assert_allclose(ops.weight_vectors(3, 2), [[0, 1], [0.5, 0.5], [1, 0]], atol=1e-6)


@pytest.mark.parametrize("n", [N, 60, pytest.param(3001, marks=pytest.mark.slow)])
def test_a_row_with_nan_is_failed_whatever_the_number_of_rows(n):
    f = np.random.default_rng(0).random((n, 2))
    f[0] = np.nan, -1
    ranks = np.array([n, *moocore.pareto_rank(f[1:].astype(np.float32))])
    ranks[1:] -= ranks.min()
    np.testing.assert_array_equal(ops.rank(f), ranks)
    np.testing.assert_array_equal(ops.nondominated(f), ranks == 0)


def test_a_traced_label_out_of_range_gives_nan():
    group = np.where(np.arange(N) < 2, [-1, 99] * 6, 0)
    found = jax.jit(ops.crowding_distance)(F, group)
    np.testing.assert_allclose(found, [np.nan] * 2 + [*twins.crowding_distance(F[2:])], rtol=1e-4)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ops.rank(F[:, 0]), r"rank: f must have shape \(n, n_obj\), got shape \(12,\)"),
        (lambda: ops.rank(F, violation=X), r"violation must have shape \(12,\), got shape \(12, 3"),
        (lambda: ops.rank(F, mask=RANKS), "mask must hold booleans"),
        (lambda: ops.nondominated(F[:0]), "n above 0"),
        (lambda: ops.nondominated("f"), "f must be an array"),
        (lambda: ops.dominates(F, X), "rival_f .* n_obj=2 as in f"),
        (lambda: ops.dominates(F, F[:5]), "do not broadcast"),
        (lambda: ops.dominates(F, F, ZEROS), "given together"),
        (lambda: ops.squared_distances(X, F), "b .* width=3 as in a"),
        (lambda: ops.nearest(X, 4), "k must be a whole number from 1 to 3"),
        (lambda: ops.nearest(-X), "must not be negative"),
        (lambda: ops.normalise(X, ZEROS[:5] == 0), "mask .* n=12 as in x"),
        (lambda: ops.components(X > 0), r"linked must have shape \(n, n\)"),
        (lambda: ops.crowding_distance(F, RANKS + 99), "labels from 0 to n=12"),
        (lambda: ops.special_crowding_distance(X[:5], F), "f .* n=5 as in x"),
        (lambda: ops.truncate(X, 5), r"distances must have shape \(n, n\)"),
        (lambda: ops.tournament(KEY, 5), "scores are missing"),
        (lambda: ops.tournament(KEY, 5, RANKS, F), r"scores\[1\] must have shape \(members,\)"),
        (lambda: ops.tournament(0, 5, RANKS), "key must be one JAX key"),
        (lambda: jax.jit(ops.tournament)(KEY, 5, RANKS), "n fixes a shape"),
        (lambda: ops.best_rows(13, RANKS), "n must be a whole number from 1 to 12"),
        (lambda: ops.best_per_group(F[:, 0], 2, RANKS), "group must hold integers"),
        (lambda: ops.nearest_vector(F, X), "vectors .* n_obj=2 as in f"),
        (lambda: ops.angle_penalised_distance(F, F, -1), "penalty must be from 0"),
        (lambda: ops.truncate_by_hypervolume(F @ F.T, 5, ref=9), "at most three objectives"),
        (lambda: ops.survive(F, 5), "must be a jmmo.algorithms.Population"),
        (lambda: ops.survive(Population(X, F, ZEROS), 13), "size .* from 1 to 12"),
        (lambda: ops.distinct(KEY, 2, (N, 3)), "size must be at least 3"),
        (lambda: ops.sbx(KEY, X, Y[:1]), "q .* n=12 as in p"),
        (lambda: ops.sbx(jax.random.split(KEY), X, Y), "key must be one JAX key"),
        (lambda: ops.sbx(KEY, X, Y, rate=20), "rate must be from 0 to 1"),
        (lambda: ops.polynomial_mutation(KEY, X, [0, 0], 1), "lower .* n_var=3 as in x"),
        (lambda: ops.polynomial_mutation(KEY, X, 1, 0), "lower must not be above upper"),
        (lambda: ops.binomial_crossover(KEY, X, F), "mutant .* n_var=3 as in target"),
        (lambda: ops.reflect(X, X, 1), r"lower must have shape \(n_var,\)"),
        (lambda: ops.weight_vectors(2, 3), "n must be a whole number of at least 3"),
        (lambda: ops.tchebycheff(F, X, [0, 0]), "weights .* n_obj=2 as in f"),
    ],
)
def test_a_wrong_argument_is_refused_by_name(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_crowding_function_is_read_at_each_call():
    sign, members = [1], Population(X, jnp.zeros((N, 2)), ZEROS)

    def crowding(population, ranks):
        return sign[0] * population.x[:, 0]

    for sign[0], best in ((1, X[:, 0].max()), (-1, X[:, 0].min())):
        assert ops.survive(members, 1, crowding=crowding).population.x[0, 0] == best


def test_our_algorithms_take_these_names_from_nowhere_else():
    found = {
        (path.name, alias.name)
        for path in Path(inspect.getfile(jmmo.algorithms)).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module != "jmmo.ops"
        for alias in node.names
        if alias.name in ops.__all__
    }
    assert found == {("selection.py", "rank")}  # MMODE_ICD counts only a share of each front
