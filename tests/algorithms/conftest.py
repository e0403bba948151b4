import gc

import pytest


@pytest.fixture(autouse=True)
def spare_the_collector():
    """JAX keeps each traced program, and looking through them all again would take seconds."""
    yield
    gc.collect()
    gc.freeze()
