import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator
from scipy.special import ndtr

from simrun import expr
from simrun.expr import operations, special
from simrun.expr.evaluate import evaluate
from simrun.expr.graph import Expr, TracingError, apply, walk

TWO_OPERANDS = {"add", "sub", "mul", "div", "min", "max", "pow", "atan2", "lt", "le", "eq"}


def test_equal_subexpressions_are_one_node_and_constants_fold():
    x = Expr("variable")
    assert expr.sin(x * 2) is expr.sin(x * 2.0)
    assert (x * 1 + 0) / 1 is x
    assert expr.where(1.0, x, 5.0) is x
    assert expr.exp(0 * x) == 1.0


def test_a_long_chain_does_not_recurse():
    y = x = Expr("variable")
    for _ in range(50_000):
        y = y + 1
    assert evaluate([y], {x: np.float64(1)}.get) == [50_001]


def test_a_diagonal_matrix_costs_only_its_diagonal():
    x = np.array([Expr("variable") for _ in range(3)])
    assert sum(node.op != "variable" for node in walk(np.diag([2.0, 3.0, 4.0]) @ x)) == 3


@pytest.mark.parametrize("misuse", [bool, float, lambda x: max(x, 1), lambda x: x > 0 and x, np.isnan])
def test_asking_for_a_value_says_what_to_write(misuse):
    with pytest.raises(TracingError, match="simrun.expr"):
        misuse(Expr("variable"))


@pytest.mark.parametrize("op", sorted(operations.ELEMENTWISE.keys() - {"where"}))
def test_derivatives_match_central_differences(op):
    def function(v):
        return apply(op, v[0] * v[1], v[1] + 1) if op in TWO_OPERANDS else apply(op, v[0] * v[1])

    point = np.array([0.4, 0.7])
    expected = [(function(list(point + d)) - function(list(point - d))) / 2e-6 for d in np.eye(2) * 1e-6]
    np.testing.assert_allclose(expr.jacobian(function, point).astype(float), expected, atol=1e-8)


@given(st.lists(st.floats(-5, 5), min_size=1, max_size=12), st.floats(-1.5, 1.5))
def test_polynomial_matches_numpy(coefficients, x):
    assert expr.polynomial(coefficients, x) == pytest.approx(np.polyval(coefficients, x), abs=1e-10)


@given(st.integers(0, 10**6), st.booleans())
def test_tables_match_scipy(seed, extend):
    rng = np.random.default_rng(seed)
    columns, rows = (np.cumsum(rng.uniform(0.1, 1, rng.integers(2, 9))) for _ in range(2))
    values, (x, y) = rng.normal(size=(len(rows), len(columns))), rng.uniform(-1, 6, (2, 50))
    inside = (y, x) if extend else (y.clip(rows[0], rows[-1]), x.clip(columns[0], columns[-1]))
    expected = RegularGridInterpolator((rows, columns), values, bounds_error=False, fill_value=None)(inside)
    np.testing.assert_allclose(expr.interpolate2d(columns, rows, values, x, y, extend), expected, atol=1e-9)
    np.testing.assert_allclose(expr.interpolate(columns, values[0], x), np.interp(x, columns, values[0]), atol=1e-12)


def test_the_arithmetic_sine_and_normal_quantile_match_their_libraries():
    turns = np.linspace(-3, 3, 10_001)
    np.testing.assert_allclose(special.sine_of_turns(turns), np.sin(2 * np.pi * turns), atol=3e-15, rtol=0)
    for reach, error in ((4.5, 5e-6), (6, 4e-4)):
        z = np.linspace(-reach, reach, 10_001)
        np.testing.assert_allclose(special.normal_quantile(ndtr(z)), z, atol=error, rtol=0)
    assert -9 < special.normal_quantile(0.0) < -8
