import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from simrun.battery.design.lags import branch_response


@given(steps=st.integers(1, 3000), tau=st.sampled_from([0.01, 1, 30, 1e6]), columns=st.sampled_from([(), (3,)]))
def test_a_lag_in_blocks_equals_scipys_filter(steps, tau, columns):
    current, share = np.random.default_rng(steps).normal(size=(steps, *columns)), -np.expm1(-0.5 / tau)
    expected = lfilter([0, share], [1, share - 1], current, axis=0)
    np.testing.assert_allclose(branch_response(current, tau, 0.5), expected, atol=1e-13)
