"""First-order lags over long arrays. scipy.signal has them too, but takes a second to import."""

from functools import lru_cache

import numpy as np

from simrun.expr.functions import relaxation

_BLOCK = 32


@lru_cache(maxsize=64)
def _within_a_block(kept: float) -> np.ndarray:
    """[from, to]: the share that is left."""
    shares = np.triu(kept ** abs(np.arange(_BLOCK) - np.arange(_BLOCK)[:, np.newaxis]))
    return np.where(shares > 1e-100, shares, 0.0)  # or products would be subnormal, which is slow


def _summed(drive: np.ndarray, kept: float, skipped: int = 0) -> np.ndarray:
    """y[k] = kept y[k - 1] + drive[k - skipped], along the last axis.

    Within a block that is one matrix product. The blocks' ends follow the same law, with kept^32.
    """
    matrix, length = _within_a_block(kept), drive.shape[-1]
    blocks = np.zeros((*drive.shape[:-1], -(-length // _BLOCK), _BLOCK))
    blocks.reshape(*drive.shape[:-1], -1)[..., skipped:length] = drive[..., : length - skipped]
    if length > _BLOCK:
        blocks[..., 0] += kept * _summed(blocks @ matrix[:, -1], kept**_BLOCK, skipped=1)
    return (blocks.reshape(-1, _BLOCK) @ matrix).reshape(*drive.shape[:-1], -1)[..., :length]


def branch_response(current: np.ndarray, tau: float, dt: float) -> np.ndarray:
    """The voltage of an RC branch of 1 ohm that starts at rest, along the first axis."""
    share = float(relaxation(tau, dt))
    return share * _summed(current.T, 1 - share, skipped=1).T
