import numpy as np
import pytest

import jmmo
from tests.engine import toy

pytestmark = pytest.mark.xdist_group("engine")


def new(**options):
    return jmmo.Optimizer(toy.LOWER, toy.UPPER, 2, toy.ALGORITHM, max_evals=2000, **options)


def finish(optimizer, constrained=False):
    while not optimizer.done:
        x = optimizer.ask()
        optimizer.tell(toy.objectives(x.T).T, 0.3 - x[:, 0] if constrained else None)
    return optimizer.result()


def test_by_hand_gives_what_minimize_gives():
    problem = toy.plain(constraints=lambda x: 0.3 - x[0], maximize=[False, True])
    options = {"seed": 5, "initial": [0.5, 0.5]}
    by_hand = finish(new(maximize=[False, True], **options), constrained=True)
    toy.assert_same(by_hand, toy.solve(problem, **options))
    assert by_hand.x[:, 0].min() >= 0.3


def test_a_mistake_names_its_cause_and_leaves_it_usable():
    optimizer = new()
    with pytest.raises(ValueError, match="call ask"):
        optimizer.tell(np.zeros((40, 2)))
    with pytest.raises(ValueError, match="before the first tell"):
        optimizer.result()
    x = optimizer.ask()
    with pytest.raises(ValueError, match=r"shape \(40, 2\), got shape \(2, 40\)"):
        optimizer.tell(toy.objectives(x.T))
    np.testing.assert_array_equal(optimizer.ask(), x)
    optimizer.tell(toy.objectives(x.T).T)
    with pytest.raises(ValueError, match="always or never"):
        optimizer.tell(toy.objectives(optimizer.ask().T).T, np.zeros(40))
    toy.assert_same(finish(optimizer), toy.solve(toy.plain()))
    with pytest.raises(ValueError, match="done after 2000"):
        optimizer.ask()


def test_saving_and_loading_at_every_step_changes_nothing(tmp_path):
    options = {"initial": [[0.1, 0.2]], "var_names": ["a", "b"]}
    optimizer, path = new(**options), tmp_path / "optimizer.npz"
    for _ in range(3):
        optimizer.save(path)
        optimizer = jmmo.Optimizer.load(path)
        x = optimizer.ask()
        optimizer.save(path)
        optimizer = jmmo.Optimizer.load(path)
        optimizer.tell(toy.objectives(x.T).T)
    assert repr(optimizer) == "Optimizer(NSGA-II, 120 of 2000 evaluations)"
    toy.assert_same(finish(optimizer), finish(new(**options)))
    assert optimizer.result().var_names == ("a", "b")
