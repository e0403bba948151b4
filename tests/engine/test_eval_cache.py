import numpy as np
import pytest
from hypothesis import given

import jmmo
from jmmo.engine.run.eval_cache import EvalCache
from jmmo.problems.problem import spec_of
from tests import twins


def empty(n_var):
    box = spec_of(jmmo.Problem(lambda x: x[:2], [-9] * n_var, [9] * n_var)).box(float)
    return EvalCache(box, np.empty((0, n_var + 1)), {})


@pytest.mark.parametrize("n_var", [2, 30])
@given(twins.generators)
def test_designs_are_numbered_as_they_first_came_and_keep_their_values(n_var, rng):
    designs, ledger, seen = rng.random((25, n_var)), empty(n_var), []
    for batch in rng.integers(0, 25, (4, 10)).tolist():
        kept = len(seen)
        ledger.claim(rng.random((3, n_var)))  # of a batch that Ctrl-C broke off
        ledger.cut(kept)
        numbers, fresh = ledger.claim(designs[batch])
        assert fresh.tolist() == [i not in seen + batch[:at] for at, i in enumerate(batch)]
        seen = list(dict.fromkeys(seen + batch))
        assert numbers.tolist() == [seen.index(i) for i in batch]
        ledger.note(numbers[fresh], designs[batch][fresh, :1])
        ledger = EvalCache(ledger.box, np.empty((0, n_var + 1)), ledger.arrays(len(seen)))
        np.testing.assert_array_equal(ledger.values(numbers), designs[batch, :1])
