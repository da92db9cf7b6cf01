"""First-order lags over long arrays. scipy.signal has them too, but takes a second to import."""

import numpy as np

from simrun.expr.functions import relaxation

_BLOCK = 32


def _summed(drive: np.ndarray, kept: float) -> np.ndarray:
    """y[k] = kept y[k - 1] + drive[k], along the last axis.

    Within a block that is one matrix product. The blocks' ends follow the same law, with kept^32.
    """
    powers, length = kept ** np.arange(_BLOCK + 1), drive.shape[-1]
    powers[powers < 1e-100] = 0  # or products would be subnormal, which is slow
    ages = np.arange(_BLOCK) - np.arange(_BLOCK)[:, np.newaxis]
    blocks = np.zeros((*drive.shape[:-1], -(-length // _BLOCK), _BLOCK))
    blocks.reshape(*drive.shape[:-1], -1)[..., :length] = drive
    if length > _BLOCK:
        ends = _summed(blocks @ powers[-2::-1], powers[-1])
        blocks[..., 1:, 0] += kept * ends[..., :-1]
    return (blocks.reshape(-1, _BLOCK) @ np.triu(powers[ages])).reshape(*drive.shape[:-1], -1)[..., :length]


def branch_response(current: np.ndarray, tau: float, dt: float) -> np.ndarray:
    """The voltage of an RC branch of 1 ohm that starts at rest, along the first axis."""
    share, before = relaxation(tau, dt), np.zeros(current.T.shape)
    before[..., 1:] = share * current[:-1].T
    return _summed(before, 1 - share).T


def summed_unevenly(drive: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """y[k] = kept[k] y[k - 1] + drive[k], along the first axis: a bidiagonal system."""
    from scipy.linalg.lapack import dtbtrs

    return dtbtrs(np.array([np.ones(len(kept)), -np.roll(kept, -1)]), drive, uplo="L", diag="U")[0]
