import numpy as np
from scipy import ndimage

from jmmo import problems


def test_distances_to_the_nearest_facilities(check_values):
    # Worked out from the coordinates of Ishibuchi, Akedo and Nojima (2011).
    squares = [[0, 36, 100, 616.5], [1378, 2000, 450, 7112.5]]
    check_values(problems.get("Map"), [[45, 60], [0, 0]], np.sqrt(squares))


def test_the_set_has_three_regions():
    ps = problems.get("Map").pareto_set()
    cells = np.zeros((201, 201))
    cells[tuple((2 * ps).astype(int).T)] = 1
    regions, _ = ndimage.label(cells, np.ones((3, 3)))
    assert sorted(np.bincount(regions.ravel())[1:]) == [33, 111, 1735]
