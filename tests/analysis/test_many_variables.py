import numpy as np
import pytest
from matplotlib.figure import Figure

import jmmo


def drawn(x, f, **fields):
    """The result that holds these designs, and its picture of decision space."""
    n_var = x.shape[1]
    usual = {
        **{"lower": np.zeros(n_var), "upper": np.ones(n_var), "maximize": np.zeros(2, bool)},
        **{"var_names": tuple(f"v{i}" for i in range(n_var)), "obj_names": ("cost", "loss")},
        **{"problem": "P", "algorithm": "A", "settings": {}, "version": jmmo.__version__},
        **dict.fromkeys(["n_evals", "n_failed", "pop_size", "seed", "run"], 0),
    }
    result = jmmo.Result(x=x, f=np.array(f, float), violation=np.zeros(len(x)), **usual | fields)
    return result, jmmo.plot.designs(result, ax=Figure().add_subplot())


def texts(labels):
    return [label.get_text().partition("\n")[0] for label in labels]


def ones(ax):
    return np.ptp(np.asarray(ax.images[0].get_array()), axis=-1) > 0  # the cells that are not grey


@pytest.mark.quick
def test_bits_are_a_grid_with_the_users_names():
    x = np.array([[1.0, 1, 0, 0], [0, 0, 0, 1], [1, 1, 1, 0]])
    result, ax = drawn(x, [[2, 5], [1, 9], [3, 0]], choices={3: ("off", "on")})
    order = np.lexsort((result.f[:, 0], result.modes))
    np.testing.assert_array_equal(ones(ax), x[order])
    assert texts(ax.get_xticklabels()) == ["v0", "v1", "v2", "v3 = on"]
    assert texts(ax.get_yticklabels())[order.tolist().index(1)].endswith("(1, 9)")


def test_of_many_bits_those_that_tell_the_modes_apart_are_shown():
    x, share = np.zeros((40, 100)), np.repeat(np.linspace(0, 1, 20), 2)
    x[::2, 70:], x[np.arange(40), np.arange(40)] = 1, 1
    result, ax = drawn(x, np.column_stack([share, 1 - share]))
    assert result.modes.max() == 1
    shown = [int(name[1:]) for name in texts(ax.get_xticklabels())]
    assert shown[6:] == list(range(70, 100))
    assert sorted(ones(ax).tolist()) == sorted(x[:, shown].astype(bool).tolist())
    assert texts(ax.get_yticklabels()) == ["mode 0", "mode 1"]
    assert ax.get_xlabel().startswith("The 36 of 100 variables that differ most")


@pytest.mark.parametrize("options", [1, 2])
def test_of_many_variables_ten_are_shown_with_their_scales_and_choices(options):
    share, kind = np.repeat(np.linspace(0, 1, 30), options), np.tile(np.arange(options), 30)
    x, lower, upper = np.full((len(share), 40), 0.5), np.full(40, 1e-4), np.ones(40)
    x[:, 20:30], x[:, 5], x[:, 39] = 0.3 + share[:, None] / 4, 2 * kind, 0.01**kind
    lower[5], upper[5] = 0, 2
    space = {"choices": {5: ("oak", "ash", "elm")}, "log_scale": (False,) * 39 + (True,)}
    _, ax = drawn(x, np.column_stack([share, 1 - share]), lower=lower, upper=upper, **space)
    names = texts(ax.get_xticklabels())
    if options == 1:
        assert names == [f"v{i}" for i in range(20, 30)]
        assert ax.get_xlabel() == "The 10 of 40 variables that vary most"
    else:
        assert (len(names), names[0], names[-1]) == (10, "v5", "v39")
        assert texts(ax.texts) == ["oak", "ash", "elm"]
        ends = sorted(lines.get_segments()[0][[0, -1], 1].tolist() for lines in ax.collections)
        np.testing.assert_allclose(ends, [[0, 1], [1, 0.5]])
