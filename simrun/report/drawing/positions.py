"""Placing things along one axis: in their columns, and at their heights.

The problem is that of Gansner et al. (1993), "A technique for drawing directed graphs":

    minimise  sum of weight |x[second] - x[first] - distance|  over the pulls,
    such that x[second] - x[first] >= distance                 for each gap.

A sum of absolute values makes as many wires as it can exactly straight, where least squares would bend them all a
little. Its dual is a circulation of least cost, which networkx solves without the time that SciPy takes to load.
The positions are then the shortest distances in the residual network.
"""

from collections.abc import Hashable, Iterable
from typing import Generic, NamedTuple, TypeVar

import networkx as nx

Thing = TypeVar("Thing", bound=Hashable)


class Gap(NamedTuple, Generic[Thing]):
    first: Thing
    second: Thing
    distance: int


class Pull(NamedTuple, Generic[Thing]):
    first: Thing
    second: Thing
    distance: int
    weight: int


def positions(things: Iterable[Thing], gaps: Iterable[Gap[Thing]], pulls: Iterable[Pull[Thing]]) -> dict[Thing, int]:
    numbers = {thing: number for number, thing in enumerate(things)}
    network: nx.MultiDiGraph = nx.MultiDiGraph()
    network.add_nodes_from(numbers.values())
    for gap in gaps:
        network.add_edge(numbers[gap.first], numbers[gap.second], weight=-gap.distance)
    for first, second, distance, weight in (pull for pull in pulls if pull.first != pull.second):
        network.add_edge(numbers[first], numbers[second], weight=-distance, capacity=weight)
        network.add_edge(numbers[second], numbers[first], weight=distance, capacity=weight)
    flows = nx.network_simplex(network)[1]
    residual: nx.MultiDiGraph = nx.MultiDiGraph()
    residual.add_weighted_edges_from((-1, number, 0) for number in numbers.values())
    for start, end, key, arc in network.edges(keys=True, data=True):
        if flows[start][end][key] != arc.get("capacity"):
            residual.add_edge(start, end, weight=arc["weight"])
        if flows[start][end][key]:
            residual.add_edge(end, start, weight=-arc["weight"])
    distances = nx.single_source_bellman_ford_path_length(residual, -1)
    return {thing: -distances[number] for thing, number in numbers.items()}
