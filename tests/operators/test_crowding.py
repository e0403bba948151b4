import numpy as np
import pytest
from hypothesis import given

from jmmo import ops
from jmmo.engine.xla import devices
from jmmo.operators import crowding, niches
from jmmo.operators.population import Population
from tests import twins


def measures(x, f, group):
    return (
        crowding.crowding_distance(x, group),
        crowding.decision_crowding(x, group),
        crowding.crowding_in_both(x, f, group)[1],
        crowding.shifted_density(f, group),
        crowding.special_crowding_distance(x, f, group),
    )


@pytest.mark.parametrize("n_var", [2, 11])
@given(twins.generators)
def test_crowding_matches_sorting_each_group(form, n_var, rng):
    x, f = twins.points(rng, 30, n_var), twins.points(rng, 30, 3)
    group = rng.choice([0, 1, 4, 30], 30, p=[0.6, 0.3, 0.05, 0.05]).astype(np.int32)
    expected = [
        twins.by_group(twins.crowding_distance, group, x),
        twins.by_group(lambda x: twins.relative_gaps(x, objective=False), group, x),
        twins.by_group(lambda f: twins.relative_gaps(f, objective=True), group, f),
        twins.by_group(twins.shifted_density, group, f),
    ]
    np.testing.assert_allclose(form(measures, x, f, group)[:4], expected, rtol=1e-5)

    # So that none ties its group's mean, as the middle one of three does.
    x, f = rng.random(x.shape, np.float32), rng.random(f.shape, np.float32)
    group = rng.permutation(np.repeat(np.int32([0, 1, 4, 30]), [17, 10, 2, 1]))
    expected = twins.by_group(twins.special_crowding_distance, group, x, f)
    np.testing.assert_allclose(form(measures, x, f, group)[4], expected, rtol=1e-5)


@pytest.mark.parametrize(("columns", "dtype"), [(33, "f4"), (150, "f4"), (33, "f8")])
@given(twins.generators)
def test_the_gaps_of_many_columns_are_right_to_a_millionth_of_the_range(form, columns, dtype, rng):
    x = rng.choice([rng.random((30, columns)), twins.points(rng, 30, columns)]).astype(dtype)
    x *= 10.0 ** rng.integers(-20, 20, columns) * (rng.random(columns) < 0.9)
    group = rng.choice([0, 1, 4, 30], 30, p=[0.6, 0.3, 0.05, 0.05]).astype(np.int32)
    with devices.precision(dtype == "f8"):
        found = form(crowding.gaps, x, group)
    relative = found.width / np.where(found.span > 0, found.span, np.inf)
    for rows in (np.flatnonzero(group == label) for label in set(group)):
        line = rows[np.argsort(x[rows].T, kind="stable")]
        values = np.pad(np.take_along_axis(x.T, line, 1), ((0, 0), (1, 1)), "edge")
        span, at = np.ptp(values, axis=1, keepdims=True), (np.arange(columns)[:, None], line)
        expected = (values[:, 2:] - values[:, :-2]) / np.where(span > 0, span, np.inf)
        np.testing.assert_allclose(relative[at], expected, rtol=0, atol=1e-6)
        assert ((found.span[at] > 0) == (span > 0)).all()
        assert (found.first[at] == (np.arange(len(rows)) == 0)).all()
        assert (found.last[at] == (np.arange(len(rows)) == len(rows) - 1)).all()


@pytest.mark.quick
@given(twins.generators)
def test_survivors_are_the_best_by_rank_then_crowding(form, rng):
    f, violation = rng.random((60, 2), np.float32), twins.violations(rng, 60)
    ranks = twins.rank(f, violation)
    expected = np.lexsort((-twins.by_group(twins.crowding_distance, ranks, f), ranks))[:25]
    kept = form(ops.survive, Population(np.arange(60)[:, None], f, violation), size=25)
    np.testing.assert_array_equal(kept.population.x[:, 0], expected)


def compete(population):
    near = niches.ball_niches(population, 0.2)
    boxes = niches.box_niches(population, 0.2)
    matrix = niches.Niches(near.pairs)
    return (
        near.pairs,
        boxes.pairs,
        *(niches.local_centres(population, each) for each in (matrix, near)),
        *(niches.beaten_share(population, each) for each in (matrix, near)),
    )


@pytest.mark.quick
@given(twins.generators)
def test_local_centres_are_beaten_in_no_niche(form, rng):
    x, f = rng.random((2, 30, 2), np.float32) * np.float32([1, 3])
    violation = twins.violations(rng, 30)
    valid, eye = violation < np.inf, np.eye(30, dtype=bool)
    span, both = np.ptp(x[valid], axis=0), valid & valid[:, None]
    near = (both & (twins.squared_distances(x) < 0.04 * span.prod())) | eye
    boxes = (both & (np.abs(x[:, None] - x) < 0.2 * span).all(axis=-1)) | eye
    centres = valid.copy()
    for niche in map(np.flatnonzero, near):
        for i in niche:
            centres[i] &= not any(twins.dominates(f, violation, j, i) for j in niche)
    share = [
        np.mean([twins.dominates(f, violation, j, i) for j in np.flatnonzero(near[i])])
        for i in range(30)
    ]
    found = form(compete, Population(x, f, violation))
    for actual, expected in zip(found, (near, boxes, centres, centres, share, share), strict=True):
        np.testing.assert_allclose(actual, expected, rtol=1e-6)


@given(twins.generators)
def test_isolation_is_the_distance_to_the_nearest_better_point(form, rng):
    x, value, tier = (
        twins.points(rng, 30, 2),
        twins.points(rng, 30, 1)[:, 0],
        rng.integers(0, 3, 30, np.int32),
    )
    f, weight = twins.points(rng, 30, 3), np.float32(rng.choice([0, 0.5], 30))
    room, outclassed = form(crowding.isolation, x, f, weight, tier, value)
    line = np.lexsort((value, tier))
    squared = twins.squared_distances(x) + weight[:, None] ** 2 * twins.squared_distances(f)
    for place, i in enumerate(line):
        assert room[i] == pytest.approx(min(squared[i, line[:place]], default=np.inf) ** 0.5)
        assert outclassed[i] == np.sum(room[line[:place]] >= room[i])


@given(twins.generators)
def test_a_niche_is_a_row_even_if_its_members_do_not_return_the_favour(form, rng):
    f, sets = (
        rng.random((30, 2), np.float32),
        (rng.random((30, 30)) < 0.05) | np.eye(30, dtype=bool),
    )
    beaten = (f <= f[:, None]).all(axis=-1) & (f < f[:, None]).any(axis=-1)
    found = form(
        niches.local_centres, Population(f, f, np.zeros(30, np.float32)), niches.Niches(sets)
    )
    np.testing.assert_array_equal(found, ~((sets.T @ sets) & beaten).any(axis=1))
