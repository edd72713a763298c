import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from jaxdrw.models.data import link_groups
from jaxdrw.statespace.merge import merge_order

merge = jax.jit(merge_order)


@given(seed=st.integers(0, 2**32), groups=st.integers(1, 4))
def test_merging_sorts_shifted_groups_with_ties_and_empty_groups(seed, groups):
    rng = np.random.default_rng(seed)
    group = rng.integers(0, groups, 30).astype(np.int32)
    time = np.sort(rng.integers(0, 20, 30)) - rng.integers(-25, 25, 4)[group] * 1.0
    order = np.asarray(merge(time, *link_groups(group, 4, None)))
    assert sorted(order) == list(range(30))
    np.testing.assert_array_equal(time[order], np.sort(time))
