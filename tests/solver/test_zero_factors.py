"""A parameter of 0 takes its term out, and does so alike in a run alone and in a sweep."""

import pytest

import simrun
from tests.helpers import diagram


def formula(text):
    return {"y": {"type": "expression", "expr": text, "inputs": ["u"]}}


@pytest.mark.parametrize(
    "blocks",
    [
        formula("u + $k * sqrt(u)"),
        formula("atan2($k * u, -1)"),
        formula("u + ($k - 1) * u * log(u)"),
        formula("atan2(u * 0.5 * ($k > 1), -1)"),
        formula("atan2($k - u * (u > 5), -1)"),
        formula("(u + 3.1) ^ $k"),
        {
            "k": {"type": "constant", "value": "$k"},
            "v": formula("$k * sqrt(u)")["y"],
            "y": {"type": "product", "inputs": ["k", "v"]},
        },
        {
            "g": {"type": "gain", "gain": "$k", "inputs": "u"},
            "y": {"type": "expression", "expr": "atan2(g, -1)", "inputs": ["g"]},
        },
    ],
)
def test_alone_as_in_a_sweep(blocks, engine):
    around = {"u": {"type": "sine", "frequency": 0.7}, "e": {"type": "score", "inputs": ["u", "y"]}}
    source = diagram(blocks | around, params={"k": 3}, stop=3) | {"sweep": {"grid": {"k": [0, 1, 2, 3]}}}
    swept = simrun.sweep(source, workers=1, engine=engine)

    def alone(k):
        try:
            return simrun.run(source, {"k": k}, engine=engine).scores["e"]["y"]["rmse"]
        except simrun.RunError:
            return None

    assert swept["e.y.rmse"] == [alone(k) for k in range(4)] and "ok" in swept["status"]
