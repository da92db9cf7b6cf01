"""The genetic search: SciPy's differential evolution, with a whole generation costed at once."""

from collections.abc import Callable, Sequence

import numpy as np


def evolve(
    costs: Callable[[np.ndarray], Sequence[float] | np.ndarray],
    bounds: Sequence[tuple[float, float]],
    population: int,
    generations: int,
    seed: int = 0,
) -> np.ndarray:
    """The best point found. `costs` takes [candidate, parameter], and gives infinity for one that fails."""
    from scipy.optimize import differential_evolution

    rng = np.random.default_rng(seed)
    lower, upper = np.array(bounds, dtype=float).T
    strata = rng.permuted(np.tile(np.arange(population), (len(bounds), 1)), axis=1).T  # a Latin hypercube
    first = lower + (upper - lower) * (strata + rng.random(strata.shape)) / population
    with np.errstate(invalid="ignore", over="ignore"):
        found = differential_evolution(
            lambda candidates: np.asarray(costs(candidates.T)),
            bounds,
            maxiter=generations - 1,
            init=first,
            tol=0,
            polish=False,
            rng=rng,
            updating="deferred",
            vectorized=True,
        )
    return found.x
