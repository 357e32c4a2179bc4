import numpy as np
import pytest
from pytest import approx
from random_kernels import KINDS, kernels
from reference import Full

import skelchain as sc


@pytest.mark.parametrize("kind", KINDS)
def test_the_reduced_chain_lumps_the_full_one(kind, engine):
    for kernel in kernels(kind, 10, engine):
        full, (matrix, states) = Full(kernel), sc.reduced_chain(kernel)
        index = {state: i for i, state in enumerate(states)}
        lump = [
            next(index[x[k:]] for k in range(full.m + 1) if x[k:] in index) for x in full.states
        ]
        assert set(lump) == set(range(len(states)))
        member = np.eye(len(states))[lump]
        assert full.P @ member == approx(member @ matrix.toarray())
