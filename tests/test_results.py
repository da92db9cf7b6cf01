import numpy as np
import pytest
from scipy.io import loadmat

import simrun
from tests.helpers import diagram


@pytest.fixture
def result():
    blocks = """
        t: {type: clock}
        v: {type: gain, gain: [1, 2], inputs: t}
        fast: {type: scope, inputs: {a b: t, a_b: v, 2nd: t}}
        slow: {type: scope, every: 5, inputs: t}
    """
    return simrun.run(diagram(blocks))


def test_pandas_lines_up_scopes_of_different_rates(result):
    pytest.importorskip("pandas")
    frame = result.to_pandas()
    assert frame.loc[0.5, ["fast.a_b[1]", "slow.t"]].tolist() == [1.0, 0.5] and frame["slow.t"].count() == 3
    assert list(result.to_pandas("slow").index) == [0, 0.5, 1]


def test_npz_and_mat_read_back_exactly(result):
    result.save("r.npz")
    result.save("r.mat")
    np.testing.assert_array_equal(np.load("r.npz")["fast.a_b"], result["fast.a_b"])
    fast = loadmat("r.mat", simplify_cells=True)["fast"]
    assert list(fast) == ["time", "a_b_2", "a_b", "x2nd"]
    np.testing.assert_array_equal(fast["a_b"], result["fast.a_b"])
    with pytest.raises(simrun.InputError, match="already exists"):
        result.save("r.npz")


def test_a_notebook_gets_pictures(result):
    assert result._repr_html_().count("data:image/png") == 2
    assert "voltmeter" in simrun.load("quickstart")._repr_html_()
