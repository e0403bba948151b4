import numpy as np
import pytest

from jmmo import problems

# Points, exact in float32, and their objectives by the MATLAB code of Ishibuchi and Peng (2019).
KNOWN = {
    "Polygon_M6_D2": [
        (
            [-0.07016356, 4.7625556],
            [1.1917525018, 0.97230922242, 0.76577670861, 0.83805221345, 1.0849978406, 1.2394319548],
        ),
        (
            [0.24554227, 5.0680447],
            [0.75603222768, 0.84123365021, 1.0959062044, 1.2483018219, 1.192546902, 0.96375918099],
        ),
    ],
    "Polygon_M6_D4": [
        (
            [5.1577373, 4.6281633, 4.4776154, 4.7539077],
            [1.9354863668, 1.5843766953, 1.1228235512, 1.1167246326, 1.5757321691, 1.9319546201],
        ),
        (
            [0.5171999, 5.146384, -0.2605352, 5.2984886],
            [1.2475854074, 1.5640377576, 1.8263742016, 1.8262876506, 1.5638356129, 1.2474586996],
        ),
    ],
    "Polygon1_M6_D2": [
        (
            [5.8423676, 0.72832835],
            [0.22955069918, 1.2285561517, 1.9226809751, 2.1041381494, 1.723583667, 0.88509250542],
        ),
        (
            [30.637804, 32.51749],
            [29.592112345, 30.343501674, 31.288836817, 31.499516569, 30.776363712, 29.814784047],
        ),
    ],
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_values(name, check_values):
    x, f = zip(*KNOWN[name], strict=True)
    check_values(problems.get(name), np.float32(x), f)


@pytest.mark.parametrize("family", ["Polygon", "Polygon1"])
@pytest.mark.parametrize("n_var", [2, 4, 6, 8, 10])
def test_official_values(family, n_var, check_oracle):
    check_oracle(problems.get(family, n_var=n_var))


def test_any_geometry_against_the_definition(check_values):
    problem = problems.get("Polygon", n_obj=3, n_var=4, rows=1, columns=3, radius=1.5, spacing=7)
    x = np.random.default_rng(0).uniform(-5, 20, (24, 4))
    corners = [(1.5 * np.sin(a), 1.5 * np.cos(a)) for a in 2 * np.pi * np.array([1, 2, 3]) / 3]
    expected = [
        [min(np.linalg.norm(row - [a + 7 * j, b] * 2) for j in range(3)) for a, b in corners]
        for row in x
    ]
    check_values(problem, x, expected)
    assert problem.name == "Polygon_M3_D4_rows1_columns3_radius1.5_spacing7"
    np.testing.assert_array_equal(problems.get(problem.name).pareto_set(), problem.pareto_set())


@pytest.mark.parametrize(("name", "side", "size"), [("Polygon", 2, 696), ("Polygon1", 3, 1594)])
def test_the_reference_set_fills_every_hexagon(name, side, size):
    ps = problems.get(name, n_var=4).pareto_set()
    np.testing.assert_array_equal(ps[:, :2], ps[:, 2:])
    centres = 5 * np.round(ps[:, :2] / 5)
    counts = np.unique(centres + 0.0, axis=0, return_counts=True)[1]
    assert (len(ps), len(counts)) == (size, side**2)
    assert counts.min() > 0.9 * counts.max()
    assert np.linalg.norm(ps[:, :2] - centres, axis=1).max() <= 1


def test_crowded_polygons_get_a_non_dominated_reference_set():
    problem = problems.get("Polygon", radius=2)
    f = problem.pareto_front()
    assert problem.n_sets is None
    assert not ((f[:, None] <= f).all(axis=-1) & (f[:, None] < f).any(axis=-1)).any()


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"n_var": 3}, "even n_var"),
        ({"n_obj": 2}, "at least 3"),
        ({"rows": 0}, "rows"),
        ({"radius": float("nan")}, "radius"),
        ({"spacing": 200}, "beyond the bound"),
    ],
)
def test_bad_geometry(parameters, message):
    with pytest.raises(ValueError, match=message):
        problems.get("Polygon", **parameters)
