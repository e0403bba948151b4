import pytest

from jmmo.sweeps.cells import Cell


@pytest.fixture
def small():
    """A study of one shape and one algorithm, so that every test shares one compilation."""
    return {
        "runs": 5,
        "pop_size": 20,
        "max_evals": 200,
        "problems": ["MMF1", "MMF11_l"],
        "algorithms": ["NSGA-II"],
    }


@pytest.fixture
def computed(monkeypatch):
    """The names of the cells that this process has computed during the test."""
    names, compute = [], Cell.compute

    def counted(cell, *args):
        names.append(str(cell))
        return compute(cell, *args)

    monkeypatch.setattr(Cell, "compute", counted)
    return names
