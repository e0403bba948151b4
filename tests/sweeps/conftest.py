import pytest

from jmmo.sweeps import batches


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


class Computed(list):
    def __init__(self):
        self.runs = []


@pytest.fixture
def computed(monkeypatch):
    """The names of the cells that this process has computed during the test, and their `runs`."""
    names, compute = Computed(), batches.compute

    def counted(batch, *args):
        names.extend(str(part.cell) for part in batch)
        names.runs += (part.runs for part in batch)
        return compute(batch, *args)

    monkeypatch.setattr(batches, "compute", counted)
    return names
